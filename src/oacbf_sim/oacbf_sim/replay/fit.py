"""The delay and the acceleration with which a robot followed the commands in a recording.

Every pair from two fine grids is simulated as the recording goes by, so that nothing is kept.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from oacbf_bridge.odometry import MOVING
from oacbf_bridge.reckoner import DRIVER_PATIENCE

_DELAYS = np.arange(0, 1.001, 0.0125)  # s
_RATES = np.geomspace(0.1, 12, 97)  # m/s^2
_TRACKING = 1.0  # s in which a simulation is drawn back to the measured speed
_STEP = 0.025  # s


class Fitted(NamedTuple):
    """None where the recording cannot tell."""

    delay: float | None
    acceleration: float | None
    at_least: float
    """The acceleration that the robot is known to have."""


class Fit:
    """Give it commands and measured forward speeds in the order of their times."""

    def __init__(self) -> None:
        self._commands: deque[tuple[float, float]] = deque([(-math.inf, math.nan)])
        self._speeds = np.zeros((len(_DELAYS), len(_RATES)))
        self._errors = np.zeros((2, *self._speeds.shape))  # while speeding up, and while braking
        self._last, self._samples, self._braking = (-math.inf, 0.0), 0, False
        self._pending = np.zeros_like(self._errors)

    def command(self, time: float, speed: float) -> None:
        """A command that left at this time."""
        last_time, last = self._commands[-1]
        if time - last_time > DRIVER_PATIENCE and last:
            self._commands.append((last_time + DRIVER_PATIENCE, math.nan))
        if speed != self._commands[-1][1] or speed:
            self._commands.append((time, speed))
        while len(self._commands) > 2 and self._commands[1][0] < time - _DELAYS[-1] - 2:
            self._commands.popleft()

    def measure(self, time: float, speed: float, trusted: bool) -> None:
        """The speed at this time. It is not `trusted` while the wheels are held."""
        then, before = self._last
        if time - then < _STEP:
            return
        self._last = time, speed
        times, values = np.array(self._commands).T
        recent = values[max(np.searchsorted(times, then - _DELAYS[-1]) - 1, 0) :]
        recent = np.where(np.isnan(recent) & (abs(before) < MOVING), 0.0, recent)
        stale = values[-1] != 0 and time - times[-1] > DRIVER_PATIENCE
        sign = np.sign(before)
        forced = sign * speed < min(abs(before) - 0.01, np.min(sign * recent) - 0.05)
        if (
            not trusted
            or stale
            or forced
            or time - then > DRIVER_PATIENCE
            or np.isnan(recent).any()
        ):
            self._speeds[:], self._pending[:] = speed, 0
            return
        if np.ptp(recent) < 1e-3 and abs(recent[0] - speed) < 0.05 and np.ptp(self._speeds) < 0.01:
            return  # a steady drive tells nothing
        parts = max(round((time - then) / _STEP), 1)
        most = _RATES * (time - then) / parts
        for at in then + (time - then) * (np.arange(parts) + 0.5) / parts:
            wanted = np.nan_to_num(values[np.searchsorted(times, at - _DELAYS) - 1, None])
            self._speeds += np.minimum(np.maximum(wanted - self._speeds, -most), most)
        errors = speed - self._speeds
        self._speeds += errors * min((time - then) / _TRACKING, 1)
        if abs(speed - before) > 0.1 * (time - then):
            self._braking = abs(speed) < abs(before)
        self._pending[int(self._braking)] += np.minimum(errors**2, 0.1)
        if abs(speed) > MOVING:  # until then, its wheels may turn out to be held
            self._errors += self._pending
            self._pending[:], self._samples = 0, self._samples + 1

    def result(self) -> Fitted:
        """Its acceleration is the lesser of speeding up and braking, of those that showed."""
        by_delay = self._errors.min(axis=2).sum(axis=0)
        late = int(by_delay.argmin())
        if self._samples < 10 or by_delay.max() < 2 * by_delay.min() + 0.02:
            return Fitted(None, None, 0.0)
        shown, at_least = [], 0.0
        for errors in self._errors[:, late]:
            fitting = _RATES[errors <= 1.3 * errors.min() + 2e-3]
            at_least = max(at_least, float(fitting[0]) * (len(fitting) < len(_RATES)))
            if fitting[-1] < 1.6 * fitting[0]:
                shown.append(float(_RATES[errors.argmin()]))
        return Fitted(float(_DELAYS[late]), min(shown, default=None), at_least)
