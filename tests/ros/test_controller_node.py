"""The controller node, with the test playing the robot, its clock and the adapter."""

import math

import numpy as np
import pytest

from oacbf_controller.geometry import obstacles as geometry

pytest.importorskip("oacbf_msgs", reason="needs ROS 2 and the built messages: ./run test")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from oacbf_controller.ros import convert
from oacbf_controller.solver.schedule import Schedule
from oacbf_msgs.msg import Alpha, Command, ControllerStatus, Obstacles, Safety, State

DT = 0.05
MODULE = "oacbf_controller.ros"


class Unicycle:
    """Advances simulated time by one period for each command, however slow the machine is."""

    def __init__(self, probe, spawn, obstacles=(), speed=0.0, **parameters):
        self.probe, self.time = probe, 0.0
        self.x = np.array([0.0, 0.0, 0.0, speed])
        self.obstacles = geometry.Obstacles.checked(obstacles)
        self.commands = probe.record(Command, "command")
        self.statuses = probe.record(ControllerStatus, "controller/status")
        self.diagnostics = probe.record(DiagnosticArray, "/diagnostics")
        self.process = spawn(MODULE, use_sim_time=True, **parameters)
        self.connect(State, "state")
        self.connect(Obstacles, "obstacles")
        self.connect(Clock, "/clock")
        probe.until(lambda: self.statuses and self.commands, each=lambda: self.send(("state",)))
        self.first = self.statuses[0]
        self.time = 1.0

    def connect(self, kind, topic):
        publisher = self.probe.publisher(kind, topic)
        self.probe.until(publisher.get_subscription_count)

    def header(self, frame="odom", time=None):
        return Header(stamp=convert.to_stamp(self.time if time is None else time), frame_id=frame)

    def send(self, topics):
        # With no state, the controller steps by itself once half a period more has passed.
        clock = self.time + (0 if "state" in topics else 0.9 * DT)
        self.probe.publish("/clock", Clock(clock=convert.to_stamp(clock)))
        if "obstacles" in topics:
            message = convert.obstacles_message(self.header(), self.obstacles)
            self.probe.publish("obstacles", message)
        if "state" in topics:
            self.probe.publish("state", convert.state_message(self.header(), self.x))

    def step(self, topics=("state", "obstacles"), also=lambda: None):
        """One period, in which `also` is called too. Returns the controller's status for it."""

        def answer():
            stamps = ((convert.seconds(s.header.stamp), s) for s in reversed(self.statuses[-5:]))
            return next((s for t, s in stamps if abs(t - self.time) < 1e-6), None)

        status = self.probe.until(answer, lambda: (also(), self.send(topics)), timeout=30)
        a, omega = status.input
        for _ in range(10):
            _, _, theta, v = self.x
            self.x += DT / 10 * np.array([v * math.cos(theta), v * math.sin(theta), omega, a])
        self.time += DT
        return status

    def steps(self, count, **options):
        return [self.step(**options) for _ in range(count)]

    def drive_until(self, condition, limit=600, **options):
        for _ in range(limit):
            if condition(status := self.step(**options)):
                return status
        raise AssertionError(f"not so within {limit} steps: {status}")

    def said(self, *words):
        texts = (status.message for array in self.diagnostics for status in array.status)
        return any(all(word in text for word in words) for text in texts)

    def pose(self, x, y, frame="odom"):
        pose = PoseStamped(header=self.header(frame))
        pose.pose.position.x, pose.pose.position.y = float(x), float(y)
        return pose

    def gap(self):
        x, y, radius = self.obstacles.rows[:, :3].T
        return (np.hypot(x - self.x[0], y - self.x[1]) - radius - 0.3).min()


def is_ok(status):
    return status.status == "ok"


def test_goals_and_plans_are_reached_and_an_empty_plan_cancels(probe, spawn):
    robot = Unicycle(probe, spawn)
    paths = probe.record(Path, "predicted_path")
    robot.connect(PoseStamped, "goal_pose")
    robot.connect(Path, "plan")
    assert (robot.step().status, robot.step().navigation) == ("braking", "idle")

    probe.publish("goal_pose", robot.pose(1.5, 0.3))
    robot.drive_until(lambda status: status.navigation == "arrived")
    assert math.dist(robot.x[:2], (1.5, 0.3)) < 0.35
    assert len(paths[-1].poses) > 1

    poses = [robot.pose(1.5 + 0.1 * k, 0.3) for k in range(25)]
    probe.publish("plan", Path(header=robot.header(), poses=poses))
    robot.drive_until(lambda _: robot.x[0] > 2.5)
    probe.publish("plan", Path(header=robot.header()))
    robot.drive_until(lambda status: status.navigation == "idle", limit=20)
    robot.drive_until(lambda _: abs(robot.x[3]) < 1e-3, limit=60)


