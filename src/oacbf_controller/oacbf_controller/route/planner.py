"""Routes round known obstacles, with the speed to drive each part at."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.geometry.polyline import (
    arc_lengths,
    curvatures,
    cut,
    lift,
    resample,
    same_way,
)
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.agility import measure_agility
from oacbf_controller.route.body import Body
from oacbf_controller.route.field import Field
from oacbf_controller.route.search import Trip, find_paths
from oacbf_controller.route.smoothing import smooth

SLACK = 0.005  # m: a gap must leave this much on each side, beyond the radius and the margin
HORIZON = 600  # points in a route; a longer trip is smoothed one stretch at a time
CANDIDATES = 3  # ways round that are smoothed and timed for a robot that stands
GOOD_ENOUGH = 1.02  # no other way is tried if a route is this close to the straight line's time
RESERVE = 0.85  # the share of the robot's limits that a route uses; the rest corrects errors
STIFFNESS = 0.3  # the weight on curvature, in units of the turning radius squared
ROOMY = 0.3  # robot radii: the least gap that is passed at cruise speed
TOO_TIGHT = 100.0  # s that a route is charged for each metre that a footprint lacks


class Motion(NamedTuple):
    """Where the robot is and how it moves."""

    position: np.ndarray  # (2,) or (3,)
    speed: float
    heading: np.ndarray  # a unit vector, or zero if the robot can set off in any direction


class Route(NamedTuple):
    """Evenly spaced points, the speed and the gap at each, and the rough path beyond the last."""

    points: np.ndarray
    speeds: np.ndarray
    gaps: np.ndarray
    rest: np.ndarray

    @property
    def free(self) -> bool:
        """Whether every point keeps the robot's radius and margin from the obstacles."""
        return bool(self.gaps.min() >= -SLACK)


