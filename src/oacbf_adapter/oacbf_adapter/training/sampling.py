"""Draws the situations that the network learns from. Each has a scene of its own."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

MAX_DISCS = 10
_LEAD_IN = 3.0  # s of closed loop, at most, before the sampled state
_USUAL_RADIUS = 0.3  # m; a scene's lengths are for a robot of this size, and scale with it
_DRAWS = 32
_LATER = np.tri(_DRAWS, k=-1, dtype=bool)


class Situation(NamedTuple):
    """A state from along a run, its warm start, and fresh gains whose inner safe set holds it."""

    x: np.ndarray
    obstacles: Obstacles
    task: Task
    memory: np.ndarray
    gains: np.ndarray


def _within(
    robot: Robot, ranges: dict[str, tuple[float, float]], rng: np.random.Generator
) -> np.ndarray:
    values = np.zeros(len(robot.states))
    for name, span in ranges.items():
        low, high = robot.limits.get(name, span)
        values[robot.states.index(name)] = rng.uniform(*np.clip(span, low, high))
    return values


def _start(robot: Robot, rng: np.random.Generator) -> np.ndarray:
    x = _within(robot, robot.training.starts, rng)
    if rng.random() < 0.15 and not robot.training.goals:  # trips begin at rest
        x = _within(robot, dict.fromkeys(robot.training.starts, (0, 0)), rng)
    return x


def _goal(robot: Robot, x: np.ndarray, scale: float, rng: np.random.Generator) -> np.ndarray:
    if robot.training.goals:
        return _within(robot, robot.training.goals, rng)[: robot.dimensions]
    anywhere = rng.random() < (0.15 if robot.heading else 0.6)
    bearing = rng.uniform(-np.pi, np.pi) if anywhere else rng.normal(0, 0.2)
    distance = rng.uniform(1.5, 12.0) * scale ** rng.random()
    offset = np.array([distance * np.cos(bearing), distance * np.sin(bearing), rng.normal(0, 0.5)])
    return np.asarray(x[: robot.dimensions] + offset[: robot.dimensions])


def _discs(
    robot: Robot, start: np.ndarray, goal: np.ndarray, scale: float, rng: np.random.Generator
) -> Obstacles:
    """Discs about the way to the goal: well apart, free to touch, or small and in a row."""
    way, kind = complex(*(goal - start)), rng.random()
    along = rng.uniform(-scale, abs(way) + scale, _DRAWS)
    across = rng.normal(0, rng.uniform(0.7, 1.8) * scale, _DRAWS)
    places = along + 1j * across
    radii = scale * rng.uniform(0.15, 0.65 if rng.random() < 0.8 else 1.1, _DRAWS)
    if kind < 0.1:
        radii[:] = scale * rng.uniform(0.03, 0.2)
        places = places[0] + np.arange(_DRAWS) * 2 * radii * np.exp(2j * np.pi * rng.random())
    ends = np.minimum(np.abs(places), np.abs(places - abs(way)))
    kept = ends - radii > robot.radius + robot.margin + 0.05 * scale
    if kind > 0.35:
        gaps = np.abs(places[:, None] - places) - radii[:, None] - radii
        kept &= ~((gaps < 2.5 * robot.radius) & _LATER & kept).any(axis=1)
    centres = complex(*start) + places * way / max(abs(way), 1e-9)
    moving = rng.random() < (0.6 if robot.baselines.moving_obstacles else 0.15)
    velocities = moving * rng.uniform(0, 0.6, _DRAWS) * np.exp(2j * np.pi * rng.random(_DRAWS))
    velocities *= min(1, robot.cruise_speed / 2)
    discs = np.array([centres.real, centres.imag, radii, velocities.real, velocities.imag]).T
    return Obstacles(discs[kept][: round(MAX_DISCS * rng.random() ** 0.6)])


def _gains(
    controller: Controller, x: np.ndarray, obstacles: Obstacles, rng: np.random.Generator
) -> np.ndarray | None:
    """Log-uniform gains, falling with the order, among those whose set holds the state."""
    low, high = controller.robot.tuning.gain_range
    draws = -np.sort(-rng.random((12, controller.robot.tuning.gain_count)), axis=1)
    gains = low * (high / low) ** (1.1 * draws - 0.05).clip(0, 1)  # the ends are candidates too
    inside = controller.engine.in_inner_set(x, obstacles, gains)
    return gains[inside.argmax()] if inside.any() else None


def draw_situation(controller: Controller, rng: np.random.Generator) -> Situation:
    """A new scene, a start in it, and a lead-in under other gains than those to be labelled."""
    robot = controller.robot
    scale = robot.radius / _USUAL_RADIUS
    for _ in range(1000):
        x, memory = _start(robot, rng), controller.memory
        goal = _goal(robot, x, scale, rng)
        obstacles = _discs(robot, x[:2], goal[:2], scale, rng)
        task = Task.waypoints(goal, robot.goal_tolerance)
        steps = round(rng.uniform(-0.15, 1) * _LEAD_IN / DT)
        if steps > 0:
            if (gains := _gains(controller, x, obstacles, rng)) is None:
                continue
            lead = Schedule.constant(
                np.sqrt(gains * robot.tuning.gain_range[1]) if steps % 2 else gains
            )
            run = controller.rollout(x, obstacles, task, steps, lead, memory)
            if run.outcome != "timeout":
                steps = int(rng.random() * (len(run.log) - 1))
                run = controller.rollout(x, obstacles, task, steps, lead, memory)
            x, obstacles, memory = run.x, run.obstacles, run.memory
            memory["schedule"] = 0  # so that the fresh gains cannot be refused
        if (gains := _gains(controller, x, obstacles, rng)) is not None:
            return Situation(x, obstacles, task, memory, gains)
    raise InputError(
        f"{robot.name}: no gain's safe set holds the sampled states; check barrier(),"
        " gain_range and training_starts"
    )
