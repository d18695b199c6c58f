"""A sensor's message as a reading, given where the sensor is. No ROS is needed for that."""

import math
from typing import Any

import numpy as np

from oacbf_bridge.sources.cloud import Points, unpack_cloud
from oacbf_bridge.sources.laser import Mount, Range, Scan
from oacbf_controller.errors import InputError

_SCAN_FIELDS = ("angle_min", "angle_increment", "range_min", "range_max", "time_increment")
_LEVEL = 0.09  # rad by which a laser may be tilted and still be taken to look along the floor


def reading_of(kind: str, message: Any, matrix: np.ndarray) -> Scan | Range | Points:
    """From a LaserScan, PointCloud2 or Range, and the transform (4, 4) to the robot's frame."""
    if kind == "pointcloud":
        return _placed(unpack_cloud(message), matrix)
    if kind == "range":
        if abs(matrix[2, 0]) > math.sin(max(message.field_of_view / 2, _LEVEL)):
            raise InputError(
                "it looks up or down, and only rangers that look along the floor count"
            )
        numbers = message.range, message.field_of_view, message.min_range, message.max_range
        return Range(*numbers, Mount.of(matrix))
    with np.errstate(invalid="ignore"):
        ranges = np.asarray(message.ranges, dtype=float)
    fields = {name: getattr(message, name) for name in _SCAN_FIELDS}
    # An angle_max of 0 is what a publisher gets for not setting it.
    scan = Scan(0.0, ranges, **fields, mount=Mount.of(matrix), angle_max=message.angle_max or None)
    if abs(matrix[2, 2]) >= math.cos(_LEVEL):
        return scan
    scan.check()
    rays = np.flatnonzero((ranges >= max(scan.range_min, 1e-6)) & (ranges <= scan.range_max))
    places = ranges[rays] * np.exp(1j * (scan.angle_min + scan.angle_increment * rays))
    return _placed(np.column_stack([places.real, places.imag, 0 * rays]), matrix)


def _placed(points: np.ndarray, matrix: np.ndarray) -> Points:
    turn, shift = matrix[:3, :3].astype(np.float32), matrix[:3, 3:].astype(np.float32)
    with np.errstate(all="ignore"):
        return Points((turn @ points.T + shift).T, matrix[:3, 3].tolist())
