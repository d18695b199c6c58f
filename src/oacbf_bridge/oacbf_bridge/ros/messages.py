"""Between a driver's messages and the bridge's values, both ways."""

import math
from array import array
from typing import Any

import numpy as np
from geometry_msgs import msg as geometry
from nav_msgs import msg as nav
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from oacbf_adapter.conditions import Conditions
from oacbf_bridge.odometry import Odometry, Twist
from oacbf_bridge.sources.laser import Scan
from oacbf_controller.errors import InputError
from oacbf_controller.ros.convert import floats, seconds
from oacbf_msgs import msg

_SCAN_FIELDS = ("angle_min", "angle_increment", "range_min", "range_max", "time_increment")


def twist_type(stamped: bool) -> Any:
    """TwistStamped or Twist."""
    return geometry.TwistStamped if stamped else geometry.Twist


def stamp_of(message: Any, now: float) -> float:
    """When a message was made. No stamp, or a stamp of zero, stands for now."""
    return (seconds(message.header.stamp) if hasattr(message, "header") else 0.0) or now


def read_twist(message: Any) -> Twist:
    """From a Twist or a TwistStamped. NaN anywhere in it gives NaN."""
    twist = getattr(message, "twist", message)
    linear, angular = twist.linear, twist.angular
    unused = 0.0 if math.isfinite(angular.x + angular.y) else math.nan
    return Twist(linear.x, linear.y, linear.z, angular.z + unused)


def twist_message(twist: Twist, header: Header | None = None) -> Any:
    """A TwistStamped, or without a header a Twist."""
    message = geometry.Twist(
        linear=geometry.Vector3(x=twist.x, y=twist.y, z=twist.z),
        angular=geometry.Vector3(z=twist.yaw_rate),
    )
    return message if header is None else geometry.TwistStamped(header=header, twist=message)


def read_odometry(message: nav.Odometry, now: float) -> Odometry:
    """The message's values. One with no stamp gets `now`, s."""
    p, q = message.pose.pose.position, message.pose.pose.orientation
    twist = read_twist(message.twist.twist)
    return Odometry(
        stamp_of(message, now), (p.x, p.y, p.z), (q.x, q.y, q.z, q.w), twist[:3], twist.yaw_rate
    )


def odometry_message(odometry: Odometry, header: Header, child_frame: str) -> nav.Odometry:
    """The inverse of `read_odometry`."""
    message = nav.Odometry(header=header, child_frame_id=child_frame)
    p, q = message.pose.pose.position, message.pose.pose.orientation
    p.x, p.y, p.z = odometry.position
    q.x, q.y, q.z, q.w = odometry.orientation
    message.twist.twist = twist_message(Twist(*odometry.linear, odometry.yaw_rate))
    return message


def scan_message(scan: Scan, header: Header) -> LaserScan:
    """A simulated scan."""
    return LaserScan(
        header=header,
        ranges=array("f", scan.ranges.astype(np.float32).tobytes()),
        angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        **{name: getattr(scan, name) for name in _SCAN_FIELDS},
    )


def conditions_message(conditions: Conditions, header: Header, driver: Any) -> msg.Conditions:
    """`driver` is the publisher of the driver's commands."""
    (shift, yaw), kind = conditions.frame, driver.msg_type
    return msg.Conditions(
        header=header,
        frame=[shift.real, shift.imag, yaw],
        unseen=floats(conditions.unseen.rows[:, :3]),
        authority=float(conditions.authority),
        reserve=float(conditions.reserve),
        held=bool(conditions.held),
        driver_topic=driver.topic_name,
        driver_type=f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}",
    )


def ackermann_type() -> Any:
    """AckermannDriveStamped, where ROS has it."""
    try:
        from ackermann_msgs.msg import AckermannDriveStamped
    except ImportError:
        raise InputError(
            "ackermann_topic: this ROS has no ackermann_msgs; install it with "
            "`apt install ros-$ROS_DISTRO-ackermann-msgs`, or leave it unset to send a twist"
        ) from None
    return AckermannDriveStamped
