"""Planar poses of other frames, from tf2 where ROS has it."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Transform
from rclpy.time import Time

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.ros.convert import to_yaw
from oacbf_controller.ros.node import StackNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_IDENTITY = Transform()


class Frames:
    def __init__(self, node: StackNode) -> None:
        self._own = node.options.frame_id
        self._buffer: Any = None
        if tf2_ros is not None:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    def pose(self, frame: str, target: str | None = None) -> tuple[float, float, float]:
        """The latest x, y and yaw of `frame` in `target`, by default the node's own frame.

        An empty name means the target. Raises InputError, naming both, if they are not linked.
        """
        found = self._transform(frame, target)
        return found.translation.x, found.translation.y, to_yaw(found.rotation)

    def upside_down(self, frame: str, target: str | None = None) -> bool:
        """Whether the z axis of `frame` points down in `target`. Raises as `pose` does."""
        q = self._transform(frame, target).rotation
        return bool(q.x**2 + q.y**2 > 0.5)

    def _transform(self, frame: str, target: str | None) -> Transform:
        frame, target = frame.lstrip("/"), (target or self._own).lstrip("/")
        if frame in ("", target):
            return _IDENTITY
        problem = f"no transform from the frame {frame!r} to {target!r}"
        if self._buffer is None:
            raise InputError(f"{problem}, as this ROS has no tf2")
        try:
            return self._buffer.lookup_transform(target, frame, Time()).transform
        except tf2_ros.TransformException:
            raise InputError(problem) from None

    def move(self, points: np.ndarray, frame: str) -> np.ndarray:
        """Points (n, 2 or 3), given in `frame`, in the node's own frame."""
        x, y, yaw = self.pose(frame)
        return np.column_stack([_turned(points[:, :2], yaw) + np.array([x, y]), points[:, 2:]])

    def move_obstacles(self, obstacles: Obstacles, frame: str) -> Obstacles:
        """The same for obstacles."""
        velocities = _turned(obstacles.velocities, self.pose(frame)[2])
        return Obstacles.of(self.move(obstacles.centers, frame), obstacles.radii, velocities)


def _turned(vectors: np.ndarray, yaw: float) -> np.ndarray:
    return vectors @ np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
