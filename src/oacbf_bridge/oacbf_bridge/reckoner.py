"""Where the robot was, from odometry, and where the commands in flight will take it."""

import cmath
import math
from collections import deque

import numpy as np

from oacbf_bridge.odometry import MOVING, Motion, Odometry, Speedometer, Twist, rotation
from oacbf_bridge.response import Response
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.frame import Frame

HISTORY = 3.0  # s of poses kept for placing scans
SMOOTHING = 0.3  # s: time constant with which the position follows the measured one
LEEWAY = 0.06  # m: the most that smoothing may leave between them
JUMP = (0.08, 0.12)  # m and rad of change, beyond noise and motion, that are a jump
DRIVER_PATIENCE = 0.5  # s after which a command no longer says what the robot does
_FIRST_NOISE = (0.1, 0.05)  # m and rad


class Reckoner:
    """Dead reckoning from the latest odometry through the commands that were sent since."""

    def __init__(self, drive: str | None, response: Response) -> None:
        self._holonomic, self._sideways = drive == "holonomic", drive in ("holonomic", "omni")
        self._response, self.speedometer = response, Speedometer()
        self._past: deque[Motion] = deque()
        self._reading: Odometry | None = None
        self._measured = 0j
        self._noise = np.array(_FIRST_NOISE) ** 2  # of a position's step and a heading's
        self._last_error = 0j
        self._jitter, self._steps = 0.0, 0
        self.frame = Frame()
        """All the jumps so far: from the odometry's first frame to its present one."""
        self.jump = (-math.inf, 0.0, 0.0)
        """The last one's time, distance and angle."""

    @property
    def latest(self) -> Motion | None:
        """The last odometry that was taken."""
        return self._past[-1] if self._past else None

    @property
    def heading_noise(self) -> float:
        """The deviation between two readings of one heading, rad."""
        return math.sqrt(max(self._noise[1] - 0.95**self._steps * _FIRST_NOISE[1] ** 2, 0))

    def add(self, odometry: Odometry) -> None:
        """Takes a reading. A twist that is not finite counts as missing.

        A reading that is no newer than the last is passed over. So is one that repeats the last
        pose while it claims to move: such a driver has frozen, whatever its stamps say.
        """
        if not all(
            abs(v) < 1e12 for v in (odometry.stamp, *odometry.position, *odometry.orientation)
        ):
            raise InputError("its pose holds NaN or Inf")
        if not all(abs(v) < 1e3 for v in (*odometry.linear, odometry.yaw_rate)):
            odometry = odometry._replace(linear=(0.0, 0.0, 0.0), yaw_rate=0.0)
        turn, last, time = rotation(odometry.orientation), self.latest, odometry.stamp
        if last and self._reading:
            moving = max(map(abs, (*odometry.linear, odometry.yaw_rate))) > MOVING
            if time <= last.time or (moving and odometry[1:3] == self._reading[1:3]):
                return
        position, heading = complex(*odometry.position[:2]), math.atan2(turn[1, 0], turn[0, 0])
        x, y, z = (turn @ odometry.linear).tolist()
        claims = np.array([complex(x, y), complex(*odometry.linear[:2])])
        if last:
            heading = self._check(last, time, position, heading, claims, odometry.yaw_rate)
        velocity, rate = self.speedometer.read(time, position, heading, claims, self._jitter**0.5)
        velocity *= 1 if self._holonomic else cmath.exp(-1j * heading)
        rate = odometry.yaw_rate if self.speedometer.trusts_twist else rate
        twist = Twist(velocity.real, velocity.imag, z * self._holonomic, rate)
        self._reading, self._measured = odometry, position
        if last and (error := position - self._advance(self._past[-1], time, twist).position):
            lag = min(abs(error) * math.exp((last.time - time) / SMOOTHING), LEEWAY)
            position -= error * lag / abs(error)
        self._past.append(Motion(time, position, odometry.position[2], heading, twist))
        while self._past[0].time < time - HISTORY:
            self._past.popleft()
        self._response.observe(time, twist)

    def _check(
        self,
        last: Motion,
        time: float,
        position: complex,
        heading: float,
        claims: np.ndarray,
        rate: float,
    ) -> float:
        """Carries the past across a jump, if this reading is one. Returns its unwrapped heading."""
        span, expected = time - last.time, self.predict(time)
        # The twist and the commands each explain a step, unless the silence was long.
        steps = [
            expected.position - last.position,
            self._advance(last, time, last.twist).position - last.position,
        ]
        turns = [
            expected.heading - last.heading,
            span * (rate + last.twist.yaw_rate) / 2,
            span * rate,
        ]
        steps = steps[:1] if span > DRIVER_PATIENCE else [*steps, *(span * claims)]
        error = min((position - self._measured - step for step in steps), key=abs)
        swings = [math.remainder(heading - last.heading - each, math.tau) for each in turns]
        swing, turned = min(zip(swings, turns, strict=True), key=lambda pair: abs(pair[0]))
        heading, speed = last.heading + turned + swing, math.hypot(*last.twist[:2])
        allowed = np.array(JUMP) + 5 * np.sqrt(self._noise)
        allowed += min(span, 1) * np.array([speed / 2 + 0.3, abs(last.twist.yaw_rate) / 2 + 0.5])
        if abs(error) <= allowed[0] and abs(swing) <= allowed[1]:
            self._noise += 0.05 * (np.array([abs(error), swing]) ** 2 - self._noise)
            # Noise, unlike a wrong twist, changes its sign from one step to the next.
            error = position - self._measured - span * claims[0]
            self._steps += 1
            self._jitter += max(0.1, 1 / self._steps) * (
                min(abs(error - self._last_error), 1) ** 2 / 6 - self._jitter
            )
            self._last_error = error
            return heading
        jump = Frame.between((self._measured + steps[0], expected.heading), (position, heading))
        self.frame = Frame(*jump.move(*self.frame))
        self.jump = time, abs(error), abs(swing)
        for index, motion in enumerate(list(self._past)):
            place, angle = jump.move(motion.position, motion.heading)
            self._past[index] = motion._replace(position=place, heading=angle)
        self.speedometer.restart()
        return heading

    def predict(self, time: float) -> Motion:
        """The robot at `time`, if it follows each command as it has been found to."""
        motion, response = self._past[-1], self._response
        ahead: list[tuple[float, Twist]] = []
        wanted = motion.twist
        for sent_at, twist in reversed(response.sent):
            if (start := sent_at + response.delay) <= motion.time + 1e-9:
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
        """Position and heading at each of some times."""
        first, last = times.min(), times.max()
        known = [self.predict(last)] if last > self._past[-1].time + 1e-9 else []
        for motion in reversed(self._past):
            known.append(motion)
            if motion.time <= first:
                break
        when, position, _, heading, _ = zip(*reversed(known), strict=True)
        return np.interp(times, when, position), np.interp(times, when, heading)

    def _towards(self, motion: Motion, end: float, wanted: Twist) -> Twist:
        response = self._response
        now, goal = (complex(t.x, t.y * self._sideways) for t in (motion.twist, wanted))
        most = response.rate(now, goal) * (end - motion.time)
        new = goal if abs(goal - now) <= most else now + (goal - now) * most / abs(goal - now)
        new = now if response.held[0] else new
        yaw_rate = motion.twist.yaw_rate if response.held[1] else wanted.yaw_rate
        return Twist(new.real, new.imag if self._sideways else wanted.y, wanted.z, yaw_rate)

    def _advance(self, motion: Motion, end: float, twist: Twist) -> Motion:
        """The motion at `end`, by when the speed has changed evenly to that of `twist`."""
        span, before = end - motion.time, motion.twist
        shift = complex(before.x + twist.x, before.y + twist.y) * span / 2
        if not self._holonomic:
            shift *= cmath.exp(1j * (motion.heading + twist.yaw_rate * span / 2))
        height = motion.height + (before.z + twist.z) * span / 2
        heading = motion.heading + twist.yaw_rate * span
        return Motion(end, motion.position + shift, height, heading, twist)
