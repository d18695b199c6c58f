"""The controller node: a state in, a command out."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from pydantic import Field

from oacbf_adapter.adapter import Decision
from oacbf_adapter.ros.goals import DesiredVelocity, Goals
from oacbf_adapter.ros.watchdog import Watchdog
from oacbf_adapter.ros.world import SAME_TIME, World, WorldOptions
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.ros.convert import floats, seconds
from oacbf_controller.ros.node import ERROR, OK, WARN, Freshness, StackNode
from oacbf_controller.solver.command import ANSWERS, Command
from oacbf_controller.solver.layout import flat
from oacbf_controller.solver.schedule import Schedule
from oacbf_msgs import msg

_DRAWING, _POSES = 0.19, 62  # s between paths that are only drawn, and the most poses in a path


class ControllerOptions(WorldOptions):
    mode: Literal["navigate", "filter"] = Field(
        default="navigate", description="Go to goal_pose or along plan, or filter desired_velocity"
    )
    waypoints: tuple[float, ...] = Field(
        default=(), description="Where to go at start-up: the coordinates of each point in turn"
    )


class ControllerNode(StackNode[ControllerOptions]):
    """Steps when a state arrives, and on its own estimate of the state when one fails to."""

    def __init__(self) -> None:
        super().__init__("controller", ControllerOptions)
        self._commands = self.create_publisher(msg.Command, "command", 10)
        self._statuses = self.create_publisher(msg.ControllerStatus, "controller/status", 10)
        self._safety = self.create_publisher(msg.Safety, "controller/safety", 10)
        topics = ("predicted_path", "route", "backup_path")
        self._paths = {topic: self.create_publisher(Path, topic, 1) for topic in topics}
        self._drawn_at = -math.inf
        self.listen(msg.Alpha, "alpha", self._on_alpha)
        self._world = World(self, self._on_state, self._resume)
        self._watchdog = Watchdog(self, self._world)
        self._loop, self._controller = self._world.loop, self._world.loop.controller
        self._period = self._loop.robot.period
        self.values["solver"] = self._controller.solver
        self._state = Freshness("state", self.options.source_timeout)
        self._orders = (Goals if self.options.mode == "navigate" else DesiredVelocity)(
            self, self._world
        )
        self.on_time_jump()
        self.create_timer(1.0, self._miss_state, clock=self.wall_clock)
        if not self.options.lockstep:
            self.create_timer(self._period / 2, self._watch)

    def on_time_jump(self) -> None:
        for part in (self._world, self._state, self._orders, self._watchdog):
            part.reset()
        self._x: np.ndarray | None = None
        self._time = self._measured = -math.inf  # of the last step, and of the last on a message
        self._overdue = math.inf
        self._last: tuple[msg.Command, msg.ControllerStatus] | None = None
        self._seen: tuple[float, np.ndarray, Obstacles] | None = None
        self._held: tuple[float, np.ndarray] | None = None  # in lockstep, the step that waits

    def on_change(self, settings: dict[str, Any]) -> None:
        self._loop.change(settings)

    def stop(self) -> None:
        self._watchdog.stop()
        if self._x is not None:
            obstacles = self._world.obstacles(self._time)
            self._send(self._loop.step(self._x, obstacles, self._time, halt=True), "shutting down")

    def _on_state(self, stamp: float, x: np.ndarray) -> None:
        now = self.now()
        time = stamp if self.options.lockstep else stamp or now
        predicted = not self.options.lockstep and self._time != self._measured
        if self._last and self._loop.task and not predicted and abs(time - self._time) < SAME_TIME:
            # A simulator asks again when it has missed the answer.
            self._commands.publish(self._last[0])
            self._statuses.publish(self._last[1])
        elif self.options.lockstep:
            if time > self._time - SAME_TIME:
                self._held = time, x
                self._resume()
        elif (
            self._state.mark(stamp, now)
            and not SAME_TIME < time - self._measured < 0.75 * self._period
        ):
            self._measured, self._overdue = (
                time,
                min(max(time, now), now + self._period) + 1.5 * self._period,
            )
            self._step(time, x)

    def _on_alpha(self, message: msg.Alpha) -> None:
        values, expected = (
            np.array(message.schedule),
            self._controller.memory["schedule"].nbytes // 8,
        )
        if len(values) != expected or not np.isfinite(values).all():
            raise InputError(f"the schedule must be {expected} finite numbers")
        # In real time the step that asked has been taken, and the gains are for the next.
        time = seconds(message.header.stamp) + (0 if self.options.lockstep else self._period)
        if not self.options.lockstep or (self._held and abs(time - self._held[0]) < SAME_TIME):
            valid_for = seconds(message.valid_until) - time
            decision = Decision(Schedule.from_array(values), message.verified, valid_for)
            self._loop.accept(decision, time, message.period * self._period)
            self._resume()

    def _resume(self) -> None:
        if self._held and self._world.knows(self._held[0]):
            held, self._held = self._held, None
            self._step(*held)

    def _miss_state(self) -> None:
        if self._x is None and self._held is None:
            self.report("inputs", self._state.problem(self.now()), OK if self.starting else ERROR)

    def _watch(self) -> None:
        self._watchdog.check(now := self.now())
        if now >= self._overdue and self._last and self._x is not None:
            self._overdue = max(self._overdue + self._period, now + self._period / 4)
            x = self._controller.advance(self._x, np.array(self._last[0].input))
            self._step(self._time + self._period, x if np.isfinite(x).all() else self._x)

    def _step(self, time: float, x: np.ndarray) -> None:
        problem = None if self.options.lockstep else self._problem(self.now())
        loop = self._loop
        # A step that waits for the adapter is not looked at twice.
        if not (self._seen and self._seen[0] == time and self.options.lockstep and loop.task):
            self._seen = time, *loop.navigate(x, self._world.obstacles(time), time, bool(problem))
        if self.options.lockstep and loop.asks_for_gains(time):
            self._held = time, x
            self._publish_status(
                msg.ControllerStatus(header=self.header(time), status="waiting"), True
            )
            return
        command = loop.act(*self._seen[1:], time)
        self._time, self._x = time, x
        navigation = self._orders.status
        stuck = navigation if navigation in ("no route", "blocked") else None
        self._send(command, problem or stuck or loop.silence or "")

        if problem and self._only_waits():
            self.report("inputs", f"waiting: {problem}", OK)
        else:
            self.report("inputs", problem and f"braking: {problem}", ERROR)
        self.report("route", stuck)
        self.report("arrival", "arrived at the goal" if navigation == "arrived" else None, OK)
        self.report("adapter", loop.silence)
        if loop.task and command.status != "ok":
            level = WARN if command.status in ("margin", "braking") else ERROR
            self.report("barriers", f"the command's status is {command.status}", level, lasts=1)
        self.report("robot", "; ".join(loop.mismatch.findings() if loop.mismatch else ()))
        self.values.update(
            {name: getattr(command, name) for name in ANSWERS},
            status=command.status,
            navigation=navigation,
            gains=command.gains,
        )
        if loop.task:
            self._publish_path("predicted_path", lambda: self._controller.predicted_path(x))
        if not 0 <= time - self._drawn_at < _DRAWING:
            self._drawn_at, route = time, loop.navigator.path
            self._publish_path("route", lambda: np.zeros((0, 2)) if route is None else route)
            self._publish_path(
                "backup_path", lambda: self._controller.backup_path(x, command.input)
            )

    def _problem(self, now: float) -> str | None:
        sources = (self._state, self._world.source, self._orders)
        return "; ".join(filter(None, (source.problem(now) for source in sources))) or None

    def _only_waits(self) -> bool:
        """Whether nothing has failed: the sensors are still starting, or no command has come."""
        now, obstacles = self.now(), self._world.source
        sensed = not obstacles.problem(now) or (obstacles.time is None and self.starting)
        return sensed and not self._state.problem(now) and not self._orders.has_failed(now)

    def _send(self, command: Command, detail: str) -> None:
        fields = {
            "header": self.header(self._time),
            "status": command.status,
            "input": floats(command.input),
            "gains": floats(command.gains),
        }
        answers = {name: getattr(command, name) for name in ("status", *ANSWERS)}
        answers["obstacle"] = -1 if command.obstacle is None else command.obstacle
        answers["reason"] = "; ".join(filter(None, (detail, command.reason)))
        self._safety.publish(
            msg.Safety(header=fields["header"], guarded=command._guarded, **answers)
        )
        self._commands.publish(message := msg.Command(**fields))
        status = msg.ControllerStatus(
            **fields, detail=detail, navigation=self._orders.status, solve_time=self._loop.seconds
        )
        self._publish_status(
            status,
            not self.options.lockstep and self._loop.asks_for_gains(self._time + self._period),
        )
        self._last = message, status

    def _publish_status(self, status: msg.ControllerStatus, asking: bool) -> None:
        if asking and (task := self._loop.task):
            status.update_due, status.task_id = True, self._loop.task_id
            status.task_kind, status.task_tolerance = task.kind, task.tolerance
            status.task_points, status.memory = (
                floats(task.points),
                floats(flat(self._controller.memory)),
            )
        self._statuses.publish(status)

    def _publish_path(self, topic: str, points: Callable[[], np.ndarray]) -> None:
        if not self._paths[topic].get_subscription_count():
            return
        path, every = Path(header=self.header(self._time)), points()
        for point in [*every[: -1 : len(every) // _POSES + 1].tolist(), *every[-1:].tolist()]:
            path.poses.append(pose := PoseStamped(header=path.header))
            position = pose.pose.position
            position.x, position.y, position.z = [*point, 0.0][:3]
        self._paths[topic].publish(path)
