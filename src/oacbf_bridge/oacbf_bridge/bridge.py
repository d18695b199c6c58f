"""Everything between a robot's driver and the controller, without ROS."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from oacbf_adapter.conditions import Conditions
from oacbf_bridge.drive import Drive
from oacbf_bridge.health import Health
from oacbf_bridge.odometry import MOVING, Odometry, Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.reckoner import Reckoner
from oacbf_bridge.response import Response
from oacbf_bridge.sources.base import Source
from oacbf_bridge.sources.cloud import Cloud, Points
from oacbf_bridge.sources.laser import Laser, Range, Ranger
from oacbf_bridge.space.seen import LONGEST_REACH
from oacbf_bridge.space.space import Space
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot

STOP = Twist()
STILL = 1e-4  # m/s or rad/s below which a command is a stop
RESERVE = 0.25  # for brakes that have not been tried yet, unless the settings give another
NUDGE = 0.2  # m/s: the most that held wheels are asked for, and a pulse through a dead band
UNPROTECTED = "PROTECTION IS OFF: commands pass unchecked until it is enabled again"
_JUMP_NOTICE, _DEAD_BAND_MEMORY = 3.0, 10.0  # s


class Tick(NamedTuple):
    """One control period's output."""

    state: np.ndarray | None  # for the controller; None without fresh odometry
    twist: Twist | None  # for the driver at once; None unless the bridge itself decides
    faults: dict[str, str]  # what is wrong with each input that has failed
    conditions: Conditions


