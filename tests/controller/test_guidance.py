"""The controller in closed loop on the navigator's routes."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.geometry.polyline import resample
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.route.navigator import Navigator
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

CUP = Obstacles.checked(
    [(4 + np.cos(a), 1.2 * np.sin(a), 0.15) for a in np.linspace(-1.7, 1.7, 20)]
)


def drive(system, gain, steps=600, solver="auto", speed_scale=1.0, discs=CUP, **start):
    robot = load_robot(system)
    navigator, x = Navigator(robot, route=True), robot.state(**robot.baselines.suite_start, **start)
    navigator.go_to([[9, 0.2, 2][: len(robot.position)]])
    task = navigator.task(x, discs, 0)
    schedule = Schedule.constant([gain] * robot.tuning.gain_count, speed_scale)
    return Controller(robot, solver).rollout(x, discs, task, steps, schedule), task


@pytest.mark.parametrize(
    ("system", "gain", "error"),
    [("unicycle", 0.3, 0.04), ("quad2d", 0.3, 0.2), ("quad3d", 0.4, 0.2), ("bicycle", 2, 1.5)],
)
def test_each_robot_keeps_to_a_route_round_a_cup(system, gain, error):
    run, task = drive(system, gain)
    assert run.outcome == "reached"
    off_route = KDTree(resample(task.points[:, :2], 0.005)).query(run.states[:, :2])[0]
    assert off_route.max() < error


def test_with_the_goal_behind_the_unicycle_turns_on_the_spot_the_short_way():
    run, _ = drive("unicycle", 0.3, discs=CUP[:0], theta=np.pi + 0.5)
    assert run.outcome == "reached"
    assert (run.log["input"][:30, 1] > 0).all()
    assert abs(run.states[:30, :2]).max() < 0.03


def test_a_schedule_scales_a_route_s_speeds():
    run, _ = drive("unicycle", 0.3, steps=80, speed_scale=0.5)
    assert run.states[:, 3].max() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("system", "gain"), [("unicycle", 0.3), ("bicycle", 2)])
def test_the_interpreted_engine_follows_as_the_compiled_one_does(system, gain):
    compiled, _ = drive(system, gain, steps=40, theta=0.5)
    interpreted, _ = drive(system, gain, steps=40, solver="daqp", theta=0.5)
    assert interpreted.states == pytest.approx(compiled.states, abs=0.01)


@pytest.mark.parametrize("solver", ["auto", "daqp"])
def test_a_robot_at_rest_on_an_obstacles_margin_slides_past_it(solver):
    controller, x = Controller(load_robot("unicycle"), solver), np.zeros(4)
    disc = Obstacles.checked([(0.8201 * np.cos(1.3), 0.8201 * np.sin(1.3), 0.5)])
    task = Task.route(np.linspace([0, 0], [1, 0], 11), np.full(11, 0.5), 0.3)  # 3 cm too near
    run = controller.rollout(x, disc, task, 100, Schedule.constant([0.3, 0.3]))
    assert run.outcome == "reached"
