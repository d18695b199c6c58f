"""A simulated robot's pose for other nodes: its odometry, and tf where ROS has that."""

import math

import numpy as np
from geometry_msgs.msg import Point, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from oacbf_controller.robots.base import Robot
from oacbf_controller.ros.convert import to_quaternion

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

BASE_FRAME, LASER_FRAME = "base_link", "laser"


class Transforms:
    """`laser` is its x, y and yaw on the robot, if it has a frame of its own."""

    def __init__(self, node: Node, laser: tuple[float, float, float] | None = None) -> None:
        self._out = TFMessage and node.create_publisher(TFMessage, "/tf", 100)
        if self._out and laser:
            link = TransformStamped(header=Header(frame_id=BASE_FRAME), child_frame_id=LASER_FRAME)
            link.transform.translation.x, link.transform.translation.y = laser[:2]
            link.transform.rotation = to_quaternion(laser[2])
            kept = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.create_publisher(TFMessage, "/tf_static", kept).publish(
                TFMessage(transforms=[link])
            )

    @property
    def wanted(self) -> bool:
        """Whether anyone listens."""
        return bool(self._out and self._out.get_subscription_count())

    def send(self, odometry: Odometry) -> None:
        """The transform that goes with this message."""
        if self._out:
            link, pose = (
                TransformStamped(header=odometry.header, child_frame_id=BASE_FRAME),
                odometry.pose.pose,
            )
            shift, link.transform.rotation = link.transform.translation, pose.orientation
            shift.x, shift.y, shift.z = pose.position.x, pose.position.y, pose.position.z
            self._out.publish(TFMessage(transforms=[link]))


def odometry(
    header: Header, robot: Robot, x: np.ndarray, before: np.ndarray, dt: float
) -> Odometry:
    """The pose as drawn, and the twist in the body's frame. Rates that are not states are means."""
    angle, size = robot._angle(x), len(robot.position)
    vx, vy = robot.planar_velocity(x)
    cos, sin = math.cos(angle), math.sin(angle)
    message = Odometry(header=header, child_frame_id=BASE_FRAME)
    message.pose.pose.position = Point(**dict(zip("xyz", x[:size].tolist(), strict=False)))
    message.pose.pose.orientation = to_quaternion(angle)
    twist = message.twist.twist
    twist.linear.x, twist.linear.y = float(cos * vx + sin * vy), float(cos * vy - sin * vx)
    twist.linear.z = float(x[2] - before[2]) / dt if size == 3 else 0.0
    twist.angular.z = math.remainder(angle - robot._angle(before), math.tau) / dt
    return message
