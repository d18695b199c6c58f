"""All that the three robot nodes do, without ROS."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_bridge.bridge import Bridge
from oacbf_bridge.odometry import Odometry, Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.setup import robot_setup
from oacbf_bridge.sources.base import Source
from oacbf_bridge.sources.cloud import Points
from oacbf_bridge.sources.laser import Mount, Range, Scan, placement
from oacbf_bridge.view.picture import Sight
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.task import Task


class Answer(NamedTuple):
    """One period's output."""

    twist: tuple[float, float, float] | None
    """vx and vy in m/s and the yaw rate in rad/s for the driver, or None for silence."""
    status: str
    """As a Command's, or "unprotected" while the pilot is not enabled."""
    reason: str
    """Each present trouble, or empty."""
    arrived: bool


class Pilot:
    """Drives a robot from its odometry and its sensors. Stamps are seconds on any one clock.

    `system` is a built-in robot, a preset or a robot's .py file, and `params` a parameter file.
    The keywords are the settings and the bridge's parameters. Units are SI.

    A call of the wrong form raises InputError. A reading that is unusable, as with NaN or a wrong
    stamp, is dropped and named in the next answers' `reason`.
    """

    def __init__(
        self, system: str | Path, params: str | Path | None = None, **keywords: Any
    ) -> None:
        self._start(*robot_setup("Pilot", system, params, keywords))
        if self._loop.adapter.notice:
            logging.getLogger("oacbf").warning("oacbf: %s", self._loop.adapter.notice)

    @classmethod
    def _of(
        cls, settings: Settings, options: BridgeOptions, tolerance: float | None = None
    ) -> "Pilot":
        pilot = cls.__new__(cls)
        pilot._start(settings, options, tolerance)
        return pilot

    def _start(
        self, settings: Settings, options: BridgeOptions, tolerance: float | None = None
    ) -> None:
        self._bridge = Bridge(load_robot(settings), options)
        self._loop = Loop(settings.updated(estimate_mismatch=False), tolerance=tolerance)
        self._now = self._latest = -math.inf  # of the last step, and of anything since
        self._tracked = 0.0, NO_OBSTACLES
        self._command = Command(self._loop.robot.rest_input, self._loop.controller.gains, "braking")
        self._twist: Twist | None = None
        self._arrived_at, self._reason, self._unseen = math.inf, "", NO_OBSTACLES

    @property
    def obstacles(self) -> np.ndarray:
        """What the pilot keeps from: rows of (x, y, radius, vx, vy) in the odometry frame."""
        return np.array(self._discs(self._latest))

    def go_to(self, x: float, y: float, yaw: float | None = None) -> None:
        """Heads for a point in the odometry frame, and then turns to `yaw` if that is given."""
        self._navigator().go_to(self._at_height([(x, y)]), heading=yaw)

    def follow(self, path: Sequence[Sequence[float]]) -> None:
        """Keeps to a planner's points (x, y), with its progress if sent again. Empty, it stops."""
        if np.size(path):
            self._navigator().follow(self._at_height(path))
        else:
            self._navigator().cancel()

    def add_source(self, name: str, source: Source) -> None:
        """Reads this one of the `observation_sources` as a kind of sensor of your own."""
        self._known(name)
        self._bridge.sources[name] = source

    def configure(self, **settings: Any) -> None:
        """Changes `limits`, `cruise_speed` or `margin` on the way, as soon as that is safe."""
        self._loop.change(settings)
        self._bridge.robot.limits = self._loop.wanted.limits

    def enable(self, enabled: bool) -> None:
        """While False, as for docking, the commands of `on_command` pass unchecked."""
        self._bridge.enabled = bool(enabled)

    def on_odometry(
        self, stamp: float, pose: Sequence[float], twist: Sequence[float] | None = None
    ) -> None:
        """Takes (x, y, yaw) in the odometry frame, and any (vx, vy, yaw rate) in the robot's."""
        (x, y, yaw), stamp = _numbers(pose, "pose", "x, y, yaw"), _number(stamp)
        vx, vy, rate = _numbers((0, 0, 0) if twist is None else twist, "twist", "vx, vy, yaw rate")
        half = yaw / 2 if math.isfinite(yaw) else math.nan
        self._take_odometry(
            Odometry(
                stamp, (x, y, 0.0), (0.0, 0.0, math.sin(half), math.cos(half)), (vx, vy, 0.0), rate
            )
        )

    def on_scan(
        self,
        stamp: float,
        ranges: Any,
        angle_min: float,
        increment: float,
        range_min: float,
        range_max: float,
        mount: Sequence[float] | None = None,
        source: str = "scan",
    ) -> None:
        """Takes a laser's ranges, as in REP 117. `mount` is its (x, y, yaw) on the robot."""
        angles = map(_number, (angle_min, increment, range_min, range_max))
        scan = Scan(0.0, _array(ranges, "ranges", 1), *angles)  # type: ignore[arg-type]
        self.on_reading(stamp, scan._replace(mount=self._mount(mount, source)), source)

    def on_points(
        self, stamp: float, points: Any, origin: Sequence[float] = (0, 0, 0), source: str = "camera"
    ) -> None:
        """Takes points (N, 3) and the sensor's place in the robot's frame. z = 0 is the floor."""
        self.on_reading(
            stamp,
            Points(_array(points, "points", 2), _numbers(origin, "origin", "x, y, z")),
            source,
        )

    def on_range(
        self,
        stamp: float,
        distance: float,
        field_of_view: float,
        range_min: float,
        range_max: float,
        mount: Sequence[float] | None = None,
        source: str = "sonar",
    ) -> None:
        """Takes one distance from a sonar or another ranger, whose cone is that wide, rad."""
        numbers = map(_number, (distance, field_of_view, range_min, range_max))
        self.on_reading(stamp, Range(*numbers)._replace(mount=self._mount(mount, source)), source)  # type: ignore[arg-type]

    def on_reading(self, stamp: float, reading: Any, source: str) -> None:
        """Takes whatever the `observe` of that source takes."""
        self._known(source)
        stamp = _number(stamp)
        with suppress(InputError):
            self._bridge.on_reading(source, stamp, reading, self._clock(stamp))

    def on_obstacles(self, stamp: float, obstacles: Any) -> None:
        """With `obstacle_source="obstacles"`, takes your tracker's rows in the odometry frame."""
        if self._bridge.sources:
            raise InputError('on_obstacles needs obstacle_source="obstacles"')
        discs, stamp = Obstacles.checked(obstacles), _number(stamp)
        with suppress(InputError):
            self._bridge.on_obstacles(stamp, self._clock(stamp))
            self._tracked = stamp, Obstacles(discs.rows.copy())

    def on_command(self, stamp: float, twist: Sequence[float]) -> None:
        """Takes the operator's (vx, vy, yaw rate), in filter mode."""
        (vx, vy, rate), stamp = _numbers(twist, "twist", "vx, vy, yaw rate"), _number(stamp)
        with suppress(InputError):
            self._bridge.on_desired(Twist(vx, vy, 0.0, rate), stamp, self._clock(stamp))

    def step(self, now: float) -> Answer:
        """What to tell the driver. Call it once a `period`, which is 0.05 s by default."""
        bridge, loop, now = self._bridge, self._loop, _number(now)
        if not math.isfinite(now):
            raise InputError(f"the time must be finite, got {now}")
        said = []
        if now < self._now:
            bridge.reset()
            loop.reset()
            said.append("the clock jumped back; starting afresh")
        self._now = self._latest = bridge.health.heard["command"] = now
        bridge.distrust_the_future(now)
        x, twist, faults, conditions = bridge.tick(now)
        loop.take(conditions)
        command = Command(loop.robot.rest_input, loop.controller.gains, "braking")
        if x is not None:
            if bridge.options.mode == "filter":
                loop.desired = Task.velocity(bridge.drive.velocity(bridge.desired))
            command = loop.step(x, self._discs(now + bridge.response.delay), now, halt=bool(faults))
            twist = bridge.on_command(command.input, command.status, now, now) or twist
        self._command, self._twist = command, twist
        arrived = loop.navigator.status == "arrived"
        self._arrived_at = min(self._arrived_at, now) if arrived else math.inf
        said += [
            *faults.values(),
            *bridge.health.notices(now),
            *bridge.findings(now),
            command.reason,
        ]
        self._reason, self._unseen = "; ".join(filter(None, said)), conditions.unseen
        return Answer(
            twist and (twist.x, twist.y if bridge.drive.sideways else 0.0, twist.yaw_rate),
            command.status if bridge.enabled else "unprotected",
            self._reason,
            now - self._arrived_at >= bridge.response.delay,  # the loop is that far ahead
        )

    def _sight(self) -> Sight:
        return Sight.of(self._loop, *self._loop.last)._replace(
            reason=self._reason, unseen=self._unseen
        )

    def _take_odometry(self, odometry: Odometry) -> None:
        with suppress(InputError):
            # Between steps this is all that tells the time. `step` finds out if it was wrong.
            now = max(odometry.stamp, self._now) if math.isfinite(odometry.stamp) else self._latest
            self._bridge.on_odometry(odometry, now)
            self._latest = max(self._latest, now)
            self._loop.carry(self._bridge.reckoner.frame)

    def _clock(self, stamp: float) -> float:
        """The best guess of the present time, for a message with this stamp."""
        return self._latest if math.isfinite(self._latest) else stamp

    def _discs(self, time: float) -> Obstacles:
        stamp, tracked = self._tracked
        return self._bridge.space.obstacles(time) + tracked.after(
            time - stamp if len(tracked) else 0
        )

    def _navigator(self) -> Any:
        if self._bridge.options.mode != "navigate":
            raise InputError('a goal needs mode="navigate"; in filter mode, call on_command')
        return self._loop.navigator

    def _at_height(self, points: Any) -> np.ndarray:
        table = Task.waypoints(points, 0.0).points[:, :3].copy()
        if np.shape(points)[-1] == 2 and (latest := self._bridge.reckoner.latest):
            table[:, 2] = latest.height
        return table

    def _known(self, source: str) -> None:
        if source not in self._bridge.sources:
            names = ", ".join(self._bridge.sources) or "none"
            raise InputError(f"unknown source {source!r}; observation_sources has {names}")

    def _mount(self, mount: Sequence[float] | None, source: str) -> Mount:
        if mount is not None:
            return Mount(*_numbers(mount, "mount", "x, y, yaw"))  # type: ignore[arg-type]
        return Mount.of(placement(self._bridge.options.source(source).pose or (0, 0, 0)))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"expected a number, got {value!r:.60}") from None


def _numbers(values: Any, what: str, names: str) -> list[float]:
    with suppress(TypeError, ValueError):
        if len(numbers := [float(value) for value in values]) == 3:
            return numbers
    raise InputError(f"the {what} must be ({names}), got {values!r:.60}")


def _array(values: Any, what: str, dimensions: int) -> np.ndarray:
    with suppress(TypeError, ValueError):
        table = np.asarray(values, np.float32 if dimensions == 2 else float)
        if not table.size or (
            table.shape[1:] == (3,) * (dimensions - 1) and table.ndim == dimensions
        ):
            return table
    form = "rows of (x, y, z)" if dimensions == 2 else "a list of numbers"
    raise InputError(f"the {what} must be {form}")
