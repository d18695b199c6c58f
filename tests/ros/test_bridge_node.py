"""The bridge as a process on real ROS 2. The test is its clock, driver and controller."""

import math
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("oacbf_msgs.msg")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from std_msgs.msg import Header
from std_srvs.srv import SetBool
from visualization_msgs.msg import MarkerArray

from oacbf_controller.ros.convert import seconds, to_stamp
from oacbf_msgs.msg import Command, Obstacles, State

SPEED = 0.5


class Rig:
    """A robot that drives along x on simulated time, and a controller that holds its speed."""

    def __init__(self, probe, spawn, out=TwistStamped, operator=TwistStamped, **parameters):
        self.probe, self.operator = probe, operator
        self.process = spawn("oacbf_bridge.ros", use_sim_time=True, **parameters)
        self.time, self.pace, self.silent = 0.0, 0.05, set()
        self.height, self.desired, self.also = 0.0, SPEED, lambda header: None
        self.odom_frame, self.laser_frame = "odom", "base_link"
        self.ranges, self.increment = [3.0], 0.1
        self.sent = probe.record(out, "cmd_vel")
        self.states = probe.record(State, "state")
        self.diagnostics = probe.record(DiagnosticArray, "/diagnostics")
        if "obstacle_source" not in parameters:
            self.obstacles = probe.record(Obstacles, "obstacles")
        probe.publisher(LaserScan, "scan", qos_profile_sensor_data)
        probe.node.create_subscription(State, "state", self._answer, 10)

    def _answer(self, state):
        u = [(SPEED - state.values[3]) / 0.05, 0.0]
        self._publish("command", Command(header=state.header, input=u, status="ok"))

    def _publish(self, topic, message):
        if topic not in self.silent:
            self.probe.publish(topic, message)

    def step(self):
        assert self.process.poll() is None, self.process.output()
        self.time += self.pace
        stamp = to_stamp(self.time)
        self._publish("/clock", Clock(clock=stamp))
        odometry = Odometry(header=Header(stamp=stamp, frame_id=self.odom_frame))
        odometry.child_frame_id, odometry.pose.pose.position.x = "base_link", SPEED * self.time
        odometry.twist.twist.linear.x, odometry.pose.pose.position.z = SPEED, self.height
        self._publish("odom", odometry)
        scan = LaserScan(header=Header(stamp=stamp, frame_id=self.laser_frame), range_max=8.0)
        scan.ranges, scan.angle_increment, scan.range_min = self.ranges, self.increment, 0.5
        self._publish("scan", scan)
        self.also(Header(stamp=stamp, frame_id="base_link"))
        desired = self.operator()
        getattr(desired, "twist", desired).linear.x = self.desired
        self._publish("cmd_vel_in", desired)

    def until(self, condition):
        return self.probe.until(condition, self.step, timeout=40)

    def until_speed(self, speed):
        self.sent.clear()
        self.until(
            lambda: (
                self.sent
                and getattr(self.sent[-1], "twist", self.sent[-1]).linear.x == pytest.approx(speed)
            )
        )

    def until_said(self, *words):
        self.diagnostics.clear()
        self.until(
            lambda: any(
                all(word in array.status[0].message for word in words) for array in self.diagnostics
            )
        )

    def newest_discs(self):
        """The discs of a scan that has yet to be sent, relative to the robot at that time."""
        after = self.time
        self.until(lambda: self.obstacles and seconds(self.obstacles[-1].header.stamp) > after)
        message = self.obstacles[-1]
        return (
            np.array(message.x) - SPEED * seconds(message.header.stamp) + 1j * np.array(message.y)
        )


def test_a_stale_source_stops_the_robot_is_named_and_may_come_back(probe, spawn):
    rig = Rig(probe, spawn, mode="filter", source_timeout=0.3)
    for source in ("scan", "odom", "cmd_vel_in", "command"):
        rig.until_speed(SPEED)
        rig.silent, since = {source}, rig.time
        rig.until_speed(0.0)
        moving = [seconds(m.header.stamp) for m in rig.sent if m.twist.linear.x]
        assert max(moving, default=since) <= since + 0.3 + 1e-6
        rig.until_said("braking", source)
        rig.silent = set()
    rig.until_speed(SPEED)


