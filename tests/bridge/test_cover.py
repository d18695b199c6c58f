import bz2
from itertools import islice

import numpy as np
import pytest

from oacbf_bridge.options import SourceOptions
from oacbf_bridge.sources.laser import Laser, Scan
from oacbf_bridge.space.cover import Cover as Standing
from oacbf_bridge.space.sweep import lay_out
from oacbf_bridge.space.tracker import Tracker
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.lidar import cast

LASER = Laser(SourceOptions())


class Cover:
    """What stands and what moves, as one source's share of the space has them."""

    def __init__(self, cell, memory):
        self.standing, self.tracker = Standing(cell, memory), Tracker()

    def add(self, sweep):
        self.standing.add(sweep, ~self.tracker.add(sweep, 0.0), near=0.5)

    def discs(self, time):
        return self.standing.discs + self.tracker.discs(time)


def look(discs, time=0.0, position=0j, heading=0.0, view=2 * np.pi, noise=0.0):
    origin, step = np.array([position.real, position.imag]), view / 360
    ranges = cast(
        Obstacles.checked(np.reshape(discs, (-1, 3))), origin, heading - view / 2, step, 360, 8.0
    )
    rng = np.random.default_rng(round(time * 100))
    ranges += rng.normal(0, noise, 360)
    position += complex(*rng.normal(0, noise / 2, 2))
    return lay_out(
        LASER.observe(Scan(time, ranges, -view / 2, step, 0.1, 8.0)), time, position, heading
    )


def gaps(points, discs):
    """From each point to the nearest disc's edge; negative inside."""
    distance = np.abs(np.atleast_1d(points)[:, None] - (discs[:, 0] + 1j * discs[:, 1]))
    return (distance - discs[:, 2]).min(axis=1, initial=np.inf)


def clutter(seed, count=25):
    rng = np.random.default_rng(seed)
    y = rng.uniform(1.0, 4, count) * rng.choice([-1, 1], count)
    return np.column_stack([rng.uniform(-3, 6, count), y, rng.uniform(0.05, 0.6, count)])


@pytest.mark.parametrize("shift", [0j, 5e5 + 5e6j])
def test_every_return_is_covered_and_no_disc_reaches_far_from_a_surface(shift):
    world, cover = clutter(0), Cover(0.05, 20.0)
    world[:, :2] += shift.real, shift.imag
    for step in range(30):
        sweep = look(world, step / 10, shift + step / 10, step / 5)
        cover.add(sweep)
        discs = cover.discs(sweep.stamp).rows
        assert gaps(sweep.returns, discs).max() <= 0
        assert (gaps(discs[:, 0] + 1j * discs[:, 1], world) + discs[:, 2]).max() < 0.04


def test_a_gap_10_cm_wider_than_the_robot_stays_open():
    wall = [(2.0, side * (0.4 + 0.05 * k), 0.05) for side in (-1, 1) for k in range(30)]
    cover = Cover(0.05, 20.0)
    for step in range(40):
        cover.add(look(wall, step / 10, complex(step / 10)))
    assert 0.32 < gaps(np.linspace(0, 4, 400), cover.discs(4.0).rows).min() <= 0.35


def test_an_obstacle_that_leaves_the_view_is_remembered_for_a_while():
    cover = Cover(0.05, 5.0)
    cover.add(look([1, 0, 0.2], 0.0, view=np.pi))
    cover.add(look([1, 0, 0.2], 4.9, heading=np.pi, view=np.pi))
    assert gaps(0.8, cover.discs(4.9).rows) <= 0
    cover.add(look([1, 0, 0.2], 5.1, heading=np.pi, view=np.pi))
    assert len(cover.discs(5.1).rows) == 0


def test_a_hidden_obstacle_stays_and_a_removed_one_goes_at_once():
    cover = Cover(0.05, 5.0)
    cover.add(look([3, 0, 0.2], 0.0))
    cover.add(look([1, 0, 0.3], 1.0))
    assert gaps(2.8, cover.discs(1.0).rows) <= 0
    cover.add(look([], 2.0))
    assert len(cover.discs(2.0).rows) == 0


@pytest.mark.parametrize("velocity", [-1.0, 0.8, 0.5j, -0.3 - 1.2j])
def test_a_moving_thing_gets_its_velocity_and_leaves_no_trail(velocity):
    cover = Cover(0.05, 20.0)
    for step in range(12):
        centre = 2.5 + velocity * step / 10
        world = [(centre.real, centre.imag, 0.25), (-1, 1, 0.3)]
        cover.add(look(world, step / 10, complex(step / 20), noise=0.01))
    discs = cover.discs(1.1).rows
    own = np.abs(discs[:, 0] + 1j * discs[:, 1] - centre) < 0.32
    assert own.any()
    assert np.abs(discs[own, 3] + 1j * discs[own, 4] - velocity).max() < 0.2
    first_sight = np.hypot(discs[:, 0] - 2.5, discs[:, 1]) < 0.4  # hidden if it comes head-on
    assert (own | (discs[:, 0] < 0) | (first_sight & (velocity == -1))).all()
    assert not discs[~own, 3:].any()


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_nothing_seems_to_move_because_the_robot_does(noise):
    for seed in range(4):
        cover, world = Cover(0.05, 20.0), clutter(seed)
        for step in range(40):
            cover.add(look(world, step / 10, complex(step / 10), step / 10, noise=noise))
            assert not cover.discs(step / 10).rows[:, 3:].any()


