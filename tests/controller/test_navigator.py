import numpy as np
import pytest

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.route.maps import Map
from oacbf_controller.route.navigator import Navigator
from oacbf_controller.route.planner import Planner

NONE = np.zeros((0, 5))


def ask(navigator, x, discs, now):
    return navigator.task(x, Obstacles.checked(discs), now)


@pytest.fixture(scope="module")
def robot():
    return load_robot("unicycle")


def wall(start, end):
    count = int(np.linalg.norm(np.subtract(end, start)) / 0.1) + 1
    return np.column_stack([np.linspace(start, end, count), np.full(count, 0.05)])


def glide(navigator, sense, start=(0, 0), seconds=90):
    """Slide along the navigator's routes at 0.8 m/s with no controller. Returns the trail."""
    x, trail, task, index = np.array([*start, 0.0, 0.0]), [], None, 0
    for now in np.arange(0, seconds, 0.25):
        trail.append(x[:2].copy())
        previous, task = task, ask(navigator, x, sense(x[:2]), now)
        if navigator.status == "arrived":
            break
        if task is not None:
            index = min((index if task is previous else 0) + 2, len(task.points) - 1)
            step = task.points[index, :2] - x[:2]
            x = np.array([*task.points[index, :2], np.arctan2(step[1], step[0]), 0.8])
    return np.array(trail)


def clearance(trail, discs):
    return (np.linalg.norm(trail[:, None] - discs[:, :2], axis=2) - discs[:, 2]).min()


def test_without_a_route_the_waypoints_are_the_task_and_must_be_passed_in_order(robot):
    navigator = Navigator(robot, route=False)
    assert (ask(navigator, robot.state(), NONE, 0), navigator.status) == (None, "idle")
    navigator.go_to([[2, 0], [0, 0]])
    assert ask(navigator, robot.state(), NONE, 0).kind == "waypoints"
    for x in (0, 1, 2, 1):
        assert ask(navigator, robot.state(x=x), NONE, 0) is not None
    assert (ask(navigator, robot.state(), NONE, 1), navigator.status) == (None, "arrived")


def test_each_waypoint_is_planned_once_and_visited(robot):
    navigator, discs = Navigator(robot, route=True), wall((2, -1), (2, 1))
    navigator.go_to([[4, 0], [4, 3], [0, 0]])
    trail = glide(navigator, lambda _: discs)
    assert (navigator.status, navigator.plans) == ("arrived", 3)
    assert clearance(trail, discs) > 0.32
    assert clearance(trail, np.array([[4, 3, 0]])) <= 0.3


def test_a_noisy_laser_does_not_make_it_dither(robot):
    navigator, rng = Navigator(robot, route=True), np.random.default_rng(0)
    discs = wall((4, -1.5), (4, 1.5))  # both ways round are as long
    navigator.go_to([[8, 0]])
    trail = glide(navigator, lambda _: discs + rng.normal(0, [0.015, 0.015, 0], discs.shape))
    assert navigator.status == "arrived"
    assert navigator.plans <= 3
    assert abs(np.diff(trail[:, 1])).sum() < 4.5


def test_a_dead_end_that_the_sensor_forgets_is_not_entered_again(robot):
    discs = np.vstack(
        [wall((1, -1.5), (8, -1.5)), wall((8, -1.5), (8, 1.5)), wall((8, 1.5), (1, 1.5))]
    )
    navigator = Navigator(robot, route=True)
    navigator.go_to([[10, 0]])
    trail = glide(navigator, lambda at: discs[np.linalg.norm(discs[:, :2] - at, axis=1) < 3.2])
    assert navigator.status == "arrived"
    assert clearance(trail, discs) > 0.31


def test_no_route_is_said_and_lifted_when_the_way_opens(robot):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    sides = [wall(corners[i], corners[i + 1]) for i in range(4)]
    navigator, x = Navigator(robot, route=True), robot.state()
    navigator.go_to([[5, 0]])
    for now in range(20):
        assert ask(navigator, x, np.vstack(sides), now) is None
    assert (navigator.status, navigator.plans) == ("no route", 1)
    assert ask(navigator, x, np.vstack(sides[1:]), 20).kind == "route"
    assert navigator.status == "driving"


def test_the_search_is_repeated_when_a_passer_by_or_the_robot_has_moved(robot):
    room = np.vstack([wall((1, 0.6), (-2, 2)), wall((-2, 2), (-2, -2)), wall((-2, -2), (1, -0.6))])
    room = np.pad(room, ((0, 0), (0, 2)))
    navigator, x = Navigator(robot, route=True), robot.state()
    navigator.go_to([[5, 0]])
    for now in range(5):
        ask(navigator, x, np.vstack([room, (1, 0, 0.3, 0.1, 0)]), now)
    assert navigator.status == "no route"
    assert ask(navigator, x, room, 5) is not None
    shut = np.vstack([room, (1, 0, 0.3, 0, 0)])
    assert [ask(navigator, x, shut, now) for now in (6, 7)] == [None, None]
    assert ask(navigator, robot.state(x=2), shut, 8) is not None


