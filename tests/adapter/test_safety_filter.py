import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from oacbf import DT, InputError, SafetyFilter

README = Path(__file__).parents[2] / "README.md"


def advance(x, u):
    return x + DT * np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), u[1], u[0]])


def test_the_readme_s_example_runs_without_torch_or_ros():
    code = re.search(r"```python\n(.*?)```", README.read_text(), re.DOTALL)[1]
    code += "import sys; assert not {'torch', 'rclpy', 'matplotlib'} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert " ok inf held back by obstacle 0" in done.stdout


@pytest.mark.parametrize("route", [False, True])
def test_a_loop_of_one_s_own_reaches_one_goal_after_another(route):
    safety, x = SafetyFilter("unicycle", route=route), np.zeros(4)
    for goal in ([5, 0], [0, 1]):
        for _ in range(600):
            x = advance(x, safety.step(x, [(2.5, 0.1, 0.5)], goal).input)
            assert np.hypot(x[0] - 2.5, x[1] - 0.1) > 0.8
            if np.hypot(*(x[:2] - goal)) < 0.3:
                break
        assert np.hypot(*(x[:2] - goal)) < 0.3


@pytest.mark.parametrize("controller", ["mpc", "qp"])
def test_a_desired_input_passes_in_open_space_and_is_stopped_short_of_a_disc(controller):
    safety, x = SafetyFilter("unicycle", controller=controller), np.zeros(4)
    for desired in ([0.3, -0.2], np.array([-0.1, 0.4]), (0, 0)):
        assert safety.step(x, [], desired=desired).input == pytest.approx(desired, abs=1e-6)
    for _ in range(300):
        x = advance(x, safety.step(x, [(4, 0, 1)], desired=[0.5, 0]).input)
        assert np.hypot(x[0] - 4, x[1]) > 1.3
    assert x[0] > 2.4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "exactly one of"),
        ({"goal": [1, 1], "desired": [0, 0]}, "exactly one of"),
        ({"goal": [1, 2, 3]}, r"\(x, y\)"),
        ({"goal": [1, np.inf]}, "finite"),
        ({"desired": [0.1]}, r"\(a, omega\)"),
        ({"desired": 0.1}, r"\(a, omega\)"),
        ({"desired": [np.nan, 0]}, "finite"),
        ({"desired": "up"}, "finite numbers"),
        ({"desired": np.ones((2, 2))}, "finite numbers"),
        ({"velocity": [1, 0, 0]}, "2 numbers"),
        ({"velocity": [1, 0], "state": [0, 0, 0]}, "x, y, theta, v"),
        ({"velocity": [1, 0], "state": {"speed": 1}}, "unknown state"),
        ({"velocity": [1, 0], "state": np.full(4, np.nan)}, "finite"),
        ({"velocity": [1, 0], "obstacles": [(1, 2)]}, "rows of"),
        ({"velocity": [1, 0], "obstacles": np.array([[1, np.nan, 1, 0, 0]])}, "obstacle 0"),
    ],
    ids=str,
)
def test_bad_input_is_named_and_changes_nothing(arguments, words):
    safety, fresh = SafetyFilter("unicycle"), SafetyFilter("unicycle")
    good = {"state": np.zeros(4), "obstacles": np.array([[2, 0, 0.5, 0, 0]])}
    with pytest.raises(InputError, match=words):
        safety.step(**good | arguments)
    after, expected = (each.step(**good, goal=[5, 0]) for each in (safety, fresh))
    assert (after.input.tolist(), after[1:]) == (expected.input.tolist(), expected[1:])


def test_a_misspelled_keyword_is_an_error():
    with pytest.raises(InputError, match="did you mean 'radius'"):
        SafetyFilter("unicycle", raduis=0.2)
