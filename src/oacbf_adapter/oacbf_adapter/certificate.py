"""The rollout certificate: a schedule is applied only after its closed loop has been run ahead.

Every rollout starts from a copy of the live controller's memory. From a cold start it would be
another closed loop, and would certify nothing.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.solver.controller import Controller, schedule_in
from oacbf_controller.solver.engine import Rollout
from oacbf_controller.solver.layout import copy_of
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

_CHUNK = 30  # steps between checks on whether a rollout can still win
_BEHIND = 0.1  # s behind the best rollout at such a check, from which few catch up
_REGAIN = 1.0  # s that a robot at a standstill loses in getting back to its cruise speed
_WORTH_A_CHANGE = 0.003  # s; on a tie the gains in use stay
_WORTH_A_SEARCH = (0.03, 0.2)  # s lost to obstacles that earn none, and all, of the budget
_USUALLY_SPENT = 0.45  # share of that budget which the full search spends on average
_LONGEST_UPDATE = 1.6  # in calm budgets
_STALLED = 0.25  # share of the cruise speed
_CROWD = 100  # obstacles that double the cost of a step
_FORESIGHT = 1.0  # s over which the weight of a command's future falls by e
_AMONG_MOVERS = 1.0  # s: the longest horizon there
_OVERHEAD = 10  # steps that a trial is charged for being set up


class Trial(NamedTuple):
    """What a schedule's rollout showed."""

    schedule: Schedule
    safe: bool
    lasts: float
    """Seconds until it failed, arrived or reached the horizon."""
    cost: float
    """The estimated time of arrival. For a command, the lag behind the unfiltered motion, s."""
    stalled: bool
    splits: list[float]
    """The cost so far, at the end of each chunk."""

    def beats(self, other: "Trial | None") -> bool:
        """Safe before unsafe, then the sooner arrival, or the later failure."""
        if other is None or self.safe != other.safe:
            return other is None or self.safe
        return self.cost < other.cost - _WORTH_A_CHANGE if self.safe else self.lasts > other.lasts