class Bridge:
    """Turns sensor messages into a state and obstacles, and inputs into velocity commands.

    Call `tick` once a control period and the `on_` methods as messages come. Times are seconds on
    any one clock. A message that cannot be used raises InputError and changes nothing.
    """

    def __init__(self, robot: Robot, options: BridgeOptions) -> None:
        self.robot, self.options, self.drive = robot, options, Drive(robot)
        self.sources: dict[str, Source | None] = dict.fromkeys(options.sensors)
        """By name. None stands for the built-in one that suits each reading."""
        self.enabled = True
        """When False, the operator's commands go to the driver unchecked."""
        self.shadows = False
        """When True, the robot follows the operator whatever is sent, as in a recording."""
        self._odom = options.odom_topic
        self.reset()

    def reset(self) -> None:
        """Forget everything, as is due when the clock jumps back."""
        options, drive, settings = self.options, self.drive, self.robot._settings
        learns = settings.estimate_mismatch is not False and not drive.holonomic
        self._reserve = RESERVE if settings.reserve is None else settings.reserve
        self.response = Response(drive.acceleration, options.command_delay, drive.sideways, learns)
        self.reckoner = Reckoner(self.robot.drive, self.response)
        self.space = Space(self.robot, options, self.reckoner)
        timeouts = {self._odom: options.timeout}
        timeouts |= {name: options.source(name).source_timeout or math.inf for name in self.sources}
        timeouts |= {} if self.sources else {"obstacles": options.timeout}
        timeouts |= {
            options.cmd_vel_in_topic: options.timeout,
            "command": options.controller_timeout,
        }
        self.health = Health(timeouts)
        self._state: np.ndarray | None = None
        self._following = False  # whether the driver is following the model in `_state`
        self._evasion = self._owed = 0.0
        self._stopped_at: float | None = None
        self._crept_at = -math.inf
        self.desired = self._last = STOP

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        """Take the driver's pose and twist."""
        with self.health.reading(self._odom, odometry.stamp, now):
            offset = self.options.center_offset
            self.reckoner.add(odometry.ahead(offset) if offset else odometry)
        if latest := self.reckoner.latest:
            self.health.heard[self._odom] = latest.time

    def on_reading(self, name: str, stamp: float, reading: Any, now: float) -> None:
        """Take a sensor's reading. One that is out of order, or has no odometry, is passed over."""
        if name not in self.sources:
            raise InputError(f"{unknown('source', name, self.sources)}; see observation_sources")
        with self.health.reading(name, stamp, now):
            seen = (self.sources[name] or self._built_in(name, reading)).observe(reading)
            if stamp > self.health.heard.get(name, -math.inf) and not self.health.fault(
                self._odom, now
            ):
                self.space.add(name, seen, stamp, now)
                self.health.heard[name] = stamp

    def on_obstacles(self, stamp: float, now: float) -> None:
        """Note that the user's own tracker is alive."""
        with self.health.reading("obstacles", stamp, now):
            self.health.heard["obstacles"] = stamp

    def on_desired(self, twist: Twist, stamp: float, now: float) -> None:
        """Take the operator's or the planner's command."""
        with self.health.reading(name := self.options.cmd_vel_in_topic, stamp, now):
            if not all(abs(value) < 1e9 for value in twist):
                raise InputError("it holds NaN or Inf")
        self.desired, self.health.heard[name] = twist, stamp
        if self.shadows:
            self.response.note(stamp, twist)

    def obstacles(self, time: float) -> Obstacles:
        """The discs that go with the state of a tick at `time`."""
        return self.space.obstacles(time + self.response.delay)

    def tick(self, now: float) -> Tick:
        """The state in which a command sent now will find the robot; a stop if an input failed."""
        faults, response = self.faults(now), self.response
        idle = bool(faults) or not self.enabled
        conditions = Conditions(
            self.reckoner.frame,
            NO_OBSTACLES,
            min(response.shares),
            self._reserve,
            any(response.held) or idle,
        )
        if self._odom in faults or (latest := self.reckoner.latest) is None:
            self._state = None
        else:
            motion = self.reckoner.predict(now + response.delay)
            self._state = self.drive.state(motion, self._state if self._following else None)
            if response.held[0]:
                self.drive.hold(
                    self._state, max(NUDGE - self.drive.acceleration * self.robot.period, NUDGE / 4)
                )
            if self.sources:
                self.space.reach = self._reach()
                conditions = conditions._replace(unseen=self.space.unseen(latest))
        if not idle:
            return Tick(self._state, None, faults, conditions)
        self._following, self._owed, twist = False, 0.0, STOP
        if not self.enabled:
            twist = STOP if self.health.fault(self.options.cmd_vel_in_topic, now) else self.desired
        elif self._state is not None and "command" not in faults and abs(motion.twist.x) > MOVING:
            twist = Twist(yaw_rate=self._evasion)
        return Tick(self._state, self._send(twist, now), faults, conditions)

    def on_command(self, u: np.ndarray, status: str, stamp: float, now: float) -> Twist | None:
        """The driver's command for the controller's answer to the state of the tick at `stamp`."""
        with self.health.reading("command", stamp, now):
            if len(u) != len(self.robot.inputs) or not np.isfinite(u).all():
                names = ", ".join(self.robot.inputs)
                raise InputError(f"its input must be finite values of {names}, got {u!s:.60}")
        self.health.heard["command"] = stamp
        if self._state is None:
            return None
        before = self._state
        after = self.drive.step(before, np.clip(u, self.robot.input_min, self.robot.input_max))
        twist = self.drive.twist(before, after)
        steers = status == "braking" and self.robot.drive == "differential"
        self._evasion = twist.yaw_rate if steers else 0.0
        if self.faults(now) or not self.enabled:
            return None
        if self._halts(twist, status):
            self._following, self._owed = False, 0.0
            return self._send(STOP, now)
        if self._following:
            twist = self.drive.keep_braking(twist, before, self._last)
        self._state, self._following, self._last = after, not self.shadows, twist
        return self._send(self._through_dead_band(twist, now), now)

    def distrust_the_future(self, now: float) -> None:
        """Starts afresh if odometry was taken whose stamp has turned out to lie ahead of `now`."""
        if (latest := self.reckoner.latest) and latest.time - now > self.options.timeout:
            self.reset()
            self.health.heard["command"] = now
            with suppress(InputError), self.health.reading(self._odom, latest.time + 1, now):
                pass

    def faults(self, now: float) -> dict[str, str]:
        """Each input that is missing or stale, by its name."""
        faults = self.health.faults(now)
        if self.options.mode != "filter":
            faults.pop(self.options.cmd_vel_in_topic, None)
        if now - self.reckoner.jump[0] < 1.5 * self.robot.period:  # until the controller knows
            faults["jump"] = f"{self._odom} has jumped"
        return faults

    def findings(self, now: float) -> list[str]:
        """What is wrong, but does not stop the robot."""
        accelerating = (
            self.robot._input_for(self.robot._speeds[0]) if min(self.response.shares) < 1 else 0
        )
        said = [] if self.enabled else [UNPROTECTED]
        said += self.response.findings(self.robot.inputs[accelerating or 0])
        if complaint := self.reckoner.speedometer.complaint:
            said.append(f"{self._odom}: {complaint}")
        time, distance, angle = self.reckoner.jump
        if now - time < _JUMP_NOTICE:
            said.append(
                f"{self._odom} jumped by {distance:.2f} m and {angle:.2f} rad;"
                " the goal and the obstacles were carried across"
            )
        return said

    def _built_in(self, name: str, reading: Any) -> Source:
        options = self.options.source(name)
        if isinstance(reading, Points):
            return Cloud(
                options, self.space.is_body, self.robot.radius + abs(self.options.center_offset)
            )
        return (Ranger if isinstance(reading, Range) else Laser)(options)

    def _reach(self) -> float:
        """More than the robot can need to stop, m. The guard keeps it within that."""
        limits = (self.robot.limits.get(self.robot.states[i], (0, 0)) for i in self.robot._speeds)
        speed = max(
            self.robot.cruise_speed, *(min(abs(end), 10) for pair in limits for end in pair)
        )
        braking = self.drive.acceleration * min(self.response.shares) * (1 - self._reserve)
        stop = speed * (self.response.delay + 0.5) + 1.2 * speed**2 / (2 * braking)
        turning = 3.0 if self.drive.min_speed or self.drive.holonomic else 0.5
        return min(self.robot.radius + stop + turning, LONGEST_REACH)

    def _halts(self, twist: Twist, status: str) -> bool:
        """Whether to stand still: having stopped already, or as slow as a car's model can go."""
        told_to = (
            self.options.mode == "filter" and self.desired == STOP and self.robot._turning_input
        )
        if (status == "braking" or told_to) and self._stopped_at is not None:
            return True
        floor = self.drive.min_speed
        released = self.options.mode == "filter" and self.desired.x < floor / 2
        return bool(floor) and twist.x < 1.05 * floor and (status != "ok" or released)

    def _through_dead_band(self, twist: Twist, now: float) -> Twist:
        """On a trip, pulses in place of a speed that the motors ignore, for the same distance."""
        speed = math.hypot(twist.x, twist.y)
        if self.response.held[0] and speed < 0.75 * NUDGE and self.options.mode == "navigate":
            self._crept_at = now
        if now - self._crept_at > _DEAD_BAND_MEMORY or not STILL < speed < 0.75 * NUDGE:
            self._owed = 0.0
            return twist
        pulses, self._owed = divmod(self._owed + speed, NUDGE)
        return twist._replace(
            x=twist.x * pulses * NUDGE / speed, y=twist.y * pulses * NUDGE / speed
        )

    def _send(self, twist: Twist, now: float) -> Twist | None:
        """The twist, or None once a wheeled robot has been told to stop for long enough."""
        if max(map(abs, twist)) >= STILL or self._owed:
            self._stopped_at = None
        elif self._stopped_at is None:
            twist, self._stopped_at = STOP, now
        elif now - self._stopped_at > self.options.stop_pub_timeout and not self.drive.holonomic:
            self._following = False
            return None
        else:
            twist = STOP
        if not self.shadows:
            self.response.note(now, twist)
        return twist
