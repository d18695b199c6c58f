"""Space is occupied, seen free or unseen."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from oacbf import InputError
from oacbf_bridge.sources.cloud import unpack_cloud

AHEAD, BACK = (0.9, 0, 0), (-0.5, 0, 0)
END = [(1003, 0, 1000)]  # a wall 3 m ahead
SIDES = [(0, 1001.5, 1000), (0, -1001.5, 1000)]


@pytest.mark.parametrize("value", [0.0, math.nan, -1.0, 99.0, "frozen"])
def test_a_laser_that_says_nothing_stops_the_robot_and_is_named(floor, value):
    site, last = floor([(4, 1, 0.5), *SIDES], mode="filter"), []
    site.spoil = lambda ranges: last.append(ranges) or ranges
    site.run(1, AHEAD)
    site.spoil = lambda ranges: last[-1] if value == "frozen" else np.full(360, value)
    assert "scan" in site.run(3, AHEAD).said
    assert (site.speed, site.place.real < 1.7) == (0, True)


@pytest.mark.parametrize("clock", [-2.0, 2.0])
def test_a_laser_on_another_clock_is_named(floor, clock):
    site = floor(SIDES, mode="filter")
    site.clock = clock
    assert "clock" in site.run(1, AHEAD).said
    assert site.place == 0


def test_it_backs_over_its_own_track_but_not_into_unseen_space(floor):
    site = floor([(-0.6, 0, 0.2), *SIDES], mode="filter")
    site.view = math.pi
    site.run(2, AHEAD)
    assert "unseen" in site.run(7, BACK).said
    assert -0.08 < site.place.real < 0.05


def test_a_blind_sector_is_not_free(floor):
    site = floor([(2, 0, 0.1), *SIDES], mode="filter")
    site.spoil = lambda ranges: np.where(abs(np.arange(360) - 180) < 25, np.nan, ranges)
    assert "unseen" in site.run(4, AHEAD).said


def test_with_a_narrow_view_it_looks_round_before_it_sets_off(floor):
    site = floor([(1.5, 0.1, 0.2), *SIDES])
    site.view = 1.2
    site.pilot.go_to(3, 0)
    assert site.run(20).arrived


def test_returns_from_its_own_body_are_no_obstacle(floor):
    site = floor(END, mode="filter")
    site.spoil = lambda ranges: np.where(np.arange(360) % 90 - 45 == 0, 0.25, ranges)
    site.run(6, AHEAD)
    assert site.place.real > 2.3


def test_what_is_too_near_to_see_is_not_forgotten(floor):
    site = floor(END, mode="filter", obstacle_min_range=0.7, observation_persistence=2)
    site.run(12, AHEAD)
    assert site.place.real > 2.3


def test_a_speck_goes_and_a_rod_stays(floor):
    site = floor([(2.5, 0.12, 0.003), *SIDES], mode="filter")
    site.spoil = lambda ranges: np.where((np.arange(360) == 178) & (site.time == 0), 0.5, ranges)
    site.run(10, (0.5, 0, 0))
    assert 1.8 < site.place.real < 2.3


def camera(site, box):
    """Sees the floor, and the face of a box given as its x and the heights of its two edges."""

    def sense():
        y, other = (
            each.ravel() for each in np.meshgrid(np.linspace(-1, 1, 120), np.linspace(0, 1, 60))
        )
        ahead = box[0] - site.place.real
        face = np.column_stack([0 * y + ahead, y, box[1] + other * (box[2] - box[1])])
        ground = np.column_stack([0.5 + 5 * other, y * (0.5 + 5 * other), 0 * y])
        hidden = (ground[:, 0] > ahead) & (0.5 * (1 - ahead / ground[:, 0]) > box[1] - 1e-9)
        points = np.vstack([face, ground[~hidden], np.full((5, 3), np.nan)])
        points = points[~(abs(points[:, 2] - 0.5) > 0.6 * points[:, 0])]  # its field of view
        site.pilot.on_points(
            site.time, points + site.rng.normal(0, 0.003, points.shape), (0, 0, 0.5)
        )

    site.sense = sense


@pytest.mark.parametrize(
    ("box", "stops"), [((2, 0, 0.12), True), ((2, 0.5, 0.55), True), ((2, 0.9, 1), False)]
)
def test_a_camera_guards_what_the_laser_misses_within_the_robots_height(floor, box, stops):
    site = floor(SIDES, mode="filter", observation_sources="scan camera", max_obstacle_height=0.8)
    camera(site, box)
    site.run(6, AHEAD)
    assert (1.3 < site.place.real < 1.7) if stops else site.place.real > 3


def test_a_camera_clears_what_it_sees_through_and_must_stay_alive(floor):
    site = floor(SIDES, mode="filter", observation_sources=["scan", "camera"])
    camera(site, box := [1.5, 0, 0.3])
    site.run(0.5, (0, 0, 0))
    box[0] = 50
    site.run(3, AHEAD)
    assert site.place.real > 2
    site.sense = lambda: None
    assert "camera" in site.run(2, AHEAD).said
    assert site.speed == 0


def test_a_sonar_guards_what_the_laser_misses(floor):
    site = floor(
        SIDES, mode="filter", observation_sources=["scan", "sonar"], sonar={"pose": [0.3, 0, 0]}
    )
    site.sense = lambda: site.pilot.on_range(site.time, 1.7 - site.place.real, 0.4, 0.02, 3.0)
    site.run(6, AHEAD)
    assert 1.3 < site.place.real < 1.7


def cloud(order="<", kind="f4", **changes):
    """Two rows of two points, with other fields between x, y and z and padding after each row."""
    points = np.arange(12.0).reshape(4, 3)
    layout = np.dtype(
        {"names": list("zxy"), "formats": [order + kind] * 3, "offsets": [0, 9, 20], "itemsize": 31}
    )
    table = np.zeros(4, layout)
    table["x"], table["y"], table["z"] = points.T
    fields = [
        SimpleNamespace(
            name=n, offset=layout.fields[n][1], datatype={"f4": 7, "f8": 8, "i2": 3}[kind]
        )
        for n in "xyz"
    ]
    data = table[:2].tobytes() + bytes(5) + table[2:].tobytes() + bytes(5)
    values = {
        "height": 2,
        "width": 2,
        "point_step": 31,
        "row_step": 67,
        "is_bigendian": order == ">",
    }
    return SimpleNamespace(**{**values, "fields": fields, "data": data, **changes})


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
def test_a_cloud_is_read_in_any_layout(order, kind):
    assert unpack_cloud(cloud(order, kind)).ravel().tolist() == list(range(12))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fields": cloud().fields[:2]}, "no field 'z'"),
        ({"data": bytes(100)}, "100 bytes"),
        ({"row_step": 10}, "row_step"),
        ({"point_step": 12}, "outside point_step"),
        ({"width": 10**7}, "the limit is"),
    ],
)
def test_a_cloud_that_cannot_be_read_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        unpack_cloud(cloud(**changes))


@pytest.mark.parametrize("points", [[], np.full((9, 3), np.nan), np.zeros((9, 3))])
def test_a_cloud_with_nothing_in_it_is_silence(floor, points):
    site = floor(SIDES, mode="filter", observation_sources=["scan", "camera"])
    site.sense = lambda: site.pilot.on_points(site.time, points)
    assert "camera yet: none of its readings" in site.run(1, AHEAD).said
    assert site.place == 0
