"""What a node shows of the robot: markers for RViz, and the live view."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from oacbf_bridge.ros.markers import marker_array
from oacbf_bridge.view.picture import Shape, Sight, draw
from oacbf_bridge.view.server import LiveView
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.ros.convert import seconds
from oacbf_controller.ros.node import SENSOR, StackNode
from oacbf_controller.solver.command import Command
from oacbf_msgs import msg

_PERIOD = 0.19  # s between markers
_MOST = 500  # discs of a kind, since each point of a message is slow to make
_PATHS = {"route": "route", "backup": "backup_path"}


class Display:
    """It listens to the controller only once someone looks, which spares both the work."""

    def __init__(self, node: StackNode, robot: Robot, view: LiveView | None) -> None:
        self._node, self._robot, self.view = node, robot, view
        self._markers = node.create_publisher(MarkerArray, "markers", 10)
        self._paths: dict[str, np.ndarray] = {}
        self._command, self._drawn_at = (
            Command(np.zeros(0), (0.0,) * robot.tuning.gain_count, "waiting"),
            -math.inf,
        )
        self._listening = False

    def show(
        self, header: Header, sight: Callable[[], Sight], movable: Obstacles = NO_OBSTACLES
    ) -> None:
        """Call this at every step. `sight` need not know what only the controller does."""
        watched, now = self._markers.get_subscription_count(), seconds(header.stamp)
        if not self._listening and (watched or self.view):
            self._listen()
        if self.view:
            self.view.show(now, self._command, lambda: self._picture(sight(), 2000), movable)
        if watched and not 0 < now - self._drawn_at < _PERIOD:
            self._drawn_at, seen, robot = now, sight(), self._robot
            text = "/".join(f"{gain:.2f}" for gain in self._command.gains)
            above = np.array([[seen.x[0], seen.x[1] + 2.5 * robot.radius]])
            gains = Shape("gains", "text", above, f"{text}\n{self._command.status}")
            height = seen.x[2] if robot.dimensions == 3 else 0.0
            shapes = [*self._picture(seen, _MOST), gains]
            self._markers.publish(marker_array(shapes, header, robot.radius, height))

    def _picture(self, sight: Sight, most: int) -> list[Shape]:
        reason = "; ".join(filter(None, (sight.reason, self._command.reason)))
        sight = sight._replace(holding=self._command.obstacle, reason=reason, **self._paths)  # type: ignore[arg-type]
        return draw(self._robot, sight, most)

    def _listen(self) -> None:
        self._listening = True
        self._node.listen(msg.Safety, "controller/safety", self._on_safety, SENSOR)
        self._node.listen(msg.Command, "command", self._on_command, SENSOR)
        for name, topic in _PATHS.items():
            self._node.listen(Path, topic, partial(self._on_path, name), SENSOR)

    def _on_safety(self, said: msg.Safety) -> None:
        command = self._command = self._command._replace(status=said.status)
        command.safe_for, command.reason = said.safe_for, said.reason
        command.obstacle = said.obstacle if said.obstacle >= 0 else None

    def _on_command(self, command: msg.Command) -> None:
        if len(command.gains) == len(self._command.gains) and np.isfinite(command.gains).all():
            self._command = self._command._replace(gains=tuple(command.gains))

    def _on_path(self, name: str, path: Path) -> None:
        places = [(pose.pose.position.x, pose.pose.position.y) for pose in path.poses]
        self._paths[name] = np.nan_to_num(np.reshape(places, (-1, 2)), posinf=0, neginf=0)
