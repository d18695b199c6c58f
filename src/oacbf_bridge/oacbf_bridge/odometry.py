"""Where the robot was, from odometry, and where the commands in flight will take it."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from oacbf_controller.errors import InputError

HISTORY = 3.0  # s of poses kept for placing scans
SMOOTHING = 0.3  # s: time constant with which the position follows the measured one
LEEWAY = 0.06  # m: the most that smoothing may leave between them
JUMP = 1.0  # m or rad of unexplained change that mean the odometry was reset
DRIVER_PATIENCE = 0.5  # s after which a command no longer says what the robot does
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


class Reckoner:
    """Dead reckoning from the latest odometry through the commands that were sent since."""

    def __init__(self, holonomic: bool, acceleration: float, delay: float) -> None:
        self._holonomic, self._acceleration, self._delay = holonomic, acceleration, delay
        self._past: deque[Motion] = deque()
        self._sent: deque[tuple[float, Twist]] = deque()
        self._reading: Odometry | None = None

    @property
    def latest(self) -> Motion | None:
        """The last odometry that was taken."""
        return self._past[-1] if self._past else None

    def add(self, odometry: Odometry) -> bool:
        """Take a reading. True if the pose jumped, so that nothing placed earlier is valid.

        A reading that is no newer than the last is passed over. So is one that repeats the last
        pose while it claims to move: such a driver has frozen, whatever its stamps say.
        """
        numbers = (*odometry.position, *odometry.orientation, *odometry.linear, odometry.yaw_rate)
        if not all(map(math.isfinite, (odometry.stamp, *numbers))):
            raise InputError("it holds NaN or Inf")
        turn = rotation(odometry.orientation)
        last, reading = self.latest, self._reading
        if last and reading:
            moving = max(map(abs, (*odometry.linear, odometry.yaw_rate))) > MOVING
            if odometry.stamp <= last.time or (moving and odometry[1:3] == reading[1:3]):
                return False
        self._reading = odometry
        x, y, z = (turn @ odometry.linear).tolist() if self._holonomic else odometry.linear
        twist = Twist(x, y, z, odometry.yaw_rate)
        position, heading = complex(*odometry.position[:2]), math.atan2(turn[1, 0], turn[0, 0])
        jumped = False
        if last:
            elapsed = odometry.stamp - last.time
            expected = self._advance(last, odometry.stamp, twist)
            error = position - expected.position
            swing = math.remainder(heading - expected.heading, math.tau)
            heading = expected.heading + swing
            jumped = max(abs(error), abs(swing)) > JUMP
            if jumped:
                self._past.clear()
            elif error:
                lag = min(abs(error) * math.exp(-elapsed / SMOOTHING), LEEWAY)
                position -= error * lag / abs(error)
        self._past.append(Motion(odometry.stamp, position, odometry.position[2], heading, twist))
        while self._past[0].time < odometry.stamp - HISTORY:
            self._past.popleft()
        return jumped

    def sent(self, time: float, twist: Twist) -> None:
        """Note a command that left for the driver at `time`."""
        self._sent.append((time + self._delay, twist))
        while self._sent[0][0] < time - HISTORY:
            self._sent.popleft()

    def predict(self, time: float) -> Motion:
        """The robot at `time`, if its driver follows each command as fast as the limits allow."""
        motion = self._past[-1]
        ahead: list[tuple[float, Twist]] = []
        wanted = motion.twist
        for start, twist in reversed(self._sent):
            if start <= motion.time + 1e-9:
                wanted = twist if motion.time - start < DRIVER_PATIENCE else wanted
                break
            if start < time:
                ahead.append((start, twist))
        for end, following in (*reversed(ahead), (time, wanted)):
            if end > motion.time + 1e-9:
                motion = self._advance(motion, end, self._towards(motion, end, wanted))
            wanted = following
        return motion

    def poses(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Position and heading at each of some ascending times."""
        known = [self.predict(times[-1])] if times[-1] > self._past[-1].time + 1e-9 else []
        for motion in reversed(self._past):
            known.append(motion)
            if motion.time <= times[0]:
                break
        when, position, _, heading, _ = zip(*reversed(known), strict=True)
        return np.interp(times, when, position), np.interp(times, when, heading)

    def _towards(self, motion: Motion, end: float, wanted: Twist) -> Twist:
        change, now = self._acceleration * (end - motion.time), motion.twist
        x = now.x + min(max(wanted.x - now.x, -change), change)
        y = now.y + min(max(wanted.y - now.y, -change), change) if self._holonomic else wanted.y
        return Twist(x, y, wanted.z, wanted.yaw_rate)

    def _advance(self, motion: Motion, end: float, twist: Twist) -> Motion:
        """The motion at `end`, by when the speed has changed evenly to that of `twist`."""
        span, before = end - motion.time, motion.twist
        shift = complex(before.x + twist.x, before.y + twist.y) * span / 2
        if not self._holonomic:
            shift *= cmath.exp(1j * (motion.heading + twist.yaw_rate * span / 2))
        height = motion.height + (before.z + twist.z) * span / 2
        heading = motion.heading + twist.yaw_rate * span
        return Motion(end, motion.position + shift, height, heading, twist)
