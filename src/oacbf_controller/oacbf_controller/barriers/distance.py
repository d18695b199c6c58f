"""The squared-distance barrier."""

from typing import Any

from oacbf_controller.geometry.obstacles import Obstacle


def distance_barrier(position: Any, obstacle: Obstacle) -> Any:
    """h = |p - o|^2 - r^2, in m^2, with p the first two entries of `position`."""
    return (position[0] - obstacle.x) ** 2 + (position[1] - obstacle.y) ** 2 - obstacle.radius**2
