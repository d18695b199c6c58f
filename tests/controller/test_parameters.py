import pytest

from oacbf_controller.config.parameters import default_settings, read_parameters, read_settings
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError

FILE = """
/**:
  ros__parameters:
    use_sim_time: true
    System: Quad2D
    radius: 1
    margin: 1e-3
    model: models/mine.safetensors
    limits: {vx: [-1, 1]}
robot1:
  controller:
    ros__parameters:
      limits.vz: [-2, 2]
      source_timeout: 0.2
/robot1/bridge:
  ros__parameters:
    radius: 7.0
    laser: {x: 0.1}
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "robot.yaml").write_text(text)
        return tmp_path / "robot.yaml"

    return write


def test_settings_come_from_the_wildcard_and_the_controller(write, tmp_path):
    settings = read_settings(write(FILE), Settings(horizon=7, radius=0.2))
    assert settings == Settings(
        system="quad2d",
        radius=1.0,
        margin=0.001,
        horizon=7,
        model=str(tmp_path / "models" / "mine.safetensors"),
        limits={"vx": (-1, 1), "vz": (-2, 2)},
    )


def test_a_node_gets_the_wildcard_and_its_own_section_only(write):
    bridge = read_parameters(write(FILE), "bridge")
    assert (bridge["radius"], bridge["laser"], bridge["margin"]) == (7.0, {"x": 0.1}, 0.001)
    assert "source_timeout" not in bridge


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a parameter file"),
        ("radius: 0.3", "'radius' has no 'ros__parameters'"),
        ("ros__parameters: {radius: 0.3}", "under a node's name"),
        ("/**: {ros_parameters: {radius: 0.3}}", "did you mean 'ros__parameters'"),
        ("/**: {ros__parameters: [1]}", "name: value"),
        ("/**: {ros__parameters: {size: 0.3}}", "unknown parameter 'size'"),
        ("controller: {ros__parameters: {radus: 0.3}}", "did you mean 'radius'"),
        ("/**: {ros__parameters: {radius: -1}}", "radius: Input should be greater than 0"),
        ("/**: {ros__parameters: {radius: 1, Radius: 2}}", "given twice"),
    ],
)
def test_a_broken_file_is_named_with_its_fault(write, text, message):
    with pytest.raises(InputError, match=rf"robot\.yaml: .*{message}"):
        read_settings(write(text))


def test_a_robot_file_has_no_defaults():
    assert default_settings("robots/mine.py") == Settings(system="robots/mine.py")
