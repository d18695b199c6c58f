"""A rigid motion of the plane."""

import cmath
from typing import Any, NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles


class Frame(NamedTuple):
    """A turn by `yaw` radians and then a shift. Places are complex: x + iy, m."""

    shift: complex = 0j
    yaw: float = 0.0

    @classmethod
    def between(cls, old: tuple[complex, float], new: tuple[complex, float]) -> "Frame":
        """The motion that takes one pose, a place and a heading, to another."""
        yaw = new[1] - old[1]
        return cls(new[0] - old[0] * cmath.exp(1j * yaw), yaw)

    def move(self, place: Any, heading: Any = 0.0) -> tuple[Any, Any]:
        """Poses after the motion."""
        return self.shift + place * cmath.exp(1j * self.yaw), heading + self.yaw

    def undo(self, place: Any, heading: Any = 0.0) -> tuple[Any, Any]:
        """The inverse of `move`."""
        return (place - self.shift) * cmath.exp(-1j * self.yaw), heading - self.yaw

    def move_points(self, points: np.ndarray) -> np.ndarray:
        """Rows of (x, y, ...) after the motion."""
        places = self.move(points[:, :2] @ [1, 1j])[0]
        return np.column_stack([places.real, places.imag, points[:, 2:]])

    def move_discs(self, discs: Obstacles) -> Obstacles:
        """Obstacles after the motion."""
        if self == (0, 0):
            return discs
        velocities = Frame(0j, self.yaw).move_points(discs.velocities)
        return Obstacles.of(self.move_points(discs.centers), discs.radii, velocities)
