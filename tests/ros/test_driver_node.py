"""The nodes of robot.launch.py on real ROS 2, with the simulator playing the driver."""

import math
import tempfile

import pytest
import yaml

pytest.importorskip("oacbf_msgs.msg")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from oacbf import InputError, OacbfError
from oacbf_controller.ros.convert import seconds
from oacbf_sim.ros.robot_stack import robot_nodes
from oacbf_sim.ros.supervisor import running


@pytest.fixture(autouse=True)
def share_the_probes_domain(domain, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)  # so that the fixture's TMPDIR is read


def nodes(folder, mode, disc, **simulator):
    scene = {"system": "unicycle", "waypoints": [[3.5, 0]], "obstacles": [disc]}
    sections = {"simulator": {"delay": 0.1, **simulator}, "bridge": {"command_delay": 0.1}}
    (folder / "scene.yaml").write_text(yaml.safe_dump(scene))
    parameters = {name: {"ros__parameters": values} for name, values in sections.items()}
    (folder / "robot.yaml").write_text(yaml.safe_dump(parameters))
    return running(robot_nodes(str(folder / "robot.yaml"), mode, scene=str(folder / "scene.yaml")))


def place(message):
    return message.pose.pose.position.x, message.pose.pose.position.y


def test_it_navigates_round_an_obstacle_by_laser_and_says_only_that_it_arrived(
    probe, tmp_path, capfd
):
    odometry = probe.record(Odometry, "odom")
    with nodes(tmp_path, "navigate", {"center": [2, 0], "radius": 0.3}, loss=0.05) as stack:
        said = probe.record(DiagnosticArray, "/diagnostics")
        probe.until(lambda: any("arrived" in each.status[0].message for each in said), stack.check)
    assert math.dist(place(odometry[-1]), (3.5, 0)) < 0.4
    assert "braking: no " not in capfd.readouterr().err
    assert min(math.dist(place(message), (2, 0)) for message in odometry) > 0.6


def test_filter_mode_passes_a_joystick_on_until_a_wall_is_near(probe, tmp_path):
    odometry, sent = probe.record(Odometry, "odom"), probe.record(TwistStamped, "cmd_vel")
    stick = Twist()  # not the stamped kind that the driver takes
    stick.linear.x = 0.4
    with nodes(tmp_path, "filter", {"center": [-1002.5, 0], "radius": 1000}) as stack:

        def push():
            stack.check()
            probe.publish("cmd_vel_in", stick)

        probe.until(lambda: odometry, stack.check)
        probe.until(lambda: sent and sent[-1].twist.linear.x == pytest.approx(0.4), push)
        assert sent[-1].twist.angular.z == pytest.approx(0, abs=1e-6)
        stick.linear.x = -1.0
        probe.until(lambda: place(odometry[-1])[0] < -1.7, push)
        end = seconds(odometry[-1].header.stamp) + 2
        probe.until(lambda: seconds(odometry[-1].header.stamp) > end, push)
    assert min(math.dist(place(message), (-1002.5, 0)) for message in odometry) > 1000.3


def test_the_three_nodes_agree_and_plan_routes_by_default():
    bridge, adapter, controller = robot_nodes("turtlebot3", "filter")
    assert [spec.name for spec in (bridge, adapter, controller)] == [
        "bridge",
        "adapter",
        "controller",
    ]
    assert bridge.parameters["mode"] == controller.parameters["mode"] == "filter"
    assert bridge.parameters["source_timeout"] == controller.parameters["source_timeout"] == 0.7
    assert {spec.parameters["radius"] for spec in (bridge, adapter, controller)} == {0.13}
    assert controller.parameters["route"] is adapter.parameters["keep_arc"] is True
    assert all(("/tf", "tf") in spec.remappings for spec in (bridge, adapter, controller))
    assert robot_nodes("jackal", use_sim_time=True)[0].parameters["use_sim_time"] is True


def test_a_wrong_method_is_refused_before_any_node_starts():
    with pytest.raises(InputError, match="unknown method 'nope'"):
        robot_nodes("turtlebot3", method="nope")


def test_a_simulated_car_takes_ackermann_commands(probe, tmp_path):
    pytest.importorskip("ackermann_msgs", reason="this ROS has no ackermann_msgs")
    (file := tmp_path / "car.yaml").write_text("bridge: {ros__parameters: {ackermann_topic: car}}")
    odometry = probe.record(Odometry, "odom")
    with running(robot_nodes(str(file), scene="bicycle")) as stack:
        probe.until(lambda: odometry and place(odometry[-1])[0] > 2, stack.check)


def test_a_limit_that_is_set_on_any_node_slows_the_robot(probe, tmp_path):
    sent, stick = probe.record(TwistStamped, "cmd_vel"), Twist()
    stick.linear.x = 0.5

    def set_on(node, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return probe.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def until_speed(speed):
        sent.clear()
        done = lambda: sent and sent[-1].twist.linear.x == pytest.approx(speed, abs=1e-3)  # noqa: E731
        probe.until(done, lambda: probe.publish("cmd_vel_in", stick), timeout=30)

    with nodes(tmp_path, "filter", {"center": [0, 1005], "radius": 1000}):
        until_speed(0.5)
        for node, top in (("controller", 0.2), ("bridge", 0.35)):
            assert set_on(node, "limits.v", [-0.1, top]).successful
            until_speed(top)
        assert "margin" in set_on("controller", "margin", -1.0).reason
        assert not set_on("controller", "radius", 0.1).successful


def test_if_the_bridge_dies_the_controller_stops_the_robot(probe, tmp_path):
    sent, stick = probe.record(TwistStamped, "cmd_vel"), Twist()
    stick.linear.x = 0.5
    with nodes(tmp_path, "filter", {"center": [0, 1005], "radius": 1000}) as stack:
        probe.until(
            lambda: sent and sent[-1].twist.linear.x > 0.4,
            lambda: probe.publish("cmd_vel_in", stick),
        )
        stack.processes["bridge"].kill()
        probe.until(lambda: sent[-1].twist.linear.x == 0, timeout=10)
        with pytest.raises(OacbfError, match="the bridge node ended early"):
            stack.check()


def test_oacbf_robot_follows_the_environment_and_stops_the_robot_on_ctrl_c(
    probe, spawn, monkeypatch, tmp_path
):
    monkeypatch.setenv("OACBF_CACHE", str(tmp_path / "cold"))
    sent = probe.record(TwistStamped, "cmd_vel")
    process = spawn("oacbf", "robot", "--params", "turtlebot3", "--mode", "filter")
    probe.until(lambda: sent)
    probe.spin(2.5)  # it has fallen silent by now
    sent.clear()
    process.interrupt()
    probe.until(lambda: sent, timeout=10)
    assert process.output().count("compiling the solver") == 1
