"""What the robot is asked to do."""

import math
import zlib
from typing import Any

import numpy as np

from oacbf_controller.errors import InputError, unknown

KINDS = ("waypoints", "route", "input", "velocity", "stop")


def _table(values: Any, what: str, widths: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        table = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, got {values!r:.60}") from None
    if table.ndim != 2 or table.size == 0 or (widths and table.shape[1] not in widths):
        sizes = " or ".join(map(str, widths or ["some"]))
        raise InputError(f"{what} must be rows of {sizes} numbers, got shape {table.shape}")
    if not np.isfinite(table).all():
        raise InputError(f"{what} must be finite, got {values!r:.60}")
    return table


def _padded(table: np.ndarray) -> np.ndarray:
    points = np.zeros((len(table), max(4, table.shape[1])))
    points[:, : table.shape[1]] = table
    return points


class Task:
    """Waypoints, a route, a desired input or velocity, or a stop. The controller keeps progress.

    `points` has rows of (x, y, z, speed). A desired input or velocity is its one row, padded
    with zeros to at least four numbers.
    """

    def __init__(self, kind: str, points: Any, tolerance: float = 0.0) -> None:
        if kind not in KINDS:
            raise unknown("kind of task", kind, KINDS)
        self.kind = kind
        self.has_goal = kind in KINDS[:2]
        self.points = _padded(_table(points, f"the {kind}", (2, 3, 4) if self.has_goal else None))
        self.points.flags.writeable = not self.has_goal
        self.tolerance = float(tolerance)
        self.key = float(zlib.crc32(self.points.tobytes()) + 1)
        """Tells a controller's memory which task its progress belongs to."""

    @classmethod
    def waypoints(cls, points: Any, tolerance: float) -> "Task":
        """Pass within `tolerance` of each point in turn."""
        return cls("waypoints", _table(points, "waypoints", (2, 3)), tolerance)

    @classmethod
    def route(cls, points: Any, speeds: Any, tolerance: float) -> "Task":
        """Follow a dense polyline, at the speed given for each of its points."""
        table = _padded(_table(points, "a route", (2, 3)))
        table[:, 3] = speeds
        return cls("route", table, tolerance)

    @classmethod
    def input(cls, desired: Any) -> "Task":
        """Apply this input, changed as little as safety needs."""
        return cls("input", desired)

    @classmethod
    def velocity(cls, desired: Any) -> "Task":
        """Track (v, omega), or a world-frame velocity for a holonomic robot."""
        return cls("velocity", desired)

    def foreseen(self, desired: list[float]) -> "Task":
        """As `changed`, for a velocity that was chosen with the movers' courses in view.

        Where no input meets every barrier, it goes to the guard as it is: the input that breaks
        them least looks only as far as the MPC does. It is no operator's, so it needs no reserve
        of its own. The row's fourth number marks it.
        """
        return self.changed([*[*desired, 0.0][:3], 1.0])

    @property
    def is_foreseen(self) -> bool:
        """Whether it comes from `foreseen`."""
        return self.kind == "velocity" and bool(self.points[0, 3])

    def changed(self, desired: Any) -> "Task":
        """This task, with its desired input or velocity replaced in place. That is quick."""
        row = self.points[0]
        try:
            values = desired.tolist() if isinstance(desired, np.ndarray) else list(desired)
            usable = math.isfinite(sum(values))
        except (TypeError, OverflowError):
            usable = False
        if not usable:
            raise InputError(f"the {self.kind} must be finite numbers, got {desired!r:.60}")
        row[:] = values + [0.0] * (len(row) - len(values))
        return self

    def time_left(self, position: np.ndarray, progress: int, cruise_speed: float) -> float:
        """Seconds from `position` through the points from `progress` on, with no obstacles."""
        last, size = len(self.points) - 1, len(position)
        ahead = self.points[min(progress + (self.kind == "route"), last) :, :size]
        length = math.dist(position, ahead[0])
        if len(ahead) > 1:
            length += float(np.linalg.norm(np.diff(ahead, axis=0), axis=1).sum())
        return max(length - self.tolerance, 0.0) / cruise_speed


STOP = Task("stop", [0.0])
"""Come to rest, as far as the barriers allow."""
