"""The route to one goal or along one plan, kept fit as obstacles come and go."""

import math

import numpy as np

from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.geometry.polyline import arc_lengths
from oacbf_controller.route.field import Field
from oacbf_controller.route.maps import Map
from oacbf_controller.route.memory import SEVERAL, Memory, standing
from oacbf_controller.route.planner import HORIZON, SLACK, Motion, Planner, Route
from oacbf_controller.route.stall import StallWatch
from oacbf_controller.solver.task import Task

REPAIR_PERIOD = 0.25  # s: the least time between two changes of route
RETRY_PERIOD = 1.0  # s between searches while there is no route
SETBACK = 1.0  # s: a repair that loses this much starts a search, which must win as much back
DOUBTS = 5  # times that remembered obstacles are given up for want of a route
MAX_DISTANCE = 1e4  # m: the longest trip that is planned


class Leg:
    """With `avoids`, the route goes round the map and the standing obstacles.

    A route that new obstacles crowd is bent out of their way, and another way round is taken only
    if this one is shut or clearly slower. `guide` is what is left of another planner's path.
    """

    def __init__(
        self,
        planner: Planner,
        goal: np.ndarray,
        guide: np.ndarray | None,
        avoids: bool,
        map: Map | None,
        memory: Memory,
    ) -> None:
        self.goal, self.guide, self._avoids = goal, guide, avoids
        self._planner, self._map, self._memory, self._sight = planner, map, memory, planner.sight
        self.route: Route | None = None
        self.task: Task | None = None
        self.watch = StallWatch(planner.robot.radius, planner.turn_rate)
        self.plans, self.progress, self._planned_at = 0, 0, -math.inf
        self._checked = np.zeros(0)  # the obstacles that the route is known to suit
        self._unanswered = np.zeros(0)  # what the last search was given, if it found no route
        self._doubts = 0

    def remainder(self, position: np.ndarray) -> np.ndarray:
        """The path that is left, from the robot on. Also moves the progress up to the robot."""
        if self.route is None:
            assert self.guide is not None
            apart = np.linalg.norm(self.guide - position, axis=1)
            first = int(np.argmax(apart <= apart.min() + self._planner.tolerance))
            return _join(position, self.guide, _nearest_from(apart, first))
        apart = np.linalg.norm(self.route.points - position, axis=1)
        self.progress = _nearest_from(apart, self.progress)
        return _join(position, np.vstack([self.route.points, self.route.rest]), self.progress)

    def steer(self, motion: Motion, obstacles: Obstacles, now: float, stalled: bool) -> None:
        """Keeps `route` and `task` fit for these obstacles."""
        if np.count_nonzero(obstacles.speeds) >= SEVERAL:
            self._memory.forget()
        route, waited = self.route, abs(now - self._planned_at)
        present = obstacles if stalled else standing(obstacles)
        if route is None:
            place = np.round(motion.position / self._planner.robot.radius)
            question = np.concatenate([place, (present + self._memory.closed(now)).rows.ravel()])
            if waited >= RETRY_PERIOD and not np.array_equal(question, self._unanswered):
                self._adopt(self._search(motion, present, now), now)
                self._unanswered = question
            return
        path = self.remainder(motion.position)
        if stalled and self._avoids:
            self._close_gap(route, now)
            self._adopt(self._search(motion, present, now), now)
        elif waited >= REPAIR_PERIOD and self._needs_repair(route, motion, present):
            self._adopt(self._repair(route, path, motion, present, now), now)

    def _needs_repair(self, route: Route, motion: Motion, present: Obstacles) -> bool:
        if len(route.rest) and self.progress > HORIZON // 2:
            return True
        if not self._avoids:
            return False
        leeway = self._planner.body.width * (
            0.6 + 1.4 * motion.speed / self._planner.robot.cruise_speed
        )
        if math.dist(motion.position, route.points[self.progress]) > leeway:
            return True
        if self.guide is not None:
            walls = self._map.near(motion.position, self._sight) if self._map else NO_OBSTACLES
            field = self._planner.field(present + walls, motion.position)
            return self._blockage(field, route.points[self.progress :]) > 0
        if np.array_equal(present.rows, self._checked):
            return False
        self._checked = present.rows.copy()
        field = self._planner.field(present, motion.position)
        gaps = self._planner.gaps(field, route.points[self.progress :])
        planned = route.gaps[self.progress :].clip(max=self._planner.comfort)
        return bool((gaps < 0.5 * planned - SLACK)[2:].any())

    def _field(self, motion: Motion, obstacles: Obstacles) -> Field:
        walls = NO_OBSTACLES if self._map is None else self._map.discs
        return self._planner.field(obstacles + walls, motion.position)

    def _repair(
        self, old: Route, path: np.ndarray, motion: Motion, present: Obstacles, now: float
    ) -> Route | None:
        if self.guide is not None:
            return self._search(motion, present, now)
        planner, recalled = self._planner, self._memory.recall(present, motion.position)
        field = self._field(motion, present + recalled + self._memory.closed(now))
        self._memory.note(standing(present))
        gaps = field.gap(path[: len(old.points) - self.progress])
        bent = (
            planner.refine(field, motion, path) if gaps.min() > -0.8 * planner.body.width else None
        )
        if bent is None or not bent.free:
            bypass = self._bypass(field, motion, path, gaps)
            return bypass or self._search(motion, present, now)
        first = min(self.progress, len(old.points) - 2)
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
        goal, closed = self.goal, self._memory.closed(now)
        if self.guide is not None:
            self.guide = self.remainder(motion.position)
            return self._rejoin(self._field(motion, present + closed), motion, self.guide)
        if math.dist(motion.position, goal) > MAX_DISTANCE:
            return None
        recalled = self._memory.recall(present, motion.position)
        route = self._planner.plan(self._field(motion, present + recalled + closed), motion, goal)
        if route is None and len(recalled) and self._doubts_its_memory(present, motion):
            present_too = present + self._memory.recall(present, motion.position)
            route = self._planner.plan(self._field(motion, present_too + closed), motion, goal)
        self._memory.note(standing(present))
        return route

    def _doubts_its_memory(self, present: Obstacles, motion: Motion) -> bool:
        """Forgets what may have gone, but only so often: a goal may really be out of reach."""
        if self.route and not self._doubts:
            self._memory.forget()
        elif self._doubts >= DOUBTS or not self._memory.doubt(present, motion.position):
            return False
        self._doubts += 1
        return True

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
        blocked = self._blockage(field, route.points) if self._avoids else 0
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
        ahead = slice(self.progress + 3, self.progress + 15)
        gaps = route.gaps[ahead]
        if self.watch.stalls > 1 and gaps.min(initial=math.inf) < self._planner.comfort / 2:
            self._memory.close(route.points[ahead][gaps.argmin()], now)

    def _adopt(self, route: Route | None, now: float) -> None:
        self.route, self.task, self.progress, self._planned_at = route, None, 0, now
        self._unanswered = np.zeros(0)
        self.plans += 1
        if route is not None:
            end = route.rest[-1] if len(route.rest) else route.points[-1]
            tolerance = self._planner.tolerance - math.dist(end, self.goal)
            self.task = Task.route(
                route.points, route.speeds, max(tolerance, 0.1 * self._planner.tolerance)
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