class Search:
    """One update's rollouts, with the best so far and a count of the steps that they took."""

    def __init__(
        self,
        controller: Controller,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        memory: np.ndarray,
        share: float = 1.0,
        in_vain: float = 0.0,
    ) -> None:
        """It spends `share` of the full budget. `in_vain` steps have found nothing safe already."""
        self._controller, self._task, self._share, self._in_vain = controller, task, share, in_vain
        self._x, self._obstacles, self._memory = x, obstacles, memory
        self.period = controller.robot.period
        self._scale = max(DT / self.period, 1)  # budgets are for steps of DT
        self._horizon = round(controller.robot.adaptation.certificate_horizon / self.period)
        if not task.has_goal:  # a command is not held for as long as a goal is
            self._horizon = max(self._horizon // 2, 1)
        self._crowding = 1 + len(obstacles) / _CROWD
        self.rugged = bool(obstacles.velocities.any())
        """Whether like gains have unlike outcomes, as when they put the robot past a mover."""
        # Where people will be is not known for long, and manoeuvres look further ahead.
        self.among_movers = controller.evades and self.rugged
        if self.among_movers:
            self._horizon = min(self._horizon, round(_AMONG_MOVERS / self.period))
            self._crowding += 8 + np.count_nonzero(obstacles.speeds) / 2
        # A backup that cannot stop is followed for long among movers, which is most of a step's
        # work. So schedules are sifted without the guard, and only a winner is run with it.
        self._sieve = memory
        if self.rugged and controller.robot.guard and not controller.problem.can_stop:
            self._sieve = copy_of(memory)
            self._sieve["parameters"]["guard"] = 0
        self._tried: set[Schedule] = set()
        self.best: Trial | None = None
        self.steps = 0.0
        """What has been charged to the budget."""
        self.simulated = 0
        """The steps that were really taken."""

    @property
    def may_detour(self) -> bool:
        """Whether there is a goal to turn away from, and gains alone have had a fair try."""
        return (
            self._task.has_goal
            and self.steps + self._in_vain > self._controller.robot.adaptation.search_steps[1] / 3
        )

    def consider(self, schedule: Schedule) -> None:
        """Rolls the schedule out, and keeps it if it is the best so far."""
        if self.among_movers and self.steps >= self._allowance:
            return
        start = self._sieve if self._tried else self._memory
        trial = None if schedule in self._tried else self._roll_out(schedule, start)
        if trial and trial.safe and start is not self._memory and trial.beats(self.best):
            trial = self._roll_out(schedule, self._memory)
        self._tried.add(schedule)
        self.steps += _OVERHEAD
        if trial and trial.beats(self.best):
            self.best = trial

    def explore(self, schedules: Iterable[Schedule]) -> None:
        """Considers schedules until the budget is spent."""
        for schedule in schedules:
            if self.steps >= self._share * self._budget():
                return
            self.consider(schedule)

    @property
    def overspent(self) -> float:
        """The steps that were taken, over its share of the budget."""
        return self.simulated / self._scale / (self._share * self._budget())

    @property
    def part_in_trouble(self) -> float:
        """How much of its share of the widened search one update makes, so that none is long."""
        calm, widened = self._controller.robot.adaptation.search_steps
        return min(_LONGEST_UPDATE * calm / (self._share * widened), 1.0)

    @property
    def _allowance(self) -> float:
        return self._controller.robot.adaptation.search_steps[0] / self._crowding

    def _budget(self) -> float:
        """More steps the more there is to gain. Counting steps keeps a run exactly repeatable."""
        calm, most = self._controller.robot.adaptation.search_steps
        widened = most * self.part_in_trouble
        crowding = self._crowding
        if self.among_movers:
            return self._allowance
        if self.best is None or not self.best.safe:
            return widened / max(crowding / 2, 1)
        if self.best.stalled:
            return widened / crowding
        if self._share < 1:  # asking what there is to gain would cost it a third of its rollouts
            return _USUALLY_SPENT * calm / crowding
        free = self._unhindered
        lost = self.best.cost
        if self._task.has_goal:
            lost -= arrival(self._controller.robot, self._task, free)
        return float(np.interp(lost, _WORTH_A_SEARCH, (0, calm / crowding)))

    @cached_property
    def _unhindered(self) -> Rollout:
        """The closed loop with no obstacles."""
        robot = self._controller.robot
        schedule = Schedule.constant([robot.tuning.gain_range[1]] * robot.tuning.gain_count)
        return self._run(self._x, self._obstacles[:0], self._horizon, schedule, self._sieve)

    def _run(
        self,
        x: np.ndarray,
        discs: Obstacles,
        steps: int,
        offer: Schedule | None,
        memory: np.ndarray,
    ) -> Rollout:
        run = self._controller.rollout(x, discs, self._task, steps, offer, memory)
        self.simulated += len(run.log)
        return run

    def _lag(self, states: np.ndarray, first: int) -> float:
        """The share of a command's cost that falls to the states from step `first` on."""
        robot, free = self._controller.robot, self._unhindered.states
        steps = first + np.arange(len(states))
        apart = (states - free[np.minimum(steps, len(free) - 1)])[:, : robot.dimensions]
        weights = self.period / _FORESIGHT * np.exp(-steps * self.period / _FORESIGHT)
        return float(weights @ np.linalg.norm(apart, axis=1)) / robot.cruise_speed

    def _is_beaten(self, splits: list[float]) -> bool:
        best = self.best
        if not (splits and best and best.safe):
            return False
        comparable = not best.stalled and len(splits) <= len(best.splits)
        behind = comparable and splits[-1] > best.splits[len(splits) - 1] + _BEHIND
        return behind or splits[-1] > best.cost - _WORTH_A_CHANGE

    def _roll_out(self, schedule: Schedule, memory: np.ndarray) -> Trial | None:
        """None if the controller would refuse the schedule, or it has fallen behind the best."""
        robot, task = self._controller.robot, self._task
        run = self._run(self._x, self._obstacles, 1, schedule, memory)
        self.steps += 1
        if schedule_in(run.memory) not in _a_step_later(schedule):
            return None
        done, cost, closing, remaining = 1, 0.0, 1.0, _remaining(robot, task, run)
        splits: list[float] = []
        while run.outcome == "timeout" and done < self._horizon:
            if self._is_beaten(splits):
                return None
            before, length = remaining, min(round(_CHUNK * self._scale), self._horizon - done)
            run = self._run(run.x, run.obstacles, length, None, run.memory)
            remaining = _remaining(robot, task, run)
            if task.has_goal:
                cost = (done + len(run.log)) * self.period + remaining
            else:
                cost += self._lag(run.states[1:], done + 1)
            splits.append(cost)
            done += len(run.log)
            self.steps += len(run.log) / self._scale
            closing = (before - remaining) / (length * self.period)
        stalled = task.has_goal and run.outcome == "timeout" and closing < _STALLED
        safe = run.outcome in ("reached", "timeout")
        cost += _slowness(robot, task, run)
        return Trial(schedule, safe, done * self.period, cost, stalled, splits)


def arrival(robot: Robot, task: Task, run: Rollout) -> float:
    """When the robot reaches its goal, by a run and an estimate of the rest, s."""
    return len(run.log) * robot.period + _remaining(robot, task, run) + _slowness(robot, task, run)


def _remaining(robot: Robot, task: Task, run: Rollout, x: np.ndarray | None = None) -> float:
    """Seconds to the goal from a run's end, or from x, in a straight line at cruise speed."""
    if run.outcome == "reached" or not task.has_goal:
        return 0.0
    position = (run.x if x is None else x)[: robot.dimensions]
    return task.time_left(position, int(run.memory["progress"]), robot.cruise_speed)


def _slowness(robot: Robot, task: Task, run: Rollout) -> float:
    """The time that a run will yet lose for ending slower than the cruise speed."""
    if run.outcome != "timeout" or not task.has_goal:
        return 0.0
    gained = _remaining(robot, task, run, run.log["state"][-1]) - _remaining(robot, task, run)
    return _REGAIN * min(max(1 - gained / robot.period, 0.0), 1.0) ** 2


def _a_step_later(schedule: Schedule) -> list[Schedule]:
    """What a controller that took the schedule may be following. It may just have changed phase."""
    if schedule.hold:
        return [schedule._replace(hold=schedule.hold - 1)]
    return [schedule, Schedule(schedule.then, 0, schedule.then)]
