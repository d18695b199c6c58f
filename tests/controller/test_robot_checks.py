from pathlib import Path

import pytest

from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import load_robot

EXAMPLE = (Path(__file__).parents[2] / "examples" / "hovercraft.py").read_text()
STILL = "    def dynamics(self, x, u):\n        return [x.surge, x.sway, u.turn_rate, 0, 0]\n\n"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("            u.turn_rate,\n", "", r"dynamics\(\): got 4 values, expected 5"),
        ("    def evasions", STILL + "    def evasions", "no input ever reaches the barrier"),
        ("(0.02, 0.5)", "(0.5, 0.02)", "range of gain_range is empty"),
        ("(0.02, 0.5)", "(0.02, 5)", "gain_range must lie within"),
        ("gain_range=", "gain_rang=", "gain_rang"),
        ("cruise_speed =", "cruise_sped =", "did you mean 'cruise_speed'"),
        ("(50, 50, 5, 10, 10)", "(50, 50)", "got 2 values, expected 5"),
        ('"turn_rate": (-1.0, 1.0),', "", "for input 'turn_rate'"),
        ("u.thrust -", "u.push -", "push"),
        ("ca.cos(x.theta)", "__import__('math').cos(x.theta)", "casadi's|CasADi symbols"),
        ("u.thrust -", "x.x + u.thrust -", "depends on the origin"),
        ('heading = "theta"', 'heading = "teta"', "did you mean 'theta'"),
        ("order=2,", "controller='qp',", "needs nominal"),
        ("radius = 0.3", "radius = 0.3 / 0", r"line \d+: ZeroDivisionError"),
        ("Hovercraft(Robot)", "Hovercraft", "expected one subclass"),
    ],
)
def test_a_mistake_in_a_robot_s_file_is_explained(tmp_path, old, new, words):
    assert old in EXAMPLE
    (path := tmp_path / "robot.py").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_robot(str(path))
