"""The node between a robot's driver and the controller."""

from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from oacbf_bridge.bridge import STOP, Bridge
from oacbf_bridge.odometry import Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.ros import messages
from oacbf_bridge.sources.laser import Mount
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import DT
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.ros import convert
from oacbf_controller.ros.frames import Frames
from oacbf_controller.ros.node import ERROR, SENSOR, StackNode
from oacbf_msgs.msg import Command, Obstacles, State

_STAMPED = {"geometry_msgs/msg/Twist": False, "geometry_msgs/msg/TwistStamped": True}


class _Options(BridgeOptions):
    @property
    def frame_id(self) -> str:
        return self.odom_frame_id


class BridgeNode(StackNode[Any]):
    def __init__(self) -> None:
        super().__init__("bridge", _Options)
        options = self.options
        self._bridge = Bridge(load_robot(self.settings), options)
        self._frames = Frames(self)
        self._base_frame = options.base_frame_id
        self._faults: dict[str, str] = {}

        self._out_type = messages.twist_type(options.enable_stamped_cmd_vel)
        if options.ackermann_topic:
            self._out_type = self._ackermann_type()
        out_topic = options.ackermann_topic or options.cmd_vel_out_topic
        self._out = self.create_publisher(self._out_type, out_topic, 10)
        self._state = self.create_publisher(State, "state", 10)
        self.listen(Odometry, options.odom_topic, self._on_odometry, qos_profile_sensor_data)
        self.listen(Command, "command", self._on_command, SENSOR)
        if options.obstacle_source == "scan":
            self._obstacles = self.create_publisher(Obstacles, "obstacles", 10)
            self.listen(LaserScan, options.scan_topic, self._on_scan, SENSOR)
        else:
            self.listen(Obstacles, "obstacles", self._on_obstacles, SENSOR)
        if options.mode == "filter":
            self._desired = self.create_publisher(TwistStamped, "desired_velocity", 10)
            self._in = self._listen_to_operator(options.enable_stamped_cmd_vel)
        self.create_timer(DT, self._tick)
        self.create_timer(1.0, self._check_peers, clock=self.wall_clock)

    def on_time_jump(self) -> None:
        self._bridge.reset()

    def stop(self) -> None:
        self._send(STOP)

    def _tick(self) -> None:
        now = self.now()
        state, twist, faults = self._bridge.tick(now)
        self._send(twist)
        if state is not None:
            self._state.publish(convert.state_message(self.header(now), state))
        for name in {*self._faults, *faults}:
            self.report(name, f"braking: {faults[name]}" if name in faults else None)
        self._faults = faults

    def _on_odometry(self, message: Odometry) -> None:
        frame, own = message.header.frame_id.lstrip("/"), self.options.odom_frame_id.lstrip("/")
        if frame not in ("", own):
            raise InputError(f"its frame is {frame!r}, and odom_frame_id is {own!r}")
        self._base_frame = self.options.base_frame_id or message.child_frame_id or "base_link"
        now = self.now()
        self._bridge.on_odometry(messages.read_odometry(message, now), now)

    def _on_scan(self, message: LaserScan) -> None:
        if not self._base_frame:
            return
        now = self.now()
        scan = messages.read_scan(message, now)._replace(mount=self._mount(message.header.frame_id))
        if self._bridge.on_reading(self.options.scan_topic, scan.stamp, scan, now):
            discs = self._bridge.obstacles(scan.stamp)
            self._obstacles.publish(convert.obstacles_message(self.header(scan.stamp), discs))
            self.values["discs"] = len(discs)

    def _on_obstacles(self, message: Obstacles) -> None:
        self._frames.move_obstacles(convert.read_obstacles(message), message.header.frame_id)
        now = self.now()
        self._bridge.on_obstacles(messages.stamp_of(message, now), now)

    def _on_desired(self, message: Any) -> None:
        now = self.now()
        twist, stamp = messages.read_twist(message), messages.stamp_of(message, now)
        self._bridge.on_desired(twist, stamp, now)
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
            twist = twist if drive.holonomic else twist._replace(y=0.0)
            stamped = options.enable_stamped_cmd_vel
            message = messages.twist_message(twist, header if stamped else None)
        self._out.publish(message)

    def _mount(self, frame: str) -> Mount:
        """Where the laser is: by tf2 if it knows, or else by the parameter."""
        options: BridgeOptions = self.options
        given, flipped, base = options.laser_pose, options.laser_upside_down, self._base_frame
        if frame.lstrip("/") in ("", base.lstrip("/")):
            return Mount(*given or (0.0, 0.0, 0.0), flipped)
        try:
            return Mount(*self._frames.pose(frame, base), self._frames.upside_down(frame, base))
        except InputError as error:
            if given is None:
                raise InputError(f"{error}; set laser_pose to [x, y, yaw]") from None
            return Mount(*given, flipped)

    def _ackermann_type(self) -> Any:
        robot = self._bridge.robot
        if robot.drive != "ackermann":
            raise InputError(f"ackermann_topic: {robot.name} is not a car; leave it unset")
        try:
            from ackermann_msgs.msg import AckermannDriveStamped
        except ImportError:
            raise InputError(
                "ackermann_topic: this ROS has no ackermann_msgs; install it with "
                "`apt install ros-$ROS_DISTRO-ackermann-msgs`, or leave it unset to send a twist"
            ) from None
        return AckermannDriveStamped

    def _listen_to_operator(self, stamped: bool) -> Any:
        kind = messages.twist_type(stamped)
        return self.listen(kind, self.options.cmd_vel_in_topic, self._on_desired, SENSOR)

    def _check_peers(self) -> None:
        """Warn of a driver that takes the other kind of twist, and follow the operator's kind."""
        stamped, problem = self.options.enable_stamped_cmd_vel, None
        drivers = self.get_subscriptions_info_by_topic(self._out.topic_name)
        for driver in drivers:
            if _STAMPED.get(driver.topic_type, stamped) != stamped:
                problem = (
                    f"{driver.node_name} expects {driver.topic_type} on {self._out.topic_name}; "
                    f"set enable_stamped_cmd_vel to {str(not stamped).lower()}"
                )
        self.report("driver", problem, ERROR)
        if self.options.mode == "filter":
            senders = self.get_publishers_info_by_topic(self._in.topic_name)
            kinds = {_STAMPED[s.topic_type] for s in senders if s.topic_type in _STAMPED}
            if kinds and (self._in.msg_type is TwistStamped) not in kinds:
                self.destroy_subscription(self._in)
                self._in = self._listen_to_operator(kinds.pop())
