"""What every way of choosing gains has in common."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

_ROUTE_POINTS_AHEAD = 40


class Decision(NamedTuple):
    """The gains, how they were verified, for how many seconds, and how many each test removed."""

    schedule: Schedule
    verified: str = "none"
    """certificate, network or none."""
    valid_for: float = 0.0
    candidates: int = 1
    outside: int = 0
    uncertain: int = 0
    risky: int = 0
    steps: int = 0
    """Of closed loop, that were simulated for it."""


class Adapter:
    """A way to choose gains. Subclass this, set `name`, and write `choose`.

    The name is then a `method`, and so is the path of the file that holds the class.
    """

    name: ClassVar[str]
    period = 0.1
    """Seconds between calls of `choose`. The setting `update_period` overrides it."""
    notice: str | None = None
    """One line that the user should be told at start-up."""
    _registered: ClassVar[dict[str, type["Adapter"]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Adapter._registered[cls.name.lower()] = cls

    def __init__(self, settings: Settings, controller: Controller) -> None:
        self.robot, self._controller = controller.robot, controller
        self.period = settings.update_period or self.period

    def choose(
        self, state: np.ndarray, obstacles: Obstacles, goal: np.ndarray
    ) -> Sequence[float] | float:
        """The gains for a state (n,) and the point (2,) that the robot is making for, m.

        `obstacles` has `centers` (M, 2), `radii` (M,) and `velocities` (M, 2). One number serves
        every gain. The controller takes them only if their inner safe set holds the state and its
        problem is feasible with them.
        """
        raise InputError(f"{type(self).__name__} must define choose(state, obstacles, goal)")

    def _decide(self, x: np.ndarray, obstacles: Obstacles, task: Task) -> Decision:
        """The decision for the controller as its memory has it now."""
        gains = self.choose(x, obstacles, self._goal(x, task))
        checked = checked_gains(self.robot, gains, type(self).__name__)
        return Decision(Schedule.constant(checked), valid_for=self.period)

    def _goal(self, x: np.ndarray, task: Task) -> np.ndarray:
        """The point in the plane that the robot is making for. A command makes for one ahead."""
        if task.has_goal:
            memory = self._controller.memory
            index = int(memory["progress"]) if memory["task_key"] == task.key else 0
            index += _ROUTE_POINTS_AHEAD * (task.kind == "route")
            return task.points[min(index, len(task.points) - 1), :2]
        in_the_world = task.kind == "velocity" and not self.robot.heading
        return x[:2] + 5 * (task.points[0, :2] if in_the_world else self.robot.planar_velocity(x))


class Fixed(Adapter):
    """The same gains for ever."""

    def __init__(self, settings: Settings, controller: Controller, gains: Sequence[float]) -> None:
        super().__init__(settings, controller)
        self._gains, self.period = checked_gains(self.robot, gains, "alpha"), math.inf

    def choose(self, state: np.ndarray, obstacles: Obstacles, goal: np.ndarray) -> Sequence[float]:
        return self._gains


def checked_gains(robot: Robot, gains: Sequence[float] | float, source: str) -> list[float]:
    """One positive gain for each of the robot's. Errors name `source`."""
    values, count = np.ravel(np.array(gains, dtype=float)), robot.tuning.gain_count
    if len(values) not in (1, count):
        raise InputError(f"{source}: got {len(values)} gains, but {robot.name} has {count}")
    if not 0 < values.min() <= values.max() < math.inf:
        raise InputError(f"{source}: gains must be positive and finite, got {gains}")
    if robot.tuning.controller == "mpc" and values.max() > 1:
        raise InputError(f"{source}: the MPC's gains are at most 1, got {values.max():g}")
    return list(np.resize(values, count))
