"""Scenes: a robot, where it starts, where it must go and what is in the way."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oacbf_controller.config.parameters import default_settings
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.maps import Map, load_map
from oacbf_sim.crowds.tracks import Tracks


class Member(NamedTuple):
    """One of several robots in a scene."""

    name: str
    start: dict[str, float]
    waypoints: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    """A task for a robot. The obstacles are as at time 0.

    With several robots, `start` and `waypoints` are the first one's.
    """

    name: str
    system: str
    start: dict[str, float]
    waypoints: np.ndarray
    obstacles: Obstacles
    time_limit: float = 100.0
    goal_tolerance: float | None = None
    robot: dict[str, Any] = field(default_factory=dict)
    route: bool | None = None
    map: Path | None = None
    path: Path | None = None
    tracks: Tracks = field(default_factory=Tracks)
    fleet: tuple[Member, ...] = ()
    member: str = ""
    """Which robot of the fleet this is the scene of, once it is one's."""

    def members(self) -> list["Scene"]:
        """The scene of each robot."""
        return [
            replace(self, name=f"{self.name}-{name}", member=name, start=start, waypoints=waypoints)
            for name, start, waypoints in self.fleet
        ] or [self]

    def discs(self, time: float) -> Obstacles:
        """The obstacles and the tracks' discs at this time, s."""
        discs = self.obstacles.after(time)
        return discs + self.tracks.discs(time) if self.tracks else discs

    def for_one_robot(self, command: str) -> "Scene":
        """This scene. Raises InputError if it has several robots."""
        if self.fleet:
            raise InputError(
                f"{self.source}: robots: {command} drives one robot;"
                " use oacbf run, oacbf up or fleet.launch.py"
            )
        return self

    @property
    def source(self) -> str:
        """What to call the scene in a message."""
        return str(self.path or self.name)

    @property
    def grid(self) -> Map | None:
        """The map's cells, if there is a map."""
        file = self.map
        return _grid(file, file.is_file() and file.stat().st_mtime_ns) if file else None

    def settings(self, base: Settings | None = None) -> Settings:
        """`base`, or else the system's defaults, with everything that the scene sets."""
        if base is None:
            base = default_settings(self.system)
        elif "system" in base.model_fields_set and base.system != self.system:
            raise InputError(
                f"{self.source}: system: the scene is for {self.system!r} but the parameters "
                f"are for {base.system!r}; use a matching pair"
            )
        return base.updated(f"{self.source}: robot", **self.robot).updated(
            self.source, system=self.system, goal_tolerance=self.goal_tolerance, route=self.route
        )

    def start_state(self, robot: Robot) -> np.ndarray:
        """The start as a state vector, once the whole scene is found to make sense for `robot`."""
        try:
            state = self._state(robot)
            self._check_waypoints(robot)
            gaps = robot._gaps(state, self.obstacles)
            size = "its footprint" if robot.footprint else f"radius {robot.radius:g} m"
            if gaps.size and gaps.min() < 0:
                raise InputError(
                    f"start: the robot ({size}) starts inside "
                    f"{self._obstacle(gaps)}; move it {-gaps.min():.3g} m further away"
                )
            for other in self.fleet if self.member else ():
                place = replace(self, start=other.start)._state(robot)[:2]
                if other.name != self.member and math.dist(place, state[:2]) < 2 * robot.radius:
                    raise InputError(f"start: it overlaps the robot {other.name}; move them apart")
            if self.grid and _in_a_wall(self.grid, robot, state):
                raise InputError("start: it is inside a wall of the map; move it")
            if robot.ground is not None and state[1] < robot.ground:
                raise InputError(f"start: {robot.states[1]} is below the ground; raise it")
        except InputError as error:
            where = f"robots.{self.member}: " if self.member else ""
            raise InputError(f"{self.source}: {where}{error}") from None
        return state

    def _state(self, robot: Robot) -> np.ndarray:
        names = {name.lower(): name for name in robot.states}
        for key, value in self.start.items():
            if key.lower() not in names:
                raise InputError(f"start: {unknown('state', key, robot.states)}")
            low, high = robot.limits.get(names[key.lower()], (-np.inf, np.inf))
            if not low - 1e-9 <= value <= high + 1e-9:
                raise InputError(f"start.{key}: must be within [{low:g}, {high:g}], got {value:g}")
        return robot.state(**{names[key.lower()]: value for key, value in self.start.items()})

    def _check_waypoints(self, robot: Robot) -> None:
        if self.waypoints.shape[1] != len(robot.position):
            raise InputError(
                f"waypoints: each must be [{', '.join(robot.position)}] for {robot.name}, "
                f"got {self.waypoints.shape[1]} numbers"
            )
        fixed = self.obstacles.speeds == 0
        reach = max(robot._half_width - robot.goal_tolerance, 0.0)
        for index, point in enumerate(self.waypoints):
            gaps = np.where(fixed, self.obstacles.gaps(point), np.inf)
            if gaps.size and gaps.min() < reach:
                where = "is inside" if gaps.min() < 0 else "leaves the robot no room beside"
                raise InputError(
                    f"waypoints.{index}: the goal {where} {self._obstacle(gaps)}; move it clear"
                )
            if self.grid and self.grid.distance(point[:2]) <= 0:
                raise InputError(
                    f"waypoints.{index}: the goal is inside a wall or an unknown part of the map; "
                    "move it clear"
                )
            if robot.ground is not None and point[1] < robot.ground:
                raise InputError(f"waypoints.{index}: the goal is below the ground; raise it")

    def _obstacle(self, gaps: np.ndarray) -> str:
        index = int(gaps.argmin())
        x, y = self.obstacles.centers[index]
        return f"the obstacle at ({x:.10g}, {y:.10g}) (obstacles.{index})"


def _in_a_wall(grid: Map, robot: Robot, x: np.ndarray) -> bool:
    if grid.distance(x[:2]) < robot._half_width:
        return True
    return bool(robot.footprint and (robot._gaps(x, grid.near(x, robot.radius + 1)) < 0).any())


@lru_cache(maxsize=2)
def _grid(path: Path, _version: int) -> Map:
    return load_map(path)
