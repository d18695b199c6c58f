import json

import numpy as np
import pytest
import yaml

from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_sim import scene_file as scenes
from oacbf_sim.scene_file import find_scenes, load_scene, save_scene

TEXT = """\
system: unicycle
start: {x: 1.0, y: 2.0, theta: 0.001}
waypoints: [[10.0, 1.5]]
robot: {radius: 0.25}
obstacles:
  - {center: [3.5, 2.4], radius: 0.5}
  - {center: [8.0, 9.0], radius: 0.5, velocity: [-0.5, 0.5]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "scène 1.yaml"
        path.write_text(text, encoding="utf-8")
        scene = load_scene(path)
        return scene, scene.start_state(load_robot(scene.settings()))

    return load


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.upper(),
        TEXT.replace(".0,", ",").replace("0.001", "1e-3"),
        TEXT.replace("[[10.0, 1.5]]", "[10.0, 1.5]"),
        TEXT.replace("radius: 0.5", "radius: '0.5'"),
        TEXT + "map:\ntime_limit:\n",
        json.dumps(yaml.safe_load(TEXT)),
    ],
)
def test_every_spelling_gives_the_same_scene(load, text):
    scene, start = load(text)
    assert (scene.name, scene.system, scene.time_limit) == ("scène 1", "unicycle", 100)
    assert start.tolist() == [1.0, 2.0, 0.001, 0.0]
    assert scene.waypoints.tolist() == [[10.0, 1.5]]
    assert scene.obstacles.rows.tolist() == [[3.5, 2.4, 0.5, 0, 0], [8, 9, 0.5, -0.5, 0.5]]
    assert scene.settings().radius == 0.25


@pytest.mark.parametrize("obstacles", ["", "obstacles:", "obstacles: []"])
def test_no_obstacles(load, obstacles):
    assert load(TEXT.split("obstacles")[0] + obstacles)[0].obstacles.rows.shape == (0, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TEXT, "", "not a scene"),
        ("obstacles", "obstacle", "did you mean 'obstacles'"),
        ("{center: [3.5", "{centre: [3.5", "obstacles.0: unknown key 'centre'; did you mean"),
        ("system: unicycle", "system: unicyle", "did you mean 'unicycle'"),
        ("system: unicycle", "", "system: Field required"),
        ("theta", "thet", "start: unknown state 'thet'; did you mean 'theta'"),
        ("theta: 0.001", "v: 3", r"start.v: must be within \[-1, 1\]"),
        ("theta: 0.001", "X: 3", "given twice"),
        ("theta: 0.001", "theta: .nan", "start.theta: Input should be a finite number"),
        ("theta: 0.001", "theta: yes", "start.theta: must be a number"),
        ("[[10.0, 1.5]]", "[]", "waypoints: .*at least 1"),
        ("[[10.0, 1.5]]", "[[10, 1, 2]]", r"waypoints: each must be \[x, y\]"),
        ("[[10.0, 1.5]]", "[[10, 1, 2], [3, 4]]", "same number of coordinates"),
        ("[[10.0, 1.5]]", "[[1e300, 0]]", "waypoints.0.0: .*less than"),
        ("radius: 0.5}", "radius: -1}", "obstacles.0.radius: .*greater than"),
        ("robot:", "time_limit: 0\nrobot:", "time_limit: .*greater than"),
        ("robot:", "goal_tolerance: 0\nrobot:", "goal_tolerance: .*greater than"),
        ("radius: 0.5}", "radius: 0,5}", "decimal comma"),
        ("radius: 0.25", "radus: 0.25", "robot: unknown key 'radus'; did you mean 'radius'"),
        ("radius: 0.25", "radius: 0", "robot: radius: .*greater than 0"),
        ("[3.5, 2.4]", "[1.6, 2.0]", r"start: .* starts inside the obstacle at \(1.6, 2\)"),
        ("[3.5, 2.4]", "[10.1, 1.5]", "waypoints.0: the goal is inside the obstacle"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_file_and_field(load, old, new, message):
    with pytest.raises(InputError, match=rf"scène 1\.yaml: .*{message}") as caught:
        load(TEXT.replace(old, new))
    assert "\n" not in str(caught.value)


def test_a_moving_obstacle_may_begin_on_the_goal(load):
    assert load(TEXT.replace("[8.0, 9.0]", "[10.0, 1.5]"))[0].obstacles.rows[1, 0] == 10


def test_too_many_obstacles_are_refused(load):
    many = "  - &d {center: [5, 5], radius: 1}\n" + "  - *d\n" * scenes.MAX_OBSTACLES
    with pytest.raises(InputError, match=f"obstacles: .*at most {scenes.MAX_OBSTACLES}"):
        load(TEXT + many)


def test_the_scene_overrides_the_parameters_but_must_be_for_their_robot(load):
    scene, _ = load(TEXT + "goal_tolerance: 0.1\nroute: true\n")
    settings = scene.settings(Settings(radius=0.4, margin=0.1))
    assert (settings.radius, settings.margin, settings.goal_tolerance) == (0.25, 0.1, 0.1)
    assert settings.route
    with pytest.raises(InputError, match="the parameters are for 'quad2d'"):
        scene.settings(Settings(system="quad2d"))


def test_files_that_a_scene_names_are_relative_to_it(tmp_path):
    (tmp_path / "a.yaml").write_text("system: Mine.py\nmap: maps/m.yaml\nwaypoints: [[1, 1]]")
    scene = load_scene(tmp_path / "a.yaml")
    assert (scene.system, scene.map) == (str(tmp_path / "Mine.py"), tmp_path / "maps" / "m.yaml")


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_built_in_scene_survives_saving(system, tmp_path):
    scene = load_scene(system)
    save_scene(scene, tmp_path / "copy.yaml", "two\nlines")
    copy, robot = load_scene(tmp_path / "copy.yaml"), load_robot(system)
    assert copy.system == system
    np.testing.assert_array_equal(copy.start_state(robot), scene.start_state(robot))
    np.testing.assert_array_equal(copy.obstacles, scene.obstacles)
    np.testing.assert_array_equal(copy.waypoints, scene.waypoints)


def test_a_folder_stands_for_its_scenes(tmp_path):
    with pytest.raises(InputError, match="holds no scene"):
        find_scenes([str(tmp_path)])
    for name in ("b.YML", "a.json", "notes.txt", "._a.yaml"):
        (tmp_path / name).touch()
    found = find_scenes([str(tmp_path), "vtol"])
    assert found == [str(tmp_path / "a.json"), str(tmp_path / "b.YML"), "vtol"]
