"""What the engines add for real robots: a kept arc, a limit that wheels share, and unseen space."""

import numpy as np
import pytest

from oacbf import InputError, SafetyFilter
from oacbf_controller.geometry.obstacles import Obstacles

ENGINES = pytest.mark.parametrize("solver", ["native", "daqp"])
QUICK = {"limits": {"a": (-1, 1), "omega": (-1, 1)}, "method": "fixed-best", "guard": True}
WHEELS = {"wheel_separation": 0.6, "max_wheel_speed": 0.8}


def drive(safety, steps, obstacles=(), **task):
    """Rows of the state after each step and the turn rate during it, and the commands."""
    x, rows, commands = np.zeros(len(safety.robot.states)), [], []
    for _ in range(steps):
        commands.append(safety.step(x, obstacles, **task))
        x = safety._loop.controller.advance(x, commands[-1].input)
        rows.append([*x, commands[-1].input[-1]])
    return np.array(rows), commands


@ENGINES
def test_a_command_that_is_slowed_keeps_its_arc(solver):
    safety = SafetyFilter("unicycle", keep_arc=True, solver=solver, **QUICK)
    rows, commands = drive(safety, 110, [(1.9, 1.3, 0.3)], velocity=(2.0, 1.0))
    np.testing.assert_allclose(rows[:, 4], rows[:, 3] / 2, atol=1e-6)
    assert rows[:, 3].max() > 0.7 > 0.2 > rows[-1, 3]
    assert np.hypot(*(rows[:, :2] - (1.9, 1.3)).T).min() > 0.6
    assert commands[-1].obstacle == 0


def test_a_holonomic_base_keeps_its_direction_too():
    rows, _ = drive(SafetyFilter("omni", keep_arc=True), 80, [(2, 0.9, 0.3)], velocity=(2, 0.6, 0))
    np.testing.assert_allclose(rows[:, 4], 0.3 * rows[:, 3], atol=1e-6)
    assert 1 < rows[-1, 0] < 1.6


@ENGINES
def test_a_robot_that_is_told_to_stand_does_not_dodge(solver):
    safety = SafetyFilter("unicycle", keep_arc=True, solver=solver, **QUICK)
    assert not drive(safety, 3, [(0.9, 0.1, 0.2, -1, 0)], velocity=(0, 0))[0].any()


@pytest.mark.parametrize("gap", [0.01, -0.01])
def test_a_harmless_turn_is_left_alone(gap):
    safety = SafetyFilter("unicycle", keep_arc=True, **QUICK)
    rows, _ = drive(safety, 20, [(0.5 + gap, 0, 0.2)], velocity=(0, 0.7))
    np.testing.assert_allclose(rows[:, 3:], [[0, 0.7]] * 20, atol=1e-5)


@pytest.mark.parametrize("task", [{"goal": (2, 3)}, {"velocity": (1, 1)}, {"desired": (1, 1)}])
@pytest.mark.parametrize("keep_arc", [False, True])
def test_neither_wheel_is_asked_for_more_than_it_has(task, keep_arc):
    safety = SafetyFilter("unicycle", keep_arc=keep_arc, **QUICK, **WHEELS)
    rows, commands = drive(safety, 60, **task)
    assert 0.79 < (abs(rows[:, 3]) + 0.3 * abs(rows[:, 4])).max() <= 0.8
    assert {command.status for command in commands} == {"ok"}


@pytest.mark.parametrize(
    ("system", "settings", "words"),
    [
        ("quad2d", {"keep_arc": True}, "keep_arc needs a differential"),
        ("omni", WHEELS, "needs a differential"),
        ("unicycle", {"max_wheel_speed": 1}, "needs wheel_separation"),
    ],
)
def test_settings_that_the_drive_cannot_have_are_refused(system, settings, words):
    with pytest.raises(InputError, match=words):
        SafetyFilter(system, **settings)


@ENGINES
def test_the_guard_stops_at_unseen_space_with_no_margin(solver):
    safety = SafetyFilter("unicycle", keep_arc=True, margin=0.2, solver=solver, **QUICK)
    safety._loop.controller.engine.set_unseen(Obstacles.checked([(1.3, 0, 0)]))
    rows, commands = drive(safety, 60, velocity=(1, 0))
    assert 0.98 < rows[-1, 0] < 1.001
    assert "unseen" in commands[-1].reason
