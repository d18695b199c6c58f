"""Velocities of the things that a laser sees move.

A cluster's centre shifts whenever the viewpoint or an occlusion does, so a shift alone proves
nothing. A cluster moves only if it stands where an earlier scan saw empty space, or if the place
where it stood is empty now. Its velocity is then the shift of its centre.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from oacbf_bridge.sweep import Sweep

BASELINE = (0.15, 0.65)  # s: age of the earlier scan; the oldest in this range is used
EMPTY = 0.1  # m that a ray must pass beyond a point to prove its place empty
SPLIT = 0.2  # m between neighbouring returns that parts two clusters
WIDEST = 1.5  # m: anything wider is a wall
SPEEDS = (0.12, 3.0)  # m/s: slower is noise, faster is a mismatch
LEAST_RETURNS, LEAST_SHARE = 3, 0.2  # of a cluster, as evidence of motion


class Clusters(NamedTuple):
    label: np.ndarray  # of each return
    size: np.ndarray
    centre: np.ndarray
    width: np.ndarray


def clusters(sweep: Sweep) -> Clusters:
    """Runs of neighbouring returns, each with the centre of the round body that would give it."""
    points = sweep.returns
    first = np.abs(points - np.roll(points, 1)) > SPLIT
    if not first.any():
        first[0] = True
    starts = np.flatnonzero(first)
    label = (np.cumsum(first) - 1) % len(starts)  # a run may wrap round the end of the scan
    count = np.bincount(label)
    mean = (np.bincount(label, points.real) + 1j * np.bincount(label, points.imag)) / count
    spread = np.bincount(label, np.abs(points - mean[label]) ** 2) / count
    width = np.sqrt(12 * spread)
    away = np.exp(1j * np.angle(mean - sweep.origin))
    return Clusters(label, count, mean + away * width * np.pi / 8, width)


class MotionEstimator:
    """Compares each scan with one taken about half a second earlier."""

    def __init__(self) -> None:
        self._earlier: deque[Sweep] = deque()

    def velocities(self, sweep: Sweep) -> np.ndarray:
        """The velocity vx + i vy of each return; exactly 0 without evidence of motion."""
        while self._earlier and sweep.stamp - self._earlier[0].stamp > BASELINE[1]:
            self._earlier.popleft()
        self._earlier.append(sweep)
        old = self._earlier[0]
        elapsed = sweep.stamp - old.stamp
        still = np.zeros(len(sweep.returns), complex)
        if elapsed < BASELINE[0] or not len(old.returns) or not len(sweep.returns):
            return still
        arrived = old.depth(sweep.returns, rays=2) > EMPTY
        left = sweep.depth(old.returns, rays=2) > EMPTY
        if arrived.sum() + left.sum() < LEAST_RETURNS:
            return still

        now, before = clusters(sweep), clusters(old)
        distance = np.abs(now.centre[:, None] - before.centre)
        match = distance.argmin(axis=1)
        evidence = np.bincount(now.label, arrived) + np.bincount(before.label, left)[match]
        velocity = (now.centre - before.centre[match]) / elapsed
        moving = (
            (distance.argmin(axis=0)[match] == np.arange(len(match)))
            & (evidence >= np.maximum(LEAST_RETURNS, LEAST_SHARE * now.size))
            & (now.width < WIDEST)
            & (np.abs(now.width - before.width[match]) < 0.1 + 0.3 * now.width)
            & (np.abs(velocity) > SPEEDS[0])
            & (np.abs(velocity) < SPEEDS[1])
        )
        return np.where(moving, velocity, 0)[now.label]
