"""Occupancy grids, read from Nav2's map files and turned into discs for the barriers."""

import math
import warnings
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from scipy.spatial import KDTree

from oacbf_controller.config.files import lower_keys, read_yaml
from oacbf_controller.config.settings import any_case
from oacbf_controller.errors import InputError, explain, unknown
from oacbf_controller.geometry.obstacles import Obstacles

MAX_CELLS = 64_000_000
MAX_DISCS = 2_000_000
IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")  # Pillow files PGM under PPM
PATCH = 0.05  # m: the side of the piece of wall that one disc covers
FINEST = 0.03  # m: the cells of a finer map are merged into squares up to this wide
FAR_PATCH = 0.25  # m: beyond the robot's reach, one disc stands for a square this wide
FAR = 3.0  # times the reach: how far those thinned walls extend

Fraction = Annotated[float, Field(ge=0, le=1)]


class Map:
    """A grid whose cells are free or occupied. Everything off the grid is occupied.

    `occupied[row, column]` has row 0 at the bottom. `origin` is the pose (x, y, yaw) of the grid's
    lower left corner. Cell coordinates are (column, row), with whole numbers at cell corners.
    """

    def __init__(self, occupied: ArrayLike, resolution: float, origin: ArrayLike = (0, 0, 0)):
        self.occupied = np.asarray(occupied, dtype=bool)
        self.resolution = float(resolution)
        self.origin = np.asarray(origin, dtype=float)
        if self.occupied.ndim != 2 or self.origin.shape != (3,):
            raise InputError("a map needs a two-dimensional grid and an origin (x, y, yaw)")
        if not (0 < self.resolution < math.inf and np.isfinite(self.origin).all()):
            raise InputError("a map needs a positive resolution and a finite origin")
        if self.occupied.all():
            raise InputError("the map has no free cell; check negate and free_thresh")
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        self._axes = np.array([[cos, sin], [-sin, cos]])
        self._solid = np.pad(self.occupied, 1, constant_values=True)

    def to_cells(self, points: ArrayLike) -> np.ndarray:
        """World points (..., 2) in cell coordinates."""
        return (np.asarray(points, dtype=float) - self.origin[:2]) @ self._axes.T / self.resolution

    def to_world(self, cells: ArrayLike) -> np.ndarray:
        """Cell coordinates (..., 2) as world points."""
        return np.asarray(cells, dtype=float) @ self._axes * self.resolution + self.origin[:2]

    def distance(self, points: ArrayLike) -> np.ndarray:
        """The exact distance from points (..., 2) to the nearest occupied cell; 0 inside one."""
        cells = self.to_cells(points)
        flat = cells.reshape(-1, 2)
        free = ~self._is_solid(flat[:, 0], flat[:, 1])
        inside = flat[free]
        # The nearest point of a wall is a corner, or lies straight along the row or the column.
        nearest = self._corners.query(inside)[0]
        for axis, walls in enumerate(self._lines):
            place = np.floor(inside[:, 1 - axis]) * self._stride + inside[:, axis]
            after = np.searchsorted(walls, place, side="right")
            along = np.minimum(walls[after] - place, place - walls[after - 1] - 1)
            nearest = np.minimum(nearest, along)
        result = np.zeros(len(flat))
        result[free] = nearest * self.resolution
        return result.reshape(cells.shape[:-1])

    def cast(self, origin: ArrayLike, angles: ArrayLike, max_range: float) -> np.ndarray:
        """How far rays from `origin` go before an occupied cell; inf past `max_range`."""
        start = self.to_cells(origin)
        turned = np.asarray(angles, dtype=float) - self.origin[2]
        if self._is_solid(start[0], start[1]):
            return np.zeros(len(turned))
        rays = np.stack([np.cos(turned), np.sin(turned)])
        limit = min(max_range / self.resolution, math.hypot(*self._solid.shape))
        hits = np.full(len(turned), np.inf)
        for first in range(0, math.ceil(limit) + 1, 32):  # 32 grid lines at a time
            open_ = np.flatnonzero(hits > first)
            for axis in (0, 1):
                along, across = rays[axis, open_, None], rays[1 - axis, open_, None]
                step = np.where(along < 0, -1, 1)
                entered = math.floor(start[axis]) + step * np.arange(first + 1, first + 33)
                travel = abs(entered + (along < 0) - start[axis]) / np.maximum(abs(along), 1e-12)
                cell = (entered, start[1 - axis] + travel * across)
                solid = self._is_solid(cell[axis], cell[1 - axis])
                hits[open_] = np.minimum(hits[open_], np.where(solid, travel, np.inf).min(axis=1))
        return np.where(hits <= limit, hits * self.resolution, np.inf)

    @cached_property
    def discs(self) -> Obstacles:
        """Obstacles that cover the whole face of every wall.

        A disc covers one patch of 2 to 6 cm, so it stands about 1 cm proud of the wall. What lies
        behind a wall's face is enclosed by those discs and needs none of its own.
        """
        cells, side = self._edge.astype(float), 1.0
        split = math.ceil(self.resolution / PATCH - 0.25)
        if len(cells) * max(split, 1) > MAX_DISCS:
            raise InputError(
                f"the map's walls need more than {MAX_DISCS:,} discs; crop it or check resolution"
            )
        if split > 1:
            cells, side = self._faces(split), 1 / split
        merge = math.floor(FINEST / self.resolution + 1e-9)
        low, high = cells, cells
        if merge > 1:
            patch = _square_ids(cells, merge)
            order = np.argsort(patch, kind="stable")
            firsts = np.unique(patch[order], return_index=True)[1]
            low = np.minimum.reduceat(cells[order], firsts)
            high = np.maximum.reduceat(cells[order], firsts)
        radii = np.linalg.norm(high - low + side, axis=1) / 2 * self.resolution
        return Obstacles.of(self.to_world((low + high + side) / 2), radii)

    def near(self, position: ArrayLike, reach: float) -> Obstacles:
        """Every wall disc within `reach` of a point, and a thinned sample of those further out.

        The sample lets low gains, which brake from far away, see a wall before it is in reach.
        """
        point = np.asarray(position, dtype=float)[:2]
        tree, sample, sample_tree = self._trees
        close = tree.query_ball_point(point, reach + PATCH)
        far = sample[sample_tree.query_ball_point(point, FAR * reach)]
        return self.discs[np.union1d(np.array(close, dtype=int), far)]

    def _is_solid(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        rows, columns = self._solid.shape
        return self._solid[
            np.clip(row + 1, 0, rows - 1).astype(int),
            np.clip(column + 1, 0, columns - 1).astype(int),
        ]

    def _faces(self, split: int) -> np.ndarray:
        """Lower left corners of the 1/split squares that line the free sides of the edge cells."""
        along, faces = np.arange(split), []
        for axis in (0, 1):
            for step, inset in ((-1, 0), (1, split - 1)):
                beside = self._edge + step * np.eye(2, dtype=int)[axis]
                lining = np.insert(along[:, None], axis, inset, axis=1)
                exposed = self._edge[~self._is_solid(beside[:, 0], beside[:, 1])]
                faces.append((exposed[:, None] * split + lining).reshape(-1, 2))
        return np.unique(np.concatenate(faces), axis=0) / split

    @cached_property
    def _edge(self) -> np.ndarray:
        """(column, row) of each occupied cell that shares a side with a free one."""
        free = np.pad(~self._solid, 1)
        beside = free[:-2, 1:-1] | free[2:, 1:-1] | free[1:-1, :-2] | free[1:-1, 2:]
        return np.argwhere(self._solid & beside)[:, ::-1] - 1

    @property
    def _stride(self) -> int:
        return max(self._solid.shape)

    @cached_property
    def _lines(self) -> list[np.ndarray]:
        """The edge cells as sorted numbers, counted along the rows and along the columns."""
        edge = self._edge.astype(float)
        return [np.sort(edge[:, 1 - axis] * self._stride + edge[:, axis]) for axis in (0, 1)]

    @cached_property
    def _corners(self) -> KDTree:
        corners = (self._edge[:, None] + np.array([[0, 0], [0, 1], [1, 0], [1, 1]])).reshape(-1, 2)
        return KDTree(corners[np.unique(_square_ids(corners, 1), return_index=True)[1]])

    @cached_property
    def _trees(self) -> tuple[KDTree, np.ndarray, KDTree]:
        centres = self.discs.centers
        sample = np.unique(_square_ids(centres, FAR_PATCH), return_index=True)[1]
        return KDTree(centres), sample, KDTree(centres[sample])


def _square_ids(points: np.ndarray, side: float) -> np.ndarray:
    """For each point, a number for the square of that side in which it lies."""
    index = ((points - points.min(axis=0)) // side).astype(np.int64)
    return index[:, 0] * (index[:, 1].max() + 1) + index[:, 1]


class _MapFile(BaseModel):
    """The keys of a Nav2 map's YAML file."""

    model_config = ConfigDict(allow_inf_nan=False)

    image: str = Field(min_length=1)
    resolution: float = Field(ge=1e-4, le=100)
    origin: tuple[float, float, float]
    negate: bool
    occupied_thresh: Fraction
    free_thresh: Fraction
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    _any_case = field_validator("mode", mode="before")(any_case)

    @field_validator("origin", mode="before")
    @classmethod
    def _three_numbers(cls, value: Any) -> Any:
        if not isinstance(value, list) or len(value) != 3:
            raise ValueError("should be [x, y, yaw]")
        return value


def load_map(path: str | Path) -> Map:
    """Read a Nav2 map. A cell is free only if it is opaque and below `free_thresh`."""
    path = Path(path)
    spec = _read_keys(path)
    shade, opaque = _read_image(path, path.parent / Path(spec.image).expanduser())
    if spec.mode == "raw":  # the grey level is the occupancy in per cent; above 100 is unknown
        free = np.round(shade * 255) < spec.free_thresh * 100
    else:
        free = (shade if spec.negate else 1 - shade) < spec.free_thresh
        # Map savers write unknown cells in this grey, some with a threshold that would free them.
        free &= (np.round(shade * 255) != 205) | (spec.mode != "trinary")
    try:
        grid = Map(~(free & opaque)[::-1], spec.resolution, spec.origin)
        _ = grid.discs  # so that a map past the limit is refused now
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return grid


def _read_keys(path: Path) -> _MapFile:
    document, known = read_yaml(path), _MapFile.model_fields
    if not isinstance(document, dict):
        raise InputError(f"{path}: a map is a YAML file with the keys {', '.join(known)}")
    try:
        keys = lower_keys(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # Other tools keep keys of their own in these files, so only a likely misspelling is refused.
    for key in keys.keys() - known.keys():
        if get_close_matches(key, known.keys() - keys.keys(), cutoff=0.8):
            raise InputError(f"{path}: {unknown('key', key, known)}")
    try:
        spec = _MapFile.model_validate(keys)
    except ValidationError as error:
        raise explain(error, str(path), known) from None
    if spec.free_thresh > spec.occupied_thresh:
        raise InputError(f"{path}: free_thresh is above occupied_thresh; swap them")
    return spec


def _read_image(source: Path, path: Path) -> tuple[np.ndarray, np.ndarray | bool]:
    """Each pixel's brightness in [0, 1], and whether it is opaque."""
    too_large = InputError(f"{source}: image: {path} has more than {MAX_CELLS:,} cells; crop it")
    if not path.is_file():
        raise InputError(f"{source}: image: no file {str(path)!r}; it is relative to the YAML file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=IMAGE_FORMATS) as image:
                if image.width * image.height <= MAX_CELLS:
                    return _shades(image)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise too_large from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{source}: image: {path} is not a whole PGM, PNG or BMP picture ({error})"
        ) from None
    raise too_large


def _shades(image: Image.Image) -> tuple[np.ndarray, np.ndarray | bool]:
    if image.mode.startswith("I"):  # 16 bits of grey
        return np.asarray(image) / 65535, True
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image) / 255, True
    pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3].sum(axis=2, dtype=np.uint16) / 765, pixels[..., 3] == 255
