"""A simulated robot that behaves as a real driver does: velocities in, odometry and scans out."""

import math
from collections import deque
from copy import copy
from typing import Any

import numpy as np

from oacbf_bridge.drive import Drive
from oacbf_bridge.odometry import Odometry, Twist
from oacbf_bridge.sources.laser import Mount, Scan
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.lidar import cast
from oacbf_sim.scene import Scene

PATIENCE = 0.5  # s without a command after which the driver stops, as diff_drive_controller does
CHECKS = np.linspace(0, 1, 6)[:, None]  # shares of a period at which clearance is measured


class _Link:
    """A channel that delays every message by some periods, and loses some."""

    def __init__(self, delay: float, loss: float, rng: np.random.Generator) -> None:
        self._periods, self._loss, self._rng = round(delay), loss, rng
        self._queue: deque[tuple[int, Any]] = deque()

    def put(self, step: int, message: Any) -> None:
        if self._rng.random() >= self._loss:
            self._queue.append((step + self._periods, message))

    def take(self, step: int) -> Any:
        """The newest message that has arrived since the last call, or None."""
        message = None
        while self._queue and self._queue[0][0] <= step:
            message = self._queue.popleft()[1]
        return message


class Driver:
    """The true robot in its scene. Each period: `sense`, any number of `command`, `advance`."""

    def __init__(self, scene: Scene, robot: Robot, options: DriverOptions) -> None:
        self.robot, self.options, self._drive = robot, options, Drive(robot)
        if self._drive.min_speed:  # the model of a car cannot stand still, but a car can
            car = copy(robot)
            car.limits = {**robot.limits, "v": (0.0, robot.limits["v"][1])}
            self._drive = Drive(car)
        self.state = scene.start_state(robot)
        self.map = scene.grid
        self.mount = Mount(*options.laser_pose)
        self.steps, self.clearance = 0, math.inf
        self._obstacles, self._tracks = scene.obstacles, scene.tracks
        self.others = NO_OBSTACLES
        """Anything that the scene does not hold."""
        self._rng = np.random.default_rng(options.seed)
        self._commands = _Link(options.delay / robot.period, options.loss, self._rng)
        self._odometry = _Link(options.sensor_delay / robot.period, options.loss, self._rng)
        self._scans = _Link(options.sensor_delay / robot.period, options.loss, self._rng)
        self._heading = robot.states.index(robot.heading) if robot.heading else None
        coasting = self._drive.step(self.state, robot.rest_input)
        self._twist = self._drive.twist(self.state, coasting)
        self._wanted = self._lagged = self._drive.velocity(self._twist)
        self._commanded_at = 0.0

    @property
    def time(self) -> float:
        """Since the start, s."""
        return self.steps * self.robot.period

    @property
    def obstacles(self) -> Obstacles:
        """The scene's discs where they are now."""
        return self._obstacles.after(self.time) + self.others

    def sense(self) -> tuple[Odometry | None, Scan | None]:
        """The messages that reach the bridge in this period."""
        yaw = 0.0 if self._heading is None else float(self.state[self._heading])
        position = np.zeros(3)
        position[: len(self.robot.position)] = self.state[: len(self.robot.position)]
        position[:2] += self._rng.normal(0, self.options.noise, 2)
        x, y, z = position.tolist()
        orientation = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        twist = self._twist
        self._odometry.put(
            self.steps, Odometry(self.time, (x, y, z), orientation, twist[:3], twist.yaw_rate)
        )
        if self.steps % max(round(self.options.scan_period / self.robot.period), 1) == 0:
            self._scans.put(self.steps, self._scan(yaw))
        return self._odometry.take(self.steps), self._scans.take(self.steps)

    def command(self, twist: Twist) -> None:
        """Send the driver a velocity."""
        self._commands.put(self.steps, twist)

    def advance(self) -> np.ndarray:
        """Move on by one period, and return the plant's input during it."""
        if (twist := self._commands.take(self.steps)) is not None:
            self._wanted, self._commanded_at = self._drive.velocity(twist), self.time
        elif self.time - self._commanded_at >= PATIENCE:
            self._wanted = np.zeros_like(self._wanted)
        remains = math.exp(-self.robot.period / self.options.lag) if self.options.lag else 0.0
        self._lagged = self._wanted + remains * (self._lagged - self._wanted)
        before = self.state
        u = self._drive.track(before, self._lagged)
        self.state = self._drive.step(before, u)
        self._twist = self._drive.twist(before, self.state)
        self.clearance = min(self.clearance, self._clearance(before, self.state))
        self.steps += 1
        return u

    def _scan(self, yaw: float) -> Scan:
        options, view = self.options, math.radians(self.options.field_of_view)
        step = view / (options.rays if options.field_of_view == 360 else options.rays - 1)
        offset = complex(self.mount.x, self.mount.y) * np.exp(1j * yaw)
        origin = self.state[:2] + np.array([offset.real, offset.imag])
        first = yaw + self.mount.yaw - view / 2
        people = self._tracks.discs(self.time)
        people = people[people.gaps(origin) > 0]  # one who walks through the robot hides nothing
        seen = self.obstacles + (_legs(people, self.time) if options.legs else people)
        ranges = cast(seen, origin, first, step, options.rays, options.range_max)
        if self.map:
            angles = first + step * np.arange(options.rays)
            ranges = np.minimum(ranges, self.map.cast(origin, angles, options.range_max))
        ranges += self._rng.normal(0, options.noise, options.rays)
        ranges[ranges < options.range_min] = -np.inf
        ranges[ranges > options.range_max] = np.inf
        return Scan(
            self.time,
            ranges,
            -view / 2,
            step,
            options.range_min,
            options.range_max,
            0.0,
            self.mount,
        )

    def _clearance(self, start: np.ndarray, end: np.ndarray) -> float:
        """The least gap to anything over the period that begins now."""
        robot, discs = self.robot, self.obstacles
        if self.map:
            discs += self.map.near(start, 2 * robot.radius + 1) if robot.footprint else discs[:0]
        gaps = discs.gaps(start)
        near = discs[gaps <= gaps.min(initial=np.inf) + 2 * robot.radius + 1.0]
        path = start + CHECKS * (end - start)
        moments = zip(path, CHECKS * robot.period, strict=True)
        gap = min(robot._gaps(x, near.after(time)).min(initial=np.inf) for x, time in moments)
        if self.map and not robot.footprint:
            gap = min(gap, self.map.distance(path[:, :2]).min() - robot.radius)
        return float(gap)


def _legs(people: Obstacles, time: float) -> Obstacles:
    """Two discs for each, 20 cm apart, which swing against each other by up to 15 cm."""
    along = np.exp(1j * np.angle(people.velocities @ [1, 1j]))
    swing = along * (0.1j + 0.15 * np.minimum(people.speeds, 1) * math.sin(5.5 * time))
    places = np.concatenate([people.centers @ [1, 1j] + side * swing for side in (-1, 1)])
    return Obstacles.of(np.column_stack([places.real, places.imag]), 0.06)
