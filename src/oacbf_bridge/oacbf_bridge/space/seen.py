"""The space round the robot that has been seen free, and its edge."""

import math
from collections.abc import Callable

import numpy as np

from oacbf_bridge.space.sweep import Sweep

CELL = 0.05
"""A cell that a ray has crossed is free, so a narrower sliver between two rays is too, m."""
LONGEST_REACH = 12.0  # m
_HALF = 320  # cells from the grid's middle to its side
_OFF_CENTRE = 64  # cells that the robot may be from the middle before the grid is moved


class Seen:
    """A grid that follows the robot, of when each cell was last seen free. Places are x + iy."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._times = np.full((2 * _HALF, 2 * _HALF), -np.inf)
        self._corner = 0j

    def follow(self, position: complex) -> None:
        """Keeps the grid round this place. Call it before the other methods."""
        off = (position - self._corner) / CELL - complex(_HALF, _HALF)
        if max(abs(off.real), abs(off.imag)) > _OFF_CENTRE:
            i, j, size = round(off.real), round(off.imag), 2 * _HALF
            moved = np.full_like(self._times, -np.inf)
            if max(abs(i), abs(j)) < size:
                new, old = (
                    [slice(max(s * k, 0), size + min(s * k, 0)) for k in (i, j)] for s in (-1, 1)
                )
                moved[new[0], new[1]] = self._times[old[0], old[1]]
            self._times, self._corner = moved, self._corner + CELL * complex(i, j)

    def add(self, sweep: Sweep, reach: float) -> None:
        """Notes what the rays crossed, out to `reach` metres."""
        free = np.minimum(sweep.seen.free[sweep.rays] - CELL / 2, reach)
        rays = np.flatnonzero(free > 0)
        if not len(rays):
            return
        rays = rays[:: max(int(0.7 * CELL / (reach * max(sweep.spacing, 1e-4))), 1)]
        steps = np.arange(0, free.max() / CELL + 0.8, 0.8, dtype=np.float32)
        along = np.minimum(steps, (free[rays, None] / CELL).astype(np.float32))
        angles, start = (
            sweep.start + sweep.bearings[rays, None],
            (sweep.origin - self._corner) / CELL,
        )
        i = (along * np.cos(angles).astype(np.float32) + start.real).astype(np.int32)
        j = (along * np.sin(angles).astype(np.float32) + start.imag).astype(np.int32)
        self._times.put(i * (2 * _HALF) + j, sweep.stamp, mode="clip")

    def claim(
        self,
        centre: complex,
        radius: float,
        time: float,
        chosen: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Frees the `chosen` cells in a circle, and keeps its other free ones from ageing."""
        times, places = self._window(centre, radius)
        times[(abs(places - centre) <= radius) & (chosen(places) | (times > -np.inf))] = time

    def forget(self, places: np.ndarray) -> None:
        """These places and their neighbours are unseen again."""
        self._times[self._around(places, self._corner, len(self._times))] = -np.inf

    def edge(self, centre: complex, reach: float, time: float, occupied: np.ndarray) -> np.ndarray:
        """The unseen cells beside free ones, but for those that an `occupied` place stands for.

        All that is further than `reach` from the centre counts as unseen.
        """
        times, places = self._window(centre, reach + CELL)
        times[times < time - self._memory] = -np.inf
        x, y = (places[:, :1] - centre).real, (places[:1] - centre).imag
        free = (times > -np.inf) & (x * x + y * y <= reach**2)
        beside = np.zeros_like(free)
        beside[1:-1, 1:-1] = free[2:, 1:-1] | free[:-2, 1:-1] | free[1:-1, 2:] | free[1:-1, :-2]
        beside[self._around(occupied, places[0, 0] - CELL * (0.5 + 0.5j), len(free))] = False
        return np.asarray(places[beside & ~free])

    def _window(self, centre: complex, radius: float) -> tuple[np.ndarray, np.ndarray]:
        at, half = (centre - self._corner) / CELL, math.ceil(radius / CELL) + 1
        i, j = (slice(int(k) - half, int(k) + half + 1) for k in (at.real, at.imag))
        x, y = (CELL * (np.arange(k.start, k.stop) + 0.5) for k in (i, j))
        return self._times[i, j], (self._corner + x)[:, None] + 1j * y

    @staticmethod
    def _around(places: np.ndarray, corner: complex, size: int) -> tuple[np.ndarray, np.ndarray]:
        at = (places - corner) / CELL
        at = at[(np.minimum(at.real, at.imag) >= 1) & (np.maximum(at.real, at.imag) < size - 1)]
        di, dj = np.mgrid[-1:2, -1:2].reshape(2, -1, 1)
        return at.real.astype(int) + di, at.imag.astype(int) + dj
