"""The gains that a controller is asked to use."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Phase(NamedTuple):
    """Gains of zero stand for "no gain's safe set holds the state"."""

    gains: tuple[float, ...]
    speed_scale: float = 1.0
    """The share of a route's speeds to drive at."""
    detour: float = 0.0
    """The angle by which the aim is turned anticlockwise from the goal, rad."""


class Schedule(NamedTuple):
    """`first` holds for `hold` control steps, and `then` from there on."""

    first: Phase
    hold: int
    then: Phase

    @classmethod
    def constant(cls, gains: Iterable[float], speed_scale: float = 1.0) -> "Schedule":
        """The same gains from now on."""
        phase = Phase(tuple(map(float, gains)), speed_scale)
        return cls(phase, 0, phase)

    @classmethod
    def from_array(cls, values: np.ndarray) -> "Schedule":
        """The inverse of `as_array`."""
        numbers, middle = values.tolist(), len(values) // 2
        halves = numbers[:middle], numbers[middle + 1 :]
        first, then = (Phase(tuple(half[:-2]), *half[-2:]) for half in halves)
        return cls(first, int(numbers[middle]), then)

    def as_array(self) -> np.ndarray:
        """The numbers in the order of the engines' record."""
        first, hold, then = self
        return np.array([*first.gains, *first[1:], hold, *then.gains, *then[1:]], dtype=float)

    @property
    def gains(self) -> tuple[float, ...]:
        """The gains in force now."""
        return self.first.gains