def test_it_follows_simulated_time_from_zero_at_any_pace_and_back(probe, spawn):
    rig = Rig(probe, spawn)
    rig.silent = {"/clock", "odom", "scan"}
    probe.until(lambda: probe.node.count_subscribers("/clock"))
    probe.until(lambda: rig.sent, lambda: probe.publish("/clock", Clock(clock=to_stamp(0.1))))
    assert rig.sent[0].twist.linear.x == 0
    assert not rig.states

    rig.silent, rig.pace, rig.time = set(), 0.015, 0.1
    rig.until_speed(SPEED)
    rig.states.clear()
    rig.until(lambda: len(rig.states) > 6)
    assert np.diff([seconds(state.header.stamp) for state in rig.states]).mean() > 0.04

    rig.time, rig.pace = 50.0, 0.05
    assert abs(rig.newest_discs()[0] - 3) < 0.1
    rig.time, rig.ranges = 0.0, [math.inf]
    rig.until_said("clock jumped back")
    rig.until(lambda: seconds(rig.obstacles[-1].header.stamp) < 50)
    assert len(rig.obstacles[-1].x) == 0
    rig.until_speed(SPEED)


def test_bad_messages_are_dropped_and_named_and_ctrl_c_sends_a_stop(probe, spawn):
    rig = Rig(probe, spawn, mode="filter")
    for name, bad, words in (
        ("height", math.nan, ("dropped", "odom", "NaN")),
        ("desired", math.inf, ("dropped", "cmd_vel_in", "Inf")),
        ("laser_frame", "lidar", ("dropped", "'lidar'", "'base_link'", "laser_pose")),
        ("odom_frame", "world", ("dropped", "'world'", "'odom'")),
    ):
        good = getattr(rig, name)
        setattr(rig, name, bad)
        rig.until_said(*words)
        setattr(rig, name, good)
    assert all(np.isfinite(state.values).all() for state in rig.states)

    rig.until_speed(SPEED)
    assert rig.process.interrupt() == 0
    probe.until(lambda: rig.sent[-1].twist.linear.x == 0, timeout=10)
    assert "Traceback" not in rig.process.output()


def test_a_best_effort_scan_from_a_backward_laser_with_odd_ranges(probe, spawn):
    rig = Rig(probe, spawn, laser_pose=[-0.2, 0.1, math.pi], observation_persistence=0)
    rig.laser_frame, rig.increment = "laser", -math.pi / 10
    rig.ranges = [2.0, 0.0, math.nan, math.inf, 9.0, -math.inf]
    discs = np.sort_complex(rig.newest_discs())
    np.testing.assert_allclose(discs, [-2.2 + 0.1j, -0.2 + 0.6j], atol=0.03)


def test_tf2_knows_better_than_the_parameter_where_the_laser_is(probe, spawn):
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2")
    rig = Rig(probe, spawn, laser_pose=[0.0, 0.0, 0.0], observation_persistence=0)
    rig.laser_frame, rig.ranges, rig.increment = "laser", [2.0, 1.0], math.pi / 2
    mount = TransformStamped(header=Header(frame_id="base_link"), child_frame_id="laser")
    mount.transform.translation.x = -0.2
    mount.transform.rotation.y, mount.transform.rotation.w = 1.0, 0.0  # backwards and upside down
    tf2_ros.StaticTransformBroadcaster(probe.node).sendTransform(mount)
    rig.until(lambda: rig.obstacles and min(rig.obstacles[-1].x) < SPEED * rig.time - 2)
    np.testing.assert_allclose(np.sort_complex(rig.newest_discs()), [-2.2, -0.2 + 1j], atol=0.03)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_driver_that_takes_the_other_twist_is_warned_of(probe, spawn, stamped):
    other = Twist if stamped else TwistStamped
    rig = Rig(probe, spawn, out=other, enable_stamped_cmd_vel=stamped)
    rig.until_said(f"set enable_stamped_cmd_vel to {str(not stamped).lower()}")


