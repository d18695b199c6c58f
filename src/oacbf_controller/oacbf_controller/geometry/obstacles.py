"""Obstacles are discs that keep their velocity. Units are metres and seconds."""

import math
from typing import Any, NamedTuple

import numpy as np

from oacbf_controller.errors import InputError

MAX_OBSTACLES = 1_000_000
_FORM = "obstacles must be rows of (x, y, radius) or (x, y, radius, vx, vy)"


class Obstacle(NamedTuple):
    """One disc, as a robot's barrier sees it. The fields are numbers or CasADi expressions."""

    x: Any
    y: Any
    radius: Any
    vx: Any
    vy: Any

    def after(self, seconds: Any) -> "Obstacle":
        """The disc once it has kept its velocity for that long."""
        return self._replace(x=self.x + seconds * self.vx, y=self.y + seconds * self.vy)


class Obstacles:
    """M discs. `checked` takes them in from outside, and they are trusted from there on.

    `rows` is (M, 5), in the order of `Obstacle`'s fields. A batch of scenes has more axes in front.
    """

    __slots__ = ("rows",)

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows

    @classmethod
    def checked(cls, rows: Any) -> "Obstacles":
        """From rows of (x, y, radius) or (x, y, radius, vx, vy), or None. Raises InputError."""
        try:
            if isinstance(rows, list | tuple):
                rows = [(*row, 0, 0) if len(row) == 3 else row for row in rows]
            table = np.asarray(() if rows is None else rows, dtype=float)
        except (TypeError, ValueError):
            raise InputError(_FORM) from None
        if table.size == 0:
            return NO_OBSTACLES
        if table.ndim != 2 or table.shape[1] not in (3, 5):
            raise InputError(f"{_FORM}, got shape {table.shape}")
        if len(table) > MAX_OBSTACLES:
            raise InputError(f"{len(table)} obstacles are more than the limit of {MAX_OBSTACLES}")
        radii = table[:, 2]
        if not (math.isfinite(np.vdot(table, table)) and radii[radii.argmin()] >= 0):
            row = int((~(np.abs(table) < 1e150).all(axis=1) | (radii < 0)).argmax())
            raise InputError(f"obstacle {row} must be finite with a radius >= 0, got {table[row]}")
        return cls(table) if table.shape[1] == 5 else cls.of(table[:, :2], radii)

    @classmethod
    def of(cls, centers: np.ndarray, radii: Any, velocities: Any = 0.0) -> "Obstacles":
        """From centres (M, 2), radii (M,) and velocities (M, 2). The last two may be shared."""
        rows = np.empty((*centers.shape[:-1], 5))
        rows[..., :2], rows[..., 2], rows[..., 3:] = centers, radii, velocities
        return cls(rows)

    @property
    def centers(self) -> np.ndarray:
        """(M, 2), m."""
        return self.rows[..., :2]

    @property
    def radii(self) -> np.ndarray:
        """(M,), m."""
        return self.rows[..., 2]

    @property
    def velocities(self) -> np.ndarray:
        """(M, 2), m/s."""
        return self.rows[..., 3:]

    @property
    def speeds(self) -> np.ndarray:
        """(M,), m/s."""
        return np.hypot(self.rows[..., 3], self.rows[..., 4])

    def gaps(self, point: Any) -> np.ndarray:
        """The distance (M,) from a point (x, y, ...) to each disc's edge, negative inside, m."""
        return np.hypot(self.rows[..., 0] - point[0], self.rows[..., 1] - point[1]) - self.radii

    def after(self, seconds: Any) -> "Obstacles":
        """A copy, once each disc has kept its velocity for that long."""
        return Obstacles.of(self.centers + seconds * self.velocities, self.radii, self.velocities)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> "Obstacles":
        return Obstacles(self.rows[chosen])

    def __add__(self, other: "Obstacles") -> "Obstacles":
        return Obstacles(np.concatenate([self.rows, other.rows]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.rows, dtype)


NO_OBSTACLES = Obstacles(np.zeros((0, 5)))
