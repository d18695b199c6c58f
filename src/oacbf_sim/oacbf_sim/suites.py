"""The benchmark's scenes, each made from a seed."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.errors import unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_sim.scene import Scene

TUNING_SEED = 1_000_000  # benchmarks use the seeds below this one
IMITATION_SEED = 2_000_000
END_GAP = 1.0  # m from a disc's edge to the start and the goal
DISC_GAP = 0.85  # m between the edges of two discs
DISC_SPEEDS = (0.1, 0.5)
QUIET_SECONDS = 3.0  # for this long a moving disc keeps END_GAP from the start
_TRIES = 300


class Suite(NamedTuple):
    """A family of scenes. `low` and `high` bound a disc's x, y and radius."""

    stream: int
    start: tuple[float, float]
    goal: tuple[float, float]
    counts: tuple[int, int]
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    moving: bool


SUITES = {
    "paper": Suite(1, (2.5, 2.0), (9.5, 2.0), (2, 9), (0.5, 0.5, 0.2), (7.5, 3.5, 0.4), False),
    "dense": Suite(2, (0.0, 0.0), (10.0, 0.0), (10, 16), (1.5, -3.0, 0.2), (8.5, 3.0, 0.6), True),
}


def make_scene(robot: Robot, suite: str, seed: int) -> Scene:
    """The scene of a suite with this seed. Its discs lie the same for every robot."""
    if suite not in SUITES:
        raise unknown("suite", suite, SUITES)
    family = SUITES[suite]
    rng = np.random.default_rng([family.stream, seed])
    count = int(rng.integers(family.counts[0], family.counts[1] + 1))
    discs = _place(family, count, rng)
    while len(discs) < count:
        discs = _place(family, count, rng)
    velocities = np.zeros((count, 2))
    if family.moving and robot.baselines.moving_obstacles:
        velocities = np.array([_velocity(disc, family, rng) for disc in discs])
    return Scene(
        name=f"{robot.name}-{suite}-{seed}",
        system=robot.name,
        start={
            **robot.baselines.suite_start,
            **dict(zip(robot.position[:2], family.start, strict=True)),
        },
        waypoints=np.array([[*family.goal, 0.0][: len(robot.position)]]),
        obstacles=Obstacles(np.hstack([discs, velocities])),
    )


def _place(family: Suite, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` discs, fewer if the first ones leave no room."""
    pool = rng.uniform(family.low, family.high, (_TRIES, 3)).round(3)
    for end in (family.start, family.goal):
        pool = pool[np.hypot(*(pool[:, :2] - end).T) - pool[:, 2] >= END_GAP]
    discs: list[np.ndarray] = []
    while len(discs) < count and len(pool):
        discs.append(disc := pool[0])
        pool = pool[np.hypot(*(pool[:, :2] - disc[:2]).T) - pool[:, 2] - disc[2] >= DISC_GAP]
    return np.array(discs)


def _velocity(disc: np.ndarray, family: Suite, rng: np.random.Generator) -> np.ndarray:
    offset = disc[:2] - family.start
    while True:
        speed, angle = rng.uniform(*DISC_SPEEDS), rng.uniform(-np.pi, np.pi)
        velocity = np.round(speed * np.array([np.cos(angle), np.sin(angle)]), 3)
        nearest = np.clip(-offset @ velocity / (velocity @ velocity), 0.0, QUIET_SECONDS)
        if np.hypot(*(offset + nearest * velocity)) - disc[2] >= END_GAP:
            return velocity
