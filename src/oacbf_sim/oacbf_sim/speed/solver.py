"""The controller against warm-started IPOPT, at the best fixed gain."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task
from oacbf_sim.simulator import robot_for
from oacbf_sim.speed.figure import Figure, scenes_for, thinned

_REPEATS = 5
_LONGEST = 30.0  # s of a trip; IPOPT would spend minutes on one that stalls


class StepProblem(NamedTuple):
    """Everything that one step depends on."""

    x: np.ndarray
    obstacles: Obstacles
    task: Task
    memory: np.ndarray


def measure(settings: Settings, scenes: int) -> Iterator[Figure]:
    """IPOPT drives each scene. The controller then gets the same problems, and drives it too."""
    robot = robot_for(settings.updated(guard=False))  # the part `guard` has what that adds
    ours, ipopt = Controller(robot, settings.solver), Controller(robot, "ipopt")
    schedule = Schedule.constant([robot.fixed_best] * robot.tuning.gain_count)
    reference: list[float] = []
    calls: list[float] = []
    steps: list[float] = []
    trips = []
    for scene in map(thinned, scenes_for(robot, settings.system, scenes)):
        task = Task.waypoints(scene.waypoints, robot.goal_tolerance)
        start = StepProblem(scene.start_state(robot), scene.obstacles, task, ipopt.memory)
        problems, seconds, arrived = _drive_with_ipopt(ipopt, start, schedule)
        reference += seconds
        for _ in range(_REPEATS):
            calls += [time_call(ours, problem) for problem in problems[1:]]
            began = perf_counter()
            run = ours.rollout(*start[:3], round(_LONGEST / robot.period), schedule, start.memory)
            whole, control = perf_counter() - began, run.log["microseconds"] / 1e6
            steps += list(control + (whole - control.sum()) / len(control))  # the plant's share too
        if arrived and run.outcome == "reached":
            trips.append((len(problems) * robot.period, len(run.log) * robot.period))

    yield (baseline := Figure.of("IPOPT solve", reference))
    yield Figure.of("Controller call from Python", calls).against(baseline)
    yield Figure.of("Rollout step", steps).against(baseline)
    if trips:
        theirs, own = np.mean(trips, axis=0)
        yield (baseline := Figure("IPOPT's mean trip", "s", float(theirs)))
        yield Figure(f"Mean trip, {len(trips)} reached by both", "s", float(own)).against(baseline)


def _drive_with_ipopt(
    controller: Controller, problem: StepProblem, schedule: Schedule
) -> tuple[list[StepProblem], list[float], bool]:
    """Each step's problem and the time inside IPOPT alone, and whether the robot arrived."""
    engine: Any = controller.engine
    problems: list[StepProblem] = []
    seconds, outcome = [], "timeout"
    while outcome == "timeout" and len(problems) < _LONGEST / controller.robot.period:
        before = engine.optimise.seconds
        run = controller.rollout(*problem[:3], 1, schedule, problem.memory)
        problems.append(problem)
        seconds.append(engine.optimise.seconds - before)
        problem = StepProblem(run.x, run.obstacles, problem.task, run.memory)
        outcome = run.outcome
    return problems, seconds, outcome == "reached"


def time_call(controller: Controller, problem: StepProblem) -> float:
    """The seconds that the controller takes over it, called from Python."""
    x, obstacles, task, controller.memory[...] = problem
    began = perf_counter()
    controller.step(x, obstacles, task)
    return perf_counter() - began
