"""A planar laser."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from oacbf_bridge.options import SourceOptions
from oacbf_bridge.sources.base import Observation, Source, as_points
from oacbf_controller.errors import InputError

MAX_RAYS = 100_000
_CONE_STEP = 0.01  # rad between the rays that stand for a cone


class Mount(NamedTuple):
    """Where the laser sits in the robot's frame."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Mount":
        """From the transform (4, 4) that takes the laser's frame to the robot's."""
        yaw = math.atan2(matrix[1, 0], matrix[0, 0])
        return cls(float(matrix[0, 3]), float(matrix[1, 3]), yaw, bool(matrix[2, 2] < 0))


def placement(pose: Sequence[float]) -> np.ndarray:
    """The transform (4, 4) of (x, y, yaw), or of (x, y, z, roll, pitch, yaw)."""
    full, matrix = pose if len(pose) == 6 else (*pose[:2], 0, 0, 0, pose[2]), np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", full[3:]).as_matrix(), full[:3]
    return matrix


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
    angle_max: float | None = None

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
        # Drivers differ on whether the last ray is at angle_max or one step short of it.
        if self.angle_max is not None and self.angle_increment:
            count = (self.angle_max - self.angle_min) / self.angle_increment + 1
            if not abs(count - len(self.ranges)) <= 2.01:
                raise InputError(f"it has {len(self.ranges)} rays, but angles for {count:.0f}")
        if abs(self.angle_increment) * (len(self.ranges) - 1) > 1.05 * math.tau:
            raise InputError("its rays span more than a turn; angle_increment is in radians")


class Laser(Source):
    """Reads scans.

    Ranges follow REP 117: -Inf is a return at `range_min`, +Inf is empty space, and NaN, zero and
    anything else outside the laser's limits is no measurement. The options name the exceptions.
    """

    def __init__(self, options: SourceOptions) -> None:
        self._options = options

    def observe(self, scan: Scan) -> Observation:
        scan.check()
        ranges, mount, options = np.asarray(scan.ranges, dtype=float), scan.mount, self._options
        near = max(scan.range_min, options.obstacle_min_range)
        far = min(scan.range_max, options.obstacle_max_range)
        if not options.inf_is_valid:
            ranges = np.where(ranges == np.inf, np.nan, ranges)
        if options.zero_is_no_return:
            ranges = np.where(ranges == 0, np.inf, ranges)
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


class Range(NamedTuple):
    """The fields of sensor_msgs/Range."""

    range: float
    field_of_view: float
    min_range: float
    max_range: float
    mount: Mount = Mount()


class Ranger(Laser):
    """Reads a sonar or an infrared ranger. Its echo may be from anywhere across its cone."""

    def observe(self, reading: Range) -> Observation:  # type: ignore[override]
        distance, view, near, far, mount = reading
        if not 0 <= view <= math.pi:
            raise InputError(f"field_of_view is {view:.3g}, and must be 0 to pi radians")
        if near == far > 0:  # it only says whether something is within that distance
            distance, near, far = (far if distance == -math.inf else distance), 0.0, far + 1e-6
        rays = math.ceil(view / _CONE_STEP) + 1
        ranges = np.full(rays, math.inf if distance == far else distance)
        step = view / max(rays - 1, 1)
        return super().observe(Scan(0.0, ranges, -view / 2, step, near, far, mount=mount))
