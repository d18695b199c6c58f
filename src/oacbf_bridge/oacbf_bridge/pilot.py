"""All that the three robot nodes do, without ROS."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from oacbf_adapter.loop import Loop
from oacbf_bridge.bridge import Bridge
from oacbf_bridge.odometry import Odometry, Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.sources.base import Source
from oacbf_controller.config.parameters import given_settings, read_section
from oacbf_controller.config.settings import Settings
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.task import Task


class Answer(NamedTuple):
    """One period's output."""

    twist: tuple[float, float, float] | None
    """vx and vy in m/s and the yaw rate in rad/s for the driver, or None for silence."""
    status: str
    arrived: bool


class Stack:
    """The bridge round the loop: what the bridge, controller and adapter nodes are together."""

    def __init__(self, loop: Loop, options: BridgeOptions) -> None:
        self.loop, self.bridge = loop, Bridge(loop.robot, options)

    def step(self, now: float) -> tuple[Twist | None, Command]:
        """What to send to the driver at `now` seconds, and the command that it comes from."""
        bridge, loop = self.bridge, self.loop
        x, twist, faults = bridge.tick(now)
        if x is None:
            return twist, Command(loop.robot.rest_input, loop.controller.gains, "braking")
        if bridge.options.mode == "filter":
            loop.desired = Task.velocity(bridge.drive.velocity(bridge.desired))
        command = loop.step(x, bridge.obstacles(now), now, halt=bool(faults.keys() - {"command"}))
        return bridge.on_command(command.input, command.status, now, now) or twist, command


class Pilot:
    """Drives a robot from its odometry and its sensors. Stamps are seconds on any one clock.

    `system` is a built-in robot's name or a robot's .py file. The keywords are the settings and
    the bridge's parameters.
    """

    def __init__(self, system: str | Path, **keywords: Any) -> None:
        own = {key: keywords.pop(key) for key in list(keywords) if key not in Settings.model_fields}
        settings = given_settings("Pilot", system, None, {"route": True} | keywords)
        self._stack = Stack(
            Loop(settings), read_section(BridgeOptions, None, "bridge", "Pilot", **own)
        )

    def add_source(self, name: str, source: Source) -> None:
        """Lets `on_reading` take readings of a kind of sensor of your own under this name."""
        self._stack.bridge.sources[name] = source

    def go_to(self, x: float, y: float) -> None:
        """Heads for a point in the odometry frame, m."""
        self._stack.loop.navigator.go_to([x, y])

    def on_odometry(self, stamp: float, pose: Sequence[float], twist: Sequence[float]) -> None:
        """Takes (x, y, yaw) in the odometry frame and (vx, vy, yaw rate) in the robot's, SI."""
        (x, y, yaw), (vx, vy, rate) = pose, twist
        turn = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        self._stack.bridge.on_odometry(
            Odometry(stamp, (x, y, 0.0), turn, (vx, vy, 0.0), rate), stamp
        )

    def on_reading(self, stamp: float, reading: Any, source: str) -> None:
        """Takes whatever the `observe` of that source takes."""
        self._stack.bridge.on_reading(source, stamp, reading, stamp)

    def step(self, now: float) -> Answer:
        """What to tell the driver. Call it every 0.05 s."""
        twist, command = self._stack.step(now)
        arrived = self._stack.loop.navigator.status == "arrived"
        return Answer(twist and (twist.x, twist.y, twist.yaw_rate), command.status, arrived)
