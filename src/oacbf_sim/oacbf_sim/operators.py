"""Operators who test filter mode, and a walled room for them to drive in."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from oacbf_bridge.odometry import Twist
from oacbf_controller.errors import unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_sim.scene import Scene

OPERATORS = ("straight", "random")
ROOM_SECONDS = 15.0
_FLAT = 1000.0  # m: the radius of a disc that stands for a wall
_HOLD = (0.3, 3.0)  # s for which the random operator keeps the stick still


def commands(operator: str, robot: Robot, seed: int) -> Iterator[Twist]:
    """One command a period: full speed ahead, or a stick thrown about, often to its stops."""
    if operator not in OPERATORS:
        raise unknown("operator", operator, OPERATORS)
    top = robot.limits.get("v", (0.0, robot.cruise_speed))[1]
    return repeat(Twist(top)) if operator == "straight" else _joystick(robot, top, seed)


def _joystick(robot: Robot, top: float, seed: int) -> Iterator[Twist]:
    rng = np.random.default_rng([4, seed])
    while True:
        ahead, aside = np.clip(rng.uniform((-1.2, -1.5), (2.5, 1.5)), -1, 1).tolist()
        twist = Twist(top * ahead, yaw_rate=aside)
        if robot.drive == "holonomic":
            twist = Twist(top * ahead, top * aside)
        elif robot.drive == "omni":
            twist = twist._replace(y=top * rng.uniform(-1, 1))
        yield from repeat(twist, round(rng.uniform(*_HOLD) / robot.period))


def make_room(robot: Robot, seed: int) -> Scene:
    """A room 7 to 12 m across and askew, with a thin partition and six discs.

    The robot starts in the middle and faces along x. Even seeds put a disc squarely in its way.
    """
    rng = np.random.default_rng([3, seed])
    normals = np.exp(1j * (rng.uniform(0, np.pi / 2) + np.pi / 2 * np.arange(4)))
    walls = normals * (_FLAT + rng.uniform(3.5, 6.0, 4))
    along = np.exp(1j * rng.uniform(0, np.pi)) * np.linspace(-0.75, 0.75, 51)
    partition = rng.uniform(2.0, 3.5) * np.exp(1j * rng.uniform(-np.pi, np.pi)) + along
    discs = rng.uniform(1.6, 3.5, 6) * np.exp(1j * rng.uniform(-np.pi, np.pi, 6))
    if seed % 2 == 0:
        discs[0] = abs(discs[0])
    centres = np.concatenate([walls, partition, discs])
    radii = np.concatenate([np.full(4, _FLAT), np.full(51, 0.03), rng.uniform(0.05, 0.6, 6)])
    return Scene(
        name=f"{robot.name}-room-{seed}",
        system=robot.name,
        start=dict(robot.baselines.suite_start),
        waypoints=np.zeros((1, len(robot.position))),
        obstacles=Obstacles.of(np.column_stack([centres.real, centres.imag]), radii),
        time_limit=ROOM_SECONDS,
    )
