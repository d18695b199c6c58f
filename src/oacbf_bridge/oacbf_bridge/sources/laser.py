"""A planar laser."""

import math
from typing import NamedTuple

import numpy as np

from oacbf_bridge.sources.base import Observation, Source, as_points
from oacbf_controller.errors import InputError

MAX_RAYS = 100_000


class Mount(NamedTuple):
    """Where the laser sits in the robot's frame."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False


class Scan(NamedTuple):
    """The fields of sensor_msgs/LaserScan. `stamp` is the time of the first ray, s."""

    stamp: float
    ranges: np.ndarray
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0
    mount: Mount = Mount()

    def check(self) -> None:
        """Refuse a scan whose rays cannot be placed."""
        for name in ("stamp", "angle_min", "angle_increment", "range_min", "time_increment"):
            if not np.isfinite(getattr(self, name)):
                raise InputError(f"{name} is {getattr(self, name)}")
        if not 0 <= self.range_min < self.range_max:
            raise InputError(f"range_min {self.range_min} is not below range_max {self.range_max}")
        if not 0 < len(self.ranges) <= MAX_RAYS:
            raise InputError(f"it has {len(self.ranges)} rays; 1 to {MAX_RAYS} are accepted")
        if self.angle_increment == 0 and len(self.ranges) > 1:
            raise InputError("angle_increment is 0")


class Laser(Source):
    """Reads scans. Returns outside `window`, m, are not obstacles.

    Ranges follow REP 117: -Inf is a return at `range_min`, +Inf is empty space, and NaN, zero and
    anything else outside the laser's limits is no measurement.
    """

    def __init__(self, window: tuple[float, float] = (0.0, math.inf)) -> None:
        self._window = window

    def observe(self, scan: Scan) -> Observation:
        scan.check()
        ranges, mount = np.asarray(scan.ranges, dtype=float), scan.mount
        near, far = max(scan.range_min, self._window[0]), min(scan.range_max, self._window[1])
        too_close = ranges == -np.inf
        ranges = np.where(too_close, scan.range_min, ranges)
        measured = (ranges >= near) & ((ranges > 0) | too_close)
        hit = measured & (ranges <= far) & (ranges < np.inf)
        empty = measured & ((ranges <= scan.range_max) | (ranges == np.inf))
        sign = -1 if mount.upside_down else 1
        first, increment = mount.yaw + sign * scan.angle_min, sign * scan.angle_increment
        bearings = first + increment * np.flatnonzero(hit)
        points = as_points(complex(mount.x, mount.y) + ranges[hit] * np.exp(1j * bearings))
        free = np.where(empty, np.minimum(ranges, far), 0.0)
        return Observation(points, free, first, increment, mount[:2], near, scan.time_increment)
