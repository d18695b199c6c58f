"""Scenes: a robot, where it starts, where it must go and what is in the way."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    model_validator,
)

from oacbf_controller.config.files import lower_keys, read_yaml, write_atomically
from oacbf_controller.config.parameters import default_settings, locate
from oacbf_controller.config.settings import OF_THE_RUN, Settings
from oacbf_controller.errors import InputError, explain, unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_controller.route.maps import Map, load_map

BUILT_IN = Path(__file__).parent / "scenes"
SUFFIXES = (".yaml", ".yml", ".json")
MAX_OBSTACLES = 100_000
MAX_WAYPOINTS = 10_000
MAX_TIME_LIMIT = 86_400.0
MAX_MAGNITUDE = 1e8

_OVERRIDES = [name for name in Settings.model_fields if name not in OF_THE_RUN]


@dataclass(frozen=True, eq=False)
class Scene:
    """One task for one robot. The obstacles are as at time 0."""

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
            if self.grid and _in_a_wall(self.grid, robot, state):
                raise InputError("start: it is inside a wall of the map; move it")
            if robot.ground is not None and state[1] < robot.ground:
                raise InputError(f"start: {robot.states[1]} is below the ground; raise it")
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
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


def _not_a_word(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _few_enough(value: Any) -> Any:
    if isinstance(value, list) and len(value) > MAX_OBSTACLES:
        raise ValueError(f"a scene holds at most {MAX_OBSTACLES}, not {len(value)}")
    return value


def _listed(value: Any) -> Any:
    """One bare point stands for a list of one."""
    bare = isinstance(value, list) and value and not isinstance(value[0], list | dict)
    return [value] if bare else value


_Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_word)]
_Number = Annotated[_Real, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Point = Annotated[list[_Number], Field(min_length=2, max_length=3)]


class _Section(BaseModel):
    """Keys match in any letter case, and a key with no value counts as left out."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise ValueError(f"expected the keys {', '.join(cls.model_fields)}")
        data = lower_keys(data)
        for key in data:
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return {key: value for key, value in data.items() if value is not None}


class _Obstacle(_Section):
    center: tuple[_Number, _Number]
    radius: _Real = Field(ge=0, le=MAX_MAGNITUDE)
    velocity: tuple[_Number, _Number] = (0.0, 0.0)


class _SceneFile(_Section):
    system: str
    start: Annotated[dict[str, _Number], BeforeValidator(lower_keys)] = {}
    waypoints: Annotated[
        list[_Point], Field(min_length=1, max_length=MAX_WAYPOINTS), BeforeValidator(_listed)
    ]
    time_limit: _Real = Field(100.0, ge=0.05, le=MAX_TIME_LIMIT)
    goal_tolerance: Annotated[_Real, Field(gt=0)] | None = None
    robot: Annotated[dict[str, Any], BeforeValidator(lower_keys)] = {}
    route: bool | None = None
    map: str | None = None
    obstacles: Annotated[list[_Obstacle], BeforeValidator(_few_enough)] = []


def load_scene(path_or_system: str | Path) -> Scene:
    """Read a scene file, or the built-in scene of a system that is given by its name."""
    path = Path(path_or_system)
    if not path.is_file():
        if str(path).lower() in SYSTEMS:
            path = BUILT_IN / f"{str(path).lower()}.yaml"
        elif str(path).isidentifier() and not path.exists():
            raise InputError(f"{path}: no such file, and {unknown('system', str(path), SYSTEMS)}")
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a scene; it needs the keys system, start and waypoints")
    try:
        file = _SceneFile.model_validate(document)
    except ValidationError as error:
        raise explain(error, str(path)) from None
    system = locate(file.system, path.parent)
    if system not in SYSTEMS and not Path(system).is_absolute():
        raise InputError(f"{path}: {unknown('system', file.system, SYSTEMS)}, or a .py file")
    if len({len(point) for point in file.waypoints}) > 1:
        raise InputError(f"{path}: waypoints: give each the same number of coordinates")
    for key in file.robot:
        if key not in _OVERRIDES:
            raise InputError(f"{path}: robot: {unknown('key', key, _OVERRIDES)}")
    return Scene(
        name=path.stem,
        system=system,
        start=file.start,
        waypoints=np.array(file.waypoints),
        obstacles=Obstacles.checked([(*o.center, o.radius, *o.velocity) for o in file.obstacles]),
        time_limit=file.time_limit,
        goal_tolerance=file.goal_tolerance,
        robot=file.robot,
        route=file.route,
        map=(path.parent / Path(file.map).expanduser()).resolve() if file.map else None,
        path=path,
    )


def find_scenes(arguments: list[str]) -> list[str]:
    """The arguments with each folder replaced by the scene files in it, in order of name."""
    found = []
    for argument in arguments:
        folder = Path(argument)
        if not folder.is_dir():
            found.append(argument)
            continue
        files = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in SUFFIXES]
        files = [p for p in files if p.is_file() and not p.name.startswith(".")]
        if not files and argument.lower() not in SYSTEMS:
            raise InputError(f"{folder}: the folder holds no scene ({', '.join(SUFFIXES)})")
        found += [str(p) for p in files] or [argument]
    return found


def save_scene(scene: Scene, path: Path, comment: str = "") -> None:
    """Write a file that `load_scene` reads back with the same numbers."""
    obstacles = [
        {"center": [x, y], "radius": radius, **({"velocity": velocity} if any(velocity) else {})}
        for x, y, radius, *velocity in scene.obstacles.rows.tolist()
    ]
    document = {
        "system": scene.system,
        "start": {name: float(value) for name, value in scene.start.items()},
        "waypoints": scene.waypoints.tolist(),
        "time_limit": scene.time_limit,
        "goal_tolerance": scene.goal_tolerance,
        "robot": scene.robot or None,
        "route": scene.route,
        "map": scene.map and str(scene.map),
        "obstacles": obstacles,
    }
    given = {key: value for key, value in document.items() if value is not None}
    text = yaml.safe_dump(given, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_atomically(path, "".join(f"# {line}\n" for line in comment.splitlines()) + text)