def test_bad_messages_are_dropped_and_named(probe, spawn):
    robot = Unicycle(probe, spawn, obstacles=[(9, 9, 1)], waypoints=[50.0, 0.0])
    robot.drive_until(is_ok)
    now = robot.header
    cases = [
        ("state", State(header=now(), values=[0.0, 0.0, math.nan, 0.0]), "NaN or Inf in theta"),
        ("state", State(header=now(), values=[0.0]), "expected 4: x, y, theta, v"),
        ("state", State(header=now("map"), values=[0.0] * 4), "'map'", "'odom'"),
        ("obstacles", Obstacles(x=[math.inf], y=[0.0], radius=[1.0]), "NaN or Inf in obstacle 0"),
        ("goal_pose", robot.pose(math.nan, 0), "NaN or Inf"),
        ("plan", Path(header=now("moon"), poses=[robot.pose(1, 0)]), "'moon'", "'odom'"),
        ("alpha", Alpha(header=now(), schedule=[math.nan] * 7), "finite"),
    ]
    for topic, message, *words in cases:
        probe.until(
            lambda topic=topic, words=words: robot.said(f"dropped a message on {topic}", *words),
            each=lambda topic=topic, message=message: probe.publish(topic, message),
        )
        status = robot.step()
        assert (status.status, status.navigation) == ("ok", "driving")
    assert all(np.isfinite(command.input).all() for command in robot.commands)
    assert not any(command.status == "infeasible" for command in robot.commands)


@pytest.mark.parametrize("source", ["state", "obstacles"])
def test_a_silent_or_frozen_source_brakes_in_time_and_resumes(probe, spawn, source):
    robot = Unicycle(probe, spawn, speed=0.6, waypoints=[50.0, 0.0])
    robot.drive_until(is_ok)
    others = tuple({"state", "obstacles"} - {source})
    for frozen in (False, True):
        robot.steps(30)
        assert robot.x[3] > 0.3
        old = robot.header(time=robot.time - DT)
        last = State(header=old, values=robot.x.tolist()) if source == "state" else Obstacles()
        last.header = old
        repeat = (lambda last=last: probe.publish(source, last)) if frozen else lambda: None

        statuses = robot.steps(60, topics=others, also=repeat)
        first = [status.status for status in statuses].index("braking")
        assert 8 <= first <= 11
        assert {status.status for status in statuses[first:]} == {"braking"}
        assert statuses[-1].detail.startswith(f"{source} is stale")
        assert abs(robot.x[3]) < 1e-3, "it stops, and does not go on to reverse"
        robot.drive_until(is_ok, limit=3)
    probe.until(lambda: robot.said("braking", source))


def test_states_that_come_after_their_prediction_still_count(probe, spawn):
    robot = Unicycle(probe, spawn, speed=0.5, waypoints=[50.0, 0.0])
    robot.drive_until(is_ok)
    measured = State(header=robot.header(), values=robot.x.tolist())
    robot.step(topics=("obstacles",))
    count = len(robot.statuses)
    measured.values[2] = -1.0  # far to the right of the predicted heading
    probe.publish("state", measured)
    probe.until(lambda: robot.statuses[count:] and robot.statuses[-1].input[1] > 0.1, timeout=10)


def test_filter_mode_passes_guards_and_times_out(probe, spawn):
    robot = Unicycle(probe, spawn, obstacles=[(4, 0, 1)], mode="filter")
    robot.connect(TwistStamped, "desired_velocity")

    def joystick(speed=0.4):
        message = TwistStamped(header=robot.header())
        message.twist.linear.x = speed
        probe.publish("desired_velocity", message)

    robot.drive_until(lambda _: robot.x[3] > 0.1, also=joystick)
    for _ in range(250):
        assert robot.step(also=lambda: joystick(1.0)).status == "ok"
        assert robot.gap() > 0
    assert robot.x[0] > 1

    status = robot.steps(13, also=lambda: joystick(math.nan))[-1]
    assert status.status == "braking"
    assert "desired_velocity is stale" in status.detail
    probe.until(lambda: robot.said("desired_velocity", "NaN"), each=lambda: joystick(math.nan))


