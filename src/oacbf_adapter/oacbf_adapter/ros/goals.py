"""What the controller node is asked to do: goals and plans, or a velocity to filter."""

import math
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header

from oacbf_adapter.ros.world import World
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import Robot
from oacbf_controller.ros.convert import MAX_POSES, finite, to_yaw
from oacbf_controller.ros.node import SENSOR, Freshness, StackNode
from oacbf_controller.solver.task import Task

_REVIEW = 0.1  # s between looks at where another frame has gone


class _Order(NamedTuple):
    points: np.ndarray
    heading: float | None
    frame: str
    is_plan: bool


def read_points(poses: list[PoseStamped], robot: Robot, x: np.ndarray | None) -> np.ndarray:
    """The poses as waypoints. A height of exactly 0, as RViz sends it, means the present one."""
    if len(poses) > MAX_POSES:
        raise InputError(f"{len(poses):,} poses, and the limit is {MAX_POSES:,}")
    positions = (pose.pose.position for pose in poses)
    points = finite([(p.x, p.y, p.z) for p in positions], "a position")[:, : len(robot.position)]
    if points.shape[1] == 3 and x is not None and not points[:, 2].any():
        points[:, 2] = x[2]
    return points


class Goals:
    """Navigate mode: `goal_pose` and `plan` go to the navigator. An empty plan cancels.

    One in another frame stays there, so that it follows the corrections of a localisation.
    """

    def __init__(self, node: StackNode, world: World) -> None:
        self._world, self._navigator, names = world, world.loop.navigator, world.loop.robot.position
        if len(node.options.waypoints) % len(names):
            raise InputError(f"waypoints: give {', '.join(names)} of each point in turn")
        self._waypoints = np.reshape(node.options.waypoints, (-1, len(names)))
        self._node = node
        self._order: _Order | None = None
        self._placed = np.zeros((0, 3))
        node.listen(PoseStamped, "goal_pose", lambda goal: self._read([goal], goal.header, False))
        node.listen(Path, "plan", lambda plan: self._read(plan.poses, plan.header, True))
        node.create_timer(_REVIEW, self._review)

    @property
    def status(self) -> str:
        return self._navigator.status

    def reset(self) -> None:
        self._order = None
        if len(self._waypoints):
            self._navigator.go_to(self._waypoints)

    def problem(self, now: float) -> str | None:
        """Why the order cannot be trusted any more. A goal does not go stale."""
        return None

    def has_failed(self, now: float) -> bool:
        """Whether it came, and has a problem now."""
        return False

    def _read(self, poses: list[PoseStamped], header: Header, is_plan: bool) -> None:
        if not poses:
            self._order = None
            self._navigator.cancel()
            return
        world, q = self._world, poses[-1].pose.orientation
        points = read_points(poses, world.loop.robot, world.x)
        finite([q.x, q.y, q.z, q.w], "the orientation")
        # A message whose orientation was never set asks for no heading.
        order = _Order(points, to_yaw(q) if q.x or q.y or q.z else None, header.frame_id, is_plan)
        self._give(order, *self._place(order))
        own = order.frame.lstrip("/") in ("", self._node.options.frame_id.lstrip("/"))
        self._order = None if own else order

    def _review(self) -> None:
        problem = None
        if self._order and self.status not in ("idle", "arrived"):
            try:
                points, heading = self._place(self._order)
                if abs(points - self._placed).max() > self._navigator.tolerance / 5:
                    self._give(self._order, points, heading)
            except InputError as error:
                problem = f"the goal stays where it was last known: {error}"
        self._node.report("goal", problem)

    def _place(self, order: _Order) -> tuple[np.ndarray, float | None]:
        matrix, size = self._world.frames.matrix(order.frame), order.points.shape[1]
        points = order.points @ matrix[:size, :size].T + matrix[:size, 3]
        if order.heading is None:
            return points, None
        x, y = matrix[:2, :2] @ [math.cos(order.heading), math.sin(order.heading)]
        return points, math.atan2(y, x)

    def _give(self, order: _Order, points: np.ndarray, heading: float | None) -> None:
        if order.is_plan:
            self._navigator.follow(points, heading)
        else:
            self._navigator.go_to(points, heading=heading)
        self._placed = points


class DesiredVelocity:
    """Filter mode: `desired_velocity` is tracked for as long as it keeps coming."""

    def __init__(self, node: StackNode, world: World) -> None:
        self._node, self._loop, robot = node, world.loop, world.loop.robot
        if robot.drive is None:
            raise InputError(f"mode: {robot.name} takes no velocity commands; use 'navigate'")
        self._source = Freshness("desired_velocity", node.options.source_timeout)
        node.listen(TwistStamped, "desired_velocity", self._read, SENSOR)

    @property
    def status(self) -> str:
        return "idle" if self.problem(self._node.now()) else "driving"

    def reset(self) -> None:
        self._source.reset()

    def problem(self, now: float) -> str | None:
        return self._source.problem(now)

    def has_failed(self, now: float) -> bool:
        return self._source.time is not None and bool(self.problem(now))

    def _read(self, message: TwistStamped) -> None:
        linear = message.twist.linear
        if self._loop.robot.drive == "holonomic":
            velocity = [linear.x, linear.y, linear.z][: len(self._loop.robot.position)]
        elif self._loop.robot.drive == "omni":
            velocity = [linear.x, linear.y, message.twist.angular.z]
        else:
            velocity = [linear.x, message.twist.angular.z]
        task = Task.velocity(finite(velocity, "the velocity"))
        if self._source.mark(message.header.stamp, self._node.now()):
            self._loop.desired = task
