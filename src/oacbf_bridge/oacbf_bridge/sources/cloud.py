"""A depth camera or a 3D lidar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oacbf_bridge.options import SourceOptions
from oacbf_bridge.sources.base import Observation, Source
from oacbf_controller.errors import InputError

MAX_POINTS = 4_000_000
_RAYS, _LAYERS = 512, 96  # bins all round, and from straight down to straight up
_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))


class Points(NamedTuple):
    """Points (N, 3) and the sensor's place, in the robot's frame with z = 0 on the floor, m."""

    points: Any
    origin: Sequence[float]


@dataclass(frozen=True)
class _Volume(Observation):
    """The nearest obstacle at each bearing, and the nearest point at each bearing and elevation."""

    heights: Any = None
    image: Any = None
    level: float = 0.0

    def _heights(self) -> np.ndarray:
        return np.asarray(self.heights)

    def _free_at(self, rays: np.ndarray, distances: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return np.asarray(self.image[rays, _layer(heights - self.level, distances)])


class Cloud(Source):
    """Reads points. `is_body` says which of some places x + iy lie within `radius` on the robot."""

    def __init__(
        self, options: SourceOptions, is_body: Callable[[np.ndarray], np.ndarray], radius: float
    ) -> None:
        self._options, self._is_body, self._radius = options, is_body, radius

    def observe(self, reading: Points) -> Observation:
        options, (x, y, z), origin = self._options, *_checked(reading)
        dx, dy = x - origin[0], y - origin[1]
        with np.errstate(all="ignore"):
            distance = np.sqrt(dx * dx + dy * dy)
            # Drivers mark a failed pixel with NaN, or put it at the sensor.
            kept = (distance > max(options.obstacle_min_range, 1e-3)) & (distance + abs(z) < 1e6)
        near = np.flatnonzero(kept & (distance < self._radius + np.hypot(origin[0], origin[1])))
        kept[near] = ~self._is_body(x[near] + 1j * y[near]) | (
            z[near] < options.min_obstacle_height
        )
        if not kept.all():
            dx, dy, z, distance = dx[kept], dy[kept], z[kept], distance[kept]
        ray = (np.arctan2(dy, dx) * np.float32(_RAYS / (2 * np.pi)) + (_RAYS + 0.5)).astype(
            np.int32
        )
        ray &= _RAYS - 1

        image = np.full(_RAYS * _LAYERS, np.inf, np.float32)
        np.minimum.at(image, ray * _LAYERS + _layer(z - origin[2], distance), distance)
        below = z <= options.max_obstacle_height
        farthest = np.zeros(_RAYS, np.float32)
        np.maximum.at(farthest, ray, distance * below)
        solid = (
            below & (z >= options.min_obstacle_height) & (distance <= options.obstacle_max_range)
        )
        nearest = np.full(_RAYS, np.inf, np.float32)
        np.minimum.at(nearest, ray, np.where(solid, distance, np.float32(np.inf)))
        hits = np.flatnonzero(distance == nearest[ray])
        hits = hits[solid[hits]]
        hits = hits[np.unique(ray[hits], return_index=True)[1]]
        return _Volume(
            np.column_stack([dx[hits], dy[hits]]).astype(float) + origin[:2],
            np.minimum(np.minimum(nearest, farthest), options.obstacle_max_range).astype(float),
            first=0.0,
            increment=2 * np.pi / _RAYS,
            origin=(origin[0], origin[1]),
            blind=options.obstacle_min_range,
            heights=z[hits],
            image=np.where(image < np.inf, image, 0).reshape(_RAYS, _LAYERS),
            level=origin[2],
        )


def _layer(rise: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The bin of an elevation. Bins are 1.2 degrees high about the horizon."""
    slope = rise / (abs(rise) + distance + 1e-9)
    return np.asarray((slope * (_LAYERS / 2 - 0.01) + _LAYERS / 2), np.int32)


def _checked(reading: Points) -> tuple[np.ndarray, list[float]]:
    """The coordinates as three rows, and the origin."""
    try:
        points, origin = np.asarray(reading.points), np.array(reading.origin, float)
        if points.size and (points.ndim != 2 or points.shape[1] != 3):
            raise ValueError
        _check_count(points.size // 3)
        with np.errstate(over="ignore"):
            rows = np.ascontiguousarray(points.reshape(-1, 3).T, np.float32)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("the points must be rows of (x, y, z)") from None
    if origin.shape != (3,) or not np.isfinite(origin).all():
        raise InputError("the origin must be finite (x, y, z)")
    return rows, origin.tolist()


def _check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"it has {count:,} points, and the limit is {MAX_POINTS:,}")


def unpack_cloud(message: Any) -> np.ndarray:
    """The points (N, 3) of a sensor_msgs/PointCloud2, in any layout and byte order."""
    _check_count(message.height * message.width)
    fields, data, rows = {f.name: f for f in message.fields}, memoryview(message.data), []
    row_step = message.row_step if message.height > 1 else message.width * message.point_step
    needed = (message.height - 1) * row_step + message.width * message.point_step
    if row_step < message.width * message.point_step or data.nbytes < needed:
        raise InputError(f"its {data.nbytes} bytes and row_step do not hold its width and height")
    for name in "xyz":
        if name not in fields:
            raise InputError(f"it has no field {name!r}, only {', '.join(fields) or 'none':.80}")
        field = fields[name]
        kind = np.dtype("<>"[bool(message.is_bigendian)] + _TYPES.get(field.datatype, "V0"))
        if not kind.itemsize or field.offset + kind.itemsize > message.point_step:
            raise InputError(f"its field {name!r} has an unknown type, or lies outside point_step")
        if message.height * message.width:
            shape, strides = (message.height, message.width), (row_step, message.point_step)
            rows.append(np.ndarray(shape, kind, data, field.offset, strides))
    with np.errstate(all="ignore"):
        return np.array(rows, np.float32).reshape(3, -1).T
