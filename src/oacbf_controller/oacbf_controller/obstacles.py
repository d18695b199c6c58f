"""Released name of `geometry.obstacles`."""

from oacbf_controller.geometry.obstacles import Obstacle

__all__ = ["Obstacle"]
