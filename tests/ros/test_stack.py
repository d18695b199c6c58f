import re
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from oacbf_controller.errors import InputError
from oacbf_sim.options import settings_for
from oacbf_sim.ros.stack import _MODULES, NodeSpec, simulation
from oacbf_sim.ros.supervisor import claim_domain
from oacbf_sim.scene_file import load_scene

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


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ROS wheels have no `ros2 launch`")
@pytest.mark.parametrize(
    "arguments", ["robot.launch.py method:=nope", "unicycle.launch.py rviz:=x"]
)
def test_launch_fails_on_a_bad_argument(domain, arguments):
    assert subprocess.run(
        ["ros2", "launch", "oacbf_sim", *arguments.split()], timeout=60
    ).returncode


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ROS wheels have no `ros2 launch`")
@pytest.mark.parametrize("file", ["robot.launch.py", "unicycle.launch.py"])
def test_launch_takes_a_preset_and_a_namespace_and_fails_if_a_node_dies(probe, file):
    command = [
        "ros2",
        "launch",
        "oacbf_sim",
        file,
        "rviz:=false",
        "namespace:=r1",
        "params_file:=jackal",
    ]
    with subprocess.Popen(command) as launch:
        try:
            probe.until(lambda: probe.node.count_subscribers("/r1/tf") >= 3)
            assert not probe.node.count_subscribers("/tf")
            next(p for p in psutil.Process(launch.pid).children() if p.name() != "adapter").kill()
            assert launch.wait(60) == 1
        finally:
            launch.send_signal(signal.SIGINT)


def test_every_dependency_is_ours_or_a_key_of_rosdistro():
    """The lists were checked against rosdep/python.yaml and jazzy/distribution.yaml."""
    python = "matplotlib numpy pil pydantic pytest rich scipy typer yaml"
    ros = (
        "ackermann_msgs ament_cmake ament_index_python builtin_interfaces diagnostic_msgs launch "
        "geometry_msgs launch_ros nav_msgs rcl_interfaces rclpy ros2launch rosgraph_msgs rviz2 "
        "rosidl_default_generators rosidl_default_runtime sensor_msgs std_msgs std_srvs tf2_msgs "
        "tf2_ros_py visualization_msgs"
    )
    files = list((Path(__file__).parents[2] / "src").glob("*/package.xml"))
    keys = {key for file in files for key in re.findall(r"depend>([\w-]+)<", file.read_text())}
    known = {*ros.split(), *(f"python3-{name}" for name in python.split())}
    assert keys - known <= {file.parent.name for file in files}
