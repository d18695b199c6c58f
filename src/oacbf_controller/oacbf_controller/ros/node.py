"""What every node has: declared parameters, diagnostics, and care about time and bad messages."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from pydantic import BaseModel, ConfigDict, Field
from rcl_interfaces.msg import ParameterEvent, SetParametersResult
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from oacbf_controller.errors import InputError
from oacbf_controller.ros.convert import seconds, to_stamp
from oacbf_controller.ros.parameters import as_settings, declare

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

# The newest message only, from a reliable or a best-effort publisher.
SENSOR = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

_YEAR = 3e7  # s
_LOG_INTERVAL = 2.0  # s between log lines on one subject
_DROP_NOTICE = 3.0  # s for which a dropped message stays in the diagnostics
_START_UP = 10.0  # s that the other nodes and the drivers may take to start
_RETRY = 0.01  # s
_OF_A_ROBOT = ("bridge", "controller", "adapter")


class NotYet(Exception):
    """A message will be usable in a moment, as when its transform is on the way."""


class NodeOptions(BaseModel):
    """A node's own parameters, beside the settings that all nodes share."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    frame_id: str = Field(default="odom", description="The continuous frame that control works in")


Options = TypeVar("Options", bound=NodeOptions)


class Freshness:
    """How fresh a topic is. Times are seconds on the node's ROS clock."""

    def __init__(self, name: str, timeout: float) -> None:
        self.name, self.timeout = name, timeout
        self.reset()

    def reset(self) -> None:
        self.time: float | None = None
        self._stamp: float | None = None

    def mark(self, stamp: Any, now: float) -> bool:
        """Note a message by its stamp, a Time or seconds; zero stands for now.

        False if it is no newer than the last, as from a frozen sensor.
        """
        stamp = stamp if isinstance(stamp, float | int) else seconds(stamp)
        if stamp and (stamp == self._stamp or (self.time is not None and stamp < self.time)):
            return False
        self._stamp, self.time = stamp, min(stamp or now, now)
        return True

    def problem(self, now: float) -> str | None:
        """Why the topic cannot be trusted at `now`, or None."""
        if self.time is None:
            return f"no message on {self.name} yet"
        if now - self.time > _YEAR:
            return f"{self.name} is stamped by another clock; check use_sim_time"
        if now - self.time > self.timeout:
            return f"{self.name} is stale: nothing newer than {self.timeout:g} s"
        return None


