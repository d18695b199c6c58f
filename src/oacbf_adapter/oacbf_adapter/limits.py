"""Limits and margins that change while the robot runs, each as soon as that is safe."""

from copy import copy
from typing import Any

import numpy as np

from oacbf_controller.config.settings import LIVE, Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.layout import copy_of
from oacbf_controller.solver.task import STOP, Task

_FIELDS = (
    "margin",
    "cruise_speed",
    "top_speed",
    "control_min",
    "control_max",
    "state_min",
    "state_max",
)
_TRIAL = 0.5  # s for which a change is rolled out before it is made


def changed_robot(robot: Robot, settings: Settings, changes: dict[str, Any]) -> Robot:
    """The robot with these changes to its settings. Raises InputError unless they can be live."""
    for name in changes:
        if name not in LIVE:
            raise InputError(f"{name} is read at start-up; only {', '.join(LIVE)} can change")
    new = load_robot(settings.updated("the change", **changes))
    if "cruise_speed" not in changes and "limits" in changes and robot._speeds:
        top = new.limits.get(robot.states[robot._speeds[0]], (0, np.inf))[1]
        new.cruise_speed = min(new.cruise_speed, top) if top > 0 else new.cruise_speed
    before, after = (
        {(n, *np.isfinite(pair), *np.sign(pair)) for n, pair in each.limits.items()}
        for each in (robot, new)
    )
    if other := sorted(before ^ after):
        raise InputError(f"limits.{other[0][0]}: a limit can move, but not appear or reach zero")
    return new


class Limits:
    """Keeps a controller's parameters to what is asked, and to what the robot really does."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._robot = controller, controller.robot
        self.wanted = self._robot
        """The robot that the controller's is on the way to."""
        self._authority = 1.0

    @property
    def pending(self) -> bool:
        """Whether a change has not taken its whole effect yet."""
        return self.wanted is not self._robot

    def ask(self, wanted: Robot) -> None:
        """New speeds are aimed for at once. `advance` brings in the rest."""
        robot = self._robot
        self.wanted, robot.cruise_speed, robot._settings = (
            wanted,
            wanted.cruise_speed,
            wanted._settings,
        )
        robot.limits = wanted.limits | {name: robot.limits[name] for name in robot.inputs}
        self._write(robot, self._controller.memory)

    def allow(self, authority: float) -> None:
        """The robot has only this share of its accelerations."""
        if authority != self._authority:
            self._authority = authority
            self._write(self._robot, self._controller.memory)

    def advance(self, x: np.ndarray, obstacles: Obstacles, task: Task | None) -> None:
        """Takes as much of the change as the robot can keep to from this state."""
        robot, wanted, p = self._robot, self.wanted, self._controller.memory["parameters"]
        excess = np.maximum(np.maximum(p["state_min"] - x, x - p["state_max"]), 0)
        p["grace"], p["recovery"] = 0, 0
        for state in robot._speeds:
            p["grace"][state] = excess[state] if excess[state] > 1e-3 else 0
            if (i := robot._input_for(state)) is not None:
                p["recovery"][state] = (
                    min(-p["control_min"][i], p["control_max"][i]) * robot._stage / 2
                )
        for share in (1.0, 0.25, 0.05) * (
            robot.margin != wanted.margin or robot.limits != wanted.limits
        ):
            trial, memory = _between(robot, wanted, share), copy_of(self._controller.memory)
            self._write(trial, memory)
            steps = round(_TRIAL / robot.period)
            run = self._controller.rollout(x, obstacles, task or STOP, steps, None, memory)
            eases = trial.margin <= robot.margin and trial.limits == robot.limits
            if eases or not run.log["status"].any():
                robot.margin, robot.limits = trial.margin, trial.limits
                self._write(robot, self._controller.memory)
                break
        if (robot.margin, robot.limits) == (wanted.margin, wanted.limits) and not p["grace"].any():
            self.wanted, p["recovery"] = robot, 0

    def _write(self, robot: Robot, memory: np.ndarray) -> None:
        record, parameters = self._controller.problem.parameters_of(robot), memory["parameters"]
        for name in _FIELDS:
            parameters[name] = record[name]
        for index in {robot._input_for(state) for state in robot._speeds} - {None}:
            parameters["control_min"][index] *= self._authority
            parameters["control_max"][index] *= self._authority


def _between(robot: Robot, wanted: Robot, share: float) -> Robot:
    def blend(old: float, new: float) -> float:
        return new if share == 1 or old == new else old + share * (new - old)

    trial = copy(robot)
    trial.margin = blend(robot.margin, wanted.margin)
    trial.limits = {
        name: (blend(low, wanted.limits[name][0]), blend(high, wanted.limits[name][1]))
        for name, (low, high) in robot.limits.items()
    }
    return trial
