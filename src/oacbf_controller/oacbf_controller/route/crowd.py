"""Which way to aim among things that move: the best of some manoeuvres, fixed or near the last.

A manoeuvre holds a speed and a heading for a while, and then makes for the goal or stands. Its
cost is the time to the goal, plus a cost for nearness to each mover that reaches further the
further ahead it looks, and one for where the guard would have to brake. Its first velocity becomes
the command that the barriers and the guard then work on. The work of a call has a fixed bound.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.geometry.polyline import arc_lengths
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.planner import Planner
from oacbf_controller.solver.task import Task

PERIOD = 0.1  # s between choices
STEP, STEPS = 0.25, 18  # s, and how many of them are looked ahead
SPEEDS = (1.0, 0.7, 0.35, 0.0, -0.5)  # shares of the cruise speed
TURNS = (-1.0, -0.5, -0.2, 0.0, 0.2, 0.5, 1.0)  # rad from the present heading
HOLDS = (0.75, 1.75, 3.0)  # s
NEAR_THE_LAST = (  # changes of speed, turn and hold, so that a choice is kept or refined
    *[(0, 0, 0), (0.15, 0, 0), (-0.15, 0, 0), (0, 0, 0.3), (0, 0, -0.3)],
    *product([0], (-0.1, 0.1), (0, -0.3)),
)
MOVERS, POSTS = 24, 120  # the most moving and standing discs that are looked at
SPREAD = 0.1, 0.33  # a mover's deviation: m, and its growth as a share of `stray_speed`
LOITERING = 0.4  # share of that growth which is left to a mover that hardly moves
CONTACT = 3.7, 6.0  # s that a certain contact costs, and each second of it
BRISK = 0.7  # share by which a mover at 1 m/s costs more
ARRIVED = 0.1  # share of those costs that counts after arrival, when the robot is free to dodge
GUARDED, GUARDED_STEPS = 3.0, 12  # s that a second under the guard's brake costs; steps tested
REFUSED, ASKED = 1.0, 6  # s that a start which the guard would change costs; starts that it tests
VAGUE = 0.16  # m over which that brake goes from unlikely to certain
ROOMY = 1.0  # m from what stands beyond which that cost counts
STOP_SHARES = (0.45, 0.85)  # of a stop's time
FORESIGHT = 1.0  # s over which those costs fall by e
SLUGGISH = 0.55  # share of a stop's time that is added to it for a contact
ASIDE = 0.08  # m by which the wrong side of a mover seems narrower
STEADY = 0.015  # s that a change of manoeuvre has to save
CALM = 0.02  # s of cost below which movers are left to the barriers alone
BETTER = 0.3  # s by which another manoeuvre must beat the way to the goal otherwise
BLOCKED, BRUSH = 3.0, (1.0, 0.1)  # s a second: in what stands, and beside it, fading over metres
AIM = 0.8  # m ahead on a route
STEERING = 4.0  # 1/s
_MARK = 0.05  # m
_SIDES = {"right": 1, "left": -1, "none": 0}
_TIMES = STEP * np.arange(1, STEPS + 1, dtype=np.float32)[:, None, None]
_STRAIGHT = (1.0, 0.0, 0.0, 1.0)  # for the goal. A row is a speed, a turn, a hold, a speed after

Admits = Callable[[np.ndarray, Obstacles, Task], bool]
"""Whether the guard would leave a step of this task alone."""


class _Paths(NamedTuple):
    """Of K manoeuvres, from the robot's own place. The first five are (STEPS, K)."""

    x: np.ndarray
    y: np.ndarray
    vx: np.ndarray
    vy: np.ndarray
    weight: np.ndarray  # 1 on the way
    seconds: np.ndarray  # to the goal
    first: np.ndarray  # the speed and the turn rate to start with, (2, K)


