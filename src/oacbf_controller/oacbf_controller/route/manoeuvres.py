"""What a base does on the spot: turn to a heading, back off, or look round."""

import math

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.task import Task

HEADING_TOLERANCE = 0.04  # rad
TURNING_GAIN = 3.0  # 1/s
BACKING = (0.3, 1.2)  # m/s and s
LOOK = 1.2  # rad to each side


class Manoeuvres:
    """Each is a commanded velocity, so the barriers and the guard apply as ever."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._task = robot, Task.velocity([0, 0, 0])
        self._turning = robot._turning_input
        self._queue: list[tuple[float, float | None, float]] = []  # speed, heading and deadline

    @property
    def possible(self) -> bool:
        """Whether the robot can turn on the spot."""
        return self._turning is not None

    def cancel(self) -> None:
        """Drops what is under way."""
        self._queue = []

    def turn(self, x: np.ndarray, heading: float) -> Task | None:
        """The task that turns the robot to this heading, or None if it is there."""
        error = math.remainder(heading - self._robot._angle(x), math.tau)
        if abs(error) <= HEADING_TOLERANCE:
            return None
        return self._velocity(0.0, float(np.clip(TURNING_GAIN * error, *self._rates)))

    def recover(self, x: np.ndarray, now: float, blind: bool) -> None:
        """After a stall: looks round if unseen space was in the way, and backs a long robot off."""
        robot, self._queue = self._robot, []
        if self.possible and blind:
            seconds = 1 + 2 * LOOK / max(min(map(abs, self._rates)), 0.1)
            for turn, side in enumerate((LOOK, -LOOK), start=1):
                self._queue.append((0.0, robot._angle(x) + side, now + turn * seconds))
        elif self.possible and robot.footprint:
            self._queue.append((-min(BACKING[0], robot.cruise_speed), None, now + BACKING[1]))

    def task(self, x: np.ndarray, now: float) -> Task | None:
        """The task of the recovery that is under way, if one is."""
        while self._queue:
            speed, heading, deadline = self._queue[0]
            task = self._velocity(speed, 0.0) if heading is None else self.turn(x, heading)
            if task and now < deadline:
                return task
            del self._queue[0]
        return None

    @property
    def _rates(self) -> tuple[float, float]:
        return self._robot.limits[self._robot.inputs[self._turning or 0]]

    def _velocity(self, speed: float, rate: float) -> Task:
        return self._task.changed([speed, *[0.0] * (len(self._robot._speeds) - 1), rate])
