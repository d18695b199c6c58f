"""Discs that cover what a laser sees, and what it saw a short while ago.

Returns are grouped by the square cell of the odometry frame that they fall in. Each group becomes
the disc round its bounding box. So every return is covered, no disc is wider than a cell's
diagonal, and a still surface gives nearly the same discs from one scan to the next.
"""

import numpy as np

from oacbf_bridge.motion import MotionEstimator
from oacbf_bridge.sweep import Sweep
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles

# In cells. A lone return's disc starts at nearly its final size, because a disc that grew as the
# robot came near would break a barrier that was only just holding.
LEAST_RADIUS = 0.56
SLACK = 0.02  # m that a ray must pass beyond a remembered disc to erase it
BURIED = 0.15  # m: a disc less deep than this behind a surface is an old, noisy sight of it
MOVER_MEMORY = 1.0  # s that a hidden, moving thing is assumed to keep its course


def _merge(boxes: np.ndarray, cell: float) -> np.ndarray:
    """One box for each cell. Rows are -x_min, -y_min, x_max, y_max, time: all merge by maximum."""
    if not len(boxes):
        return boxes
    index = np.floor(boxes[:, 2:4] / cell).astype(np.int64)
    key = (index[:, 0] << 32) + index[:, 1]
    order = np.argsort(key, kind="stable")
    key = key[order]
    starts = np.flatnonzero(np.concatenate(([True], key[1:] != key[:-1])))
    return np.maximum.reduceat(boxes[order], starts)


def _boxes(points: np.ndarray, stamp: float) -> np.ndarray:
    x, y = points.real, points.imag
    return np.column_stack([-x, -y, x, y, np.full(len(points), stamp)])


def _discs(boxes: np.ndarray, cell: float, velocity: complex = 0j) -> Obstacles:
    diagonal = np.hypot(boxes[:, 2] + boxes[:, 0], boxes[:, 3] + boxes[:, 1])
    radii = np.maximum(diagonal / 2 + 1e-6, LEAST_RADIUS * cell)
    return Obstacles.of((boxes[:, 2:4] - boxes[:, :2]) / 2, radii, (velocity.real, velocity.imag))


class Cover:
    """The obstacles that follow from a stream of scans."""

    def __init__(self, cell: float, memory: float, track_motion: bool = True) -> None:
        self._cell, self._memory = cell, memory
        self._motion = MotionEstimator() if track_motion else None
        self._boxes = np.empty((0, 5))
        self._still = self._movers = NO_OBSTACLES  # the latter as they were last seen
        self._seen_at = np.zeros(0)

    def add(self, sweep: Sweep) -> None:
        """Cover the scan's returns, and forget what it sees through or what has grown old."""
        points = sweep.returns
        velocities = self._motion.velocities(sweep) if self._motion else np.zeros(len(points))
        moving = velocities != 0

        depth = sweep.depth(self._still.centers @ [1, 1j])
        beside = np.abs(depth) <= self._still.radii + SLACK
        gone = (depth > -BURIED) & ~beside
        kept = self._boxes[~gone & (sweep.stamp - self._boxes[:, 4] < self._memory)]
        fresh = _boxes(points[~moving], sweep.stamp)
        self._boxes = _merge(np.concatenate([kept, fresh]), self._cell)
        self._still = _discs(self._boxes, self._cell)

        if len(self._movers) or moving.any():
            in_view = sweep.depth(self._movers_at(sweep.stamp).centers @ [1, 1j]) > -2 * BURIED
            hidden = (sweep.stamp - self._seen_at < min(MOVER_MEMORY, self._memory)) & ~in_view
            self._movers = self._movers[hidden]
            for velocity in np.unique(velocities[moving]):
                boxes = _merge(_boxes(points[velocities == velocity], sweep.stamp), self._cell)
                self._movers += _discs(boxes, self._cell, velocity)
            new = len(self._movers) - hidden.sum()
            self._seen_at = np.append(self._seen_at[hidden], np.full(new, sweep.stamp))

    def discs(self, time: float) -> Obstacles:
        """The obstacles where they will be at `time`, s."""
        return self._still + self._movers_at(time)

    def _movers_at(self, time: float) -> Obstacles:
        return self._movers.after(np.minimum(time - self._seen_at, 2 * MOVER_MEMORY)[:, None])
