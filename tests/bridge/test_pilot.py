"""Odometry is a witness, the robot is what it does, and an order is kept to."""

import cmath
import math

import numpy as np
import pytest

from oacbf import InputError, Pilot

AHEAD = (0.9, 0, 0)
END = [(1004, 0, 1000)]
POST = [(2, 0.1, 0.3)]
CART = [[0.8, 0.24], [-0.2, 0.24], [-0.2, -0.24], [0.8, -0.24]]


def in_the_world(pose, twist):
    velocity = twist[0] * cmath.exp(1j * (pose[2] + 2))
    place = complex(*pose[:2]) * cmath.exp(2j)
    return (place.real, place.imag, pose[2] + 2), (velocity.real, velocity.imag, twist[2])


def test_a_sound_robot_is_accused_of_nothing(floor):
    site = floor([(0, 1005, 1000)], mode="filter")
    runs = [site.run(2, command) for command in (AHEAD, (0.3, 0, -0.8), (0, 0, 1), (-0.4, 0, 0))]
    assert {run.said for run in runs} == {""}
    np.testing.assert_allclose(runs[1].sent[-1], (0.3, 0, -0.8), atol=1e-4)


@pytest.mark.parametrize(
    ("report", "words"),
    [
        (lambda pose, twist: (pose, (0, 0, 0)), "twist is missing"),
        (lambda pose, twist: (pose, None), "twist is missing"),
        (lambda pose, twist: (pose, (math.nan,) * 3), "twist is missing"),
        (lambda pose, twist: (pose, (-twist[0], 0, twist[2])), "disagrees"),
        (in_the_world, "in the odometry frame"),
    ],
)
def test_a_wrong_twist_is_found_out_and_done_without(floor, report, words):
    site = floor(END, mode="filter")
    site.report = report
    said = site.run(7, AHEAD).said
    assert words in said
    assert "accel" not in said
    assert site.place.real > 3.3


@pytest.mark.parametrize(("shift", "yaw"), [(0.4j, 0.0), (0j, 0.4), (1e5 + 0j, -2.0)])
def test_the_goal_is_carried_across_a_jump(floor, shift, yaw):
    def jumped(pose, twist):
        place = shift + complex(*pose[:2]) * cmath.exp(1j * yaw)
        return (place.real, place.imag, pose[2] + yaw), twist

    site = floor(POST)
    site.pilot.go_to(4, 0, 1.0)
    site.run(2)
    site.report = jumped
    assert "odom jumped" in site.run(12).said
    assert abs(site.place - 4) < 0.3
    assert site.heading == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        ({"speeding": 0.36, "braking": 0.36}, "acceleration is only about 0.36"),
        ({"braking": 0.72}, "acceleration is only about 0.72"),
        ({"delay": 0.5}, "delay of about 0.50"),
    ],
)
def test_a_robot_that_is_not_as_described_stops_in_time_and_says_what_it_is(floor, truth, words):
    site = floor(END, mode="filter", method="fixed-high")
    vars(site).update(truth)
    assert words in site.run(9, AHEAD).said
    assert site.place.real > 3.3


@pytest.mark.parametrize("truth", [{"speeding": 0.36, "braking": 0.36}, {"delay": 0.5}])
def test_without_the_estimate_such_a_robot_hits_the_wall(floor, truth):
    site = floor(END, mode="filter", method="fixed-high", estimate_mismatch=False)
    vars(site).update(truth)
    with pytest.raises(AssertionError):
        site.run(9, AHEAD)


def test_held_wheels_are_neither_weak_motors_nor_a_shut_door(floor):
    site = floor([*floor.wall(2.5 - 3j, 2.5 - 0.45j), *floor.wall(2.5 + 0.45j, 2.5 + 3j)])
    site.pilot.go_to(4, 0)
    site.run(1.5)
    site.held = True
    held = site.run(12)
    assert "wheels" in held.said
    assert abs(held.sent[50:, 0]).max() <= 0.2 + 1e-9
    site.held = False
    after = site.run(6)
    assert after.arrived
    assert "accel" not in held.said + after.said


def test_a_trip_that_is_slower_than_the_dead_band_still_ends(floor):
    site = floor(POST, cruise_speed=0.1)
    site.dead_band = 0.15
    site.pilot.go_to(0.6, 0)
    run = site.run(20)
    assert run.arrived
    assert "dead band" in run.said


def test_a_long_cart_lines_up_with_a_door_that_its_circle_would_not_pass(floor):
    door = [*floor.wall(2.8 - 5j, 2.8 + 0.5j), *floor.wall(2.8 + 1.35j, 2.8 + 5j)]
    site = floor(door, footprint=CART)
    site.pilot.go_to(5, 0)
    run = site.run(14)
    assert run.arrived
    assert abs(run.places.imag).max() < 1.2


