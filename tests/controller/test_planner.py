import numpy as np
import pytest
from scipy import ndimage

from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.geometry.polyline import arc_lengths, curvatures, resample
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.route.agility import measure_agility
from oacbf_controller.route.field import Field
from oacbf_controller.route.planner import HORIZON, Planner


@pytest.fixture(scope="module")
def planner():
    return Planner(load_robot("unicycle"), 0.3)


def plan(planner, obstacles, goal, **start):
    motion = planner.motion(planner.robot.state(**start))
    field = planner.field(Obstacles.checked(obstacles), motion.position)
    return planner.plan(field, motion, np.array(goal, dtype=float))


def clearance(points, obstacles):
    discs = Obstacles.checked(obstacles).rows
    return (np.linalg.norm(points[:, None, :2] - discs[:, :2], axis=2) - discs[:, 2]).min()


def ring(radius, gap=0.0, centre=(0, 0)):
    """A closed ring of 5 cm discs, or one with an opening of that width at 2 rad."""
    half = np.arcsin((gap / 2 + 0.05) / radius) if gap else 0
    angles = np.linspace(2 + half, 2 + 2 * np.pi - half, int(radius * 80))
    return np.column_stack(
        [centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]), angles * 0 + 0.05]
    )


def test_agility_follows_the_limits():
    settings = Settings(system="unicycle", limits={"a": (-2, 2), "omega": (-1.5, 1.5)})
    assert measure_agility(load_robot(settings)) == pytest.approx((2, 1.5))
    assert measure_agility(load_robot("bicycle")) == (pytest.approx(5), None)


def test_the_sign_of_a_gap_is_exact_for_any_mix_of_radii():
    rng = np.random.default_rng(0)
    discs = np.column_stack([rng.uniform(-20, 20, (300, 2)), rng.lognormal(-1.5, 1.2, 300)])
    points = rng.uniform(-20, 20, (2000, 2))
    true = (np.linalg.norm(points[:, None] - discs[:, :2], axis=2) - discs[:, 2]).min(axis=1)
    gaps = Field(discs[:, :2], discs[:, 2]).gap(points)
    assert ((gaps > 0) == (true > 0)).all()
    assert (gaps >= true - 1e-12).all()


def test_in_the_open_the_route_is_straight_and_at_cruise_speed(planner):
    route = plan(planner, [], [10, 0])
    assert abs(route.points[:, 1]).max() < 0.01
    assert route.speeds[:80] == pytest.approx(1)
    assert route.speeds[-1] ** 2 / (2 * 0.5) < 0.3  # it can stop within the tolerance


@pytest.mark.parametrize("seed", range(16))
def test_a_route_is_found_exactly_when_a_flood_fill_finds_one(planner, seed):
    rng = np.random.default_rng(seed)
    discs = np.column_stack([rng.uniform(-4, 4, (45, 2)), rng.lognormal(-1.8, 0.7, 45)])
    ends = np.array([[-3.0, 0], [3, 0]])
    discs = np.vstack([[d for d in discs if clearance(ends, [d]) > 0.7], ring(4)])
    axis = np.arange(-200, 201) * 0.02
    room = np.full((401, 401), np.inf)
    for x, y, radius in discs[: -len(ring(4))]:
        room = np.minimum(room, np.hypot(axis[:, None] - x, axis - y) - radius)
    room = np.minimum(room, 3.95 - np.hypot(axis[:, None], axis))

    def linked(width):
        parts = ndimage.label(room > width, np.ones((3, 3)))[0]
        return parts[50, 200] == parts[350, 200]

    route = plan(planner, discs, ends[1], x=-3)
    if route is None:
        assert not linked(0.33)
        return
    assert linked(0.31)
    assert clearance(resample(route.points, 0.01), discs) > 0.315
    assert np.allclose(route.points[[0, -1]], ends)
    # The speeds are within the turn rate and the brakes.
    assert (route.speeds * ndimage.uniform_filter1d(curvatures(route.points), 5)).max() <= 0.5
    assert (-np.diff(route.speeds**2) / 2 / np.diff(arc_lengths(route.points))).max() <= 0.5


@pytest.mark.parametrize(("gap", "passable"), [(0, False), (0.64, False), (0.66, True)])
@pytest.mark.parametrize("centre", [(0, 0), (10, 0)])
def test_a_gap_is_used_if_it_fits_the_radius_and_the_margin(planner, gap, passable, centre):
    walls = ring(2, gap, centre)
    route = plan(planner, walls, [10, 0])
    assert (route is not None) == passable
    if passable:
        assert clearance(route.points, walls) >= 0.32


def test_the_search_widens_until_it_is_round_a_long_wall(planner):
    wall = [(2, y, 0.2) for y in np.arange(-60, 25, 0.3)]
    route = plan(planner, wall, [4, 0])
    assert 25 < route.points[:, 1].max() < 27
    assert clearance(route.points, wall) >= 0.32


def test_awkward_obstacles_and_huge_coordinates_change_nothing(planner):
    discs = np.array([[3, 0, 0.5], [3, 0, 0.5], [3, 0, 0.1], [6, 0, 0], [5, -103, 100]])
    near = plan(planner, discs, [10, 0])
    far = plan(planner, discs + np.array([5e5, 4e6, 0]), [5e5 + 10, 4e6], x=5e5, y=4e6)
    assert clearance(near.points, discs) >= 0.32
    assert arc_lengths(far.points)[-1] == pytest.approx(arc_lengths(near.points)[-1], abs=0.05)


def test_a_far_goal_among_many_obstacles_is_smoothed_one_stretch_at_a_time(planner):
    rng = np.random.default_rng(0)
    discs = np.column_stack([rng.uniform([3, -50], [497, 50], (10_000, 2)), np.full(10_000, 0.2)])
    route = plan(planner, discs, [500, 0])
    assert len(route.points) <= HORIZON + 1
    assert np.allclose(route.rest[-1], [500, 0])
    assert clearance(route.points, discs[discs[:, 0] < 70]) >= 0.32


def test_a_start_inside_the_margin_leads_out_and_a_crowded_goal_is_met_within_tolerance(planner):
    discs = [(0, 0.81, 0.5), (5, 0.7, 0.5)]
    route = plan(planner, discs, [5, 0])
    assert clearance(route.points, discs) >= 0.305
    assert np.linalg.norm(route.points[-1] - [5, 0]) < 0.3
    assert plan(planner, [(5, 0, 0.5)], [5, 0]) is None


def test_a_moving_robot_leaves_along_its_heading(planner):
    route = plan(planner, [], [8, 0], theta=0.8, v=1)
    step = route.points[1] - route.points[0]
    assert np.arctan2(step[1], step[0]) == pytest.approx(0.8, abs=0.15)


def test_height_changes_evenly_and_the_ground_is_no_way_round():
    climb = plan(Planner(load_robot("quad3d"), 0.3), [(2, 0, 0.5)], [4, 0, 3], z=1)
    assert np.allclose(climb.points[[0, -1], 2], [1, 3])
    assert (np.diff(climb.points[:, 2]) > 0).all()
    straight_up = plan(Planner(load_robot("quad3d"), 0.3), [], [0, 0, 3])
    assert np.linalg.norm(np.diff(straight_up.points, axis=0), axis=1).max() <= 0.1 + 1e-9
    over = plan(Planner(load_robot("vtol"), 1.0), [(20, 3, 4)], [40, 1], z=1)
    assert over.points[:, 1].min() >= 0
    assert over.points[:, 1].max() > 7.6