class Crowd:
    """For a base that can turn on the spot."""

    def __init__(self, robot: Robot, planner: Planner) -> None:
        self._robot, self._planner = robot, planner
        self._foresight = FORESIGHT + SLUGGISH * robot.cruise_speed / planner.acceleration
        rows = [_STRAIGHT]
        rows += product(SPEEDS, TURNS, HOLDS, [1.0])
        rows += product(SPEEDS, TURNS, HOLDS[1:], [0.0])
        rows += [(share, 0.0, 0.0, share) for share in (0.7, 0.35, 0.0)]
        rows += [_STRAIGHT] * len(NEAR_THE_LAST)
        self._table = np.array(rows, np.float32)
        self._command = Task.velocity([0, 0, 0])
        self._chosen_at, self._last = -math.inf, np.array(_STRAIGHT)
        self._heading = 0.0  # the robot's at that time
        self._task: Task | None = None

    def task(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        way: np.ndarray,
        now: float,
        admits: Admits | None,
    ) -> Task | None:
        """The velocity to aim for, or None if no mover is in the way.

        `way` has rows of (x, y, speed), from near the robot to its goal.
        """
        if 0 <= now - self._chosen_at < PERIOD - 1e-6:
            return self._task
        eagerness = 2 if self._last[2] or self._last[3] < 1 else 1
        last, self._last = self._last, np.array(_STRAIGHT)
        heading = float(self._robot._angle(x))
        last[1] -= math.remainder(heading - self._heading, math.tau) * (last[2] > 0)
        self._chosen_at, self._heading, self._task = now, heading, None
        movers, posts = self._relevant(x, obstacles)
        if not len(movers):
            return None
        nearby = last[:3] - (0, 0, PERIOD) + NEAR_THE_LAST
        self._table[-len(nearby) :, :3] = nearby.clip((min(SPEEDS), -1, 0), (1, 1, max(HOLDS)))
        self._table[-len(nearby) :, 3] = last[3]
        paths, columns = self._simulate(x, way), movers.rows.T.astype(np.float32)[:, :, None]
        risk = self._risk(paths, *columns)
        # With no room for a wide berth, that cost would only put the meeting off.
        roomy = posts.gaps((0, 0)).min(initial=math.inf) > self._robot.radius + ROOMY
        if roomy:
            risk += self._held_back(paths, *columns)
        cost = paths.seconds + risk + self._blocked(paths, posts)
        if eagerness * risk[0] > CALM or eagerness * (cost[0] - cost.min()) > BETTER:
            cost += STEADY * abs(self._table[:, :2] - last[:2]).sum(axis=1)
            if admits and roomy:
                self._ask_the_guard(cost, paths, x, lambda task: admits(x, obstacles, task))
            self._last = self._table[cost.argmin()].astype(float)
            self._task = self._aim(paths, int(cost.argmin()))
        return self._task

    def _aim(self, paths: _Paths, index: int) -> Task:
        speed, rate = paths.first[:, index].tolist()
        return self._command.foreseen([speed, *[0.0] * (len(self._robot._speeds) - 1), rate])

    def _ask_the_guard(
        self, cost: np.ndarray, paths: _Paths, x: np.ndarray, admits: Callable[[Task], bool]
    ) -> None:
        """From the cheapest manoeuvre on, adds a cost to all that start as a refused one does."""
        reach = self._planner.acceleration * self._robot.period
        change = _within(paths.first[0] - x[self._robot._speeds[0]], -reach, reach)
        starts, refused = change + 1j * paths.first[1], np.zeros(len(cost), bool)
        for _ in range(ASKED):
            best = int(cost.argmin())
            if refused[best] or admits(self._aim(paths, best)):
                return
            alike = ~refused & (abs(starts - starts[best]) < 1e-3)
            cost += REFUSED * alike
            refused |= alike

    def _relevant(self, x: np.ndarray, obstacles: Obstacles) -> tuple[Obstacles, Obstacles]:
        """What can come nearest, of what may move and of what stands, from the robot's place."""
        local = Obstacles.of(obstacles.centers - x[:2], obstacles.radii, obstacles.velocities)
        reach, speeds = self._robot.cruise_speed, local.speeds
        gaps = local.gaps((0, 0))
        moves = speeds > 0
        near = moves & (gaps < (reach + speeds) * STEP * STEPS + 1)
        if not near.any():
            return local[:0], local[:0]
        soon = np.min(
            [local[near].after(t).gaps((0, 0)) - 0.5 * reach * t for t in (0, 1, 2, 3.5)], axis=0
        )
        movers = local[near][np.argsort(soon, kind="stable")[:MOVERS]]
        posts = local[~moves & (gaps < reach * STEP * STEPS)]
        if len(posts) > POSTS:  # one to a cell, and cells grow with the distance
            posts = posts[np.argsort(posts.gaps((0, 0)), kind="stable")]
            place = posts.centers @ [1, 1j]
            cells = np.round(place * 12 / (abs(place) + 0.8))
            posts = posts[np.sort(np.unique(cells, return_index=True)[1])[:POSTS]]
        return movers, posts

    def _simulate(self, x: np.ndarray, way: np.ndarray) -> _Paths:
        """Every manoeuvre, for a robot that reaches each speed as fast as it can."""
        robot, planner, (share, turn, hold, after) = self._robot, self._planner, self._table.T
        top, gain, turn_rate = robot.cruise_speed, planner.acceleration, planner.turn_rate or 1.0
        slowest = robot.limits.get(robot.states[robot._speeds[0]], (-top, top))[0]
        # For each length that has been driven: the point to aim at, and the speed.
        along = arc_lengths(way[:, :2])
        marks = np.arange(0, STEP * STEPS * top + 2 * _MARK, _MARK)
        aims = np.array(
            [np.interp(marks + AIM, along, way[:, i]) - x[i] for i in (0, 1)], np.float32
        )
        paces, end = np.interp(marks, along, way[:, 2]).astype(np.float32), way[-1, :2] - x[:2]
        state = np.zeros((STEPS + 1, 5, len(share)), np.float32)
        state[0, 2:4] = [[self._heading], [x[robot._speeds[0]]]]
        held, course = np.array([np.maximum(share * top, slowest)] * 2), state[0, 2] + turn
        beyond = planner.tolerance / 2  # it need only come to rest within the tolerance
        for k in range(STEPS + 1):
            px, py, heading, speed, done = state[k]
            mark = np.maximum(done * (1 / _MARK), 0).astype(np.int32)
            dx, dy = aims[0].take(mark, mode="clip") - px, aims[1].take(mark, mode="clip") - py
            error = np.arctan2(dy, dx) - heading
            error -= math.tau * np.rint(error * (1 / math.tau))
            cosine = np.cos(error)
            if k == STEPS:
                break
            to_end = np.sqrt((px - float(end[0])) ** 2 + (py - float(end[1])) ** 2)
            fastest = np.minimum(
                paces.take(mark, mode="clip"), np.sqrt(2 * gain * (to_end + beyond))
            )
            fastest = np.minimum(
                fastest, turn_rate * to_end / (2 * abs(np.sin(error)) + 1e-3) + 0.1
            )
            after_it = np.array(
                [
                    after * fastest * _within(cosine + 0.2, 0, 1),
                    _within(STEERING * error, -turn_rate, turn_rate),
                ]
            )
            held[1] = _within(STEERING * (course - heading), -turn_rate, turn_rate)
            if not k:
                first = np.where(hold > PERIOD / 2, held, after_it)
            wanted, rate = after_it + _within(hold * (1 / STEP) - k, 0, 1) * (held - after_it)
            change = _within(wanted - speed, -gain * STEP, gain * STEP)
            run, middle = STEP * (speed + change / 2), heading + STEP / 2 * rate
            state[k + 1] = (
                *(px + run * np.cos(middle), py + run * np.sin(middle)),
                *(heading + STEP * rate, speed + change, done + run * cosine),
            )
        times, tolerance = _TIMES[:, 0], 0.8 * planner.tolerance
        left = np.hypot(state[1:, 0] - end[0], state[1:, 1] - end[1]) - tolerance
        there = (left < 0) & (state[1:, 4] > along[-1] - 1)
        rest = (np.hypot(dx, dy) + np.maximum(along[-1] - done - AIM, 0) - tolerance) / top
        rest += (abs(error) - abs(np.sin(error))) / turn_rate + (top - speed * cosine) ** 2 / (
            2 * gain * top
        )
        seconds = np.where(there, times + left / top, STEPS * STEP + np.maximum(rest, 0)).min(
            axis=0
        )
        px, py, heading, speed, _ = state[1:].transpose(1, 0, 2)
        weight = np.ones_like(px)
        weight[1:][np.logical_or.accumulate(there[:-1], axis=0)] = ARRIVED
        vx, vy = speed * np.cos(heading), speed * np.sin(heading)
        return _Paths(px, py, vx, vy, weight, seconds, first)

    def _risk(self, paths: _Paths, *movers: np.ndarray) -> np.ndarray:
        """The cost (K,) of nearness to the movers, which are five columns (M, 1), s.

        Each counts once, by its likeliest moment, or a brisk walker would cost less for being past
        sooner. Its time in contact counts too, so that the robot leaves one that it cannot avoid.
        """
        robot, (cx, cy, radii, ux, uy), times = self._robot, movers, _TIMES
        px, py = paths.x[:, None], paths.y[:, None]
        size, pace = radii + np.float32(robot.radius + robot.margin), np.hypot(ux, uy).clip(max=1)
        aside = (
            _SIDES[robot.passing_side] * ASIDE * np.minimum(times, 1) / np.hypot(cx, cy).clip(0.1)
        )
        dx, dy = (cx + times * ux - aside * cy) - px, (cy + times * uy + aside * cx) - py
        growth = SPREAD[1] * robot.stray_speed * (LOITERING + (1 - LOITERING) * pace)
        apart = (np.sqrt(dx * dx + dy * dy) - size) * (1.7 / (SPREAD[0] + growth * times))
        weight = np.exp(-times / self._foresight) * (1 + BRISK * pace)
        chance = weight / (1 + np.exp(np.minimum(apart, 30))) * paths.weight[:, None]
        each = CONTACT[0] * chance.max(axis=0) + CONTACT[1] * STEP * chance.sum(axis=0)
        return np.asarray(each.sum(axis=0))

    def _held_back(self, paths: _Paths, *movers: np.ndarray) -> np.ndarray:
        """The cost (K,) of states from which a stop would meet a mover: the guard brakes there.

        Each state is tested at one moment of its stop, and the next state at another. It counts
        by the mover's speed, since it is a stop in someone's path that leads to a contact.
        """
        robot, (cx, cy, radii, ux, uy), times = self._robot, movers, _TIMES[:GUARDED_STEPS]
        shares = np.resize(np.array(STOP_SHARES, np.float32), times.shape)
        px, py, vx, vy, weight = (each[:GUARDED_STEPS, None] for each in paths[:5])
        speed = np.sqrt(vx * vx + vy * vy)
        lapse = shares * speed / np.float32(self._planner.acceleration)
        run, later = lapse * (1 - shares / 2), times + lapse
        dx, dy = (cx + later * ux) - (px + run * vx), (cy + later * uy) - (py + run * vy)
        room = np.sqrt(dx * dx + dy * dy) - radii - np.float32(robot.radius + robot.margin)
        room = np.maximum(room, -(dx * vx + dy * vy) / (speed + 1e-6)) - robot.stray_speed * lapse
        pace = np.hypot(ux, uy).clip(max=1)
        chance = _within(0.5 - room / (VAGUE * (1 + times * pace)), 0, 1) * (0.3 + 0.7 * pace)
        weight = weight * speed * np.exp(-times / FORESIGHT)
        each = chance.max(axis=1) * weight[:, 0]
        return np.asarray(GUARDED * STEP / robot.cruise_speed * each.sum(axis=0))

    def _blocked(self, paths: _Paths, posts: Obstacles) -> np.ndarray:
        """The cost (K,) of running into what stands, or of brushing past it, s."""
        if not len(posts):
            return np.zeros(len(paths.seconds))
        centres, radii = posts.centers.astype(np.float32), posts.radii.astype(np.float32)
        dx, dy = centres[:, :1] - paths.x.ravel(), centres[:, 1:] - paths.y.ravel()
        gaps = (np.sqrt(dx * dx + dy * dy) - radii[:, None]).min(axis=0).reshape(paths.x.shape)
        gaps -= self._planner.body.width + self._robot.margin
        hit = np.maximum.accumulate(gaps < min(0, gaps[0].max()) - 1e-3, axis=0)
        return np.asarray(
            STEP * (BLOCKED * hit + BRUSH[0] * np.exp(-np.maximum(gaps, 0) / BRUSH[1])).sum(axis=0)
        )


def _within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes several times as long
