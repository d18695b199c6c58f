"""The controller against warm-started IPOPT, fatrop and HPIPM, at the best fixed gain."""

from collections.abc import Iterator
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from oacbf_adapter.safety_filter import SafetyFilter
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import robot_for
from oacbf_sim.speed.figure import OBSTACLES, Figure, scenes_for, thinned
from oacbf_sim.speed.structured import Structured

_REPEATS = 5
_PUBLIC = "SafetyFilter.step"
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


def measure_rivals(settings: Settings, scenes: int) -> Iterator[Figure]:
    """The library drives each scene, and every solver gets each step's problem and warm start.

    A plan is judged by the problem's own rows, and its cost against IPOPT's.
    """
    settings = settings.updated(method="fixed-best", guard=False)
    safety = SafetyFilter(**settings.model_dump(exclude_unset=True))
    robot = safety.robot
    if robot.tuning.controller != "mpc" or not robot.baselines.suites:
        raise InputError(f"{robot.name}: the rivals are compared on an MPC in the dense suite")
    ipopt = Controller(robot, "ipopt")
    engine: Any = ipopt.engine
    rivals = {name: Structured(name, ipopt.problem, OBSTACLES) for name in ("fatrop", "HPIPM")}
    solve, asked = engine.optimise, []

    def spy(instance: Instance, guess: np.ndarray, refinements: int) -> Plan:
        asked.append((instance, guess.copy(), solve(instance, guess, refinements)))
        return asked[-1][2]

    engine.optimise = spy
    results: dict[str, list[tuple[float, bool, float]]] = {n: [] for n in (*rivals, _PUBLIC)}
    for scene in map(thinned, scenes_for(robot, settings.system, scenes)):
        trip, calls = _drive_with_the_library(safety, scene)
        for (before, after), seconds in zip(pairwise(trip), calls[1:], strict=False):
            time_call(ipopt, before)
            instance, guess, best = asked[-1]
            found = {name: rival.solve(instance, guess) for name, rival in rivals.items()}
            for name, (controls, taken) in (
                found | {_PUBLIC: (after.memory["plan"], seconds)}
            ).items():
                plan = instance.evaluate(controls)
                results[name].append((taken, plan.feasible, plan.cost / best.cost - 1))
    times = {name: Figure.of(name, [row[0] for row in rows]) for name, rows in results.items()}
    fastest = min((times[name] for name in rivals), key=lambda figure: figure.median)
    for name, rows in results.items():
        _, feasible, dearer = 100 * np.transpose(rows)
        yield times[name].against(fastest) if name == _PUBLIC else times[name]
        yield Figure("  plans that are feasible", "%", float(feasible.mean()))
        yield Figure(
            "  their cost over IPOPT's",
            "%",
            *np.percentile(dearer[feasible > 0], [50, 99]).tolist(),
        )


def _drive_with_the_library(
    safety: SafetyFilter, scene: Scene
) -> tuple[list[StepProblem], np.ndarray]:
    """The problem that follows each call, and each call's median seconds over several trips."""
    loop, goal, rows = safety._loop, scene.waypoints[0].tolist(), scene.obstacles.rows
    states, seconds = [scene.start_state(safety.robot)], []
    trip: list[StepProblem] = []
    safety.reset()
    while len(trip) < _LONGEST / safety.robot.period:
        command = safety.step(states[-1], rows, goal)
        if command.status != "ok" or loop.navigator.status != "driving" or not loop.task:
            break
        states.append(loop.controller.advance(states[-1], command.input))
        trip.append(
            StepProblem(states[-1], scene.obstacles, loop.task, loop.controller.memory.copy())
        )
    for _ in range(_REPEATS):
        safety.reset()
        for x in states[:-1]:
            began = perf_counter()
            safety.step(x, rows, goal)
            seconds.append(perf_counter() - began)
    return trip, np.median(np.reshape(seconds, (_REPEATS, -1)), axis=0)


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
