from pathlib import Path

import pytest

from oacbf_controller.errors import InputError
from oacbf_sim.options import settings_for
from oacbf_sim.ros.stack import _MODULES, NodeSpec, simulation
from oacbf_sim.ros.supervisor import claim_domain
from oacbf_sim.scene import load_scene

PARAMETERS = """
/**:
  ros__parameters: {radius: 1e-1, limits: {v: [0, 0.5]}}
simulator:
  ros__parameters: {lockstep: true, frame_id: world}
controller:
  ros__parameters: {source_timeout: 2, map: hall.yaml}
"""


def test_every_node_gets_the_same_settings_and_its_own_section(tmp_path):
    (file := tmp_path / "parameters.yaml").write_text(PARAMETERS, encoding="utf-16")
    scene = load_scene("unicycle")
    specs = {s.name: s.parameters for s in simulation(scene, settings_for(scene, file), file)}

    assert list(specs) == ["simulator", "adapter", "controller"]
    for values in specs.values():
        assert (values["radius"], values["lockstep"], values["frame_id"]) == (0.1, True, "world")
        assert [repr(limit) for limit in values["limits.v"]] == ["0.0", "0.5"]
    assert [name for name, values in specs.items() if "source_timeout" in values] == ["controller"]
    assert specs["adapter"]["map"] == specs["controller"]["map"] == str(tmp_path / "hall.yaml")
    assert specs["controller"]["waypoints"] == scene.waypoints.ravel().tolist()


@pytest.mark.parametrize("executable", _MODULES)
def test_ros2_launch_and_up_start_the_same_module(executable):
    spec = NodeSpec("any", executable, {})
    setup = (Path(__file__).parents[2] / "src" / spec.package / "setup.py").read_text()
    assert f'"{executable} = {spec.module}:main"' in setup.replace(".__main__", "")


def test_two_simulations_never_share_a_domain():
    with claim_domain([230, 231]) as first, claim_domain([230, 231]) as second:
        assert first != second
        with pytest.raises(InputError, match="another simulation"), claim_domain([first]):
            pass
