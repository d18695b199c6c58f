import json
import subprocess
import sys
from itertools import repeat

import numpy as np
import pytest

from oacbf._cli import invoke
from oacbf_bridge.odometry import Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.driving import drive
from oacbf_sim.scene import Scene
from oacbf_sim.scene_file import save_scene


def scene(*discs, system="unicycle", seconds=40.0):
    robot = load_robot(system)
    goal = np.array([[4.0, 0.0, 0.0][: len(robot.position)]])
    obstacles = Obstacles.checked(discs)
    return Scene(
        "test", system, dict(robot.baselines.suite_start), goal, obstacles, time_limit=seconds
    )


def trip(where, operator=None, response=0.0, **world):
    options = BridgeOptions(command_delay=world.get("delay", 0.0) + response)
    stick = operator and repeat(operator)
    return drive(where, where.settings(), DriverOptions(**world), options, stick)


def runs(capsys, *arguments):
    status = invoke(["drive", *map(str, arguments), "--json", "--jobs", "1"])
    return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    ("asked", "given"),
    [((0.6, -0.3), (0.6, -0.3)), ((-0.2, 0.0), (-0.2, 0.0)), ((9, 9), (0.5, 0.5))],
)
def test_in_open_space_a_command_passes_unchanged_within_the_limits(asked, given):
    run = trip(scene(seconds=3.0), Twist(asked[0], yaw_rate=asked[1]), delay=0.1).run
    assert (run.states[-1, 3], run.inputs[-1, 1]) == pytest.approx(given, abs=1e-4)


@pytest.mark.parametrize(("system", "response"), [("unicycle", 0), ("bicycle", 0), ("quad3d", 0.9)])
def test_full_speed_at_a_wall_comes_close_and_does_not_collide(system, response):
    wall = scene((1004.2, 0, 1000), system=system, seconds=8.0)
    assert 0 < trip(wall, Twist(1.0), response, delay=0.1).run.clearance < 1.5


def test_an_obstacle_ahead_does_not_make_the_filter_crawl():
    run = trip(scene((1.7, 0, 0.1), seconds=6.0), Twist(1.0)).run
    assert run.states[:, 3].max() > 0.4
    assert run.clearance > 0


def test_inside_the_margin_it_may_back_away_but_not_go_on():
    close = scene((0.51, 0, 0.2), seconds=3.0)
    assert trip(close, Twist(-0.3)).run.states[-1, 0] < -0.5
    assert trip(close, Twist(0.3)).run.clearance > 0.005


@pytest.mark.parametrize("operator", ["straight", "random"])
def test_an_operator_cannot_hit_anything_in_a_room(capsys, operator):
    status, results = runs(capsys, "unicycle", "--suite", "room", "--operator", operator)
    assert status == 0
    assert (results[0]["time"], results[0]["min_clearance"] > 0) == (15.0, True)


def test_it_finds_its_way_round_a_wall_with_a_180_degree_laser():
    wall = [(2.0, y, 0.06) for y in np.arange(-1, 1.05, 0.1)]
    assert trip(scene(*wall), field_of_view=180.0).arrived


def test_it_arrives_through_noise_delay_and_losses():
    assert trip(scene((2, 0.1, 0.4)), noise=0.02, delay=0.1, loss=0.1).arrived


def test_it_keeps_clear_of_something_that_crosses_its_path():
    assert trip(scene((2.5, -2.1, 0.25, 0, 0.6))).arrived


def test_the_turtlebot_parameters_drive_a_turtlebot(capsys, tmp_path):
    save_scene(scene((1, 0.05, 0.2)), file := tmp_path / "short.yaml")
    status, [result] = runs(capsys, file, "--params", "turtlebot3")
    assert status == 0
    assert 3.9 / 0.22 < result["time"] < 25


def test_the_referee_agrees_with_a_log(capsys, tmp_path, data_dir):
    save_scene(scene((2, 0.1, 0.4)), file := tmp_path / "one.yaml")
    _, [result] = runs(capsys, file, "--out", tmp_path)
    command = [sys.executable, data_dir / "referee.py", file, tmp_path / "one.csv"]
    verdict = json.loads(subprocess.check_output(command))
    assert verdict["outcome"] == result["outcome"] == "reached"
    assert verdict["min_clearance"] == pytest.approx(result["min_clearance"], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("unicycle --loss 2", "loss"),
        ("unicycle --operator stright", "did you mean 'straight'"),
        ("unicycle --suite room", "--operator"),
        ("vtol", "takes no velocity commands"),
        ("unicycle --params nowhere.yaml", "nowhere.yaml"),
    ],
)
def test_bad_input_is_one_line(capsys, arguments, words):
    assert invoke(["drive", *arguments.split()]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line
