"""The executables, topics, messages, parameters and launch files of release 0.1.0."""

import math
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

messages = pytest.importorskip("oacbf_msgs.msg", reason="needs ROS 2: ./run test")

from ament_index_python import get_package_prefix, get_package_share_path  # noqa: E402
from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from geometry_msgs.msg import PoseStamped, TwistStamped  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from nav_msgs.msg import Path as PathMessage  # noqa: E402
from rcl_interfaces.srv import ListParameters  # noqa: E402
from visualization_msgs.msg import MarkerArray  # noqa: E402

PROGRAMS, STORED = (Path(__file__).parent / name for name in ("programs", "stored"))
SYSTEMS = ("unicycle", "quad2d", "quad3d", "bicycle", "vtol")
FIELDS = {
    "State": "header values",
    "Obstacles": "header x y radius vx vy",
    "Command": "header input gains status",
    "Alpha": "header gains verified valid_until candidates outside uncertain risky update_time "
    "period schedule",
    "ControllerStatus": "header status detail navigation input gains solve_time update_due task_id "
    "task_kind task_points task_tolerance memory",
}
SETTINGS = (
    "system method alpha model solver route radius margin limits goal_tolerance cruise_speed "
    "controller horizon state_weights rate_weights input_weights order construction gain_range "
    "stop_check update_period certificate_horizon risk_decay risk_eta risk_beta"
)
PARAMETERS = {
    "controller": "frame_id lockstep mode waypoints source_timeout map",
    "adapter": "frame_id lockstep map",
    "simulator": "frame_id lockstep scene real_time_factor",
    "bridge": "mode cmd_vel_in_topic cmd_vel_out_topic odom_topic scan_topic obstacle_source "
    "enable_stamped_cmd_vel ackermann_topic odom_frame_id base_frame_id center_offset laser_pose "
    "laser_upside_down command_delay source_timeout controller_timeout stop_pub_timeout "
    "scan_resolution obstacle_min_range obstacle_max_range observation_persistence track_motion",
}


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), start_new_session=True) as process:
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGINT)


def executable(package, name):
    return Path(get_package_prefix(package), "lib", package, name)


def node(package, name, **parameters):
    words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
    return running(executable(package, name), "--ros-args", "-p", "use_sim_time:=true", *words)


def check_parameters(probe, *nodes):
    for name in nodes:
        listed = probe.call(ListParameters, f"{name}/list_parameters", ListParameters.Request())
        assert set(listed.result.names) >= {*SETTINGS.split(), *PARAMETERS[name].split()}


def test_the_messages_keep_their_fields():
    for name, fields in FIELDS.items():
        assert list(getattr(messages, name).get_fields_and_field_types()) == fields.split()


def test_the_command_line_is_an_executable_of_oacbf_sim():
    assert b"bench" in subprocess.check_output([executable("oacbf_sim", "oacbf"), "--help"])


@pytest.mark.parametrize(
    ("method", "controller"),
    [
        ("oacbf", ("oacbf_controller", "controller")),
        ("od-mpc", ("oacbf_adapter", "baseline_controller")),
    ],
)
def test_three_executables_take_a_robot_to_a_goal(probe, method, controller):
    kinds = {"state": messages.State, "obstacles": messages.Obstacles, "alpha": messages.Alpha}
    kinds |= {"command": messages.Command, "controller/status": messages.ControllerStatus}
    kinds |= {"odom": Odometry, "markers": MarkerArray, "predicted_path": PathMessage}
    heard = {topic: probe.record(kind, topic) for topic, kind in kinds.items()}
    heard["/diagnostics"] = probe.record(DiagnosticArray, "/diagnostics")
    statuses, goal = heard["controller/status"], PoseStamped()
    goal.pose.position.x = 1.2
    with ExitStack() as nodes:
        nodes.enter_context(node("oacbf_sim", "simulator", scene=STORED / "scene.yaml"))
        nodes.enter_context(node("oacbf_adapter", "adapter", method=method))
        nodes.enter_context(node(*controller, method=method))
        check_parameters(probe, "simulator", "adapter", "controller")
        probe.until(lambda: statuses)
        assert (statuses[-1].status, statuses[-1].navigation) == ("braking", "idle")
        probe.until(lambda: statuses[-1].status == "ok", lambda: probe.publish("goal_pose", goal))
        probe.until(lambda: statuses[-1].navigation == "arrived" and all(heard.values()))
        assert math.dist(heard["state"][-1].values[:2], (1.2, 0)) < 0.4


def test_the_bridge_filters_commands_for_a_driver(probe):
    sent, poses = probe.record(TwistStamped, "cmd_vel"), probe.record(Odometry, "odom")
    wanted = TwistStamped()
    wanted.twist.linear.x = 0.3
    with ExitStack() as nodes:
        nodes.enter_context(node("oacbf_sim", "driver", scene=STORED / "scene.yaml"))
        nodes.enter_context(node("oacbf_bridge", "bridge", mode="filter"))
        nodes.enter_context(node("oacbf_adapter", "adapter"))
        nodes.enter_context(node("oacbf_controller", "controller", mode="filter"))
        check_parameters(probe, "bridge")
        probe.until(
            lambda: poses and poses[-1].pose.pose.position.x > 0.3,
            lambda: probe.publish("cmd_vel_in", wanted),
        )
        assert max(message.twist.linear.x for message in sent) == pytest.approx(0.3, abs=0.01)


def test_the_launch_files_and_parameter_files_are_installed():
    for name in (*SYSTEMS, "robot"):
        assert (get_package_share_path("oacbf_sim") / f"launch/{name}.launch.py").is_file()
    for name in (*SYSTEMS, "turtlebot3"):
        assert (get_package_share_path("oacbf_controller") / f"config/{name}.yaml").is_file()


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ROS wheels have no `ros2 launch`")
@pytest.mark.parametrize(
    "file",
    [
        ["oacbf_sim", "unicycle.launch.py"],
        ["oacbf_sim", "robot.launch.py", "mode:=navigate"],
        [PROGRAMS / "my_unicycle.launch.py"],
        [PROGRAMS / "my_robot.launch.py"],
    ],
)
def test_a_launch_file_takes_its_arguments_and_arrives(probe, file):
    statuses = probe.record(messages.ControllerStatus, "/one/controller/status")
    given = [f"scene:={STORED / 'scene.yaml'}", f"params_file:={STORED / 'parameters.yaml'}"]
    with running("ros2", "launch", *file, *given, "method:=oacbf", "namespace:=one", "rviz:=false"):
        probe.until(lambda: statuses and statuses[-1].navigation == "arrived")
        assert "ok" in {status.status for status in statuses}
