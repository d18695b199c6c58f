"""What a sensor is to oacbf."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np


class Observation(NamedTuple):
    """What one reading shows, in the robot's frame: x forward, y to the left, metres and radians.

    The free space is a fan of K rays from `origin`, at the bearings `first + k increment`.
    """

    points: Any
    """(N, 2): where something is."""
    free: Any
    """(K,): how far each ray proves the space empty, and 0 where it proves nothing."""
    first: float
    increment: float
    origin: tuple[float, float] = (0.0, 0.0)
    blind: float = 0.0
    """The sensor sees nothing that is nearer than this."""
    ray_period: float = 0.0
    """Seconds from each ray to the next. The reading's stamp is that of the first."""


class Source(ABC):
    """A kind of sensor. Subclass this, and give an instance to `Pilot.add_source`."""

    @abstractmethod
    def observe(self, reading: Any) -> Observation:
        """What the reading shows. Raise InputError for one that cannot be used."""


def as_points(places: np.ndarray) -> np.ndarray:
    """Complex numbers x + iy as rows (N, 2)."""
    return np.column_stack([places.real, places.imag])
