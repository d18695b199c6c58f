"""The safety controller: MPC-CBF or CBF-QP, one step at a time or in closed-loop rollouts."""

import logging
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.command import Command, reason_for
from oacbf_controller.solver.engine import Engine, Rollout
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.interpreted.guard import Course
from oacbf_controller.solver.layout import STATUSES, UNSEEN, flat
from oacbf_controller.solver.native.build import CompilerError
from oacbf_controller.solver.native.engine import NativeEngine
from oacbf_controller.solver.problem import Problem
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

_LONGEST_DRAWN = 5.0  # s of a backup


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("oacbf").warning(message)


def _make_engine(problem: Problem, solver: str) -> tuple[str, Engine]:
    if solver in ("auto", "native"):
        try:
            return "native", NativeEngine(problem)
        except CompilerError as error:
            if solver == "native":
                raise
            _warn_once(f"oacbf: {error}; using the interpreted solver, which is much slower")
            solver = "daqp"
    from oacbf_controller.solver.interpreted.engine import InterpretedEngine

    return solver, InterpretedEngine(problem, solver)


class Controller:
    """Keeps one robot safe. Use each instance from one thread at a time.

    `solver` is auto, native, daqp, osqp or ipopt, and `decay` turns optimal decay on. States are
    finite arrays (n,) in the world's frame: callers check them where they enter.
    """

    _built: tuple[str, ...] = ("problem", "engine", "_gains", "_answer", "_reasons", "_calls")
    """What a copy makes again."""

    def __init__(self, robot: Robot, solver: str = "auto", decay: bool = False) -> None:
        self.robot, self.solver, self._decay = robot, solver, decay
        self.evades = robot.guard and robot._turning_input is not None
        """Whether manoeuvres choose its aim among movers."""
        self._build()
        self.reset()

    def _build(self) -> None:
        self.problem = Problem(self.robot, self._decay)
        self.solver, self.engine = _make_engine(self.problem, self.solver)
        self.memory = self.engine.memory
        """The record of everything that the next step depends on."""
        self._gains = self.memory["schedule"]["first"]["gains"]
        self._calls: Calls | None = None
        self._answer = flat(self.memory["answer"])
        self._reasons = lru_cache(maxsize=256)(partial(reason_for, self.robot))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._built}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()
        self.memory[...] = state["memory"]

    def reset(self) -> None:
        """Forgets the plan, the gains and the progress."""
        flat(self.memory)[:] = 0
        self.memory["parameters"] = self.problem.parameters
        self._offer: np.ndarray | None = None
        self.engine.set_unseen(NO_OBSTACLES)

    @property
    def gains(self) -> tuple[float, ...]:
        """The gains in force. Zeros before the first step."""
        return tuple(self._gains.tolist())

    def offer(self, schedule: Schedule) -> None:
        """Proposes gains for the next step.

        The first offer is always taken. A later one is dropped unless its inner safe set holds
        the state and the problem is feasible with it.
        """
        count, values = self.robot.tuning.gain_count, schedule.as_array()
        gains = np.append(schedule.first.gains, schedule.then.gains)
        if len(gains) != 2 * count or not np.isfinite(values).all() or gains.min() < 0:
            raise InputError(f"expected {count} positive, finite gains, got {schedule.gains}")
        self._offer = values

    def step(self, x: np.ndarray, obstacles: Obstacles, task: Task, walls: int = 0) -> Command:
        """The input for this state. The last `walls` obstacles are a map's."""
        status = self.engine.step(x, obstacles, task, self._offer)
        self._offer = None
        return self._command(status, len(obstacles.rows) - walls)

    def brake(self, x: np.ndarray, obstacles: Obstacles, walls: int = 0) -> Command:
        """The first evasion, guarded, for when there is no task or no fresh data."""
        self.memory["planned"] = 0
        status = self.engine.guard(x, obstacles, STATUSES.index("braking"))
        return self._command(status, len(obstacles) - walls)

    def _command(self, status: int, given: int) -> Command:
        fields = self.engine.input.copy(), tuple(self._gains.tolist()), STATUSES[status]
        command = tuple.__new__(Command, fields)
        command.safe_for, cause, index, guarded = self._answer.tolist()
        if cause:
            command.obstacle, command.reason = self._reasons(int(cause), int(index), given)
            command._guarded, command._unseen = guarded > 0, index == UNSEEN
        return command

    def predicted_path(self, x: np.ndarray) -> np.ndarray:
        """The positions (stages + 1, dimensions) that the last step planned from its state x."""
        states = [x]
        for control in self.memory["plan"] if self.memory["planned"] else ():
            states.append(states[-1])
            for _ in range(round(self.robot._stage / self.robot.period)):
                states[-1] = self.advance(states[-1], control[: len(self.robot.inputs)])
        return np.array(states)[:, : self.robot.dimensions]

    def backup_path(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The positions (k, 2) of the course that the guard committed with the input u at x."""
        states, p = [x, self.advance(x, u)], self.memory["parameters"]
        self._calls = self._calls or Calls(self.problem.functions)
        self._calls.parameters, course = flat(p), Course.of(self.memory)
        while self.robot.guard and len(states) * self.robot.period < _LONGEST_DRAWN:
            local = np.append(states[-1][:2] - p["origin"], states[-1][2:])
            control = course.control(self._calls, p, self.robot, len(states) - 2, local)
            states.append(self.advance(states[-1], control[: len(u)]))
            if np.abs(states[-1] - states[-2]).max() < 1e-3:
                break
        return np.array(states)[:, :2] if self.robot.guard else np.zeros((0, 2))

    def advance(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The true plant's state after one control period of the input u."""
        return self.engine.advance(x, u, NO_OBSTACLES)[0]

    def rollout(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        steps: int,
        schedule: Schedule | None = None,
        memory: np.ndarray | None = None,
    ) -> Rollout:
        """At most `steps` of the closed loop, from a copy of `memory` or of the controller's own.

        `schedule` is offered at the first step.
        """
        offer = None if schedule is None else schedule.as_array()
        start = self.memory if memory is None else memory
        return self.engine.rollout(x, obstacles, task, steps, offer, start)

    def takes(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        schedule: Schedule,
        memory: np.ndarray | None = None,
    ) -> bool:
        """Whether the next step would be made with these gains, and be feasible."""
        run = self.rollout(x, obstacles, task, 1, schedule, memory)
        return run.outcome != "infeasible" and tuple(run.log["gains"][0]) == schedule.gains

    def admits(self, x: np.ndarray, obstacles: Obstacles, task: Task) -> bool:
        """Whether the guard would leave the next step's input as it is."""
        return not self.rollout(x, obstacles, task, 1).memory["answer"]["guarded"]


def schedule_in(memory: np.ndarray) -> Schedule | None:
    """The schedule that a controller's memory is following, if it has one."""
    schedule = Schedule.from_array(flat(memory["schedule"]))
    return schedule if schedule.gains[0] > 0 else None