def test_every_return_of_a_real_log_is_covered(data_dir):
    cover, angles, count = Cover(0.05, 2.0), np.radians(np.arange(-90, 90)), 0
    with bz2.open(data_dir / "data" / "laser" / "intel.clf.bz2", "rt") as log:
        scans = (line.split() for line in log if line.startswith("FLASER"))
        for fields in islice(scans, 0, None, 8):
            values = np.array(fields[2:185], float)
            ranges, (x, y, heading), time = values[:180], values[180:], count / 5
            scan = Scan(time, ranges, angles[0], np.radians(1), 0.0, 81.0)
            cover.add(lay_out(LASER.observe(scan), time, complex(x, y), heading))
            points = complex(x, y) + ranges * np.exp(1j * (heading + angles))
            assert gaps(points[ranges < 81], cover.discs(time).rows).max() <= 0
            count += 1
    assert count == 1_704


def legs(time, y=0.0):
    """Someone who walks up the line x = 3 at 1 m/s."""
    swing = 0.15 * np.sin(5.5 * time)
    return [(3 + side * 0.1, y + time + side * swing, 0.06) for side in (-1, 1)]


def test_two_legs_are_one_person_who_is_followed_behind_a_pillar():
    tracker, found = Tracker(), []
    for time in np.arange(0, 4, 0.1):
        tracker.add(look([*legs(time, -2), (1.5, 0, 0.2)], time, noise=0.005), 0.0)
        found.append(tracker.discs(time).rows - (3, time - 2, 0, 0, 1))
    assert {len(rows) for rows in found[8:]} == {1}
    errors = np.vstack(found[8:])
    assert np.hypot(errors[:, 0], errors[:, 1]).max() < 0.35
    assert np.median(np.hypot(errors[:, 3], errors[:, 4])) < 0.3


def test_a_person_with_a_long_stride_is_placed_no_further_off_than_their_legs():
    tracker = Tracker()
    for time in np.arange(0, 1.55, 0.1):
        tracker.add(look([(2, time - 1.5 + side, 0.06) for side in (-0.2, 0.2)], time), 0.0)
    ((x, y, *_),) = tracker.discs(time).rows
    assert (x, y) == pytest.approx((2, 0), abs=0.07)


def test_walls_stand_when_the_odometry_slips():
    walls = [(1003, 0, 1000), (0, 1002.5, 1000), (0, -1002.5, 1000), (1.5, 1, 0.1), (2, -1, 0.15)]
    tracker = Tracker()
    for step in range(30):
        sweep, slip = look(walls, step / 10, noise=0.005), 0.05 * min(max(step - 10, 0), 6)
        tracker.add(lay_out(sweep.seen, sweep.stamp, complex(slip, slip / 2), slip / 5), 0.0)
        assert not len(tracker.discs(sweep.stamp))


def follow(world, seconds, noise=0.005):
    """The movers after that long among `world(time)`."""
    tracker = Tracker()
    for time in np.arange(0, seconds + 0.05, 0.1):
        tracker.add(look(world(time), time, noise=noise), 0.0)
    return tracker.discs(time).rows


def test_people_who_walk_shoulder_to_shoulder_are_told_apart():
    rows = follow(lambda time: [(4 - time, 0.52 * k, 0.25) for k in range(-1, 3)], 1.5)
    expected = [(2.5, 0.52 * k, 0.28, -1, 0) for k in range(-1, 3)]
    np.testing.assert_allclose(rows[rows[:, 1].argsort()], expected, atol=0.08)


@pytest.mark.parametrize("seconds", [1.3, 1.4, 1.5])
def test_someone_who_is_half_behind_a_pillar_keeps_their_place_and_velocity(seconds):
    (row,) = follow(lambda time: [(3, time - 2, 0.25), (1.5, 0, 0.25)], seconds)
    assert row[[0, 1, 3, 4]] == pytest.approx((3, seconds - 2, 0, 1), abs=0.08)


@pytest.mark.parametrize("shape", [[(0, 0.25)], [(-0.1, 0.06), (0.1, 0.06)]])
def test_someone_who_stands_may_set_off_only_where_others_walk_and_a_rod_never(shape):
    def world(time, walkers):
        people = [(2, 0), *[(-2 - 0.7 * k, time - 2 + 2 * k) for k in range(walkers)]]
        return [(0, 1, 0.01), *((x, y + dy, radius) for x, y in people for dy, radius in shape)]

    assert len(follow(lambda time: world(time, 0), 2)) == 0
    rows = follow(lambda time: world(time, 2), 2)
    ((x, y, radius, *velocity),) = rows[rows[:, 0] > -1]
    assert (x, y, radius) == pytest.approx((2, 0, 0.28), abs=0.04)
    assert 0 < np.hypot(*velocity) < 0.05


def test_a_sweep_with_no_return_ends_the_tracks():
    assert len(follow(lambda time: [(3, time, 0.25)] * int(time < 1), 0.9)) == 1
    assert len(follow(lambda time: [(3, time, 0.25)] * int(time < 1), 1.4)) == 0


def test_chair_legs_along_a_wall_do_not_walk_when_the_odometry_runs_away():
    room = [(1003, 0, 1000), *((2.5, y, 0.05) for y in (-0.8, 0, 0.8))]
    tracker = Tracker()
    for step in range(10):
        sweep, slip = look(room, step / 10, noise=0.005), -0.15 * step
        tracker.add(lay_out(sweep.seen, sweep.stamp, complex(slip), 0.0), 0.0)
        assert tracker.discs(sweep.stamp).gaps((2.5 + slip, 0)).min(initial=9) > 1
