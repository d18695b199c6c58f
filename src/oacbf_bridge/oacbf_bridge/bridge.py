"""Everything between a robot's driver and the controller, without ROS."""

import math
from typing import Any, NamedTuple

import numpy as np

from oacbf_bridge.cover import Cover
from oacbf_bridge.drive import Drive
from oacbf_bridge.odometry import MOVING, Odometry, Reckoner, Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.sources.base import Source
from oacbf_bridge.sources.laser import Laser
from oacbf_bridge.sweep import lay_out
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot

STOP = Twist()
STILL = 1e-4  # m/s or rad/s below which a command is a stop


class Tick(NamedTuple):
    """One control period's output."""

    state: np.ndarray | None  # for the controller; None without fresh odometry
    twist: Twist | None  # for the driver at once; None unless the bridge itself brakes
    faults: dict[str, str]  # what is wrong with each source that has failed


class Bridge:
    """Turns sensor messages into a state and obstacles, and inputs into velocity commands.

    Call `tick` once a control period and the `on_` methods as messages come. Times are seconds on
    any one clock. A message that cannot be used raises InputError and changes nothing.
    """

    def __init__(self, robot: Robot, options: BridgeOptions) -> None:
        self.robot, self.options, self.drive = robot, options, Drive(robot)
        self._sensor = options.scan_topic if options.obstacle_source == "scan" else "obstacles"
        sources = [options.odom_topic, self._sensor]
        sources += [options.cmd_vel_in_topic] if options.mode == "filter" else []
        self._timeouts = dict.fromkeys(sources, options.source_timeout)
        self._timeouts["command"] = options.controller_timeout
        self.sources: dict[str, Source] = {
            options.scan_topic: Laser((options.obstacle_min_range, options.obstacle_max_range))
        }
        self.reset()

    def reset(self) -> None:
        """Forget everything, as is due when the clock jumps back."""
        self._reckoner = Reckoner(
            self.drive.holonomic, self.drive.acceleration, self.options.command_delay
        )
        self._heard: dict[str, float] = {}
        self._state: np.ndarray | None = None
        self._following = False  # whether the driver is following the model in `_state`
        self._evasion = 0.0
        self._stopped_at: float | None = None
        self.desired = STOP
        self._forget_obstacles()

    def on_odometry(self, odometry: Odometry, now: float) -> None:
        """Take the driver's pose and twist."""
        self._check_stamp(odometry.stamp, now)
        if offset := self.options.center_offset:
            odometry = odometry.ahead(offset)
        if self._reckoner.add(odometry):
            self._forget_obstacles()
        if latest := self._reckoner.latest:
            self._heard[self.options.odom_topic] = latest.time

    def on_reading(self, source: str, stamp: float, reading: Any, now: float) -> bool:
        """Take a sensor's reading. False if it is out of date, or there is no odometry for it."""
        if source not in self.sources:
            raise unknown("source", source, self.sources)
        seen = self.sources[source].observe(reading)
        self._check_stamp(stamp, now)
        if self._fault(self.options.odom_topic, now) or stamp < self._heard.get(
            self._sensor, -math.inf
        ):
            return False
        self._heard[self._sensor] = stamp
        if self._fault(self._sensor, now):
            return False
        seen = seen._replace(points=np.reshape(seen.points, (-1, 2)), free=np.asarray(seen.free))
        rays = np.arange(len(seen.free) if seen.ray_period > 0 else 1)
        position, heading = self._reckoner.poses(
            np.minimum(stamp + seen.ray_period * rays, max(now, stamp))
        )
        position = position - self.options.center_offset * np.exp(1j * heading)
        self._cover.add(lay_out(seen, stamp, position, heading))
        return True

    def on_obstacles(self, stamp: float, now: float) -> None:
        """Note that the user's own tracker is alive."""
        self._check_stamp(stamp, now)
        self._heard[self._sensor] = stamp

    def on_desired(self, twist: Twist, stamp: float, now: float) -> None:
        """Take the operator's or the planner's command."""
        if not all(map(math.isfinite, twist)):
            raise InputError("it holds NaN or Inf")
        self._check_stamp(stamp, now)
        self.desired, self._heard[self.options.cmd_vel_in_topic] = twist, stamp

    def obstacles(self, time: float) -> Obstacles:
        """The discs that go with the state of a tick at `time`."""
        return self._cover.discs(time + self.options.command_delay)

    def tick(self, now: float) -> Tick:
        """The state in which a command sent now will find the robot; a stop if a source failed."""
        faults = self.faults(now)
        if self.options.odom_topic in faults:
            self._state, self._following = None, False
            return Tick(None, self._send(STOP, now), faults)
        motion = self._reckoner.predict(now + self.options.command_delay)
        self._state = self.drive.state(motion, self._state if self._following else None)
        if not faults:
            return Tick(self._state, None, faults)
        self._following = False
        steer = "command" not in faults and abs(motion.twist.x) > MOVING
        return Tick(self._state, self._send(Twist(yaw_rate=self._evasion * steer), now), faults)

    def on_command(self, u: np.ndarray, status: str, stamp: float, now: float) -> Twist | None:
        """The driver's command for the controller's answer to the state of the tick at `stamp`."""
        if len(u) != len(self.robot.inputs) or not np.isfinite(u).all():
            names = ", ".join(self.robot.inputs)
            raise InputError(f"its input must be finite values of {names}, got {u!s:.60}")
        self._check_stamp(stamp, now)
        self._heard["command"] = stamp
        if self._state is None:
            return None
        after = self.drive.step(self._state, u)
        twist = self.drive.twist(self._state, after)
        steers = status == "braking" and self.robot.drive == "differential"
        self._evasion = twist.yaw_rate if steers else 0.0
        if self.faults(now):
            return None
        if self._halts(twist, status):
            self._following = False
            return self._send(STOP, now)
        self._state, self._following = after, True
        return self._send(twist, now)

    def faults(self, now: float) -> dict[str, str]:
        """Each source that is missing or stale, by topic."""
        return {name: why for name in self._timeouts if (why := self._fault(name, now))}

    def _halts(self, twist: Twist, status: str) -> bool:
        """Whether to stand still: having stopped already, or as slow as a car's model can go."""
        if status == "braking" and self._stopped_at is not None:
            return True
        floor = self.drive.min_speed
        released = self.options.mode == "filter" and self.desired.x < floor / 2
        return bool(floor) and twist.x < 1.05 * floor and (status != "ok" or released)

    def _send(self, twist: Twist, now: float) -> Twist | None:
        """The twist, or None once a wheeled robot has been told to stop for long enough."""
        if max(map(abs, twist)) >= STILL:
            self._stopped_at = None
        elif self._stopped_at is None:
            twist, self._stopped_at = STOP, now
        elif now - self._stopped_at > self.options.stop_pub_timeout and not self.drive.holonomic:
            self._following = False
            return None
        else:
            twist = STOP
        self._reckoner.sent(now, twist)
        return twist

    def _fault(self, name: str, now: float) -> str | None:
        if name not in self._heard:
            return f"no usable message on {name} yet"
        if now - self._heard[name] > self._timeouts[name] + 1e-9:
            return f"nothing new on {name} for over {self._timeouts[name]:g} s"
        return None

    def _check_stamp(self, stamp: float, now: float) -> None:
        if not stamp - now <= self.options.source_timeout:
            raise InputError(
                "its stamp lies in the future; synchronise the clocks, and check use_sim_time"
            )

    def _forget_obstacles(self) -> None:
        options = self.options
        self._heard.pop(self._sensor, None)
        self._cover = Cover(
            options.scan_resolution, options.observation_persistence, options.track_motion
        )