class StackNode(Node, Generic[Options]):
    """A node with `settings` and `options` from its parameters, that publishes /diagnostics."""

    def __init__(self, name: str, options: type[Options]) -> None:
        super().__init__(name)
        self.settings, self.options = declare(self, options, live=name in _OF_A_ROBOT)
        if name in _OF_A_ROBOT:
            self.add_on_set_parameters_callback(self._on_parameters)
            self.create_subscription(ParameterEvent, "/parameter_events", self._on_event, 100)
        self._started = time.monotonic()
        self.wall_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.values: dict[str, object] = {}  # shown with the diagnostics
        self._reports: dict[str, tuple[bytes, str, float]] = {}
        self._logged: dict[str, tuple[str, float]] = {}
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._publish_diagnostics, clock=self.wall_clock)
        back = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1_000_000))
        self._jump_handle = self.get_clock().create_jump_callback(back, post_callback=self._jumped)

    def now(self) -> float:
        """The ROS clock, s."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def header(self, time: float | None = None) -> Header:
        """In the node's frame, stamped `time` seconds or now."""
        stamp = to_stamp(self.now() if time is None else time)
        return Header(stamp=stamp, frame_id=self.options.frame_id)

    def listen(self, kind: type, topic: str, callback: Callable[[Any], Any], qos: Any = 10) -> Any:
        """Subscribe. If the callback raises InputError, the message is dropped and named.

        If it raises NotYet, it is called again shortly, before any newer message.
        """
        waiting: deque[Any] = deque()

        def take(message: Any = None) -> None:
            while len(waiting) > 1 and message is not None:
                waiting.pop()
            waiting.extend([] if message is None else [message])
            while waiting:
                try:
                    callback(waiting[0])
                except NotYet:
                    if not retries:
                        retries.append(self.create_timer(_RETRY, take, clock=self.wall_clock))
                    retries[0].reset()
                    return
                except InputError as error:
                    text = f"dropped a message on {topic}: {error}"
                    self.report(f"dropped {topic}", text, lasts=_DROP_NOTICE)
                waiting.popleft()
            for timer in retries:
                timer.cancel()

        retries: list[Any] = []
        return self.create_subscription(kind, topic, lambda message: take(message), qos)

    @property
    def starting(self) -> bool:
        """Whether it is so early that an input which has not come yet is no fault."""
        return time.monotonic() - self._started < _START_UP

    def report(
        self, key: str, text: str | None, level: bytes = WARN, lasts: float = math.inf
    ) -> None:
        """Log a condition and keep it in the diagnostics until it is cleared, or `text` is None."""
        if not text:
            self.clear(key)
            return
        now = time.monotonic()
        new = key not in self._reports
        self._reports[key] = (level, text, now + lasts)
        last_text, last_time = self._logged.get(key, ("", -math.inf))
        logged = (new or text != last_text) and now - last_time >= _LOG_INTERVAL
        if logged:
            self._logged[key] = (text, now)
            # rclpy fixes the severity of each calling line.
            if level == ERROR:
                self.get_logger().error(text)
            elif level == WARN:
                self.get_logger().warning(text)
            else:
                self.get_logger().info(text)
        if new or logged:  # it may be over before the next regular diagnostics
            self._publish_diagnostics()

    def clear(self, key: str) -> None:
        """Ends the report with this key."""
        self._reports.pop(key, None)

    def on_change(self, settings: dict[str, Any]) -> None:
        """Some LIVE settings have been changed. Raises InputError to refuse them."""

    def on_time_jump(self) -> None:
        """The ROS clock went back: forget everything that was stamped before."""

    def stop(self) -> None:
        """The process is ending: publish whatever brings the robot to rest."""

    def drop_idle_events(self) -> None:
        """rclpy polls QoS events on every wake-up. Keep those that can explain a silent input."""
        lenient = [s for s in self.subscriptions if s.qos_profile.reliability == SENSOR.reliability]
        for topic in (*self.publishers, *lenient):
            while topic.event_handlers:
                self.remove_waitable(topic.event_handlers.pop())

    def close(self) -> None:
        """Stops the robot, waits until that has been heard, and destroys the node."""
        self.stop()
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(nanoseconds=100_000_000))
        self.destroy_node()

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if settings := as_settings({each.name: each.value for each in parameters}):
                if None in (*settings.values(), *settings.get("limits", {}).values()):
                    raise InputError("it needs a value")
                self.on_change(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _on_event(self, event: ParameterEvent) -> None:
        """A change on one of a robot's nodes is made on the others too, without an echo."""
        space, _, name = event.node.rpartition("/")
        if (
            (space or "/") == self.get_namespace()
            and name in _OF_A_ROBOT
            and name != self.get_name()
        ):
            changed = [Parameter.from_parameter_msg(each) for each in event.changed_parameters]
            changed = [each for each in changed if as_settings({each.name: each.value})]
            if changed and self._on_parameters(changed).successful:
                self._parameters.update({each.name: each for each in changed})

    def _jumped(self, _: object) -> None:
        self.on_time_jump()
        self.report("clock", "the clock jumped back; starting afresh", lasts=_DROP_NOTICE)

    def _publish_diagnostics(self) -> None:
        now = time.monotonic()
        self._reports = {key: entry for key, entry in self._reports.items() if entry[2] > now}
        reports = sorted(self._reports.values(), reverse=True)
        status = DiagnosticStatus(
            level=reports[0][0] if reports else OK,
            name=self.get_fully_qualified_name(),
            message="; ".join(text for _, text, _ in reports) or "ok",
            hardware_id=self.settings.system,
            values=[KeyValue(key=key, value=str(value)) for key, value in self.values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=self.header(), status=[status]))