class Planner:
    """Plans for one robot, in the plane of the obstacles. Height changes evenly along the way."""

    def __init__(self, robot: Robot, tolerance: float):
        self.robot, self.tolerance = robot, tolerance
        self.acceleration, self.turn_rate = measure_agility(robot)
        speed, turn_rate = robot.cruise_speed, self.turn_rate
        self.turning_radius = speed / turn_rate if turn_rate else speed**2 / self.acceleration
        self.stopping_distance = speed**2 / (2 * self.acceleration)
        self.sight = max(3.0, 2 * self.stopping_distance + speed)
        self.body = Body(robot.radius, robot.footprint if robot.heading else None)
        self.spacing = max(self.body.width / 3, 0.04)
        self.comfort = max(self.body.width, 0.2)
        self._floor = -math.inf if robot.ground is None else robot.ground + robot.margin

    def motion(self, x: np.ndarray) -> Motion:
        """The part of the robot's state that planning uses."""
        robot = self.robot
        velocity = robot.planar_velocity(x)
        speed = math.hypot(*velocity)
        if robot.heading:
            angle = x[robot.states.index(robot.heading)]
            heading = np.array([math.cos(angle), math.sin(angle)])
            speed = max(float(velocity @ heading), 0.0)
        else:
            heading = velocity / speed if speed > 0.3 * robot.cruise_speed else np.zeros(2)
        return Motion(x[: len(robot.position)].copy(), speed, heading)

    def field(self, obstacles: Obstacles, position: np.ndarray) -> Field:
        """The obstacles grown by the robot's width and its margin."""
        return _grown(obstacles, self.body.width + self.robot.margin + SLACK, position)

    def plan(self, field: Field, motion: Motion, goal: np.ndarray) -> Route | None:
        """The quickest of a few routes to within the goal's tolerance; None if there is none."""
        route = self._plan(field, field, motion, goal)
        if route and self.body.footprint and route.gaps.min() < -self.robot.margin - SLACK:
            # Its width fits, but its length does not. The disc round it may have another way.
            discs = Obstacles.of(field.discs[:, :2], field.discs[:, 2])
            wide = _grown(discs, self.robot.radius - self.body.width, motion.position)
            return self._plan(wide, field, motion, goal) or route
        return route

    def gaps(self, field: Field, path: np.ndarray) -> np.ndarray:
        """The robot's gap at each point of a path from where it is, which always has room, m."""
        gaps = self.body.gaps(field, path)
        if self.body.footprint:
            gaps -= min(gaps[0], 0) * np.exp(-arc_lengths(path) / self.robot.radius)
        return gaps

    def _plan(
        self, searched: Field, field: Field, motion: Motion, goal: np.ndarray
    ) -> Route | None:
        goals = self._goals(searched, goal[:2])
        if not len(goals):
            return None
        start, turn = motion.position[:2], motion.heading * self.turning_radius
        if (apart := np.linalg.norm(goals - start, axis=1)).min() < self.spacing / 2:
            path = np.array([start, goals[apart.argmin()]])
            return self.timed(field, lift(path, motion.position, goal))
        floor = min(self._floor, start[1])
        trip = Trip(start, goals, turn, 2 * self.body.width, self.comfort, floor)
        empty = self.field(NO_OBSTACLES, start)
        ideal = self.duration(self.timed(empty, np.array([motion.position, goal])), motion)
        best, shortest = None, math.inf
        hurried = motion.speed > 0.2 * self.robot.cruise_speed  # the controller is waiting
        tried: list[np.ndarray] = []
        for path in islice(find_paths(searched, trip), 1 if hurried else CANDIDATES):
            if any(same_way(path, other, field.discs) for other in tried):
                continue
            tried.append(path)
            path = lift(path, motion.position, goal)
            route = self.refine(field, motion, path)
            if field.gap(route.points).min() < -SLACK:
                route = self.timed(field, path)
            seconds = self.duration(route, motion) + TOO_TIGHT * max(-route.gaps.min(), 0)
            if seconds < shortest:
                best, shortest = route, seconds
            if shortest < GOOD_ENOUGH * ideal or len(route.rest):
                break
        return best

    def refine(self, field: Field, motion: Motion, path: np.ndarray) -> Route:
        """A smooth route that passes every obstacle on the same side as `path` does."""
        path, rest = cut(path, (HORIZON - 20) * self.spacing)
        points = resample(path[:, :2], self.spacing)
        heading = motion.heading
        if (points[:9][-1] - points[0]) @ heading <= 0:  # it must turn round first anyway
            heading = np.zeros(2)
        # A bend costs little while the robot is still slow.
        share = np.clip([(motion.speed / self.robot.cruise_speed) ** 2, 1], 0.05, 1)
        table = np.array([0, self.stopping_distance]), share * STIFFNESS * self.turning_radius**2
        points = smooth(points, field, self.body, self.spacing, self.comfort, table, heading)
        points[:, 1] = points[:, 1].clip(min=min(self._floor, points[0, 1]))
        return self.timed(field, np.concatenate([lift(points, path[0], path[-1]), rest]))

    def timed(self, field: Field, path: np.ndarray) -> Route:
        """The route along `path`, as fast as its bends, its gaps and the brakes allow."""
        robot = self.robot
        path, rest = cut(path, HORIZON * self.spacing)
        points = resample(path, self.spacing)
        gaps, along = self.gaps(field, points), arc_lengths(points)
        bends = np.maximum(uniform_filter1d(curvatures(points), 5), 1e-9)
        braking = RESERVE * self.acceleration
        limit = RESERVE * self.turn_rate / bends if self.turn_rate else np.sqrt(braking / bends)
        if robot.max_wheel_speed:
            limit = np.minimum(
                limit, robot.max_wheel_speed / (1 + bends * robot.wheel_separation / 2)
            )
        # A second-order barrier lets the robot pass at a speed that goes with the gap's root.
        squeeze = np.sqrt((gaps.clip(min=0) + SLACK) / (ROOMY * self.body.width))
        limit = np.clip(limit / robot.cruise_speed, 0.05, squeeze.clip(max=1)) * robot.cruise_speed
        overrun = np.clip(gaps[-1], SLACK, self.tolerance / 2)  # how far past the end it may stop
        limit[-1] = min(limit[-1], math.sqrt(2 * braking * overrun))
        squares = np.minimum.accumulate((limit**2 + 2 * braking * along)[::-1])[::-1]
        return Route(points, np.sqrt(squares - 2 * braking * along), gaps, rest)

    def duration(self, route: Route, motion: Motion) -> float:
        """An estimate of the seconds that the route takes, from the present speed and heading."""
        along = arc_lengths(route.points)
        gain = 2 * self.acceleration * along
        squares = np.concatenate([[motion.speed**2], route.speeds[1:] ** 2])
        speeds = np.sqrt(np.minimum.accumulate(squares - gain) + gain + 1e-9)
        seconds = (2 * np.diff(along) / (speeds[1:] + speeds[:-1])).sum()
        seconds += arc_lengths(np.vstack([route.points[-1], route.rest]))[-1] / speeds.max()
        if self.turn_rate:
            first = complex(*(route.points[1] - route.points[0])[:2])
            turn = abs(np.angle(first * complex(*motion.heading).conjugate()))
            seconds += max(turn - 0.2, 0) / self.turn_rate
        return float(seconds)

    def _goals(self, field: Field, goal: np.ndarray) -> np.ndarray:
        """Free points to end at, best first: the goal, or a roomier place within its tolerance."""
        ring = np.exp(2j * np.pi * np.arange(12) / 12)
        offsets = self.tolerance * np.concatenate([[0], 0.4 * ring, 0.8 * ring])
        goals = goal + np.column_stack([offsets.real, offsets.imag])
        gaps = field.gap(goals)
        order = np.argsort(0.5 * abs(offsets) - gaps.clip(max=self.comfort / 3), kind="stable")
        return goals[
            order[(gaps[order] > 0) & (goals[order, 1] >= self._floor - self.robot.margin)]
        ]


def _grown(obstacles: Obstacles, by: float, position: np.ndarray) -> Field:
    """Never so far as to hold the position."""
    apart = np.linalg.norm(obstacles.centers - position[:2], axis=1)
    return Field(obstacles.centers, np.minimum(obstacles.radii + by, apart - SLACK).clip(0))
