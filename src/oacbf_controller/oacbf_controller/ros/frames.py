"""Where other frames are, from tf2 where ROS has it."""

from typing import Any

import numpy as np
from rclpy.time import Time
from scipy.spatial.transform import Rotation

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.ros.convert import seconds
from oacbf_controller.ros.node import NotYet, StackNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

PATIENCE = 0.2  # s that a message waits for the transform of its own time
LATEST = 2.0  # s: the greatest age of a transform that is asked for with no time


class Frames:
    def __init__(self, node: StackNode) -> None:
        self._node = node
        self._buffer: Any = None
        if tf2_ros is not None:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    def reset(self) -> None:
        """Forgets all but the static transforms, as is due when the clock jumps back."""
        if self._buffer is not None:
            self._buffer.clear()

    def matrix(self, frame: str, stamp: Any = None, target: str | None = None) -> np.ndarray:
        """The transform (4, 4) from `frame` to `target`, by default the node's own frame.

        It is that of the stamp, or the latest with none or a zero one. An empty name means the
        target. Raises NotYet, or InputError if the frames are not linked or the link is stale.
        """
        frame, target = frame.lstrip("/"), (target or self._node.options.frame_id).lstrip("/")
        if frame in ("", target):
            return np.eye(4)
        between, now = f"transform from the frame {frame!r} to {target!r}", self._node.now()
        if self._buffer is None:
            raise InputError(f"no {between}, as this ROS has no tf2")
        if (latest := self._look_up(target, frame, Time())) is None:
            raise InputError(f"no {between}")
        known, wanted = seconds(latest.header.stamp), seconds(stamp) if stamp else 0.0
        if not known or (not wanted and now - known <= LATEST):  # a static one has no time
            return _matrix(latest.transform)
        if wanted and (exact := self._look_up(target, frame, Time.from_msg(stamp))):
            return _matrix(exact.transform)
        if known < wanted and abs(now - wanted) < PATIENCE:
            raise NotYet
        raise InputError(f"the {between} is stale: it is {abs((wanted or now) - known):.2f} s off")

    def move_obstacles(self, obstacles: Obstacles, header: Any) -> Obstacles:
        """Obstacles that came with this header, in the node's own frame."""
        matrix = self.matrix(header.frame_id, header.stamp)
        turn = matrix[:2, :2].T
        centers = obstacles.centers @ turn + matrix[:2, 3]
        return Obstacles.of(centers, obstacles.radii, obstacles.velocities @ turn)

    def _look_up(self, target: str, frame: str, time: Time) -> Any:
        try:
            return self._buffer.lookup_transform(target, frame, time)
        except tf2_ros.TransformException:
            return None


def _matrix(transform: Any) -> np.ndarray:
    matrix, q, shift = np.eye(4), transform.rotation, transform.translation
    matrix[:3, :3] = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix()
    matrix[:3, 3] = shift.x, shift.y, shift.z
    return matrix
