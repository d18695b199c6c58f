"""The control loop. The library, the simulators, the benchmark and the nodes all run this one."""

import math
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from oacbf_adapter.adapter import Decision
from oacbf_adapter.conditions import Conditions
from oacbf_adapter.limits import Limits, changed_robot
from oacbf_adapter.methods import make_adapter, make_controller
from oacbf_adapter.mismatch import Mismatch
from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.frame import Frame
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.navigator import Navigator
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

if TYPE_CHECKING:
    from oacbf_controller.route.maps import Map

PATIENCE = 1.0  # s that an answer may take before the adapter counts as silent
_RETREAT = 0.9  # share of the gains that is kept at each step while nothing vouches for them
_STUCK = {
    "no route": "there is no route to the goal",
    "blocked": "the robot is blocked, and makes no headway on its route",
}
_PENDING = "a new limit or margin takes effect as the robot slows"


class Loop:
    """One robot's navigator, gains, controller and guard, in that order.

    Give `navigator` a goal, or set `desired` to an input or a velocity to filter, and call `step`
    once a period. States (n,) and obstacles have been checked, and times are seconds on any clock.

    `step` is the four methods after it, in their order. The nodes call those one by one, with
    topics between the controller's half and the adapter's, which is `decide`.
    """

    def __init__(
        self,
        settings: Settings,
        map: "Map | None" = None,
        tolerance: float | None = None,
        controller: Controller | None = None,
    ) -> None:
        self.settings, self.controller = settings, controller or make_controller(settings)
        self.robot = self.controller.robot
        self.navigator = Navigator(self.robot, bool(settings.route), map, tolerance)
        self.navigator.admits = self.controller.admits
        self._changed: Robot | None = None
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"adapter": vars(self.adapter)}  # its class may be from a user's file

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, adapter=make_adapter(state["settings"], state["controller"]))
        vars(self.adapter).update(state["adapter"])

    def reset(self) -> None:
        """Forgets the goal, the plan and the gains."""
        self.controller.reset()
        self.navigator.cancel()
        self.adapter = make_adapter(self.settings, self.controller)
        self.mismatch = Mismatch(self.controller) if self.robot.estimate_mismatch else None
        self._conditions: Conditions | None = None
        self._frame: Frame | None = None
        self._limits = Limits(self.controller)
        if self._changed:
            self._limits.ask(self._changed)
        self.desired: Task | None = None
        self.task: Task | None = None
        self.task_id = 0
        """Counts the tasks that called for gains of their own."""
        self.silence: str | None = None
        """What is being done about an adapter that does not answer."""
        resting = Command(self.robot.rest_input, self.controller.gains, "braking")
        self.last = np.zeros(len(self.robot.states)), NO_OBSTACLES, resting
        """The state, the obstacles and the command of the last step."""
        self.rollout_steps = 0
        """What the adapter has simulated so far."""
        self.seconds = 0.0
        """How long the controller took over the last step."""
        self._task_since = self._next_update = self._valid_until = -math.inf
        self._asked_at, self._was_ok = math.inf, True
        self._verified, self._walls, self._half = "none", 0, self.robot.period / 2

    @property
    def wanted(self) -> Robot:
        """The robot with every change that has been asked for."""
        return self._limits.wanted

    def change(self, settings: dict[str, Any]) -> None:
        """Asks for other `limits`, `cruise_speed` or `margin`. Raises InputError."""
        wanted = changed_robot(self.robot, self.settings, settings)
        self.settings, self._changed = self.settings.updated(**settings), wanted
        self._limits.ask(wanted)
        self.navigator.plan_for(wanted)

    def take(self, conditions: Conditions) -> None:
        """Takes a bridge's word, for the steps from now on. The bridge also does the estimating."""
        self.carry(conditions.frame)
        self._conditions, self.mismatch = conditions, None
        self._limits.allow(conditions.authority)
        self.controller.memory["parameters"]["reserve"] = conditions.reserve

    def carry(self, frame: Frame) -> bool:
        """Moves the goal with any new jump in the odometry's `frame`, and says if there was one."""
        last, self._frame = self._frame or frame, frame
        if frame != last:
            self.navigator.carry(Frame.between(last, frame))
        return frame != last

    def step(self, x: np.ndarray, obstacles: Obstacles, now: float, halt: bool = False) -> Command:
        """The command for this state. With `halt`, as when an input is stale, the robot brakes."""
        x, obstacles = self.navigate(x, obstacles, now, halt)
        if now >= self._next_update and self.task:
            self.accept(self.decide(x, obstacles, self.task), now, self.adapter.period)
        return self.act(x, obstacles, now)

    def navigate(
        self, x: np.ndarray, obstacles: Obstacles, now: float, halt: bool = False
    ) -> tuple[np.ndarray, Obstacles]:
        """Sets `task`, which is None if the robot is to brake.

        Returns the state that the next input will act on, and the obstacles to avoid then.
        """
        if self.mismatch:
            x, obstacles = self.mismatch.observe(x, obstacles)
        if self._conditions:
            self.controller.engine.set_unseen(self._outside_the_body(x, self._conditions.unseen))
            if self._conditions.held:
                self.navigator.wait()
        if self._limits.pending:
            self._limits.advance(x, self.navigator.obstacles(x, obstacles), self.task)
        last, task = (
            self.task,
            None if halt else self.desired or self.navigator.task(x, obstacles, now),
        )
        if task is not last:
            self.task, self._asked_at = task, math.inf
            # What was verified for one task says nothing of another. A command only drifts.
            if task and (task.has_goal or last is None or last.kind != task.kind):
                self.task_id, self._task_since = self.task_id + 1, now
                self._next_update = self._valid_until = -math.inf
        if self.navigator.map is None:
            return x, obstacles
        everything = self.navigator.obstacles(x, obstacles)
        self._walls = len(everything) - len(obstacles)
        return x, everything

    def decide(self, x: np.ndarray, obstacles: Obstacles, task: Task) -> Decision:
        """The adapter's gains for the step from this state, and from the controller's memory."""
        decision = self.adapter._decide(x, obstacles, task)
        self.rollout_steps += decision.steps
        return decision

    def accept(self, decision: Decision, time: float, period: float) -> None:
        """Offers gains that were chosen for the step at `time`. The next are due `period` later."""
        if time > self._task_since - self._half:
            self.controller.offer(decision.schedule)
            self._next_update = time + period - self._half
            self._valid_until, self._asked_at = time + decision.valid_for, math.inf
            self.silence, self._verified = None, decision.verified

    def act(self, x: np.ndarray, obstacles: Obstacles, now: float) -> Command:
        """The controller's command for `task`."""
        if self.task is None:
            self.seconds, self.silence = 0.0, None
            command = self.controller.brake(x, obstacles, self._walls)
        else:
            if now - self._asked_at >= PATIENCE:
                self._do_without_the_adapter(now)
            started = perf_counter()
            command = self.controller.step(x, obstacles, self.task, self._walls)
            self.seconds = perf_counter() - started
            if command[2] == "ok":
                self._was_ok = True
                if now < self._valid_until:
                    command.verified = self._verified
            elif self._was_ok:
                self._was_ok, self._next_update = False, now
        self.navigator.blind = command._unseen
        if self.navigator.status in _STUCK or self._limits.pending:
            said = (
                _STUCK.get(self.navigator.status),
                self._limits.pending and _PENDING,
                command.reason,
            )
            command.reason = "; ".join(filter(None, said))  # type: ignore[arg-type]
        if self.mismatch:
            command.input[:] = self.mismatch.to_send(command.input, command._guarded)
            command.reason = "; ".join(filter(None, [command.reason, *self.mismatch.findings()]))
        self.last = x, obstacles, command
        return command

    def _outside_the_body(self, x: np.ndarray, discs: Obstacles) -> Obstacles:
        """The discs, shrunk where they would overlap the robot: its own footprint is free."""
        rows, near = discs.rows.copy(), discs.gaps(x) < self.robot.radius
        rows[near, 2] += np.minimum(self.robot._gaps(x, discs[near]), 0)
        return Obstacles(rows)

    def asks_for_gains(self, time: float) -> bool:
        """Whether the step at this time should have new gains. The wait for them starts here."""
        due = self.task is not None and time >= self._next_update
        self._asked_at = min(self._asked_at, time if due else math.inf)
        return due

    def _do_without_the_adapter(self, now: float) -> None:
        """Lowers the gains once nothing vouches for them, as far as their sets hold the state."""
        self.silence = "the adapter is silent; keeping the gains that it verified"
        if now >= self._valid_until:
            self.silence = (
                "the adapter is silent; going on with the most careful gains that hold the state"
            )
            floor, gains = self.robot.fixed_low, self.controller.gains
            if max(gains) > floor:
                self.controller.offer(
                    Schedule.constant(max(_RETREAT * g, min(g, floor)) for g in gains)
                )
