"""The simulator node, with the test playing the controller."""

import json

import numpy as np
import pytest

from oacbf_controller.geometry import obstacles as geometry

pytest.importorskip("oacbf_msgs", reason="needs ROS 2 and the built messages: ./run test")

from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from oacbf_bridge.ros.markers import marker_array
from oacbf_bridge.view.picture import Sight, draw
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_controller.ros import convert
from oacbf_msgs.msg import Alpha, Command, Obstacles, State
from oacbf_sim.scene_file import load_scene


def test_a_missing_command_is_never_logged_as_ok(probe, spawn, tmp_path):
    result = tmp_path / "result.json"
    states = probe.record(State, "state")
    process = spawn("oacbf_sim.ros", result_file=str(result), real_time_factor=2)

    def answer(a):
        if states and convert.seconds(states[-1].header.stamp) < 0.24:
            probe.publish("alpha", Alpha())
            command = Command(header=states[-1].header, input=[a, 0.0], gains=[0.1], status="ok")
            probe.publish("command", command)

    probe.until(lambda: "NaN or Inf in a" in process.output(), each=lambda: answer(np.nan))
    assert {convert.seconds(state.header.stamp) for state in states} == {0}
    probe.until(result.exists, each=lambda: answer(9.0))

    run = json.loads(result.read_text())
    assert (run["outcome"], run["commands"][-1][2]) == ("infeasible", "late")
    speeds = np.array(run["path"])[:, 3]
    assert np.diff(speeds) == pytest.approx(0.5 * 0.05), "the plant saturates at its limit"


@pytest.mark.parametrize("system", SYSTEMS)
def test_markers_show_every_robot_and_its_scene(system):
    scene = load_scene(system)
    robot = load_robot(scene.settings())
    x = scene.start_state(robot)
    sight = Sight(x, scene.obstacles, goals=scene.waypoints, trail=np.array([x - 1, x]))
    drawn = marker_array(draw(robot, sight), Header(frame_id="odom"), robot.radius)
    drawn = deserialize_message(serialize_message(drawn), MarkerArray).markers[1:]

    assert {marker.ns for marker in drawn} >= {"robot", "obstacles", "goal", "trail"}
    body = next(marker for marker in drawn if marker.ns == "robot")
    corners = np.array(robot.footprint or robot.radius * np.array(robot.outline))
    reach = [np.hypot(p.x - x[0], p.y - x[1]) for p in body.points[:-1]]
    assert reach == pytest.approx(np.hypot(*corners.T))
    discs = {(m.pose.position.x, m.pose.position.y, m.scale.x / 2) for m in drawn}
    assert discs >= set(map(tuple, scene.obstacles.rows[:, :3]))


def test_obstacles_survive_the_wire_up_to_the_limit():
    rows = np.random.default_rng(0).uniform(0, 9, (convert.MAX_OBSTACLES + 1, 5))
    obstacles = geometry.Obstacles(rows)
    data = serialize_message(convert.obstacles_message(Header(), obstacles[1:]))
    assert np.array_equal(
        convert.read_obstacles(deserialize_message(data, Obstacles)), obstacles[1:]
    )
    with pytest.raises(InputError, match="the limit is 100,000"):
        convert.read_obstacles(convert.obstacles_message(Header(), obstacles))


@pytest.mark.parametrize(
    ("fields", "words"),
    [({"y": []}, "y has 0"), ({"vx": [1.0]}, "vy has 0"), ({"radius": [-1.0]}, "radius >= 0")],
)
def test_malformed_obstacles_are_named(fields, words):
    with pytest.raises(InputError, match=words):
        convert.read_obstacles(Obstacles(**{"x": [1.0], "y": [1.0], "radius": [1.0], **fields}))
