"""What a sensor is to oacbf."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Observation:
    """What one reading shows, in the robot's frame: x forward, y to the left, metres and radians.

    The free space is a fan of K rays from `origin`, at the bearings `first + k increment`. What
    lies between two rays that are over 5 cm apart has not been seen.
    """

    points: Any
    """(N, 2): where something is, in the order of the rays."""
    free: Any
    """(K,): how far each ray proves the space empty, and 0 where it proves nothing."""
    first: float
    increment: float
    origin: tuple[float, float] = (0.0, 0.0)
    blind: float = 0.0
    """The sensor sees nothing that is nearer than this."""
    ray_period: float = 0.0
    """Seconds from each ray to the next. The reading's stamp is that of the first."""

    def _heights(self) -> np.ndarray:
        """Of each point, (N,)."""
        return np.zeros(len(self.points))

    def _free_at(self, rays: np.ndarray, distances: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """How far it saw along these rays, through places at these distances and heights."""
        return np.asarray(self.free[rays])


class Source(ABC):
    """A kind of sensor. Subclass this, and give an instance to `Pilot.add_source`."""

    @abstractmethod
    def observe(self, reading: Any) -> Observation:
        """What the reading shows. Raise InputError for one that cannot be used."""


def as_points(places: np.ndarray) -> np.ndarray:
    """Complex numbers x + iy as rows (N, 2)."""
    return np.column_stack([places.real, places.imag])
