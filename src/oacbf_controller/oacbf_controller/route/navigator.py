"""Turn goals and outside plans into the controller's task."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.frame import Frame
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.geometry.polyline import arc_lengths, resample
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.crowd import Admits, Crowd
from oacbf_controller.route.leg import MAX_DISTANCE, REPAIR_PERIOD, Leg
from oacbf_controller.route.manoeuvres import Manoeuvres
from oacbf_controller.route.maps import Map
from oacbf_controller.route.memory import Memory
from oacbf_controller.route.planner import Planner
from oacbf_controller.solver.task import STOP, Task

SETTLING = (0.002, 2.0)  # m and s: a robot at its goal rests once it gains less in that time
REPEATED = 3.0  # s after an order's last copy within which the same one is no new trip


class Navigator:
    """Leads a robot through waypoints or along a plan. Call `task` on every tick.

    With `route`, it plans round the map and the standing obstacles, one waypoint at a time.
    `status` is one of:

    - "idle", "driving", "arrived"
    - "no route": there is no task, and the search is repeated until there is
    - "blocked": the robot has stopped making headway; its task stands
    """

    def __init__(
        self, robot: Robot, route: bool, map: Map | None = None, tolerance: float | None = None
    ):
        self.robot, self.route, self.map = robot, route, map
        self.tolerance = robot.goal_tolerance if tolerance is None else tolerance
        self.blind = False
        """Whether unseen space held the robot back at its last step."""
        self.admits: Admits | None = None
        """Lets manoeuvres among movers ask the guard."""
        self._planner, self._manoeuvres = Planner(robot, self.tolerance), Manoeuvres(robot)
        evades = robot.guard and self._manoeuvres.possible
        self._crowd = Crowd(robot, self._planner) if evades else None
        self._now = self._reviewed_at = -math.inf
        self._position, self.plans = np.zeros(0), 0
        self.cancel()

    def cancel(self) -> None:
        """Drop the goal."""
        self.status = "idle"
        self._waypoints = np.zeros((0, len(self.robot.position)))
        self._heading: float | None = None
        self._order: tuple[np.ndarray, float | None] | None = None
        self._ordered_at = -math.inf
        self._stay = self._under_way = self._turning = False
        self._memory = Memory(self._planner.sight)
        self._manoeuvres.cancel()
        self._begin_leg()

    def go_to(self, waypoints: Any, stay: bool = False, heading: float | None = None) -> None:
        """Pass within the tolerance of each waypoint (n, dimensions) in turn.

        The trip ends on arrival, for a robot that can turn on the spot once it faces `heading`.
        With `stay` the robot goes on as near to the last point as it can, rests there, and returns
        if it drifts off.
        """
        points = self._points(waypoints)
        if stay or not self._repeats(points, heading):
            self._start(points, points, heading)
            self._stay = stay
            self._begin_leg()

    def follow(self, path: Any, heading: float | None = None) -> None:
        """Keep to another planner's path. With `route`, go round whatever blocks it and rejoin.

        A path to the same end as the last one keeps the progress along that.
        """
        points = self._points(path)
        if arc_lengths(points)[-1] > MAX_DISTANCE:
            raise InputError(f"the path is longer than {MAX_DISTANCE:.0f} m; send it in parts")
        if self._repeats(points, heading):
            return
        even = resample(points, self._planner.spacing)
        # A grid planner's steps would read as sharp bends.
        guide = gaussian_filter1d(even, 1.5, axis=0, mode="nearest")
        guide[[0, -1]] = even[[0, -1]]
        rest, watch = self._without_the_part_done(guide), self._leg.watch
        self._start(points, points[-1:], heading)
        self._begin_leg(rest)
        if rest is not guide:  # a robot that is stuck is so on the new plan too
            self._leg.watch = watch

    def carry(self, jump: Frame) -> None:
        """The frame has jumped. The goal and the plan keep their places on the ground."""
        guide, self._waypoints = self._guide_left(), jump.move_points(self._waypoints)
        self._heading = None if self._heading is None else self._heading + jump.yaw
        self._memory, self._position = Memory(self._planner.sight), np.zeros(0)
        self._manoeuvres.cancel()
        self._begin_leg(None if guide is None else jump.move_points(guide))

    def plan_for(self, robot: Robot) -> None:
        """From now on, routes are for these limits and this margin."""
        guide, self._planner = self._guide_left(), Planner(robot, self.tolerance)
        self._crowd = self._crowd and Crowd(robot, self._planner)
        self._begin_leg(guide)

    def wait(self) -> None:
        """Something else holds the robot at this tick, so that its standing is no stall."""
        self._leg.watch.restart()

    @property
    def goal(self) -> np.ndarray | None:
        """The waypoint that the robot is making for."""
        return self._waypoints[0] if len(self._waypoints) else None

    @property
    def path(self) -> np.ndarray | None:
        """The route in use, (n, 2)."""
        return None if self._leg.route is None else self._leg.route.points[:, :2]

    def obstacles(self, x: np.ndarray, obstacles: Obstacles) -> Obstacles:
        """The obstacles with the map's nearby walls added: what the controller must be given."""
        return obstacles if self.map is None else obstacles + self.map.near(x, self._planner.sight)

    def task(self, x: np.ndarray, obstacles: Obstacles, now: float) -> Task | None:
        """The controller's task for the state x at `now` seconds, or None if it should brake.

        It is the same object until the route changes. `obstacles` leaves out the map's.
        """
        self._now = now
        task = self._task(x, obstacles, now) if self._next else None
        on_the_way = task.kind != "velocity" if task else self.status == "no route"
        if not (self._crowd and on_the_way and obstacles.velocities.any()):
            return task
        evading = self._crowd.task(x, self.obstacles(x, obstacles), self._way(x), now, self.admits)
        if evading:
            self.wait()
        return evading or task

    def _way(self, x: np.ndarray) -> np.ndarray:
        """Rows of (x, y, speed) from the robot's place on the route to its end, or the goal's."""
        if (route := self._leg.route) is None:  # with no task, it only steps aside
            return np.array([[*(self._next if self._leg.task else x)[:2], self.robot.cruise_speed]])
        return np.column_stack([route.points[:, :2], route.speeds])[self._leg.progress :]

    def _task(self, x: np.ndarray, obstacles: Obstacles, now: float) -> Task | None:
        distance = math.dist(x.tolist()[: len(self._next)], self._next)
        near = distance <= self.tolerance and self._reaches(x[: len(self._next)])
        if near or (self._turning and distance <= 2 * self.tolerance):
            return self._at_the_goal(x, distance, now)
        self._under_way, self._turning, self._nearest = True, False, (math.inf, now)
        leg = self._leg
        steers = self.route or leg.guide is not None
        if steers and (task := self._manoeuvres.task(x, now)):
            return task
        if steers or abs(now - self._reviewed_at) >= REPAIR_PERIOD:
            self._reviewed_at, motion = now, self._planner.motion(x)
            self._position, stalled = motion.position, leg.watch.update(motion, now)
            if steers:
                before = leg.plans
                leg.steer(motion, obstacles, now, stalled)
                self.plans += leg.plans - before
            if stalled and steers and leg.task:
                self._manoeuvres.recover(x, now, self.blind)
            if leg.task is None:
                leg.watch.restart()
            # With a route, the first stall only brings a new plan.
            blocked = leg.watch.stuck and leg.watch.stalls > (1 if self.route else 0)
            self.status = "no route" if leg.task is None else "blocked" if blocked else "driving"
        return leg.task

    def _at_the_goal(self, x: np.ndarray, distance: float, now: float) -> Task | None:
        if self._heading is not None and (turn := self._manoeuvres.turn(x, self._heading)):
            self._turning, watch = True, self._leg.watch
            watch.update(self._planner.motion(x), now)
            self.status = "blocked" if watch.stuck else "driving"
            return turn
        if not self._stay:
            order = self._order, self._ordered_at
            self.cancel()
            self._order, self._ordered_at = order
        elif distance < self._nearest[0] - SETTLING[0] and now - self._nearest[1] <= SETTLING[1]:
            self._nearest = distance, now
        self.status = "arrived"
        self._leg.watch.restart()
        return STOP if self._stay and now - self._nearest[1] > SETTLING[1] else self._leg.task

    def _points(self, points: Any) -> np.ndarray:
        names = self.robot.position
        table = Task.waypoints(points, self.tolerance).points
        if np.shape(points)[-1] < len(names):
            raise InputError(f"each point of {self.robot.name} needs {', '.join(names)}")
        return table[:, : len(names)].copy()

    def _repeats(self, points: np.ndarray, heading: float | None) -> bool:
        """Whether this is the order that is being carried out, or that has just been."""
        if heading is not None and not (isinstance(heading, Real) and math.isfinite(heading)):
            raise InputError(f"the heading must be a finite number, got {heading!r:.60}")
        last, turned = self._order or (points + math.inf, None)
        lately, self._ordered_at = self._now - self._ordered_at <= REPEATED, self._now
        if self.status == "arrived":  # a planner may go on sending, and never quite the same
            return (
                lately
                and heading == turned
                and math.dist(points[-1], last[-1]) < self.tolerance / 2
            )
        return heading == turned and np.array_equal(points, last)

    def _start(self, order: np.ndarray, waypoints: np.ndarray, heading: float | None) -> None:
        self.cancel()
        self._order, self._ordered_at = (order, heading), self._now
        self._waypoints, self.status = waypoints, "driving"
        self._heading = heading if self._manoeuvres.possible else None

    def _guide_left(self) -> np.ndarray | None:
        leg = self._leg
        started = leg.guide is not None and len(self._position)
        return leg.remainder(self._position) if started else leg.guide

    def _without_the_part_done(self, guide: np.ndarray) -> np.ndarray:
        """From that place where it passes the robot which has as far to go as there is now."""
        left = self._guide_left() if self._under_way else None
        if left is None or math.dist(left[-1], guide[-1]) > 2 * self.tolerance:
            return guide
        apart, along = np.linalg.norm(guide - left[0], axis=1), arc_lengths(guide)
        mismatch = abs(along[-1] - along - arc_lengths(left)[-1])
        first = np.where(apart <= apart.min() + self.tolerance, mismatch, np.inf).argmin()
        return guide[min(first, len(guide) - 2) :]

    def _begin_leg(self, guide: np.ndarray | None = None) -> None:
        goal = self._waypoints[:1].ravel()
        self._leg = Leg(self._planner, goal, guide, self.route, self.map, self._memory)
        self._next: list[float] = goal.tolist()
        self._nearest = (math.inf, 0.0)  # the least distance from the goal since arrival, and when
        self._reviewed_at = -math.inf
        if self._next and not self.route and guide is None:
            self._leg.task = Task.waypoints(self._waypoints, self.tolerance)

    def _reaches(self, position: np.ndarray) -> bool:
        """Passes the waypoints that are near. Whether that ends the trip, after a step at least."""
        while (near := math.dist(position, self._next) <= self.tolerance) and len(
            self._waypoints
        ) > 1:
            self._waypoints, task = self._waypoints[1:], self._leg.task
            self._begin_leg()
            self._leg.task = None if self.route else task  # the controller keeps its own progress
        if (
            near and self._leg.guide is not None
        ):  # a plan may pass its own end, as a round trip does
            near = arc_lengths(self._leg.remainder(position))[-1] <= 3 * self.tolerance
        return near and self._under_way
