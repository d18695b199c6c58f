"""The simulator as a driver: it takes `cmd_vel`, and publishes `odom`, `scan` and the clock."""

import math
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from pydantic import Field
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from oacbf_bridge.odometry import Twist
from oacbf_bridge.ros import messages
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.ros.convert import to_stamp
from oacbf_controller.ros.node import ERROR, NodeOptions, StackNode
from oacbf_sim.driver import Driver
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.ros.poses import BASE_FRAME, LASER_FRAME, Transforms
from oacbf_sim.scene_file import load_scene


class _Options(DriverOptions, NodeOptions):
    scene: str = Field(default="unicycle", description="A scene file, or a system's name")
    enable_stamped_cmd_vel: bool = Field(
        default=True, description="cmd_vel is TwistStamped, not Twist"
    )
    ackermann_topic: str = Field(default="", description="Take a car's commands here instead")
    real_time_factor: float = Field(
        default=1.0, gt=0, le=100, description="Simulated seconds in a real one"
    )


class DriverNode(StackNode[_Options]):
    def __init__(self) -> None:
        super().__init__("simulator", _Options)
        options = self.options
        scene = load_scene(options.scene)
        self._driver = Driver(scene, load_robot(scene.settings(self.settings)), options)
        self._transforms = Transforms(self, options.laser_pose if any(options.laser_pose) else None)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._scan = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        if options.ackermann_topic:
            self.listen(messages.ackermann_type(), options.ackermann_topic, self._on_steering)
        else:
            kind = messages.twist_type(options.enable_stamped_cmd_vel)
            self.listen(kind, "cmd_vel", lambda message: self._obey(messages.read_twist(message)))
        self.create_timer(
            self._driver.robot.period / options.real_time_factor, self._step, clock=self.wall_clock
        )

    def _on_steering(self, message: Any) -> None:
        speed, slope = message.drive.speed, np.tan(message.drive.steering_angle)
        self._obey(Twist(speed, yaw_rate=speed * slope / self._driver.robot.wheelbase))

    def _obey(self, twist: Twist) -> None:
        if all(map(math.isfinite, twist)):
            self._driver.command(twist)

    def _step(self) -> None:
        driver = self._driver
        driver.advance()
        odometry, scan = driver.sense()
        if odometry:
            header = self.header(odometry.stamp)
            self._odometry.publish(
                message := messages.odometry_message(odometry, header, BASE_FRAME)
            )
            self._transforms.send(message)
        if scan:
            frame = LASER_FRAME if any(self.options.laser_pose) else BASE_FRAME
            header = Header(stamp=to_stamp(scan.stamp), frame_id=frame)
            self._scan.publish(messages.scan_message(scan, header))
        self._clock_out.publish(Clock(clock=to_stamp(driver.time)))
        self.values["min_clearance"] = round(driver.clearance, 4)
        if driver.clearance < 0:
            self.report("collision", "the robot has collided", ERROR)
