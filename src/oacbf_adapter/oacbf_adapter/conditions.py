"""What a bridge tells the loop besides the state and the obstacles."""

from typing import NamedTuple

from oacbf_controller.geometry.frame import Frame
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles


class Conditions(NamedTuple):
    """The fields of oacbf_msgs/Conditions."""

    frame: Frame = Frame()
    """All the jumps of the odometry so far."""
    unseen: Obstacles = NO_OBSTACLES
    """Discs along the edge of the space that has been seen free."""
    authority: float = 1.0
    """The share of its stated acceleration that the robot has."""
    reserve: float = 0.0
    held: bool = False
    """Whether something other than an obstacle keeps the robot from moving."""
