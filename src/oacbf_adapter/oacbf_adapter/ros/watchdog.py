"""The controller's link to a bridge: it takes its conditions, and stops the robot if it dies."""

import math
import re
import time
from importlib import import_module
from typing import Any

from rclpy.exceptions import InvalidTopicNameException

from oacbf_adapter.conditions import Conditions
from oacbf_adapter.ros.world import World
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.frame import Frame
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.ros.convert import finite
from oacbf_controller.ros.node import ERROR, SENSOR, StackNode
from oacbf_msgs import msg

_TYPES = r"(geometry_msgs)/msg/(Twist|TwistStamped)|(ackermann_msgs)/msg/(AckermannDriveStamped)"
_STOPPING = 2.0  # s for which stops are sent


class Watchdog:
    """Some drivers keep their last command for ever, even that of a bridge that has died."""

    def __init__(self, node: StackNode, world: World) -> None:
        self._node, self._world = node, world
        self._driver: Any = None
        self.reset()
        node.listen(msg.Conditions, "conditions", self._read, SENSOR)

    def reset(self) -> None:
        self._heard = math.inf, math.inf

    def check(self, now: float) -> None:
        """Call this often."""
        # By both clocks, since a simulated one may leap or stand still.
        age = min(now - self._heard[0], time.monotonic() - self._heard[1])
        silence = age - self._node.options.source_timeout
        if 0 < silence < _STOPPING:
            self.stop()
        text = "the bridge is silent, so the controller has told the driver to stop"
        self._node.report("bridge", text if silence > 0 else None, ERROR)

    def stop(self) -> None:
        """Tells the driver to stop, if a bridge has said where it is."""
        if self._driver:
            message = self._driver.msg_type()
            if hasattr(message, "header"):
                message.header.stamp = self._node.header().stamp
            self._driver.publish(message)

    def _read(self, message: msg.Conditions) -> None:
        x, y, yaw = finite(message.frame, "frame").tolist()
        if len(message.unseen) % 3 or not (0 < message.authority <= 1 and 0 <= message.reserve < 1):
            raise InputError("unseen, authority or reserve is out of range")
        unseen = Obstacles.checked(finite(message.unseen, "unseen").reshape(-1, 3))
        frame, loop = Frame(complex(x, y), yaw), self._world.loop
        if loop.carry(frame):
            self._world.source.reset()  # the obstacles that it has are in the old frame
        loop.take(Conditions(frame, unseen, message.authority, message.reserve, message.held))
        self._heard = self._node.now(), time.monotonic()
        if self._driver is None and (match := re.fullmatch(_TYPES, message.driver_type)):
            package, name = filter(None, match.groups())
            try:
                kind = getattr(import_module(f"{package}.msg"), name)
                self._driver = self._node.create_publisher(kind, message.driver_topic, 10)
            except (ImportError, InvalidTopicNameException) as error:
                raise InputError(f"cannot reach its driver: {error}") from None
