"""The control loop, for a program that has a loop of its own."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_controller.config.parameters import given_settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.task import Task

_VELOCITY_SIZES = {"holonomic": (2, 3), "omni": (3,)}


class SafetyFilter:
    """Keeps a robot safe while it heads for a goal or follows your own commands.

    `system` is a built-in robot's name or a robot's .py file. `params` is a parameter file, and
    the keywords are the settings of such a file, as in `SafetyFilter("unicycle", radius=0.2)`.
    """

    def __init__(
        self, system: str | Path, params: str | Path | None = None, **settings: Any
    ) -> None:
        self._loop = Loop(given_settings("SafetyFilter", system, params, settings))
        self.robot = self._loop.robot
        """The robot, with the settings applied."""
        self._input, self._velocity = Task.input(self.robot.rest_input), Task.velocity([0, 0, 0])
        self._goal: Any = None
        self._time = 0.0
        if self._loop.adapter.notice:
            logging.getLogger("oacbf").warning("oacbf: %s", self._loop.adapter.notice)

    def reset(self) -> None:
        """Starts afresh, as after the robot has been moved by hand."""
        self._loop.reset()
        self._goal, self._time = None, 0.0

    def step(
        self,
        state: Any,
        obstacles: Any,
        goal: Any = None,
        *,
        desired: Any = None,
        velocity: Any = None,
    ) -> Command:
        """The safe input, the gains and a status. Call it once a `period`. Units are SI.

        `state` is (n,) in the order of `robot.states`, or a dict by name. `obstacles` are rows of
        (x, y, radius) or (x, y, radius, vx, vy). Give exactly one of: `goal`, a point or a list
        of waypoints; `desired`, your own input (m,); `velocity`, which is (v, omega) for a wheeled
        robot, (vx, vy, omega) for `omni` and a world-frame velocity for a multirotor.
        Bad input raises InputError and changes
        nothing.
        """
        if (goal is None) + (desired is None) + (velocity is None) != 2:
            raise InputError("give exactly one of goal, desired and velocity")
        x, discs, loop = self.robot._checked_state(state), Obstacles.checked(obstacles), self._loop
        if goal is None:
            loop.desired, self._goal = self._command(desired, velocity), None
        else:
            plain = goal.tolist() if type(goal) is np.ndarray else goal
            # Only plain numbers compare simply, and they are what a loop nearly always passes.
            if (
                type(plain) not in (list, tuple)
                or not plain
                or type(plain[0]) not in (float, int)
                or list(plain) != self._goal
            ):
                self._head_for(goal)
        now, self._time = self._time, self._time + self.robot.period
        return loop.step(x, discs, now)

    def _head_for(self, goal: Any) -> None:
        size = self.robot.dimensions
        points = Task.waypoints(goal, 0.0).points[:, :size]
        if np.shape(goal)[-1] != size:
            raise InputError(f"a goal of {self.robot.name} is ({', '.join(self.robot.position)})")
        if (numbers := points.squeeze().tolist()) != self._goal:
            self._goal, self._loop.desired = numbers, None
            self._loop.navigator.go_to(points, stay=True)

    def _command(self, desired: Any, velocity: Any) -> Task:
        robot = self.robot
        if desired is not None:
            if _length(desired) != len(robot.inputs):
                raise InputError(f"desired must be ({', '.join(robot.inputs)})")
            return self._input.changed(desired)
        if not robot.drive:
            raise InputError(f"{robot.name} cannot track a velocity: it names no drive")
        if _length(velocity) not in (sizes := _VELOCITY_SIZES.get(robot.drive, (2,))):
            raise InputError(f"velocity must be {' or '.join(map(str, sizes))} numbers")
        return self._velocity.changed(velocity)


def _length(values: Any) -> int:
    try:
        return len(values)
    except TypeError:
        return 0