@pytest.mark.parametrize("other_way", [True, False])
def test_a_gap_that_stalls_the_robot_is_given_up(robot, other_way):
    discs = [wall((0.5, 0.39), (0.5, 2)), wall((0.5, -0.39), (0.5, -2))]
    if not other_way:
        discs += [wall((0.5, 2), (-2, 0)), wall((0.5, -2), (-2, 0))]
    navigator = Navigator(robot, route=True)
    navigator.go_to([[3, 0]])
    ask(navigator, robot.state(), np.vstack(discs), 0)
    assert abs(navigator.path[:, 1]).max() < 0.1
    for now in range(1, 12):
        ask(navigator, robot.state(), np.vstack(discs), now)
    if other_way:
        assert abs(navigator.path[:, 1]).max() > 2.3
    else:
        assert navigator.status == "no route"


def test_turning_on_the_spot_is_no_stall_but_standing_still_is(robot):
    navigator = Navigator(robot, route=False)
    navigator.go_to([[-3, 0]])
    for now in range(8):
        ask(navigator, robot.state(theta=0.45 * now), NONE, now)
        assert navigator.status == "driving"
    assert ask(navigator, robot.state(theta=3.14), NONE, 15) is not None
    assert navigator.status == "blocked"
    ask(navigator, robot.state(x=-1, theta=3.14), NONE, 16)
    assert navigator.status == "driving"


def test_moving_obstacles_are_left_to_the_barriers(robot):
    navigator = Navigator(robot, route=True)
    navigator.go_to([[8, 0]])
    ask(navigator, robot.state(), [(4, 0, 0.5, 0, 0.4)], 0)
    assert abs(navigator.path[:, 1]).max() < 0.01


@pytest.mark.parametrize("route", [True, False])
def test_a_round_trip_plan_is_followed_to_its_end(robot, route):
    angles = np.linspace(0, 2 * np.pi, 50)
    navigator = Navigator(robot, route)
    navigator.follow(3 * np.column_stack([np.sin(angles), 1 - np.cos(angles)]))
    trail = glide(navigator, lambda _: NONE)
    assert (navigator.status, navigator.plans) == ("arrived", 1)
    assert trail[:, 1].max() > 5.9
    assert np.linalg.norm(trail - [0, 3], axis=1) == pytest.approx(3, abs=0.03)


def test_a_blocked_plan_is_left_and_rejoined(robot):
    discs = np.array([[5, 0, 0.5], [12, 5, 0.5]])
    navigator = Navigator(robot, route=True)
    navigator.follow([[-5, 0], [12, 0], [12, 10]])
    trail = glide(navigator, lambda _: discs)
    assert navigator.status == "arrived"
    assert trail[:, 0].min() >= 0
    assert clearance(trail, discs) > 0.32
    assert clearance(trail, np.array([[12, 0, 0]])) < 0.25  # the plan's corner is not cut


def test_a_far_goal_is_reached_stretch_by_stretch(robot):
    navigator, discs = Navigator(robot, route=True), np.array([[70, 0, 2.0]])
    navigator.go_to([[100, 0]])
    trail = glide(navigator, lambda _: discs, seconds=140)
    assert navigator.status == "arrived"
    assert navigator.plans <= 4
    assert clearance(trail, discs) > 0.32


def test_a_surprise_on_a_long_trip_is_bypassed_with_a_short_search(robot, monkeypatch):
    navigator, discs, goals = Navigator(robot, route=True), wall((10, -1), (10, 1)), []
    plan = Planner.plan
    monkeypatch.setattr(Planner, "plan", lambda *given: goals.append(given[3]) or plan(*given))
    navigator.go_to([[50, 0]])
    trail = glide(navigator, lambda at: discs if at[0] > 5 else NONE)
    assert navigator.status == "arrived"
    assert clearance(trail, discs) > 0.32
    assert [goal[0] < 20 for goal in goals] == [False, True]


def test_it_finds_the_door_in_a_map_and_hands_the_walls_to_the_controller(robot):
    occupied = np.zeros((80, 120), dtype=bool)
    occupied[:, 60] = True
    occupied[60:74, 60] = False  # a door of 0.7 m
    grid = Map(occupied, 0.05)
    navigator = Navigator(robot, route=True, map=grid)
    navigator.go_to([[5, 1]])
    trail = glide(navigator, lambda _: NONE, start=(1, 1))
    assert navigator.status == "arrived"
    assert grid.distance(trail).min() > 0.32
    seen = navigator.obstacles(robot.state(x=2.5, y=1), Obstacles.checked([(9, 9, 1)])).rows
    assert seen[0].tolist() == [9, 9, 1, 0, 0]
    assert clearance(np.array([[2.5, 1]]), seen) == pytest.approx(0.5, abs=0.011)


@pytest.mark.parametrize("points", [[], [[1, np.nan]], [[1]], "there"])
def test_a_bad_goal_is_refused_and_the_old_one_kept(robot, points):
    navigator = Navigator(robot, route=True)
    navigator.go_to([[1, 2]])
    for send in (navigator.go_to, navigator.follow):
        with pytest.raises(InputError):
            send(points)
    assert navigator.goal.tolist() == [1, 2]
