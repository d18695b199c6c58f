"""What the controller node is asked to do: goals and plans, or a velocity to filter."""

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Path

from oacbf_adapter.ros.world import World
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import Robot
from oacbf_controller.ros.convert import MAX_POSES, finite
from oacbf_controller.ros.node import SENSOR, Freshness, StackNode
from oacbf_controller.solver.task import Task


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
    """Navigate mode: `goal_pose` and `plan` go to the navigator. An empty plan cancels."""

    def __init__(self, node: StackNode, world: World) -> None:
        self._world, self._navigator, names = world, world.loop.navigator, world.loop.robot.position
        if len(node.options.waypoints) % len(names):
            raise InputError(f"waypoints: give {', '.join(names)} of each point in turn")
        self._waypoints = np.reshape(node.options.waypoints, (-1, len(names)))
        node.listen(PoseStamped, "goal_pose", self._read_goal)
        node.listen(Path, "plan", self._read_plan)

    @property
    def status(self) -> str:
        return self._navigator.status

    def reset(self) -> None:
        if len(self._waypoints):
            self._navigator.go_to(self._waypoints)

    def problem(self, now: float) -> str | None:
        """Why the order cannot be trusted any more. A goal does not go stale."""
        return None

    def _read_goal(self, goal: PoseStamped) -> None:
        self._navigator.go_to(self._points([goal], goal.header.frame_id))

    def _read_plan(self, plan: Path) -> None:
        if plan.poses:
            self._navigator.follow(self._points(plan.poses, plan.header.frame_id))
        else:
            self._navigator.cancel()

    def _points(self, poses: list[PoseStamped], frame: str) -> np.ndarray:
        world = self._world
        return world.frames.move(read_points(poses, world.loop.robot, world.x), frame)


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