def test_a_silent_adapter_is_named_and_its_gains_are_given_up_safely(probe, spawn):
    robot = Unicycle(probe, spawn, obstacles=[(9, 0.5, 0.5)], waypoints=[12.0, 0.0])
    robot.connect(Alpha, "alpha")
    asked = robot.drive_until(lambda status: status.update_due)
    assert len(asked.memory) and asked.task_kind == "waypoints"
    schedule = Schedule.constant((0.2, 0.2)).as_array().tolist()
    until = robot.time + 2.5
    alpha = Alpha(header=asked.header, schedule=schedule, period=10)
    alpha.valid_until = convert.to_stamp(until)
    probe.publish("alpha", alpha)
    assert not robot.drive_until(lambda status: status.gains[0] == 0.2, limit=9).update_due

    status = robot.drive_until(lambda status: "adapter is silent" in status.detail, limit=40)
    assert (status.status, status.gains[0]) == ("ok", 0.2)
    robot.drive_until(lambda status: status.gains[0] < 0.2, limit=40)
    assert robot.time >= until
    for _ in range(200):
        status = robot.step()
        assert status.status == "ok" and robot.gap() > 0
    assert status.gains[0] < 0.05
    probe.until(lambda: robot.said("adapter is silent"))


def test_a_late_gain_that_no_longer_suits_the_state_is_not_taken(probe, spawn):
    robot = Unicycle(probe, spawn, obstacles=[(3.5, 0.4, 0.5)], waypoints=[8.0, 0.0])
    robot.connect(Alpha, "alpha")
    asked = robot.drive_until(lambda status: status.update_due)

    def offer(gain, period):
        schedule = Schedule.constant((gain, gain)).as_array().tolist()
        until = convert.to_stamp(100)
        alpha = Alpha(header=asked.header, schedule=schedule, period=period, valid_until=until)
        probe.publish("alpha", alpha)

    offer(0.1, period=1)
    robot.drive_until(lambda _: robot.gap() < 1.2)
    assert robot.x[3] > 0.7
    offer(0.01, period=1000)
    robot.drive_until(lambda status: not status.update_due, limit=9)
    assert {(status.status, status.gains[0]) for status in robot.steps(20)} == {("ok", 0.1)}


def test_simulated_time_may_start_at_zero_stand_still_and_jump_back(probe, spawn):
    robot = Unicycle(probe, spawn, speed=0.5, waypoints=[50.0, 0.0])
    assert robot.first.status == "braking"
    assert robot.first.detail == "no message on obstacles yet"

    robot.time = 100.0
    robot.drive_until(is_ok)
    robot.steps(5)
    probe.spin(0.2)
    count = len(robot.commands)
    probe.spin(0.8)  # Longer than the time-out, but not on the ROS clock.
    assert len(robot.commands) == count
    assert is_ok(robot.step())

    robot.time = 3.0
    status = robot.step(topics=("state",))
    robot.drive_until(lambda s: s.detail == "no message on obstacles yet", 3, topics=("state",))
    assert status.status == "braking"
    robot.drive_until(is_ok, limit=3)
    probe.until(lambda: robot.said("jumped back"))


def test_ctrl_c_sends_a_stop_command_first(probe, spawn):
    robot = Unicycle(probe, spawn, speed=0.5, waypoints=[50.0, 0.0])
    robot.drive_until(is_ok)
    assert robot.process.interrupt() == 0
    probe.until(lambda: robot.statuses[-1].detail == "shutting down", timeout=10)
    probe.until(lambda: robot.commands[-1].status == "braking", timeout=10)
    assert robot.commands[-1].input[0] < 0
    assert "Traceback" not in robot.process.output()


