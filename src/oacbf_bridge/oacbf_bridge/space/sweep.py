"""An observation laid out in the frame that space is remembered in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d

from oacbf_bridge.sources.base import Observation

SPLIT = 0.15  # m between neighbouring returns that parts two things


@dataclass(frozen=True)
class Sweep:
    """Its rays run anticlockwise. Points are complex: x + iy."""

    seen: Observation
    stamp: float
    origin: complex
    heading: float  # of the robot
    returns: np.ndarray
    heights: np.ndarray  # of each return
    rays: np.ndarray  # the observation's index of each ray
    start: float  # bearing of the first ray
    bearings: np.ndarray  # of each ray, from `start`, ascending

    @property
    def spacing(self) -> float:
        """Between rays, rad."""
        return abs(self.seen.increment)

    @cached_property
    def noise(self) -> float:
        """The deviation of a range, by how rough most surfaces look, m."""
        bends = abs(np.diff(abs(self.returns - self.origin), 2))
        return min(float(np.quantile(bends, 0.25)) / 0.78, 0.15) if len(bends) >= 10 else 0.0

    @property
    def _split(self) -> float:
        return max(SPLIT, 5 * self.noise)

    @cached_property
    def things(self) -> np.ndarray:
        """For each return, the number of the run of neighbouring returns that it is in."""
        first = np.abs(self.returns - np.roll(self.returns, 1)) > self._split
        # A run may wrap round the end of the scan.
        return (np.cumsum(first) - 1) % max(first.sum(), 1)

    @cached_property
    def widths(self) -> np.ndarray:
        """For each return, the length of its run, m."""
        steps = abs(self.returns - np.roll(self.returns, 1))
        across = np.minimum(steps, 3 * self.spacing * abs(self.returns - self.origin))
        return np.asarray(np.bincount(self.things, across * (steps <= self._split))[self.things])

    def depth(self, points: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far beyond each point the rays on both its sides saw, and how near they pass it, m.

        Positive: the point is in empty space. About 0: it is on a surface. Negative: it is hidden
        behind one. NaN: the sensor does not look there, or those rays measured nothing.
        """
        distance, bearing, after, unknown = self._find(points)
        sides = (after + np.array([[-1], [0]])) % len(self.rays)
        free = self.seen._free_at(self.rays[sides], distance, heights).min(axis=0)
        aside = abs(np.sin(self.bearings[sides] - bearing)).min(axis=0) * distance
        return np.where(unknown | (free == 0), np.nan, free - distance), aside

    def saw_past(self, points: np.ndarray, doubt: float) -> np.ndarray:
        """The same depth by the least of all rays within `doubt` radians, and 0 for unknown."""
        distance, _, after, unknown = self._find(points)
        width = min(2 * int(doubt / max(self.spacing, 1e-3) + 1), len(self.rays))
        mode = "wrap" if self._all_round else "constant"
        free = minimum_filter1d(self.seen.free[self.rays], width, mode=mode)[after % len(self.rays)]
        return np.where(unknown | (free == 0), 0, free - distance)

    @property
    def _all_round(self) -> bool:
        return bool(2 * np.pi - self.bearings[-1] <= 2.5 * self.spacing)

    def _find(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        offset = points - self.origin
        distance, bearing = np.abs(offset), (np.angle(offset) - self.start + 1e-9) % (2 * np.pi)
        after = np.searchsorted(self.bearings, bearing, side="right")
        outside = (after == len(self.bearings)) & (bearing > self.bearings[-1] + 1e-6)
        return (
            distance,
            bearing,
            after,
            (distance < self.seen.blind) | outside & ~np.bool_(self._all_round),
        )


def ray_of_each_point(seen: Observation) -> np.ndarray:
    """The index of the ray that met it."""
    bearing, step = (
        np.angle(seen.points @ [1, 1j] - complex(*seen.origin)),
        abs(seen.increment) or 1,
    )
    turned = np.sign(seen.increment) * (bearing - seen.first) + step / 2
    return np.asarray(np.minimum(turned % (2 * np.pi) // step, len(seen.free) - 1), int)


def lay_out(
    seen: Observation, stamp: float, position: np.ndarray | complex, heading: np.ndarray | float
) -> Sweep:
    """Place what was seen at `stamp` from the robot's pose: one pose, or one for each ray."""
    rays, ray = np.arange(len(seen.free)), ray_of_each_point(seen)
    position, heading = (np.broadcast_to(each, rays.shape) for each in (position, heading))
    points = position[ray] + seen.points @ [1, 1j] * np.exp(1j * heading[ray])
    angles = heading + seen.first + seen.increment * rays
    order = slice(None, None, -1 if angles[-1] < angles[0] else 1)
    return Sweep(
        seen,
        stamp=stamp + seen.ray_period * rays[-1] / 2,
        origin=complex(np.mean(position + complex(*seen.origin) * np.exp(1j * heading))),
        heading=float(heading.mean()),
        returns=points[order],
        heights=seen._heights()[order],
        rays=rays[order],
        start=float(angles[order][0]),
        bearings=np.maximum.accumulate(angles[order] - angles[order][0]),
    )
