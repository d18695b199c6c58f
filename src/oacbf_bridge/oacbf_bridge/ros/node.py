"""The node between a robot's driver and the controller."""

import math
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from pydantic import Field
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2, Range
from std_msgs.msg import Header
from std_srvs.srv import SetBool

from oacbf_adapter.limits import changed_robot
from oacbf_bridge.bridge import STOP, UNPROTECTED, Bridge
from oacbf_bridge.odometry import Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.ros import messages
from oacbf_bridge.ros.display import Display
from oacbf_bridge.sources.laser import placement
from oacbf_bridge.sources.placing import reading_of
from oacbf_bridge.view.picture import Sight
from oacbf_bridge.view.server import LiveView
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.ros import convert
from oacbf_controller.ros.frames import Frames
from oacbf_controller.ros.node import ERROR, OK, SENSOR, WARN, StackNode
from oacbf_msgs.msg import Command, Conditions, Obstacles, State

_STAMPED = {"geometry_msgs/msg/Twist": False, "geometry_msgs/msg/TwistStamped": True}
_KINDS = {"scan": LaserScan, "pointcloud": PointCloud2, "range": Range}
_REPEAT = 0.12  # s after which obstacles that have not changed are sent again


class _Options(BridgeOptions):
    view: bool = Field(default=False, description="Serve the live view on 127.0.0.1")

    @property
    def frame_id(self) -> str:
        return self.odom_frame_id


