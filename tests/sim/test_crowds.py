"""Tracks, scenes with people or several robots, and driving among them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from oacbf import InputError, SafetyFilter
from oacbf._cli import invoke
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.route.navigator import Navigator
from oacbf_sim.crowds.contacts import Contacts
from oacbf_sim.crowds.tracks import Tracks, read_tracks
from oacbf_sim.scene_file import load_scene, save_scene
from oacbf_sim.simulator import loops_for, simulate, simulate_all

PLAIN = "0\t1.0\t0.5\t2\n10\t1.0\t1.0\t2\n10\t2.0\t3\t-4\n20\t2.0\t3\t-5\n"
TRACKS = [[[0, 0.5, 2], [0.4, 1, 2]], [[0.4, 3, -4], [0.8, 3, -5]]]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeff# a comment\r\n\r\n" + PLAIN.replace("\t", "  ").replace("\n", "\r\n"),
        "frame,id,x,y\n" + PLAIN.replace("\t", ", ") + ",,,\n",
        "".join(reversed(PLAIN.splitlines(True))) + "20 2 3 -5",
        '"ID";"Y";"X";"Frame";"kind"\n1;2;.5;100;a\n1;2;1;110;a\n2;-4;3;110;b\n2;-5;3;120;b',
    ],
)
def test_a_track_file_is_read_as_people_save_it(tmp_path, text):
    (file := tmp_path / "tracks.txt").write_text(text, encoding="utf-8", newline="")
    np.testing.assert_allclose(read_tracks(file), TRACKS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no tracks"),
        ("time who where\n" + PLAIN, "line 1: the header must name"),
        (PLAIN + "30 2 3", "line 5: 3 columns"),
        (PLAIN + "30 2 nan 1", "line 5: .*finite"),
        (PLAIN + "30\t2\t3,5\t1", "line 5: .*decimal point"),
        (PLAIN + "20 2 9 9", "line 5: id 2 is in two places"),
    ],
)
def test_a_wrong_row_is_refused_by_its_line(tmp_path, text, words):
    (file := tmp_path / "tracks.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_tracks(file)


def test_a_short_gap_is_bridged_and_a_long_one_is_an_absence(tmp_path):
    (file := tmp_path / "tracks.txt").write_text("0 1 0 0\n25 1 2 0\n250 1 9 9\n260 1 9 9")
    tracks = Tracks(read_tracks(file))
    np.testing.assert_allclose(tracks.discs(0.5).rows, [[1, 0, 0.25, 2, 0]])
    assert [len(tracks.discs(time)) for time in (5, 10.2, 11)] == [0, 1, 0]


@pytest.mark.parametrize(
    ("speed", "x", "fault"), [(0.5, 0.5, True), (0.5, -0.5, False), (0.05, 0.5, False)]
)
def test_a_contact_is_the_robots_fault_only_if_it_moves_towards_the_other(speed, x, fault):
    contacts = Contacts(load_robot("unicycle"), Tracks([np.array([[0, x, 0], [9, x, 0]])]))
    for time in (2.0, 2.05):
        contacts.watch(state := np.array([0, 0, 0, speed]), state, time)
    assert [contact.at_fault for contact in contacts.found] == [fault]


def scene_of(folder, text):
    (folder / "people.txt").write_text(PLAIN)
    (folder / "scene.yaml").write_text(f"system: unicycle\n{text}")
    return load_scene(folder / "scene.yaml")


def test_a_scene_holds_tracks_from_a_file_and_its_own_and_several_robots(tmp_path):
    text = """
