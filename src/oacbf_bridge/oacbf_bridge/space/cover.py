"""Discs that cover what one source sees standing, and what it saw a short while ago.

Returns are grouped by the square cell that they fall in. Each group becomes the disc round its
bounding box. So every return of a fair sensor is covered, no disc is wider than a cell's diagonal,
and a still surface gives nearly the same discs from one scan to the next.
"""

import numpy as np

from oacbf_bridge.space.sweep import Sweep
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles

# In cells. A lone return's disc starts at nearly its final size, because a disc that grew as the
# robot came near would break a barrier that was only just holding.
LEAST_RADIUS = 0.45
SLACK = 0.01  # m that a ray must pass beyond a remembered disc to speak against it
BURIED = 0.15  # m: a disc less deep than this behind a surface and seen once, was noise
WIDE = 0.03  # m: a thing that is narrower may slip between two rays
THINNEST = 0.005  # m: the width that such a thing is taken to have
SUREST = 10  # sightings that are counted
GROUP = 2.0  # m: a narrower thing may be people
IN_A_CROWD = 2.0  # s for which they are remembered

# A cell's row is its box (-x_min, -y_min, x_max, y_max) and these. All merge by their maximum.
_TIME, _SIGHTINGS, _WIDTH, _HEIGHT = range(4, 8)


class Cover:
    """Cells are `cell` metres wide, and are kept for `memory` seconds after their last return."""

    def __init__(self, cell: float, memory: float) -> None:
        self._cell, self._memory = cell, memory
        self._cells = np.empty((0, 8))
        self.discs = NO_OBSTACLES

    def add(
        self, sweep: Sweep, standing: np.ndarray, near: float, crowded: bool = False
    ) -> np.ndarray:
        """Covers the `standing` returns, and forgets what the sweep speaks against.

        What has grown old goes too, unless it is within `near` metres of the sensor, which cannot
        look there again. Where it is `crowded`, what is narrow is likely a person, and soon old.
        Returns where the old things were, as x + iy.
        """
        cells, centres = self._cells, self.discs.centers @ [1, 1j]
        cells[:, _SIGHTINGS] -= self._misses(sweep, centres)
        kept = cells[:, _SIGHTINGS] > 1e-9
        age, distance = sweep.stamp - cells[:, _TIME], abs(centres - sweep.origin)
        old = (age >= self._memory) & ((distance > near) | (self._memory == 0))
        if crowded:
            fleeting = (
                (cells[:, _WIDTH] > WIDE) & (cells[:, _WIDTH] < GROUP) & (distance > near / 2)
            )
            old |= fleeting & (age > IN_A_CROWD * cells[:, _SIGHTINGS] / SUREST + 0.3)
        cells = _merge(np.concatenate([cells[kept & ~old], _cells(sweep)[standing]]), self._cell)
        hit = cells[:, _TIME] == sweep.stamp
        cells[hit, _SIGHTINGS] = np.minimum(np.ceil(cells[hit, _SIGHTINGS]) + 1, SUREST)
        radii = np.hypot(cells[:, 2] + cells[:, 0], cells[:, 3] + cells[:, 1]) / 2 + 1e-6
        self._cells = cells
        self.discs = Obstacles.of(
            (cells[:, 2:4] - cells[:, :2]) / 2, np.maximum(radii, LEAST_RADIUS * self._cell)
        )
        return np.asarray(centres[kept & old])

    def drop(self, gone: np.ndarray) -> None:
        """Forgets these of the `discs`."""
        self._cells, self.discs = self._cells[~gone], self.discs[~gone]

    def _misses(self, sweep: Sweep, centres: np.ndarray) -> np.ndarray:
        """How many sightings of each cell this sweep outweighs."""
        cells = self._cells
        depth, aside = sweep.depth(centres, cells[:, _HEIGHT])
        buried = (depth > -BURIED) & (cells[:, _SIGHTINGS] <= 1)
        missed = np.where(buried, abs(depth), depth) > self.discs.radii + SLACK
        # A speck goes about when it should have been seen again. A rod that was seen again goes
        # only by rays that pass right through it.
        chance = THINNEST / np.maximum(abs(centres - sweep.origin) * sweep.spacing, THINNEST)
        thin = np.where(aside < THINNEST / 3, 1, (cells[:, _SIGHTINGS] <= 1) * chance.clip(0.15))
        return np.asarray(missed * np.where(cells[:, _WIDTH] > WIDE, SUREST, thin))


def _cells(sweep: Sweep) -> np.ndarray:
    x, y = sweep.returns.real, sweep.returns.imag
    return np.column_stack([-x, -y, x, y, 0 * x + sweep.stamp, 0 * x, sweep.widths, sweep.heights])


def _merge(cells: np.ndarray, size: float) -> np.ndarray:
    """One row for each cell."""
    if not len(cells):
        return cells
    index = np.floor(cells[:, 2:4] / size).astype(np.int64)
    key = (index[:, 0] << 32) + index[:, 1]
    order = np.argsort(key, kind="stable")
    key = key[order]
    starts = np.flatnonzero(np.concatenate(([True], key[1:] != key[:-1])))
    return np.maximum.reduceat(cells[order], starts)
