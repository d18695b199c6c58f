"""The adapter node: the controller's status in, gains out."""

import math
from collections import deque
from time import perf_counter
from typing import Any

import numpy as np

from oacbf_adapter.ros.world import SAME_TIME, World, WorldOptions
from oacbf_controller.errors import InputError
from oacbf_controller.ros.convert import floats, seconds, to_stamp, vector
from oacbf_controller.ros.node import StackNode
from oacbf_controller.solver.layout import flat
from oacbf_controller.solver.task import Task
from oacbf_msgs.msg import Alpha, ControllerStatus

_REPEAT_AFTER = 0.5  # s after which a controller that still asks has missed the answer


class AdapterNode(StackNode[WorldOptions]):
    """Chooses gains for the controller's next step, on a copy of that controller."""

    def __init__(self) -> None:
        super().__init__("adapter", WorldOptions)
        self._alphas = self.create_publisher(Alpha, "alpha", 10)
        self.values["method"] = self.settings.method
        self._states: deque[tuple[float, np.ndarray]] = deque(maxlen=16)
        self._world = World(self, self._on_state, self._update)
        self._loop, self._controller = self._world.loop, self._world.loop.controller
        self.report("model", self._loop.adapter.notice)
        self.on_time_jump()
        # Only the newest status matters: a slow adapter must not fall ever further behind.
        self.listen(ControllerStatus, "controller/status", self._on_status, 1)

    def on_time_jump(self) -> None:
        self._world.reset()
        self._states.clear()
        self._request: ControllerStatus | None = None
        self._answer: Alpha | None = None
        self._answered = (-1, -math.inf)  # task and time

    def on_change(self, settings: dict[str, Any]) -> None:
        self._loop.change(settings)

    def _on_state(self, stamp: float, x: np.ndarray) -> None:
        self._states.append((stamp, x))
        self._update()

    def _on_status(self, status: ControllerStatus) -> None:
        self._request = None
        if not status.update_due:
            return
        task_id, time = self._answered
        since = seconds(status.header.stamp) - time if status.task_id == task_id else math.inf
        if abs(since) < SAME_TIME:
            self._alphas.publish(self._answer)
        elif (
            not 0
            < since
            < min(self._loop.adapter.period, _REPEAT_AFTER) - self._loop.robot.period / 2
        ):
            self._request = status
            self._update()

    def _update(self) -> None:
        if self._request is None:
            return
        time = seconds(self._request.header.stamp)
        x = self._state_at(time)
        if x is None or not self._world.knows(time):
            return
        status, self._request = self._request, None
        started = perf_counter()
        task, memory = self._task(status), flat(self._controller.memory)
        if len(memory) != len(status.memory) or np.isnan(status.memory).any():
            raise InputError("the controller runs with other settings; give both the same")
        self._answered, memory[:] = (status.task_id, time), status.memory
        if status.status != "waiting":
            # That step is taken. The gains are for the next, which starts from a known state.
            u = vector(status.input, self._controller.robot.inputs)
            x, time = self._controller.advance(x, u), time + self._loop.robot.period
        obstacles = self._loop.navigator.obstacles(x, self._world.obstacles(time))
        decision = self._loop.decide(x, obstacles, task)
        self._answer = Alpha(
            header=status.header,
            gains=floats(decision.schedule.gains),
            verified=decision.verified,
            valid_until=to_stamp(time + decision.valid_for),
            candidates=int(decision.candidates),
            outside=int(decision.outside),
            uncertain=int(decision.uncertain),
            risky=int(decision.risky),
            update_time=perf_counter() - started,
            period=max(
                round(min(self._loop.adapter.period / self._loop.robot.period, 2**32 - 1)), 1
            ),
            schedule=floats(decision.schedule.as_array()),
        )
        self._alphas.publish(self._answer)
        self.values.update(gains=decision.schedule.gains, verified=decision.verified)

    def _state_at(self, time: float) -> np.ndarray | None:
        """The state that the controller stepped on. An unstamped one can only be the newest."""
        if self._states and not self._states[-1][0] and not self.options.lockstep:
            return self._states[-1][1]
        return next((x for t, x in reversed(self._states) if abs(t - time) < SAME_TIME), None)

    @staticmethod
    def _task(status: ControllerStatus) -> Task:
        points = np.array(status.task_points)
        if status.task_kind in ("waypoints", "route") and len(points) % 4 == 0:
            points = points.reshape(-1, 4)
        return Task(status.task_kind, points, status.task_tolerance)
