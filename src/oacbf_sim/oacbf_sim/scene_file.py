"""Scene files, read and written."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import yaml
from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from oacbf_controller.config.files import lower_keys, read_yaml, write_atomically
from oacbf_controller.config.parameters import locate
from oacbf_controller.config.settings import OF_THE_RUN, Settings
from oacbf_controller.errors import InputError, explain, unknown
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_sim.crowds.tracks import FRAME_RATE, PERSON, Tracks, read_tracks
from oacbf_sim.crowds.walkers import make_crowd
from oacbf_sim.scene import Member, Scene

BUILT_IN = Path(__file__).parent / "scenes"
SUFFIXES = (".yaml", ".yml", ".json")
MAX_OBSTACLES = 100_000
MAX_WAYPOINTS = 10_000
MAX_TIME_LIMIT = 86_400.0
MAX_MAGNITUDE = 1e8
MAX_ROBOTS = 64
_LONGEST_CROWD = 600.0  # s that are made up
NAMES = (*SYSTEMS, "crowd", "fleet")
"""Of the built-in scenes."""

_OVERRIDES = [name for name in Settings.model_fields if name not in OF_THE_RUN]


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
    center: tuple[_Number, _Number] | None = None
    radius: _Real = Field(ge=0, le=MAX_MAGNITUDE)
    velocity: tuple[_Number, _Number] = (0.0, 0.0)
    track: Annotated[list[tuple[_Number, _Number, _Number]], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _one_way_to_move(self) -> "_Obstacle":
        if (self.center is None) == (self.track is None) or (self.track and any(self.velocity)):
            raise ValueError("give a center and perhaps a velocity, or a track of [time, x, y]")
        if self.track and np.diff(np.array(self.track)[:, 0]).min() <= 0:
            raise ValueError("track: its times must increase; each point is [time, x, y]")
        return self


class _Tracks(_Section):
    file: str | None = None
    seed: int | None = Field(None, ge=0)
    arrivals: _Real = Field(0.5, gt=0, le=3)
    radius: _Real = Field(PERSON, ge=0, le=MAX_MAGNITUDE)
    start: _Real = Field(0.0, ge=0, le=MAX_TIME_LIMIT)
    frame_rate: _Real = Field(FRAME_RATE, gt=0)

    def load(self, folder: Path, seconds: float) -> Tracks:
        if (self.file is None) == (self.seed is None):
            raise InputError("give either a file, or a seed for a made-up crowd")
        if self.seed is not None:
            tracks = make_crowd(self.seed, min(self.start + seconds, _LONGEST_CROWD), self.arrivals)
        else:
            tracks = read_tracks(folder / Path(self.file or "").expanduser(), self.frame_rate)
        if tracks and self.start > (last := max(track[-1, 0] for track in tracks)):
            raise InputError(f"start: the tracks end at {last:g} s")
        return Tracks(tracks, self.radius).between(self.start, self.start + seconds)


_Start = Annotated[dict[str, _Number], BeforeValidator(lower_keys)]
_Waypoints = Annotated[
    list[_Point], Field(min_length=1, max_length=MAX_WAYPOINTS), BeforeValidator(_listed)
]


class _Member(_Section):
    name: str | None = Field(None, pattern=r"^[A-Za-z]\w{0,40}$")
    start: _Start = {}
    waypoints: _Waypoints


class _SceneFile(_Section):
    system: str
    start: _Start = {}
    waypoints: _Waypoints | None = None
    robots: list[_Member] = Field([], max_length=MAX_ROBOTS)
    tracks: _Tracks | None = None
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
        if str(path).lower() in NAMES:
            path = BUILT_IN / f"{str(path).lower()}.yaml"
        elif str(path).isidentifier() and not path.exists():
            raise InputError(f"{path}: no such file, and {unknown('system', str(path), NAMES)}")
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
    members = _members(file, path)
    for key in file.robot:
        if key not in _OVERRIDES:
            raise InputError(f"{path}: robot: {unknown('key', key, _OVERRIDES)}")
    written = [o for o in file.obstacles if o.track]
    tracks = Tracks([np.array(o.track) for o in written], [o.radius for o in written])
    try:
        tracks += file.tracks.load(path.parent, file.time_limit) if file.tracks else Tracks()
    except InputError as error:
        raise InputError(f"{path}: tracks: {error}") from None
    return Scene(
        name=path.stem,
        system=system,
        start=members[0].start,
        waypoints=members[0].waypoints,
        obstacles=Obstacles.checked(
            [(*o.center, o.radius, *o.velocity) for o in file.obstacles if o.center]
        ),
        time_limit=file.time_limit,
        goal_tolerance=file.goal_tolerance,
        robot=file.robot,
        route=file.route,
        map=(path.parent / Path(file.map).expanduser()).resolve() if file.map else None,
        path=path,
        tracks=tracks,
        fleet=members if file.robots else (),
    )


def _members(file: _SceneFile, path: Path) -> tuple[Member, ...]:
    if file.robots and (file.start or file.waypoints):
        raise InputError(
            f"{path}: with robots, each has its own start and waypoints; move them there"
        )
    if not (file.robots or file.waypoints):
        raise InputError(f"{path}: waypoints: Field required")
    members: list[Member] = []
    alone = _Member.model_construct(start=file.start, waypoints=file.waypoints or [])
    for index, each in enumerate(file.robots or [alone], start=1):
        if len({len(point) for point in each.waypoints}) > 1:
            raise InputError(f"{path}: waypoints: give each the same number of coordinates")
        name = each.name or f"robot{index}"
        if name in (member.name for member in members):
            raise InputError(f"{path}: robots: two are named {name!r}; rename one")
        members.append(Member(name, each.start, np.array(each.waypoints)))
    return tuple(members)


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
        if not files and argument.lower() not in NAMES:
            raise InputError(f"{folder}: the folder holds no scene ({', '.join(SUFFIXES)})")
        found += [str(p) for p in files] or [argument]
    return found


def save_scene(scene: Scene, path: Path, comment: str = "") -> None:
    """Write a file that `load_scene` reads back with the same numbers."""
    obstacles = [
        {"center": [x, y], "radius": radius, **({"velocity": velocity} if any(velocity) else {})}
        for x, y, radius, *velocity in scene.obstacles.rows.tolist()
    ]
    tracks = zip(scene.tracks.tracks, scene.tracks.radii.tolist(), strict=True)
    obstacles += [{"radius": r, "track": track.tolist()} for track, r in tracks if len(track) > 1]
    trips = [
        {
            "start": {k: float(v) for k, v in each.start.items()},
            "waypoints": each.waypoints.tolist(),
        }
        for each in scene.members()
    ]
    named = [{"name": each.name, **trip} for each, trip in zip(scene.fleet, trips, strict=False)]
    document = {
        "system": scene.system,
        **({"robots": named} if named else trips[0]),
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