def test_a_goal_that_cannot_be_reached_ends_in_a_stop_that_lasts(floor):
    site = floor([(2.5, 0, 0.6)], observation_persistence=4)
    site.pilot.go_to(2.5, 0)
    site.run(14)
    run = site.run(10)
    assert run.said == "there is no route to the goal"
    assert not run.sent.any()


@pytest.mark.parametrize("jitter", [0.0, 0.01])
def test_a_plan_that_is_sent_again_keeps_its_progress(floor, jitter):
    site, path = (
        floor(END),
        np.array([(x, 0.0) for x in [*np.linspace(0, 2.5, 20), *np.linspace(2.5, 1, 12)]]),
    )

    def send():
        if len(site.answers) % 8 == 0:
            site.pilot.follow(path + site.rng.normal(0, jitter, path.shape))

    run = site.run(18, each=send)
    assert run.arrived
    assert run.places.real.max() > 2


def test_a_lower_speed_limit_and_a_wider_margin_take_effect_as_the_robot_slows(floor):
    site = floor(END, mode="filter", method="fixed-high")
    site.run(2.5, AHEAD)
    site.pilot.configure(limits={"v": (-0.3, 0.3)}, margin=0.5)
    assert "takes effect" in site.run(1, AHEAD).said
    assert {answer.status for answer in site.answers[-20:]} == {"ok"}
    assert site.speed == pytest.approx(0.3, abs=1e-3)
    site.run(8, AHEAD)
    assert 3.0 < site.place.real < 3.45
    with pytest.raises(InputError, match="radius is read at start-up"):
        site.pilot.configure(radius=0.1)


def test_while_it_is_not_enabled_commands_pass_and_it_says_so(floor):
    site = floor([(1000.4, 0, 1000)], mode="filter")
    site.pilot.enable(False)
    run = site.run(0.5, (0.15, 0, 0))
    assert (run.sent == (0.15, 0, 0)).all()
    assert "PROTECTION IS OFF" in run.said
    assert site.answers[-1].status == "unprotected"


def test_bad_readings_are_named_and_the_next_good_ones_count(floor):
    site = floor(END, mode="filter")
    site.run(0.5, AHEAD)
    site.pilot.on_command(site.time, (math.nan, 0, 0))
    site.pilot.on_odometry(site.time, (math.inf, 0, math.inf))
    said = site.run(0.2, AHEAD).said
    assert "on cmd_vel_in: it holds NaN" in said
    assert "on odom: its pose holds NaN" in said
    site.pilot.on_odometry(1e9, (0, 0, 0))
    assert "clock" in site.run(0.1, AHEAD).said
    site.run(2, AHEAD)
    assert site.speed > 0.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.on_scan(0, [1.0], 0, 0.1, 0.1, 5, source="rear"), "unknown source 'rear'"),
        (lambda p: p.on_scan(0, [[1.0]], 0, 0.1, 0.1, 5), "ranges must be a list"),
        (lambda p: p.on_points(0, np.zeros((4, 2)), source="scan"), "rows of"),
        (lambda p: p.on_odometry(0, (1, 2)), "pose must be"),
        (lambda p: p.go_to(1, 2, math.nan), "heading must be"),
        (lambda p: p.step("now"), "expected a number"),
        (lambda p: Pilot("unicycle", comand_delay=1), "did you mean 'command_delay'"),
        (lambda p: Pilot("unicycle", scan={"type": "radar"}), "scan.type"),
        (lambda p: Pilot("unicycle", observation_sources=[]), "at least one"),
        (lambda p: Pilot("turtlebot5"), "did you mean 'turtlebot"),
    ],
)
def test_a_call_of_the_wrong_form_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call(Pilot("unicycle", method="fixed-best"))


@pytest.mark.parametrize(
    "preset", ["turtlebot3", "turtlebot3_burger", "turtlebot3_waffle", "turtlebot4", "jackal"]
)
def test_each_preset_drives_round_a_post(floor, preset):
    site = floor(
        [(1, 0.05, 0.1)]
        + [(1004 * x, 1004 * y, 1000) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    )
    site.pilot = Pilot(preset, laser_pose=(0, 0, 0))
    site.pilot.go_to(1.8, 0)
    assert site.run(12).arrived


def test_a_tracker_s_error_is_added_to_the_bound_on_straying_unless_one_is_given():
    assert Pilot("unicycle")._loop.robot.stray_speed == pytest.approx(0.5)
    assert Pilot("unicycle", stray_speed=0.1)._loop.robot.stray_speed == 0.1
