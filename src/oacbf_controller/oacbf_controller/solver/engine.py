"""What the compiled and the interpreted engine have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.problem import Problem
from oacbf_controller.solver.task import Task


class Rollout(NamedTuple):
    """A closed-loop run. It ends on arrival, on collision, or after a step that is not ok."""

    outcome: str
    log: np.ndarray
    """One `layout.log_row` a step."""
    clearance: float
    """The least gap to an obstacle, between the samples too, m."""
    x: np.ndarray
    obstacles: Obstacles
    memory: np.ndarray
    """The last three are as at the end. Going on from them equals one longer rollout."""

    @property
    def states(self) -> np.ndarray:
        """(steps + 1, n)"""
        return np.concatenate([self.log["state"], self.x[None]])


class Engine(ABC):
    """Solves a `Problem` step by step. One engine serves one thread at a time.

    States (n,) are in the world's frame. An offer is a schedule's array.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.memory = np.zeros((), problem.layout.memory)
        self.input = np.zeros(len(problem.robot.inputs))
        """What the last `step` or `guard` chose."""

    @abstractmethod
    def set_unseen(self, discs: Obstacles) -> None:
        """From now on the guard stops short of these, with no margin. Rollouts do not."""

    @abstractmethod
    def step(
        self, x: np.ndarray, obstacles: Obstacles, task: Task, offer: np.ndarray | None
    ) -> int:
        """Sets `input`, updates `memory`, and returns an index into STATUSES."""

    @abstractmethod
    def guard(self, x: np.ndarray, obstacles: Obstacles, status: int) -> int:
        """Guards `input`, which has this status, and returns the status that it has then.

        For "braking" the input is the robot's first evasion.
        """

    @abstractmethod
    def rollout(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        steps: int,
        offer: np.ndarray | None,
        memory: np.ndarray,
    ) -> Rollout:
        """At most `steps` of the closed loop, from a copy of `memory`."""

    @abstractmethod
    def advance(
        self, x: np.ndarray, u: np.ndarray, obstacles: Obstacles
    ) -> tuple[np.ndarray, float]:
        """The true plant's state after a period of the input u, and its least gap on the way, m."""

    @abstractmethod
    def in_inner_set(self, x: np.ndarray, obstacles: Obstacles, gains: np.ndarray) -> np.ndarray:
        """For each row of gains (C, g), whether b_1 to b_(r-1) are at least zero at the state."""

    @abstractmethod
    def best_barriers(
        self, states: np.ndarray, obstacles: Obstacles, gains: np.ndarray
    ) -> np.ndarray:
        """b_r at the best admissible input, (K, M), for states (K, n) that are a period apart."""
