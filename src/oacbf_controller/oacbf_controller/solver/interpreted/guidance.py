"""From a task to what the cost is measured from. native/guidance.c does the same, and says why."""

import math

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.interpreted.surroundings import Surroundings
from oacbf_controller.solver.problem import CONSTANTS
from oacbf_controller.solver.schedule import Phase
from oacbf_controller.solver.task import Task


def make_progress(robot: Robot, task: Task, memory: np.ndarray, x: np.ndarray) -> bool:
    """Moves the memory's progress on for the state x, and says whether the robot has arrived."""
    if memory["task_key"] != task.key:
        memory["task_key"], memory["progress"] = task.key, 0
    if not task.has_goal:
        return False
    size, last, window = robot.dimensions, len(task.points) - 1, CONSTANTS["ROUTE_WINDOW"]
    distances = np.linalg.norm(task.points[:, :size] - x[:size], axis=1)
    at = int(np.clip(memory["progress"], 0, last))
    if task.kind == "waypoints":
        while at < last and distances[at] <= task.tolerance:
            at += 1
    else:
        for i in range(at + 1, min(at + window, last) + 1):
            at = i if distances[i] < distances[at] else at
            if distances[i] > distances[at] + robot.tuning.look_ahead:
                break
    memory["progress"] = at
    ending = at == last if task.kind == "waypoints" else at + window >= last
    return bool(ending and distances[last] <= task.tolerance)


def guide(around: Surroundings, task: Task, at: int, phase: Phase) -> tuple[np.ndarray, np.ndarray]:
    """The reference state (n,) and the desired controls (N, m), with the progress `at`."""
    problem, p, call, x = around.problem, around.parameters, around.calls.one, around.x
    desired, count = np.tile(p["rest"], (problem.horizon, 1)), len(problem.robot.inputs)
    if task.kind == "input":
        desired[:, :count] = task.points[0, :count]
    elif not task.has_goal:
        for row in desired:
            row[:] = (
                around.evasions(x)[0]
                if task.kind == "stop"
                else call("track", x, task.points[0, :4])
            )
            x = call("predict", x, row)
    else:
        if task.kind == "route":
            target = _route_target(around, task, at, phase.speed_scale)
        else:
            target = _waypoint_target(around, task.points[at])
        aim = complex(*target[:2]) * np.exp(1j * phase.detour)
        target[:2] = aim.real, aim.imag
        if problem.predictive:
            return call("follow" if task.kind == "route" else "reference", x, target), desired
        desired[0] = call("nominal", x, target)
    return around.x, desired.clip(p["control_min"], p["control_max"])


def _waypoint_target(around: Surroundings, waypoint: np.ndarray) -> np.ndarray:
    offset, swerve = waypoint[:2] - around.parameters["origin"], CONSTANTS["DEAD_AHEAD"]
    normal, distance = np.array([-offset[1], offset[0]]), max(np.hypot(*offset), 1e-9)
    along, left = around.obstacles.centers @ offset, around.obstacles.centers @ normal
    ahead = (np.abs(left) < swerve * distance) & (along > 0) & (along < distance**2)
    if ahead.any():
        offset = offset + (-swerve if left[ahead][along[ahead].argmin()] > 0 else swerve) * normal
    offset *= min(1, around.problem.robot.tuning.reach / distance)
    return np.array([*offset, waypoint[2], around.parameters["cruise_speed"]])


def _slide_off(around: Surroundings, aim: np.ndarray) -> np.ndarray:
    touch, distance = (
        CONSTANTS["TOUCHING"] * around.parameters["radius"],
        max(math.hypot(*aim), 1e-9),
    )
    centers, gaps = around.obstacles.centers, around.here.gaps - around.parameters["margin"]
    left, turned = centers @ [-aim[1], aim[0]] > 0, aim.copy()
    for side in (left, ~left):
        if gaps[side].min(initial=touch) < touch:
            j = np.where(side, gaps, np.inf).argmin()
            towards = centers[j] / max(math.hypot(*centers[j]), 1e-9)
            push = np.clip(aim @ towards / distance + CONSTANTS["SLIDE_ANGLE"], 0, 0.9)
            turned -= distance * push * min(1 - gaps[j] / touch, 1) * towards
    return turned


def _route_target(around: Surroundings, task: Task, at: int, speed_scale: float) -> np.ndarray:
    robot, cruise_speed = around.problem.robot, float(around.parameters["cruise_speed"])
    points, size, x = (
        task.points,
        robot.dimensions,
        np.append(around.parameters["origin"], around.x[2:]),
    )
    lengths = np.linalg.norm(np.diff(points[:, :size], axis=0, prepend=points[:1, :size]), axis=1)
    places = lengths.cumsum()

    def row(place: float) -> np.ndarray:
        return np.array([np.interp(place, places, column) for column in points.T])

    tangent = (points[min(at + 1, len(points) - 1)] - points[max(at - 1, 0)])[:size]
    here = places[at] + (x[:size] - points[at, :size]) @ tangent / max(math.hypot(*tangent), 1e-9)
    foot = row(here)
    reach = robot.tuning.look_ahead * (0.3 + 0.7 * min(speed_scale * foot[3] / cruise_speed, 1))
    lead = row(here + reach / 2)
    ending = math.dist(lead[:size], points[-1, :size]) < 1e-6
    stretch = 1 if ending else reach / max(math.dist(foot[:size], lead[:size]), 1e-9)
    target = foot + stretch * (lead - foot)
    target[:2] = _slide_off(around, target[:2] - x[:2])
    if not around.problem.predictive:
        target[:2] *= robot.tuning.reach / max(math.hypot(*target[:2]), 1e-9)
    target[3] = min(speed_scale * min(foot[3], (foot[3] + lead[3]) / 2), cruise_speed)
    return target
