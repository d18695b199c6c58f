"""Follows the things that a sensor sees move.

A thing's centre shifts whenever the viewpoint or an occlusion does, so a shift alone proves
nothing. A track starts only from evidence: returns where an earlier sweep saw through, or earlier
returns where this one does, by more than odometry could be wrong. A Kalman filter then follows the
returns near it, so two legs are one person, and it coasts while they are hidden.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from oacbf_bridge.space.sweep import Sweep
from oacbf_controller.geometry.obstacles import Obstacles

BASELINES = (0.25, 0.7)  # s: the ages of the earlier sweeps that are compared with
EMPTY = 0.08  # m that a ray must pass beyond a point to prove its place empty
DRIFT = 0.1  # share of each turn and of each distance that odometry may be wrong by
WOBBLE = 0.015  # rad that it may always be wrong by
WIDEST = 1.5  # m: anything wider is a wall
STRIDE = 0.6  # m between two legs
SPEEDS = (0.15, 3.0)  # m/s: slower is noise, faster is a mismatch
HIDDEN = 1.0  # s that a hidden mover is taken to keep its course
QUIET = 0.8  # s in view with no evidence after which a thing stands
_NOISE, _AGILITY = 0.05, 1.2  # deviations of a measured centre, m, and of a velocity in a second


@dataclass
class _Track:
    centre: complex
    radius: float
    seen_at: float
    proved_at: float
    velocity: complex = 0j
    proofs: int = 1
    moving: bool = False
    variances: tuple[float, float, float] = (_NOISE**2, 0.0, 1.5**2)  # position, both, velocity

    def predict(self, seconds: float) -> None:
        (p, c, v), q = self.variances, _AGILITY**2 * seconds
        self.centre += seconds * self.velocity
        p += seconds * (2 * c + seconds * (v + q / 3))
        self.variances = p, c + seconds * (v + q / 2), v + q

    def correct(self, centre: complex) -> None:
        (p, c, v), error = self.variances, centre - self.centre
        total = p + _NOISE**2
        self.centre, self.velocity = (
            self.centre + error * p / total,
            self.velocity + error * c / total,
        )
        self.variances = p - p * p / total, c - p * c / total, v - c * c / total


class Tracker:
    """The movers that follow from one source's sweeps."""

    def __init__(self) -> None:
        self._earlier: deque[Sweep] = deque()
        self._tracks: list[_Track] = []

    def discs(self, time: float) -> Obstacles:
        """One for each mover, where it will be at `time`, s."""
        rows = []
        for track in self._tracks:
            if track.moving:
                at = track.centre + track.velocity * min(time - self._earlier[-1].stamp, 2 * HIDDEN)
                rows.append(
                    (at.real, at.imag, track.radius, track.velocity.real, track.velocity.imag)
                )
        return Obstacles(np.reshape(rows, (-1, 5)))

    def add(self, sweep: Sweep, doubt: float) -> np.ndarray:
        """Takes a sweep whose heading may be off by `doubt` radians. Says which returns move."""
        points, now = sweep.returns, sweep.stamp
        for track in self._tracks:
            track.predict(now - self._earlier[-1].stamp)
        arrived, fixed, left = self._evidence(sweep, doubt)
        owners = self._owners(points, fixed)
        for index, track in enumerate(self._tracks):
            mine = owners == index
            if mine.any():
                behind = (
                    abs(left - track.centre)
                    < track.radius + BASELINES[1] * abs(track.velocity) + 0.1
                )
                self._update(track, sweep, points[mine], arrived[mine].sum() + behind.sum())
        moving = np.append([t.moving for t in self._tracks], False).astype(bool)[owners]
        self._tracks = [track for track in self._tracks if self._lasts(track, sweep)]
        self._start_tracks(sweep, owners < 0, arrived, fixed, left)
        self._earlier.append(sweep)
        while now - self._earlier[0].stamp > 2 * BASELINES[1]:
            self._earlier.popleft()
        return np.asarray(moving)

    def _evidence(self, sweep: Sweep, doubt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which returns are where there was nothing, which have stood, and what has left."""
        points, left = sweep.returns, [np.zeros(0, complex)]
        arrived, fixed = np.zeros((2, len(points)), bool)
        if not self._earlier:
            return arrived, fixed, left[0]
        ages = np.array([sweep.stamp - old.stamp for old in self._earlier])
        for index in {int(abs(ages - age).argmin()) for age in BASELINES}:
            old = self._earlier[index]
            angle = WOBBLE + doubt + DRIFT * abs(sweep.heading - old.heading)
            empty = EMPTY + DRIFT * abs(sweep.origin - old.origin)
            arrived |= old.saw_past(points, angle) > empty
            left.append(old.returns[sweep.saw_past(old.returns, angle) > empty])
        if ages[0] > BASELINES[1]:
            fixed = ~arrived & (abs(self._earlier[0].depth(points, sweep.heights)[0]) < EMPTY)
        return arrived, fixed, np.concatenate(left)

    def _owners(self, points: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """For each return the nearest track that it may belong to, or -1."""
        if not self._tracks:
            return np.full(len(points), -1)
        centres = np.array([track.centre for track in self._tracks])
        radii = np.array([track.radius for track in self._tracks])
        doubts = np.sqrt([track.variances[0] for track in self._tracks])
        beyond = abs(points[:, None] - centres) - radii
        beyond[beyond > np.where(fixed[:, None], 0, 0.1 + np.minimum(2 * doubts, 0.35))] = np.inf
        return np.where(beyond.min(axis=1) < np.inf, beyond.argmin(axis=1), -1)

    def _update(self, track: _Track, sweep: Sweep, points: np.ndarray, evidence: int) -> None:
        track.correct(_centre(points, sweep.origin))
        track.radius = max(float(abs(points - track.centre).max()) + 1e-6, 0.97 * track.radius)
        if evidence >= max(2, 0.2 * len(points)):
            track.proofs, track.proved_at = track.proofs + 1, sweep.stamp
        else:  # only time in view counts against it
            track.proved_at += sweep.stamp - track.seen_at - (sweep.stamp - self._earlier[-1].stamp)
        track.seen_at, speed = sweep.stamp, abs(track.velocity)
        plausible = SPEEDS[0] < speed < SPEEDS[1] and 2 * track.radius < WIDEST
        track.moving = plausible and (
            track.moving or (track.proofs >= 3 and track.proved_at == sweep.stamp)
        )

    @staticmethod
    def _lasts(track: _Track, sweep: Sweep) -> bool:
        if track.seen_at == sweep.stamp:
            return sweep.stamp - track.proved_at < QUIET and 2 * track.radius < WIDEST
        in_view = sweep.saw_past(np.array([track.centre]), 0.0)[0] > track.radius
        return sweep.stamp - track.seen_at < (HIDDEN if track.moving and not in_view else 0.25)

    def _start_tracks(
        self,
        sweep: Sweep,
        unowned: np.ndarray,
        arrived: np.ndarray,
        fixed: np.ndarray,
        left: np.ndarray,
    ) -> None:
        points, things = sweep.returns, sweep.things
        votes = arrived.astype(float)
        if len(left) and len(points):  # what has left speaks for the nearest thing that is there
            apart = abs(left[:, None] - points)
            np.add.at(
                votes, apart.argmin(axis=1), 0.5 * (apart.min(axis=1) < SPEEDS[1] * BASELINES[0])
            )
        loose = unowned & ~fixed
        counts, support = np.bincount(things, loose), np.bincount(things, votes * loose)
        for thing in np.flatnonzero(support >= np.maximum(2, 0.3 * counts)):
            if not (mine := loose & (things == thing)).any():
                continue
            centre = _centre(points[mine], sweep.origin)
            if abs(points[mine] - centre).max() < STRIDE / 4:  # a leg: take the other one too
                narrow = np.bincount(things, abs(points - centre) > STRIDE)[things] == 0
                mine |= loose & narrow
                centre = _centre(points[mine], sweep.origin)
            loose &= ~mine
            if 2 * (radius := float(abs(points[mine] - centre).max())) < WIDEST:
                self._tracks.append(_Track(centre, radius, sweep.stamp, sweep.stamp))


def _centre(points: np.ndarray, origin: complex) -> complex:
    """Of the round body whose near side would give these returns."""
    mean = complex(points.mean())
    away = (mean - origin) / max(abs(mean - origin), 1e-9)
    across = ((points - mean) / (away or 1)).imag
    low, high = across.min(), across.max()
    return complex(mean + away * (min(high - low, 0.6) * np.pi / 8 + 0.5j * (low + high)))