def test_parameters_are_described_and_take_any_spelling_of_a_number(probe, spawn):
    given = {"radius": 1, "margin": "1e-3", "source_timeout": 2, "waypoints": [50, 0]}
    robot = Unicycle(probe, spawn, obstacles=[(0, 0.9, 0)], **given)
    assert robot.steps(2)[-1].status == "unsafe", "only a radius of 1 m reaches that point"
    assert {s.status for s in robot.steps(25, topics=("state",))} == {"unsafe"}

    listed = probe.call(ListParameters, "controller/list_parameters", ListParameters.Request())
    names = set(listed.result.names) - {"use_sim_time", "start_type_description_service"}
    assert names >= {"system", "method", "limits", "frame_id", "mode", *given}
    request = DescribeParameters.Request(names=sorted(names))
    described = probe.call(DescribeParameters, "controller/describe_parameters", request)
    assert all(descriptor.description for descriptor in described.descriptors)
    request = GetParameters.Request(names=["frame_id"])
    assert probe.call(GetParameters, "controller/get_parameters", request).values[0].string_value


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"radus": 0.2}, "did you mean 'radius'"),
        ({"source_timeout": "soon"}, "source_timeout"),
        ({"limits": {"speed": [0.0, 1.0]}}, "speed"),
    ],
)
def test_a_bad_parameter_gives_one_line_and_status_2(spawn, parameters, words):
    process = spawn(MODULE, **parameters)
    assert process.wait(120) == 2
    (line,) = process.output().splitlines()
    assert words in line


def test_each_command_says_how_long_it_is_safe_and_what_held_it_back(probe, spawn):
    said = probe.record(Safety, "controller/safety")
    footprint = "[[0.4, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.4, -0.2]]"
    robot = Unicycle(probe, spawn, [(0, 3, 0.2), (2.2, 0, 0.8)], mode="filter", footprint=footprint)
    robot.connect(TwistStamped, "desired_velocity")

    def ask():
        message = TwistStamped(header=robot.header())
        message.twist.linear.x = 1.0
        probe.publish("desired_velocity", message)

    robot.drive_until(lambda _: said and said[-1].obstacle == 1, also=ask)
    assert said[-1].safe_for == math.inf
    assert "obstacle 1" in said[-1].reason
    values = lambda: {v.key: v.value for d in robot.diagnostics for v in d.status[0].values}  # noqa: E731
    probe.until(lambda: values().get("safe_for") == "inf")


def test_a_goals_heading_is_kept_unless_it_was_never_set(probe, spawn):
    robot = Unicycle(probe, spawn, method="fixed-best")
    robot.connect(PoseStamped, "goal_pose")
    goal = PoseStamped()
    goal.pose.position.x, goal.pose.orientation = 0.8, convert.to_quaternion(1.0)
    robot.drive_until(
        lambda s: s.navigation == "arrived", also=lambda: probe.publish("goal_pose", goal)
    )
    assert robot.x[2] == pytest.approx(1, abs=0.1)


def broadcaster(probe, robot):
    """A function that sends where the frame `other` is in `odom`, upside down if asked."""
    tf2_ros = pytest.importorskip("tf2_ros", reason="this ROS has no tf2")
    out = tf2_ros.TransformBroadcaster(probe.node)

    def send(x, y, flipped=False):
        link = TransformStamped(header=robot.header(), child_frame_id="other")
        link.transform.translation.x, link.transform.translation.y = float(x), float(y)
        link.transform.rotation.x, link.transform.rotation.w = float(flipped), float(not flipped)
        out.sendTransform(link)

    return send


def test_a_goal_in_another_frame_follows_its_corrections(probe, spawn):
    robot = Unicycle(probe, spawn, method="fixed-best")
    send, goal = broadcaster(probe, robot), PoseStamped(header=robot.header("other"))
    goal.pose.position.x = 3.0
    robot.drive_until(
        lambda s: s.navigation == "driving",
        also=lambda: (send(0, 0), probe.publish("goal_pose", goal)),
    )
    robot.drive_until(lambda s: s.navigation == "arrived", also=lambda: send(0, robot.time > 2))
    assert math.dist(robot.x[:2], (3, 1)) < 0.4


def test_obstacles_take_the_whole_transform_of_their_own_time_and_never_a_stale_one(probe, spawn):
    said = probe.record(Safety, "controller/safety")
    robot = Unicycle(probe, spawn)
    send, disc = broadcaster(probe, robot), geometry.Obstacles.checked([(0, 3, 0.05)])

    def report(age):
        """The frame races along x. Only at `start`, and only mirrored, is the disc on the robot."""
        probe.publish(
            "obstacles", convert.obstacles_message(robot.header("other", robot.time - age), disc)
        )

    start = robot.time + 1
    robot.steps(
        24, also=lambda: send(10 * (robot.time - start), 3, flipped=True), topics=("state",)
    )
    robot.drive_until(
        lambda _: said and said[-1].status == "unsafe",
        5,
        also=lambda: report(robot.time - start),
        topics=("state",),
    )
    robot.drive_until(
        lambda _: robot.said("dropped", "is stale"), also=lambda: report(0.3), topics=("state",)
    )
