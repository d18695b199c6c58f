"""What RViz shows of a simulation. The plane of the obstacles is drawn as RViz's x-y plane."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import Odometry
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.ros.convert import to_quaternion

_ROBOT, _OBSTACLE = (0.12, 0.47, 0.71, 1.0), (0.45, 0.45, 0.45, 0.8)
_GOAL, _TRAIL, _TEXT = (0.17, 0.63, 0.17, 0.6), (1.0, 0.5, 0.05, 1.0), (0.1, 0.1, 0.1, 1.0)
_MAX_OBSTACLES = 500  # drawn, nearest first
_MAX_TRAIL = 1000  # points


class Markers:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._trail: deque[Point] = deque(maxlen=_MAX_TRAIL)

    def extend_trail(self, x: np.ndarray) -> None:
        """Notes that the robot has been at the state x."""
        here = _point(x[: len(self._robot.position)])
        last = self._trail[-1] if self._trail else None
        if not last or math.hypot(here.x - last.x, here.y - last.y) > self._robot.radius / 3:
            self._trail.append(here)

    def draw(
        self, header: Header, x: np.ndarray, obstacles: Obstacles, goals: np.ndarray, text: str
    ) -> MarkerArray:
        """The robot at the state x, the obstacles, the goals (k, 2 or 3), the trail and a text."""
        robot = self._robot
        here, size = x[: len(robot.position)], robot.radius
        markers = [Marker(header=header, action=Marker.DELETEALL)]

        def add(
            name: str, kind: int, color: Sequence[float], at: Any, scale: Any, **fields: Any
        ) -> Marker:
            marker = Marker(header=header, ns=name, id=len(markers), type=kind, **fields)
            marker.color = ColorRGBA(**dict(zip("rgba", color, strict=True)))
            marker.scale = Vector3(**dict(zip("xyz", map(float, scale), strict=True)))
            marker.pose.position = _point(at)
            markers.append(marker)
            return marker

        line = (size / 6, 0, 0)
        corners = robot._body(np.zeros_like(x))
        outline = [_point(corner) for corner in (*corners, corners[0])]
        body = add("robot", Marker.LINE_STRIP, _ROBOT, here, line, points=outline)
        body.pose.orientation = to_quaternion(robot._angle(x))
        if not robot.footprint:
            add("robot", Marker.CYLINDER, (*_ROBOT[:3], 0.25), here, (2 * size, 2 * size, 0.02))

        height = 2 * max(abs(here[2]), 1.0) if len(here) == 3 else 0.2
        for cx, cy, radius, *_ in obstacles.rows[np.argsort(obstacles.gaps(x))[:_MAX_OBSTACLES]]:
            width = max(2 * radius, 0.02)
            add(
                "obstacles",
                Marker.CYLINDER,
                _OBSTACLE,
                (cx, cy, height / 2),
                (width, width, height),
            )
        if robot.ground is not None:
            ends = [_point((x[0] + side, robot.ground)) for side in (-500, 500)]
            add("obstacles", Marker.LINE_STRIP, _OBSTACLE, (0, 0), line, points=ends)

        spheres = (2 * robot.goal_tolerance,) * 3
        add("goal", Marker.SPHERE_LIST, _GOAL, (0, 0), spheres, points=[_point(g) for g in goals])
        if len(self._trail) > 1:
            add("trail", Marker.LINE_STRIP, _TRAIL, (0, 0), line, points=list(self._trail))
        above = (here[0], here[1] + 2.5 * size, *here[2:])
        add("gains", Marker.TEXT_VIEW_FACING, _TEXT, above, (0, 0, size), text=text)
        return MarkerArray(markers=markers)


def odometry(
    header: Header, robot: Robot, x: np.ndarray, before: np.ndarray, dt: float
) -> Odometry:
    """The pose as drawn, and the twist in the body's frame. Rates that are not states are means."""
    angle, size = robot._angle(x), len(robot.position)
    vx, vy = robot.planar_velocity(x)
    cos, sin = math.cos(angle), math.sin(angle)
    message = Odometry(header=header, child_frame_id="base_link")
    message.pose.pose.position = _point(x[:size])
    message.pose.pose.orientation = to_quaternion(angle)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y = float(cos * vx + sin * vy), float(cos * vy - sin * vx)
    twist.linear.z = float(x[2] - before[2]) / dt if size == 3 else 0.0
    twist.angular.z = math.remainder(angle - robot._angle(before), math.tau) / dt
    return message


def _point(coordinates: Iterable[float]) -> Point:
    return Point(**dict(zip("xyz", map(float, coordinates), strict=False)))
