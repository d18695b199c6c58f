"""Which returns prove that something moves, and which that it stands.

A standing thing's returns shift whenever the viewpoint or an occlusion does, so a shift alone
proves nothing. Evidence is a return where an earlier sweep saw through, or an earlier return where
this one does, by more than odometry could be wrong.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from oacbf_bridge.sources.base import as_points
from oacbf_bridge.space.sweep import Sweep

BASELINES = (0.25, 0.7)  # s: the ages of the earlier sweeps that are compared with
STOOD = (0.6, 1.0, 1.5)  # s: the same, to tell that something has stood
REMEMBERED = 1.6  # s
EMPTY = 0.06  # m that a ray must pass beyond a point to prove its place empty
DRIFT = 0.05  # share of each turn and of each distance that odometry may be wrong by
WOBBLE = 0.01  # rad that it may always be wrong by
FASTEST = 3.0  # m/s


class _Past(NamedTuple):
    sweep: Sweep
    owners: np.ndarray  # of each return: a track's number, or -1


class History:
    """One source's latest sweeps."""

    def __init__(self) -> None:
        self._past: deque[_Past] = deque()

    def add(self, sweep: Sweep, owners: np.ndarray) -> None:
        """Keeps a sweep, with the number of the track that each return is of."""
        self._past.append(_Past(sweep, owners))
        while sweep.stamp - self._past[0].sweep.stamp > REMEMBERED:
            self._past.popleft()

    def judge(
        self, sweep: Sweep, doubt: float, walls: np.ndarray, movers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each return: whether something stood there a while ago, and its votes for motion.

        The heading may be off by `doubt` radians. `walls` are returns that surely stand, and
        `movers` the numbers of the tracks that have been seen to move.
        """
        points = sweep.returns
        fixed, distance = np.zeros(len(points), bool), abs(points - sweep.origin)
        for old, owners in self._aged(sweep, STOOD):
            stood = old.returns[~np.isin(owners, movers)]
            if sweep.stamp - old.stamp > 0.7 * STOOD[0] and len(stood):
                angle, slack = _doubts(sweep, old, doubt, walls)
                tree = cKDTree(as_points(stood), balanced_tree=False)
                apart = tree.query(as_points(points[~fixed]), distance_upper_bound=1.0)[0]
                fixed[~fixed] = apart < slack + angle * distance[~fixed]
        return fixed, self._votes(sweep, doubt, walls, fixed)

    def _votes(
        self, sweep: Sweep, doubt: float, walls: np.ndarray, fixed: np.ndarray
    ) -> np.ndarray:
        """1 for a return where there was nothing, and a half for each that is gone nearby."""
        points, loose = sweep.returns, np.flatnonzero(~fixed)
        arrived, left = np.zeros((2, len(points)))
        for old, _ in self._aged(sweep, BASELINES) if len(loose) else ():
            angle, slack = _doubts(sweep, old, doubt, walls)
            arrived[loose[old.saw_past(points[loose], angle) > slack]] = 1
            gone = old.returns[sweep.saw_past(old.returns, angle) > slack]
            if len(gone):
                apart = abs(gone[:, None] - points)
                near = apart.min(axis=1) < FASTEST * (sweep.stamp - old.stamp) / 1.5
                np.add.at(left, apart.argmin(axis=1), 0.5 * near)
        return np.asarray((arrived + left) * ~fixed)

    def _aged(self, sweep: Sweep, ages: tuple[float, ...]) -> list[_Past]:
        """The earlier sweeps that are nearest to these ages."""
        stamps = np.array([past.sweep.stamp for past in self._past])
        nearest = {int(abs(sweep.stamp - age - stamps).argmin()) for age in ages if len(stamps)}
        return [self._past[index] for index in sorted(nearest)]


def _doubts(new: Sweep, old: Sweep, doubt: float, walls: np.ndarray) -> tuple[float, float]:
    """By how much odometry and noise may misplace one sweep against another, rad and m."""
    angle = WOBBLE + doubt + DRIFT * abs(new.heading - old.heading)
    slack = max(EMPTY, 4 * new.noise) + DRIFT * abs(new.origin - old.origin)
    # Walls stand, so where they seem to have moved, that is how far off the odometry is.
    shifts = abs(old.depth(walls[::4], 0 * walls[::4].real)[0])
    shifts = np.sort(shifts[shifts < 0.6])
    misfit = float(shifts[4 * len(shifts) // 5]) if len(shifts) >= 5 else 0.0
    return angle + misfit / 2, slack + misfit
