"""One measured figure, and the scenes that the parts measure on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_sim.scene import Scene
from oacbf_sim.scene_file import load_scene
from oacbf_sim.suites import make_scene

OBSTACLES = 8


class Figure(NamedTuple):
    """`ratio` is the baseline's median over this one, so more is better."""

    name: str
    unit: str
    median: float
    p99: float | None = None
    baseline: str | None = None
    ratio: float | None = None

    @classmethod
    def of(cls, name: str, seconds: Sequence[float] | np.ndarray) -> "Figure":
        """From the duration of each call."""
        median, tail = np.percentile(seconds, [50, 99]) * 1e6
        return cls(name, "us", float(median), float(tail))

    def against(self, baseline: "Figure") -> "Figure":
        """With its ratio to a figure of the same run."""
        return self._replace(baseline=baseline.name, ratio=baseline.median / self.median)


def scenes_for(robot: Robot, system: str, count: int) -> list[Scene]:
    """The first scenes of `dense`, or the built-in one for a robot that has no suites."""
    if not robot.baselines.suites and not system.endswith(".py"):
        return [load_scene(system)]
    return [make_scene(robot, "dense", seed) for seed in range(count)]


def thinned(scene: Scene) -> Scene:
    """A suite's scene with only the discs that are most in the way."""
    if scene.path:
        return scene
    nearest = np.argsort(np.abs(scene.obstacles.centers[:, 1]))[:OBSTACLES]
    return replace(scene, obstacles=scene.obstacles[nearest])
