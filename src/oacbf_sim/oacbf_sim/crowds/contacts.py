"""Who touches the robot, and whose fault that is."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_sim.crowds.tracks import Tracks

STANDING = 0.1  # m/s up to which the robot is not at fault
NEWCOMER = 1.5  # s after its start in which a track may well lie on the robot, and is not counted
_PARTS = 5  # of a period, at which contacts are looked for


class Contact(NamedTuple):
    """The first instant of an overlap. It is the robot's fault if it moves towards the other."""

    time: float
    track: int
    at_fault: bool


class Contacts:
    """Watches one robot among tracks."""

    def __init__(self, robot: Robot, tracks: Tracks) -> None:
        self._robot, self._tracks = robot, tracks
        self._touching: set[int] = set()
        self.found: list[Contact] = []

    def watch(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        """Over the period from `time` on, in which the robot went from one state to the other."""
        robot, tracks = self._robot, self._tracks
        numbers = tracks.present(time)
        apart = abs(tracks.places(numbers, time) - complex(*before[:2])) - tracks.radii[numbers]
        numbers = numbers[apart < robot.radius + 10 * robot.period]
        self._touching &= set(numbers.tolist())
        for share in np.arange(1, _PARTS + 1) / _PARTS if len(numbers) else ():
            x, now = before + share * (after - before), time + share * robot.period
            places = tracks.places(numbers, now)
            discs = Obstacles.of(np.column_stack([places.real, places.imag]), tracks.radii[numbers])
            touching = np.flatnonzero(robot._gaps(x, discs) < 0)
            for i in touching:
                if numbers[i] not in self._touching and now - tracks.begins[numbers[i]] >= NEWCOMER:
                    velocity = robot.planar_velocity(x)
                    towards = velocity @ (discs.centers[i] - x[:2]) > 0
                    fault = bool(towards and np.hypot(*velocity) > STANDING)
                    self.found.append(Contact(now, int(numbers[i]), fault))
            self._touching = set(numbers[touching].tolist())