class BridgeNode(StackNode[Any]):
    def __init__(self) -> None:
        super().__init__("bridge", _Options)
        options = self.options
        self._bridge = Bridge(load_robot(self.settings), options)
        self._sent_at = -math.inf  # the last obstacles
        self._frames, self._discs = Frames(self), NO_OBSTACLES
        view = LiveView(self._bridge.robot.name, takes_orders=False) if options.view else None
        self._display = Display(self, self._bridge.robot, view)
        self._base_frame = options.base_frame_id
        self._faults: dict[str, str] = {}

        self._out_type = messages.twist_type(options.enable_stamped_cmd_vel)
        if options.ackermann_topic:
            if self._bridge.robot.drive != "ackermann":
                name = self._bridge.robot.name
                raise InputError(f"ackermann_topic: {name} is not a car; leave it unset")
            self._out_type = messages.ackermann_type()
        out_topic = options.ackermann_topic or options.cmd_vel_out_topic
        self._out = self.create_publisher(self._out_type, out_topic, 10)
        self._state = self.create_publisher(State, "state", 10)
        self._conditions = self.create_publisher(Conditions, "conditions", 1)
        self.listen(Odometry, options.odom_topic, self._on_odometry, qos_profile_sensor_data)
        self.listen(Command, "command", self._on_command, SENSOR)
        if options.obstacle_source == "scan":
            self._obstacles = self.create_publisher(Obstacles, "obstacles", 10)
            for name in options.sensors:
                source = options.source(name)
                self.listen(
                    _KINDS[source.type], source.topic, partial(self._on_reading, name), SENSOR
                )
        else:
            self.listen(Obstacles, "obstacles", self._on_obstacles, SENSOR)
        if options.mode == "filter":
            self._desired = self.create_publisher(TwistStamped, "desired_velocity", 10)
        self._in = self._listen_to_operator(options.enable_stamped_cmd_vel)
        self.create_service(SetBool, "bridge/enable", self._on_enable)
        self.create_timer(self._bridge.robot.period, self._tick)
        self.create_timer(1.0, self._check_peers, clock=self.wall_clock)

    def on_time_jump(self) -> None:
        self._bridge.reset()
        self._frames.reset()
        self._sent_at = -math.inf

    def on_change(self, settings: dict[str, Any]) -> None:
        robot = self._bridge.robot
        robot.limits = changed_robot(robot, self.settings, settings).limits
        self.settings = self.settings.updated(**settings)

    def stop(self) -> None:
        self._send(STOP)

    def _tick(self) -> None:
        bridge, now = self._bridge, self.now()
        state, twist, faults, conditions = bridge.tick(now)
        self._send(twist)
        header = self.header(now)
        self._conditions.publish(messages.conditions_message(conditions, header, self._out))
        if state is not None:
            if (
                bridge.sources
                and not faults.keys() & bridge.sources
                and now - self._sent_at > _REPEAT
            ):
                self._sent_at, self._discs = now, bridge.obstacles(now)
                self._obstacles.publish(convert.obstacles_message(header, self._discs))
                self.values["discs"] = len(self._discs)
            self._state.publish(convert.state_message(header, state))
        for name in {*self._faults, *faults}:
            optional = name == self.options.cmd_vel_in_topic or (
                name == "command" and state is None
            )
            if name in faults and bridge.health.is_unheard(name) and (self.starting or optional):
                self.report(name, f"waiting: {faults[name]}", OK)
            else:
                self.report(name, f"braking: {faults[name]}" if name in faults else None)
        self._faults = faults
        findings = bridge.findings(now)
        self.report("robot", "; ".join(findings), WARN if bridge.enabled else ERROR)
        if state is not None:
            said = "; ".join([*faults.values(), *findings])
            self._display.show(
                header, lambda: Sight(state, self._discs, None, said, conditions.unseen)
            )

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._bridge.enabled, response.success = request.data, True
        response.message = "protection is on" if request.data else UNPROTECTED
        self.get_logger().warning(response.message)
        return response

    def _on_odometry(self, message: Odometry) -> None:
        frame, own = message.header.frame_id.lstrip("/"), self.options.odom_frame_id.lstrip("/")
        if frame not in ("", own):
            raise InputError(f"its frame is {frame!r}, and odom_frame_id is {own!r}")
        self._base_frame = self.options.base_frame_id or message.child_frame_id or "base_link"
        now = self.now()
        self._bridge.on_odometry(messages.read_odometry(message, now), now)

    def _on_reading(self, name: str, message: Any) -> None:
        if self._base_frame:
            source, now = self.options.source(name), self.now()
            reading = reading_of(source.type, message, self._place(name, message.header))
            self._bridge.on_reading(name, messages.stamp_of(message, now), reading, now)
            self._sent_at = -math.inf

    def _on_obstacles(self, message: Obstacles) -> None:
        self._discs = self._frames.move_obstacles(convert.read_obstacles(message), message.header)
        now = self.now()
        self._bridge.on_obstacles(messages.stamp_of(message, now), now)

    def _on_desired(self, message: Any) -> None:
        now = self.now()
        twist, stamp = messages.read_twist(message), messages.stamp_of(message, now)
        self._bridge.on_desired(twist, stamp, now)
        if self.options.mode == "filter":
            self._desired.publish(messages.twist_message(twist, self.header(stamp)))

    def _on_command(self, message: Command) -> None:
        u, now = convert.vector(message.input, self._bridge.robot.inputs), self.now()
        stamp = messages.stamp_of(message, now)
        self._send(self._bridge.on_command(u, message.status, stamp, now))

    def _send(self, twist: Twist | None) -> None:
        if twist is None:
            return
        drive, options = self._bridge.drive, self.options
        frame = options.odom_frame_id if drive.holonomic else self._base_frame
        header = Header(stamp=convert.to_stamp(self.now()), frame_id=frame)
        if options.ackermann_topic:
            message = self._out_type(header=header)
            message.drive.speed, message.drive.steering_angle = twist.x, drive.steering_angle(twist)
        else:
            twist = twist if drive.sideways else twist._replace(y=0.0)
            stamped = options.enable_stamped_cmd_vel
            message = messages.twist_message(twist, header if stamped else None)
        self._out.publish(message)

    def _place(self, name: str, header: Header) -> np.ndarray:
        """Where a sensor is on the robot: by tf2 if it knows, or else by its parameter."""
        pose = self.options.source(name).pose
        if header.frame_id.lstrip("/") in ("", self._base_frame.lstrip("/")):
            return placement(
                pose
                or (0, 0, 0, math.pi * (name == "scan" and self.options.laser_upside_down), 0, 0)
            )
        try:
            return self._frames.matrix(header.frame_id, header.stamp, self._base_frame)
        except InputError as error:
            if pose is None or "stale" in str(error):
                parameter = "laser_pose" if name == "scan" else f"{name}.pose"
                raise InputError(f"{error}; publish it, or set {parameter}") from None
            return placement(pose)

    def _listen_to_operator(self, stamped: bool) -> Any:
        kind = messages.twist_type(stamped)
        return self.listen(kind, self.options.cmd_vel_in_topic, self._on_desired, SENSOR)

    def _check_peers(self) -> None:
        """Warns of a driver of another kind or another master, and follows the operator's kind."""
        stamped, problem = self.options.enable_stamped_cmd_vel, None
        drivers = self.get_subscriptions_info_by_topic(self._out.topic_name)
        for driver in drivers:
            if _STAMPED.get(driver.topic_type, stamped) != stamped:
                problem = (
                    f"{driver.node_name} expects {driver.topic_type} on {self._out.topic_name}; "
                    f"set enable_stamped_cmd_vel to {str(not stamped).lower()}"
                )
        self.report("driver", problem, ERROR)
        own = {(self.get_namespace(), name) for name in (self.get_name(), "controller")}
        publishers = self.get_publishers_info_by_topic(self._out.topic_name)
        others = [
            f"{p.node_namespace.rstrip('/')}/{p.node_name}"
            for p in publishers
            if (p.node_namespace, p.node_name) not in own and "UNKNOWN" not in p.node_name
        ]
        bypass = (
            f"{', '.join(others)} also publishes on {self._out.topic_name}, past the protection"
        )
        self.report("bypass", bypass if others else None, ERROR)
        senders = self.get_publishers_info_by_topic(self._in.topic_name)
        kinds = {_STAMPED[s.topic_type] for s in senders if s.topic_type in _STAMPED}
        if kinds and (self._in.msg_type is TwistStamped) not in kinds:
            self.destroy_subscription(self._in)
            self._in = self._listen_to_operator(kinds.pop())