robots: [{waypoints: [5, 0]}, {name: b, start: {y: 1}, waypoints: [5, 1]}]
tracks: {file: people.txt, start: 0.4, radius: 0.2}
obstacles: [{radius: 0.4, track: [[0, 7, 7], [2, 9, 7]]}]
"""
    save_scene(scene_of(tmp_path, text), copy := tmp_path / "copy.yaml")
    scene = load_scene(copy)
    np.testing.assert_allclose(scene.discs(0.2).rows[:, :3], [[7.2, 7, 0.4], [3, -4.5, 0.2]])
    assert [each.name for each in scene.members()] == ["copy-robot1", "copy-b"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("waypoints: [5, 0]\ntracks: {file: nobody.txt}", "tracks: .*nobody.txt"),
        ("waypoints: [5, 0]\ntracks: {file: people.txt, start: 9}", "the tracks end at 0.8 s"),
        ("waypoints: [5, 0]\nobstacles: [{radius: 1, track: [[1, 0, 0], [1, 1, 1]]}]", "increase"),
        ("waypoints: [5, 0]\nrobots: [{waypoints: [1, 1]}]", "each has its own"),
        ("robots: [{name: a, waypoints: [1, 1]}, {name: a, waypoints: [1, 1]}]", "two are named"),
        ("robots: [{waypoints: [1, 1]}, {waypoints: [2, 2]}]", "overlaps the robot robot2"),
    ],
)
def test_a_wrong_scene_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        scene_of(tmp_path, text).members()[0].start_state(load_robot("unicycle"))


def test_it_crosses_the_crowd_that_barriers_alone_drive_into():
    scene = load_scene("crowd")
    later = [replace(scene, tracks=scene.tracks.between(start, 60)) for start in (0, 10, 20)]
    runs = [simulate(each) for each in later]
    assert {run.outcome for run in runs} == {"reached"}
    np.testing.assert_array_equal(runs[0].states, simulate(later[0]).states)
    bare = scene.settings().updated(method="fixed-high")
    assert "collision" in {simulate(each, bare).outcome for each in later}


@pytest.mark.parametrize(("side", "sign"), [("right", -1), ("left", 1)])
def test_two_robots_that_meet_head_on_pass_on_the_side_that_is_set(tmp_path, side, sign):
    other = f"{{start: {{x: 7, theta: {np.pi}}}, waypoints: [0, 0]}}"
    scene = scene_of(tmp_path, f"robots: [{{waypoints: [7, 0]}}, {other}]")
    settings = scene.settings().updated(passing_side=side, method="fixed-high", guard=True)
    runs = simulate_all(scene.members(), loops_for(scene, settings))
    assert [run.outcome for run in runs] == ["reached"] * 2
    assert sign * runs[0].states[:, 1].mean() > 0.1 < -sign * runs[1].states[:, 1].mean()


@pytest.mark.parametrize("offset", [0.0, 0.02, -0.03])
def test_two_robots_pass_in_a_corridor_with_little_to_spare(tmp_path, offset):
    walls = [
        {"center": [x / 5, side * 0.9], "radius": 0.1} for x in range(-5, 45) for side in (-1, 1)
    ]
    other = f"{{start: {{x: 8, y: {offset}, theta: {np.pi}}}, waypoints: [0, 0]}}"
    robots = f"robots: [{{waypoints: [8, {offset}]}}, {other}]"
    scene = scene_of(tmp_path, f"{robots}\ntime_limit: 16\nobstacles: {walls}")
    runs = simulate_all(scene.members(), loops_for(scene, scene.settings()))
    assert [run.outcome for run in runs] == ["reached"] * 2


def test_a_manoeuvre_that_the_guard_would_change_gives_way_to_another():
    def aim(refused=None):
        navigator = Navigator(SafetyFilter("unicycle").robot, route=False)
        navigator.admits = lambda _x, _discs, task: task.points[0, 1] != refused
        navigator.go_to([9, 0])
        walker = Obstacles.checked([(5, 0, 0.25, -1, 0)])
        return navigator.task(np.array([0, 0, 0, 1.0]), walker, 0.0).points[0, 1]

    assert 0 != aim() != aim(refused=aim())


def test_someone_who_will_cross_the_goal_later_does_not_put_the_arrival_off():
    navigator = Navigator(SafetyFilter("unicycle").robot, route=False)
    navigator.go_to([2.5, 0])
    walker = Obstacles.checked([(2.5, -3.2, 0.25, 0, 1)])
    task = navigator.task(np.array([0, 0, 0, 1.0]), walker, 0.0)
    assert task.has_goal or task.points[0, 0] == 1


def test_the_rollouts_of_an_update_do_not_grow_when_nothing_is_safe(monkeypatch):
    def steps(radius):
        """Among 30 people who close in from this far."""
        ring = np.exp(2j * np.pi * np.arange(30) / 30)
        people = np.column_stack(
            [radius * ring.real, radius * ring.imag, [0.25] * 30, -ring.real, -ring.imag]
        )
        safety, taken = SafetyFilter("unicycle"), []
        rollout = safety._loop.controller.rollout
        monkeypatch.setattr(
            safety._loop.controller, "rollout", lambda *a: taken.append(rollout(*a)) or taken[-1]
        )
        return safety.step([0, 0, 0, 1], people, goal=[9, 0]).status, sum(
            len(run.log) for run in taken
        )

    (calm, usual), (danger, most) = steps(7.0), steps(1.0)
    assert calm == "ok" != danger
    assert most <= usual < 120


def test_the_command_line_runs_a_fleet_and_crosses_crowds(capsys, tmp_path):
    words = ["--json", "--jobs", "1", "--method", "fixed-high", "--guard"]
    assert invoke(["run", "fleet", "--plot", "--out", str(tmp_path), *words]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(list(tmp_path.glob("*.csv"))) == 4
    assert (tmp_path / "fleet.png").is_file()
    for more in ([], ["--laser"]):
        assert invoke(["crowds", "--count", "1", "--params", "unicycle", *words, *more]) == 0
        row = json.loads(capsys.readouterr().out.splitlines()[0])
        assert (row["arrived"], row["at_fault"]) == (1, 0)
