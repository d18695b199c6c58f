"""How the robot really follows its commands: how late, how hard, and whether at all.

Every combination of a delay, a rate of speeding up and a rate of braking is simulated on the
commands that were sent. The one that has explained the measured speeds best is taken, and the
user's own figures get the benefit of the doubt.
"""

import math
from collections import deque

import numpy as np

from oacbf_bridge.odometry import MOVING, Twist

UNSTATED_DELAY = 0.6  # s: the most that is looked for
_SHARES = np.array([0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 3.0])
_STEP = 0.05  # s between the delays, and between the speeds that are compared
_DOUBT = 5.0  # evidence that it takes to leave a stated figure
_CERTAIN = 30.0  # the most evidence that is held against anything, so that a change is noticed
_TRACKING = 0.4  # s in which a simulation is drawn back to the measured speed
_UNLOADING = 60.0  # s at rest after which the robot may carry something else


class Response:
    """`acceleration`, m/s^2, and `delay`, s, are as stated. Without `learns` they stay so."""

    def __init__(self, acceleration: float, delay: float, sideways: bool, learns: bool) -> None:
        self._stated, self._sideways, self._learns = (acceleration, delay), sideways, learns
        self.sent: deque[tuple[float, Twist]] = deque()
        """The commands of the last few seconds, and when they left."""
        self.delay, self.shares = delay, (1.0, 1.0)
        """What to plan with: seconds, and shares of the acceleration to speed up and to brake."""
        self.held = [False, False]
        """Whether the robot stands although it is told to move, and to turn."""
        self._delays = np.arange(0, delay + UNSTATED_DELAY + _STEP / 2, _STEP)
        late, up, down = np.meshgrid(self._delays - delay, _SHARES, _SHARES, indexing="ij")
        self._rates = acceleration * up, acceleration * down
        weak = np.minimum(up, 1), np.minimum(down, 1)
        self._prior = _DOUBT * (
            (late > 0.01) * (1 + late)
            + (np.minimum(*weak) < 1) * (2 - up.clip(max=1) / 2 - weak[1] / 2)
        )
        self._prior += (
            _DOUBT / 2 * (weak[0] != weak[1]) * (weak[0] < 1) + 0.1 * abs(late) + 0.01 * (up + down)
        )
        self._speeds, (self._scores, self._pending) = (
            np.zeros(up.shape, complex),
            np.zeros((2, *up.shape)),
        )
        self._last: tuple[float, complex] | None = None
        self._followed, self._moved_at, self._noise = [math.inf, math.inf], math.inf, 0.0

    def note(self, time: float, twist: Twist) -> None:
        """A command left for the driver at `time`."""
        self.sent.append((time, twist))
        while self.sent[0][0] < time - self._delays[-1] - 2:
            self.sent.popleft()

    def rate(self, now: complex, wanted: complex) -> float:
        """How quickly the velocity changes from one towards the other, m/s^2."""
        return self._stated[0] * self.shares[((wanted - now) * now.conjugate()).real < 0]

    def findings(self, limit: str) -> list[str]:
        """What differs enough to say, each with the parameter to change."""
        said, share = [], min(self.shares)
        if any(self.held):
            said.append("the wheels do not follow: an emergency stop, or a dead band in the motors")
        if share < 0.85:
            found = f"{share * self._stated[0]:.2g} m/s^2"
            said.append(f"the robot's acceleration is only about {found}; lower limits.{limit}")
        if self.delay > self._stated[1] + 1.5 * _STEP:
            said.append(
                f"commands act after a delay of about {self.delay:.2f} s; set command_delay"
            )
        return said

    def observe(self, time: float, twist: Twist) -> None:
        """Takes the measured velocity."""
        speed, was_held = complex(twist.x, twist.y * self._sideways), self.held[0]
        asked = self.sent[-1][1] if self.sent else Twist()
        pairs = (
            (abs(speed), math.hypot(asked.x, asked.y)),
            (abs(twist.yaw_rate), abs(asked.yaw_rate) / 3),
        )
        for i, (measured, wanted) in enumerate(pairs):
            if measured > MOVING or wanted < 1.5 * MOVING:
                self._followed[i] = time
            self._followed[i] = min(self._followed[i], time)
            self.held[i] = time - self._followed[i] > self._delays[-1] + 2 * _STEP
        if self._last is None or not self.sent or was_held or not 0 < time - self._last[0] < 0.5:
            self._start_from(time, speed)
        elif self._learns and time - self._last[0] > 0.7 * _STEP:
            self._learn(*self._last, time, speed)

    def _start_from(self, time: float, speed: complex) -> None:
        self._last, self._speeds[:], self._pending[:] = (time, speed), speed, 0

    def _learn(self, then: float, before: complex, time: float, speed: complex) -> None:
        times = np.array([-math.inf, *(at for at, _ in self.sent)])
        commands = np.array([before, *(complex(t.x, t.y * self._sideways) for _, t in self.sent)])
        recent = commands[np.searchsorted(times, then - self._delays[-1]) - 1 :]
        direction = before.conjugate() / max(abs(before), 1e-9)
        if (speed * direction).real < min(
            abs(before) - 0.01, (recent * direction).real.min() - 0.03
        ):
            self._start_from(time, speed)  # no command slowed it, so something else did
            return
        parts = max(round((time - then) / _STEP), 1)
        for at in then + (time - then) * (np.arange(parts) + 0.5) / parts:
            change = (
                commands[np.searchsorted(times, at - self._delays) - 1, None, None] - self._speeds
            )
            most = (
                np.where((change * self._speeds.conj()).real < 0, *self._rates[::-1])
                * (time - then)
                / parts
            )
            self._speeds += change * np.minimum(most / (abs(change) + 1e-12), 1)
        errors = abs(self._speeds - speed) ** 2
        self._speeds += (speed - self._speeds) * min((time - then) / _TRACKING, 1)
        self._pending += np.log1p(errors / (self._noise + (0.01 + 0.015 * self._stated[0]) ** 2))
        self._last, self._moved_at = (time, speed), min(self._moved_at, time)
        if abs(speed) > MOVING:  # until then, its wheels may turn out to be held
            self._noise += 0.1 * (4 * errors.flat[self._scores.argmin()] - self._noise)
            self._scores += self._pending
            self._scores = np.minimum(self._scores - self._scores.min(), _CERTAIN)
            self._pending[:], self._moved_at = 0, time
        elif abs(commands[-1]) < MOVING:
            self._pending[:] = 0
            self._scores *= time - self._moved_at < _UNLOADING
        late, up, down = np.unravel_index((self._scores + self._prior).argmin(), self._scores.shape)
        self.delay = max(float(self._delays[late]), self._stated[1])
        self.shares = min(_SHARES[up].item(), 1.0), min(_SHARES[down].item(), 1.0)
