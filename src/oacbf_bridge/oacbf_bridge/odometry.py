"""What a driver reports of the robot's motion, and which of it to believe."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from oacbf_controller.errors import InputError

MOVING = 0.02  # m/s or rad/s


class Twist(NamedTuple):
    """A velocity: in the robot's frame if it has wheels, in the world's if it is holonomic."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw_rate: float = 0.0


class Odometry(NamedTuple):
    """The fields of nav_msgs/Odometry. The twist is in the robot's frame."""

    stamp: float
    position: tuple[float, float, float]
    orientation: tuple[float, float, float, float]  # x, y, z, w
    linear: tuple[float, float, float]
    yaw_rate: float

    def ahead(self, distance: float) -> "Odometry":
        """The same reading for the point of the body that lies `distance` further forward."""
        x, y, z = (self.position + distance * rotation(self.orientation)[:, 0]).tolist()
        vx, vy, vz = self.linear
        return self._replace(position=(x, y, z), linear=(vx, vy + distance * self.yaw_rate, vz))


class Motion(NamedTuple):
    """The robot at one time. `position` is x + iy, and `heading` is never wrapped."""

    time: float
    position: complex
    height: float
    heading: float
    twist: Twist


def rotation(quaternion: tuple[float, float, float, float]) -> np.ndarray:
    """The rotation matrix of a quaternion x, y, z, w."""
    norm = math.hypot(*quaternion)
    if not 0.9 < norm < 1.1:
        raise InputError(f"the orientation has length {norm:.3g} and is not a unit quaternion")
    x, y, z, w = (value / norm for value in quaternion)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


class Speedometer:
    """The robot's velocity: by the odometry's twist where its poses bear that out, or else by them.

    Velocities are complex, vx + i vy, in the odometry frame.
    """

    _MEMORY = 0.5  # s over which twists and poses are compared
    _COMPLAINTS = (
        None,
        "its twist is in the odometry frame, and is being turned into the robot's",
        "its twist is missing or disagrees with its poses, so speed is taken from those",
    )

    def __init__(self) -> None:
        self._readings: deque[tuple[float, complex, float]] = deque()
        self._claims = np.zeros(2, complex)
        self._sums = np.zeros((3, 2), complex)  # of each claim's errors, distances and changes
        self._choice, self._wrong_for = 0, 0.0

    @property
    def complaint(self) -> str | None:
        """What has been wrong with the twist for a while."""
        return self._COMPLAINTS[self._choice] if self._wrong_for > self._MEMORY else None

    @property
    def trusts_twist(self) -> bool:
        """Whether the last reading's own yaw rate is good."""
        return self._choice < 2

    def restart(self) -> None:
        """The poses so far no longer compare with the next."""
        self._readings.clear()
        self._sums[:] = 0

    def read(
        self, time: float, position: complex, heading: float, claims: np.ndarray, noise: float
    ) -> tuple[complex, float]:
        """The velocity, and the yaw rate of the poses.

        `claims` is the twist read in the robot's frame and in the odometry's. `noise` is the
        deviation of a position, m.
        """
        readings, before, self._claims = self._readings, self._claims, claims
        if readings:
            span, step = time - readings[-1][0], position - readings[-1][1]
            claimed = span * (claims + before) / 2
            self._sums *= math.exp(-span / self._MEMORY)
            self._sums += step - claimed, claimed, claims - before
            self._choose(noise, span)
        readings.append((time, position, heading))
        while len(readings) > 2 and time - readings[1][0] >= min(max(20 * noise, 0.04), 0.5):
            readings.popleft()
        span = time - readings[0][0] or math.inf
        measured = (position - readings[0][1]) / span
        return (*claims.tolist(), measured)[self._choice], (heading - readings[0][2]) / span

    def _choose(self, noise: float, span: float) -> None:
        errors, distances, changes = abs(self._sums)
        floor = 0.004 + 4 * noise
        if max(errors[0], distances[0]) < floor:  # standing tells nothing
            self._choice *= self.complaint is not None
            return
        # A driver's filter makes its twist lag.
        fits = errors < floor + 0.2 * distances + 0.15 * changes
        best = int(errors.argmin())
        if (
            self._choice == 2
            or not fits[self._choice]
            or errors[best] < errors[self._choice] / 2 - floor
        ):
            self._choice = best if fits[best] else 2
            self._choice *= not (fits[0] and errors[0] < 2 * errors[1] + floor)
        self._wrong_for = self._wrong_for + span if self._choice else 0.0