def test_own_obstacles_a_plain_twist_out_and_either_kind_in(probe, spawn):
    parameters = {"enable_stamped_cmd_vel": False, "obstacle_source": "obstacles"}
    rig = Rig(probe, spawn, out=Twist, mode="filter", command_delay="1e-3", **parameters)
    desired = probe.record(TwistStamped, "desired_velocity")
    rig.until_said("no usable message on obstacles")
    probe.node.create_timer(0.05, lambda: probe.publish("obstacles", Obstacles()))
    rig.until_speed(SPEED)
    assert probe.until(lambda: desired)[-1].twist.linear.x == SPEED


def test_a_car_gets_ackermann_commands_or_is_told_what_to_install(probe, spawn):
    rig = Rig(probe, spawn, system="bicycle", ackermann_topic="drive")
    if find_spec("ackermann_msgs"):
        from ackermann_msgs.msg import AckermannDriveStamped

        sent = probe.record(AckermannDriveStamped, "drive")
        rig.until(lambda: sent and sent[-1].drive.speed == pytest.approx(SPEED))
    else:
        assert rig.process.wait(60) == 2
        assert "ackermann-msgs" in rig.process.output()


def test_sources_of_each_type_with_nav2s_names_are_placed_and_watched(probe, spawn):
    sources = {
        "observation_sources": "scan camera sonar",
        "camera": {
            "data_type": "PointCloud2",
            "topic": "points",
            "max_height": 1.0,
            "marking": True,
        },
        "sonar": {"type": "range", "pose": [0.0, -0.3, -math.pi / 2], "source_timeout": 0.3},
    }
    sources["camera"]["pose"] = [0.2, 0.0, 0.5, -math.pi / 2, 0.0, -math.pi / 2]  # an optical frame
    rig = Rig(probe, spawn, observation_persistence=0, **sources)
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    points = np.array([[-1, 0, 2], [1, -0.8, 2], [0, 0.5, 1]], ">f4")  # a box, a lamp, the floor

    def also(header):
        cloud = PointCloud2(header=header, height=1, width=3, fields=fields, is_bigendian=True)
        cloud.point_step, cloud.data = 12, points.tobytes()
        rig._publish("points", cloud)
        rig._publish("sonar", Range(header=header, range=1.0, min_range=0.1, max_range=3.0))

    rig.also = also
    rig.until_speed(SPEED)
    np.testing.assert_allclose(np.sort_complex(rig.newest_discs()), [-1.3j, 2.2 + 1j, 3], atol=0.06)
    rig.silent = {"sonar"}
    rig.until_said("braking", "sonar")


def test_markers_show_the_robot_what_it_sees_and_what_it_has_not_seen(probe, spawn):
    markers, rig = probe.record(MarkerArray, "markers"), Rig(probe, spawn)
    rig.until(
        lambda: markers and {"robot", "obstacles", "unseen"} <= {m.ns for m in markers[-1].markers}
    )
    assert {marker.header.frame_id for marker in markers[-1].markers[1:]} == {"odom"}


def test_another_node_on_cmd_vel_is_named(probe, spawn):
    rig = Rig(probe, spawn)
    probe.publisher(TwistStamped, "cmd_vel")
    rig.until_said("/probe also publishes on /cmd_vel")


def test_switched_off_it_passes_commands_and_is_loud_about_it(probe, spawn):
    rig = Rig(probe, spawn)
    rig.silent, rig.desired = {"scan"}, 0.07
    assert probe.call(SetBool, "bridge/enable", SetBool.Request(data=False)).success
    rig.until_speed(0.07)
    rig.until_said("PROTECTION IS OFF")
    assert rig.diagnostics[-1].status[0].level == rig.diagnostics[-1].status[0].ERROR
    probe.call(SetBool, "bridge/enable", SetBool.Request(data=True))
    rig.until_speed(0.0)
