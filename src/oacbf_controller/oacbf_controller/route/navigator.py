"""Turn goals and outside plans into the controller's task, and plan again when needed."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.geometry.polyline import arc_lengths, resample
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.field import Field
from oacbf_controller.route.maps import Map
from oacbf_controller.route.memory import Memory, standing
from oacbf_controller.route.planner import HORIZON, SLACK, Motion, Planner, Route
from oacbf_controller.route.stall import StallWatch
from oacbf_controller.solver.task import STOP, Task

REPAIR_PERIOD = 0.25  # s: the least time between two changes of route
RETRY_PERIOD = 1.0  # s between searches while there is no route
SETBACK = 1.0  # s: a repair that loses this much starts a search, which must win as much back
SETTLING = (0.002, 2.0)  # m and s: a robot at its goal rests once it gains less in that time
MAX_DISTANCE = 1e4  # m: the longest trip that is planned


class Navigator:
    """Leads a robot through waypoints or along a plan. Call `task` on every tick.

    With `route`, it plans round the map and the standing obstacles, one waypoint at a time. A route
    that new obstacles crowd is bent out of their way, and another way round is taken only if this
    one is shut or clearly slower. `status` is one of:

    - "idle", "driving", "arrived"
    - "no route": there is no task, and the search is repeated until there is
    - "blocked": the robot has stopped making headway; its task stands
    """

    def __init__(
        self, robot: Robot, route: bool, map: Map | None = None, tolerance: float | None = None
    ):
        self.robot, self.route, self.map = robot, route, map
        self.tolerance = robot.goal_tolerance if tolerance is None else tolerance
        self.plans, self._reviewed_at = 0, -math.inf
        self._watch: StallWatch
        self._planner = Planner(robot, self.tolerance)
        self._sight = max(3.0, 2 * self._planner.stopping_distance + robot.cruise_speed)
        self.cancel()

    def cancel(self) -> None:
        """Drop the goal."""
        self.status = "idle"
        self._waypoints = np.zeros((0, len(self.robot.position)))
        self._guide: np.ndarray | None = None
        self._stay = self._under_way = False
        self._task: Task | None = None
        self._memory = Memory(self._sight)
        self._begin_leg()

    def go_to(self, waypoints: Any, stay: bool = False) -> None:
        """Pass within the tolerance of each waypoint (n, dimensions) in turn.

        The trip ends on arrival. With `stay` the robot goes on as near to the last point as it can,
        rests there, and returns if it drifts off.
        """
        points = self._points(waypoints)
        self.cancel()
        self._waypoints, self.status, self._stay = points, "driving", stay
        self._begin_leg()
        if not self.route:
            self._task = Task.waypoints(points, self.tolerance)

    def follow(self, path: Any) -> None:
        """Keep to another planner's path. With `route`, go round whatever blocks it and rejoin."""
        points = self._points(path)
        if arc_lengths(points)[-1] > MAX_DISTANCE:
            raise InputError(f"the path is longer than {MAX_DISTANCE:.0f} m; send it in parts")
        self.cancel()
        self._waypoints, self.status = points[-1:], "driving"
        self._begin_leg()
        points = resample(points, self._planner.spacing)
        # A grid planner's steps would read as sharp bends.
        self._guide = gaussian_filter1d(points, 1.5, axis=0, mode="nearest")
        self._guide[[0, -1]] = points[[0, -1]]

    @property
    def goal(self) -> np.ndarray | None:
        """The waypoint that the robot is making for."""
        return self._waypoints[0] if len(self._waypoints) else None

    @property
    def path(self) -> np.ndarray | None:
        """The route in use, (n, 2)."""
        return None if self._route is None else self._route.points[:, :2]

    def obstacles(self, x: np.ndarray, obstacles: Obstacles) -> Obstacles:
        """The obstacles with the map's nearby walls added: what the controller must be given."""
        return obstacles if self.map is None else obstacles + self.map.near(x, self._sight)

    def task(self, x: np.ndarray, obstacles: Obstacles, now: float) -> Task | None:
        """The controller's task for the state x at `now` seconds, or None if it should brake.

        It is the same object until the route changes. `obstacles` leaves out the map's.
        """
        if not self._next:
            return None
        distance = math.dist(x.tolist()[: len(self._next)], self._next)
        if distance <= self.tolerance and self._reaches(x[: len(self._next)]):
            return self._at_the_goal(distance, now)
        self._under_way, self._nearest = True, (math.inf, now)
        steers = self.route or self._guide is not None
        if steers or abs(now - self._reviewed_at) >= REPAIR_PERIOD:
            self._reviewed_at, motion = now, self._planner.motion(x)
            stalled = self._watch.update(motion, now)
            if steers:
                self._steer(motion, obstacles, now, stalled)
            if self._task is None:
                self._watch.restart()
            # With a route, the first stall only brings a new plan.
            blocked = self._watch.stuck and self._watch.stalls > (1 if self.route else 0)
            self.status = "no route" if self._task is None else "blocked" if blocked else "driving"
        return self._task

    def _at_the_goal(self, distance: float, now: float) -> Task | None:
        if not self._stay:
            self.cancel()
        elif distance < self._nearest[0] - SETTLING[0] and now - self._nearest[1] <= SETTLING[1]:
            self._nearest = distance, now
        self.status = "arrived"
        self._watch.restart()
        return STOP if self._stay and now - self._nearest[1] > SETTLING[1] else self._task

    def _points(self, points: Any) -> np.ndarray:
        names = self.robot.position
        table = Task.waypoints(points, self.tolerance).points
        if np.shape(points)[-1] < len(names):
            raise InputError(f"each point of {self.robot.name} needs {', '.join(names)}")
        return table[:, : len(names)].copy()

    def _begin_leg(self) -> None:
        self._route: Route | None = None
        self._next: list[float] = self._waypoints[:1].ravel().tolist()
        self._nearest = (math.inf, 0.0)  # the least distance from the goal since arrival, and when
        self._progress = 0
        self._planned_at = self._reviewed_at = -math.inf
        self._checked = np.zeros(0)  # the obstacles that the route is known to suit
        self._unanswered = np.zeros(0)  # what the last search was given, if it found no route
        self._watch = StallWatch(self.robot.radius, self._planner.turn_rate)

    def _reaches(self, position: np.ndarray) -> bool:
        """Passes the waypoints that are near. Whether that ends the trip, after a step at least."""
        while (near := math.dist(position, self._next) <= self.tolerance) and len(
            self._waypoints
        ) > 1:
            self._waypoints = self._waypoints[1:]
            self._begin_leg()
        if near and self._guide is not None:  # a plan may pass its own end, as a round trip does
            near = arc_lengths(self._remainder(position))[-1] <= 3 * self.tolerance
        return near and self._under_way

    def _remainder(self, position: np.ndarray) -> np.ndarray:
        """The path that is left, from the robot on. Also moves the progress up to the robot."""
        if self._route is None:
            assert self._guide is not None
            apart = np.linalg.norm(self._guide - position, axis=1)
            first = int(np.argmax(apart <= apart.min() + self.tolerance))
            return _join(position, self._guide, _nearest_from(apart, first))
        apart = np.linalg.norm(self._route.points - position, axis=1)
        self._progress = _nearest_from(apart, self._progress)
        return _join(position, np.vstack([self._route.points, self._route.rest]), self._progress)

    def _steer(self, motion: Motion, obstacles: Obstacles, now: float, stalled: bool) -> None:
        route, waited = self._route, abs(now - self._planned_at)
        present = obstacles if stalled else standing(obstacles)
        if route is None:
            place = np.round(motion.position / self.robot.radius)
            question = np.concatenate([place, (present + self._memory.closed(now)).rows.ravel()])
            if waited >= RETRY_PERIOD and not np.array_equal(question, self._unanswered):
                self._adopt(self._search(motion, present, now), now)
                self._unanswered = question
            return
        path = self._remainder(motion.position)
        if stalled and self.route:
            self._close_gap(route, now)
            self._adopt(self._search(motion, present, now), now)
        elif waited >= REPAIR_PERIOD and self._needs_repair(route, motion, present):
            self._adopt(self._repair(route, path, motion, present, now), now)

    def _needs_repair(self, route: Route, motion: Motion, present: Obstacles) -> bool:
        if len(route.rest) and self._progress > HORIZON // 2:
            return True
        if not self.route:
            return False
        leeway = self.robot.radius * (0.6 + 1.4 * motion.speed / self.robot.cruise_speed)
        if math.dist(motion.position, route.points[self._progress]) > leeway:
            return True
        if self._guide is not None:
            field = self._planner.field(self.obstacles(motion.position, present), motion.position)
            return self._blockage(field, route.points[self._progress :]) > 0
        if np.array_equal(present.rows, self._checked):
            return False
        self._checked = present.rows.copy()
        gaps = self._planner.field(present, motion.position).gap(route.points[self._progress :])
        planned = route.gaps[self._progress :].clip(max=self._planner.comfort)
        return bool((gaps < 0.5 * planned - SLACK)[2:].any())

    def _field(self, motion: Motion, obstacles: Obstacles) -> Field:
        walls = NO_OBSTACLES if self.map is None else self.map.discs
        return self._planner.field(obstacles + walls, motion.position)

    def _repair(
        self, old: Route, path: np.ndarray, motion: Motion, present: Obstacles, now: float
    ) -> Route | None:
        if self._guide is not None:
            return self._search(motion, present, now)
        planner, recalled = self._planner, self._memory.recall(present, motion.position)
        field = self._field(motion, present + recalled + self._memory.closed(now))
        gaps = field.gap(path[: len(old.points) - self._progress])
        bent = (
            planner.refine(field, motion, path) if gaps.min() > -0.8 * self.robot.radius else None
        )
        if bent is None or not bent.free:
            bypass = self._bypass(field, motion, path, gaps)
            return bypass or self._search(motion, present, now)
        first = min(self._progress, len(old.points) - 2)
        before = old._replace(points=old.points[first:], speeds=old.speeds[first:])
        seconds = planner.duration(bent, motion)
        if not len(old.rest) and seconds > planner.duration(before, motion) + SETBACK:
            other = self._search(motion, present, now)
            if other is not None and planner.duration(other, motion) < seconds - SETBACK:
                return other
        return bent

    def _bypass(
        self, field: Field, motion: Motion, path: np.ndarray, gaps: np.ndarray
    ) -> Route | None:
        """On a long trip, a short way round the blockage, which spares a search of the whole."""
        planner, blocked = self._planner, np.flatnonzero(gaps < 0)
        end = int(blocked.max(initial=0) + 2 * self._sight / planner.spacing)
        if 2 * end > len(gaps) or (detour := planner.plan(field, motion, path[end])) is None:
            return None
        if len(detour.points) > 1.5 * end:
            return None
        route = planner.refine(field, motion, np.vstack([detour.points, path[end + 1 :]]))
        return route if route.free else None

    def _search(self, motion: Motion, present: Obstacles, now: float) -> Route | None:
        goal, closed = self._waypoints[0], self._memory.closed(now)
        if self._guide is not None:
            self._guide = self._remainder(motion.position)
            return self._rejoin(self._field(motion, present + closed), motion, self._guide)
        if math.dist(motion.position, goal) > MAX_DISTANCE:
            return None
        recalled = self._memory.recall(present, motion.position)
        route = self._planner.plan(self._field(motion, present + recalled + closed), motion, goal)
        if route is None and len(recalled):
            self._memory.forget()
            route = self._planner.plan(self._field(motion, present + closed), motion, goal)
        self._memory.note(standing(present))
        return route

    def _blockage(self, field: Field, points: np.ndarray) -> int:
        """The index of the first blocked point within sight, or 0 if there is none."""
        within = points[: math.ceil(self._sight / self._planner.spacing)]
        blocked = field.gap(within) < -SLACK
        blocked[0] = False
        return int(blocked.argmax())

    def _rejoin(self, field: Field, motion: Motion, path: np.ndarray) -> Route | None:
        """The route along an outside plan, with a detour round what blocks it within sight."""
        planner = self._planner
        route = planner.timed(field, path)
        blocked = self._blockage(field, route.points) if self.route else 0
        if not blocked:
            return route
        # Rejoin after a clear run that is long enough to turn in; failing that, further on.
        path = np.vstack([route.points, route.rest])
        run = math.ceil(planner.turning_radius / planner.spacing)
        clear = np.convolve(route.gaps[blocked:] > 0, np.ones(run), "full")[: -run or None] >= run
        ends = np.flatnonzero(clear)[:: 3 * run][:3] + blocked
        for end in (*ends, len(path) - 1):
            if (detour := planner.plan(field, motion, path[end])) is not None:
                return planner.timed(
                    field, np.vstack([detour.points, detour.rest, path[end + 1 :]])
                )
        return None

    def _close_gap(self, route: Route, now: float) -> None:
        """After a second stall in one place, give up the narrow gap just ahead, if there is one."""
        ahead = slice(self._progress + 3, self._progress + 15)
        gaps = route.gaps[ahead]
        if self._watch.stalls > 1 and gaps.min(initial=math.inf) < self._planner.comfort / 2:
            self._memory.close(route.points[ahead][gaps.argmin()], now)

    def _adopt(self, route: Route | None, now: float) -> None:
        self._route, self._task, self._progress, self._planned_at = route, None, 0, now
        self._unanswered = np.zeros(0)
        self.plans += 1
        if route is not None:
            end = route.rest[-1] if len(route.rest) else route.points[-1]
            tolerance = self.tolerance - math.dist(end, self._waypoints[0])
            self._task = Task.route(
                route.points, route.speeds, max(tolerance, 0.1 * self.tolerance)
            )


def _nearest_from(distances: np.ndarray, first: int) -> int:
    """The index of the nearest point from `first` on, never jumping to a later pass of the path."""
    ahead = distances[first:]
    leaving = np.flatnonzero(ahead > 2 * np.minimum.accumulate(ahead) + 0.2)
    return first + int(ahead[: leaving[0] if len(leaving) else None].argmin())


def _join(position: np.ndarray, path: np.ndarray, nearest: int) -> np.ndarray:
    """A path from `position` that merges into `path` a little after its nearest point."""
    merge = 2 * math.dist(position, path[nearest])
    skipped = max(1, int(np.searchsorted(arc_lengths(path[nearest:]), merge)))
    return np.vstack([position, path[min(nearest + skipped, len(path) - 1) :]])
