"""Drives trips with the adapted loop, and picks the situations that are to be labelled."""

from functools import partial
from typing import NamedTuple

import numpy as np

from oacbf_adapter.screening import Screen, Screening
from oacbf_adapter.training.scenes import draw_scene
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.solver.controller import Controller, schedule_in
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

GAINS = 8
"""Gains that are labelled in each situation."""
_LONGEST = 24  # updates of a trip
_HOLD = (0.2, 0.6)  # s between them; longer for a robot that crawls
_STRAYING = 0.3  # the greatest share of a trip's updates that take a gain at random
_BOLDNESS = 2.0  # the boldest gain is drawn e^2 times as often as the most careful
_BEFORE_FAILURE = 8  # updates before a failure that are picked more often
_HINDERED = 2.0  # and so, by e^2, are those at which a barrier is about to bind


class Situation(NamedTuple):
    """A state from along a trip, its warm start, and the gains (C, g) whose sets hold it.

    They are in a random order, after the one that the trip took.
    """

    x: np.ndarray
    obstacles: Obstacles
    task: Task
    memory: np.ndarray
    gains: np.ndarray


def _at_random(screen: Screen, scores: Screening, rng: np.random.Generator) -> np.ndarray:
    inside = np.flatnonzero(scores.inside)
    keys = rng.gumbel(size=len(inside)) + _BOLDNESS * inside / len(screen.gains)
    return screen.gains[inside[np.argsort(-keys)]]


def _drive(
    controller: Controller, screen: Screen, updates: int, rng: np.random.Generator
) -> tuple[list[Situation], bool]:
    """The situation at each update of a trip through a new scene, and whether the trip failed."""
    robot, memory = controller.robot, controller.memory
    x, obstacles, goal = draw_scene(robot, rng)
    task, straying = Task.waypoints(goal, robot.goal_tolerance), _STRAYING * rng.random() ** 2
    met: list[Situation] = []
    for _ in range(updates):
        scores = screen.score(x, obstacles, goal[:2], current := schedule_in(memory))
        if not scores.inside.any():
            return met, True
        gains = _at_random(screen, scores, rng)
        if screen.model and rng.random() > straying:
            chosen = screen.choose(
                scores, current, partial(controller.takes, x, obstacles, task, memory=memory)
            )
            gains = np.vstack([chosen.gains, gains[(gains != chosen.gains).any(axis=1)]])
        met.append(Situation(x, obstacles, task, memory, gains))
        steps = round(rng.uniform(*_HOLD) / min(robot.cruise_speed, 1) / DT)
        run = controller.rollout(x, obstacles, task, steps, Schedule.constant(gains[0]), memory)
        if run.outcome != "timeout":
            return met, run.outcome != "reached"
        x, obstacles, memory = run.x, run.obstacles, run.memory
    return met, False


def draw_situations(
    controller: Controller, screen: Screen, count: int, rng: np.random.Generator
) -> list[Situation]:
    """Up to `count` from one trip. `screen` chooses its gains, at random if it has no model."""
    for _ in range(1000):
        updates = _LONGEST if count > 1 else int(rng.integers(1, _LONGEST * 2 // 3))
        met, failed = _drive(controller, screen, updates, rng)
        if met:
            keys = rng.gumbel(size=len(met))
            keys[-_BEFORE_FAILURE:] += failed
            bound = np.array([one.memory["answer"]["cause"] > 0 for one in met] + [failed] * 2)
            keys += _HINDERED * (bound[1:-1] | bound[2:] | bound[:-2])
            return [met[i] for i in np.argsort(-keys)[: min(count, (len(met) + 1) // 2)]]
    raise InputError(
        f"{controller.robot.name}: no gain's safe set holds the sampled states; check barrier(),"
        " gain_range and training_starts"
    )
