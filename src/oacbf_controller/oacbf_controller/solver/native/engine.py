"""Calls the compiled engine. A step copies into buffers that C already points at."""

import ctypes

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.engine import Engine, Rollout
from oacbf_controller.solver.layout import OUTCOMES, Call, copy_of
from oacbf_controller.solver.native.build import load_library
from oacbf_controller.solver.native.codegen import problem_header
from oacbf_controller.solver.problem import CONSTANTS, Problem
from oacbf_controller.solver.task import KINDS, Task


def _aligned(size: int) -> np.ndarray:
    """Zeroed doubles that start on a 64-byte boundary."""
    block = np.zeros(size + 8)
    return block[-block.ctypes.data % 64 // 8 :][:size]


class NativeEngine(Engine):
    """The fast path. engine.h describes each call."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._library = load_library(problem_header(problem))
        self._step = self._library.oacbf_step
        self._work = _aligned(self._library.oacbf_work_size() // 8)
        self._state = np.zeros(len(problem.robot.states))
        self._offer = np.zeros(problem.layout.schedule.itemsize // 8)
        self._room = self._obstacles = self._scratch = np.zeros((0, 5))
        self._task: Task | None = None
        self._live = self.memory.ctypes.data
        buffers = {"work": self._work, "state": self._state, "offer": self._offer}
        self._call = Call(memory=self._live, input=self.input.ctypes.data)
        for name, buffer in buffers.items():
            setattr(self._call, name, buffer.ctypes.data)
        self._reference = ctypes.byref(self._call)

    def _load(self, x: np.ndarray, obstacles: Obstacles, task: Task | None = None) -> None:
        call, count = self._call, len(obstacles.rows)
        if count != len(self._obstacles):
            if count > len(self._room):
                self._room = np.zeros((2 * count, 5))
                self._scratch = _aligned(CONSTANTS["SCRATCH_COLUMNS"] * (2 * count + 8))
                call.obstacles, call.scratch = self._room.ctypes.data, self._scratch.ctypes.data
            self._obstacles, call.obstacle_count = self._room[:count], count
        self._state[...] = x
        self._obstacles[...] = obstacles.rows
        if task is not self._task and task is not None:
            self._task, call.task_kind = task, KINDS.index(task.kind)
            call.points, call.point_count = task.points.ctypes.data, len(task.points)
            call.tolerance, call.task_key = task.tolerance, task.key

    def set_unseen(self, discs: Obstacles) -> None:
        call, count = self._call, len(discs)
        self._unseen = discs.rows.copy(), _aligned(CONSTANTS["SCRATCH_COLUMNS"] * (count + 8))
        call.unseen, call.unseen_scratch = (each.ctypes.data for each in self._unseen)
        call.unseen_count = count

    def _set_table(self, table: np.ndarray, rows: int) -> None:
        self._call.table, self._call.rows = table.ctypes.data, rows

    def step(
        self, x: np.ndarray, obstacles: Obstacles, task: Task, offer: np.ndarray | None
    ) -> int:
        self._load(x, obstacles, task)
        if offer is None:
            return self._step(self._reference)  # type: ignore[no-any-return]
        self._offer[:] = offer
        status: int = self._step(self._reference)
        self._offer[0] = 0  # a gain of zero is no offer
        return status

    def guard(self, x: np.ndarray, obstacles: Obstacles, status: int) -> int:
        self._load(x, obstacles)
        self._call.rows = status
        return int(self._library.oacbf_guard(self._reference))

    def rollout(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        steps: int,
        offer: np.ndarray | None,
        memory: np.ndarray,
    ) -> Rollout:
        call, log = self._call, np.empty(steps, self.problem.layout.log_row)
        memory = copy_of(memory)
        self._load(x, obstacles, task)
        self._set_table(log, steps)
        self._offer[:], call.memory = 0 if offer is None else offer, memory.ctypes.data
        try:
            outcome = OUTCOMES[self._library.oacbf_rollout(self._reference)]
        finally:
            call.memory, self._offer[0] = self._live, 0
        later = Obstacles(self._obstacles.copy())
        return Rollout(outcome, log[: call.rows], call.clearance, self._state.copy(), later, memory)

    def advance(
        self, x: np.ndarray, u: np.ndarray, obstacles: Obstacles
    ) -> tuple[np.ndarray, float]:
        self._load(x, obstacles)
        self.input[:] = u
        self._library.oacbf_advance(self._reference)
        return self._state.copy(), self._call.clearance

    def in_inner_set(self, x: np.ndarray, obstacles: Obstacles, gains: np.ndarray) -> np.ndarray:
        self._load(x, obstacles)
        self._set_table(table := np.array(gains, dtype=float, order="C"), len(gains))
        self._library.oacbf_in_inner_set(self._reference)
        return table[:, 0] > 0

    def best_barriers(
        self, states: np.ndarray, obstacles: Obstacles, gains: np.ndarray
    ) -> np.ndarray:
        self._load(states[0], obstacles)
        table = np.concatenate([gains, states.ravel(), np.empty(len(states) * len(obstacles))])
        self._set_table(table, len(states))
        self._library.oacbf_best_barriers(self._reference)
        return table[len(gains) + states.size :].reshape(len(states), len(obstacles))
