"""Follows the things that a sensor sees move.

A thing's centre shifts whenever the viewpoint or an occlusion does, so a shift alone proves
nothing. A track starts only from evidence: returns where an earlier sweep saw through, or earlier
returns where this one does, by more than odometry could be wrong. A Kalman filter then follows the
returns near it, so two legs are one person, and it coasts while they are hidden.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from oacbf_bridge.sources.base import as_points
from oacbf_bridge.space.sweep import Sweep
from oacbf_controller.geometry.obstacles import Obstacles

BASELINES = (0.25, 0.7)  # s: the ages of the earlier sweeps that are compared with
STOOD = (0.6, 1.0, 1.5)  # s: the same, to tell that something has stood
REMEMBERED = 1.6  # s
EMPTY = 0.06  # m that a ray must pass beyond a point to prove its place empty
DRIFT = 0.05  # share of each turn and of each distance that odometry may be wrong by
WOBBLE = 0.01  # rad that it may always be wrong by
WIDEST = 1.5  # m: anything wider is a wall
STRIDE = 0.6  # m between two legs
FASTEST = 3.0  # m/s
CLUTTER = 0.5  # m from a thing within which others that stand can be mistaken for it
CONVINCING = ((3, 0.15), (6, 0.6))  # sweeps with evidence and m gone, in the open and in clutter
LEAST_RADIUS = 0.25  # m: there is a person above two legs
PAUSE = 10.0  # s for which something that has come a way and stopped is still followed
SAME = 0.28  # m within which two tracks are of one thing
HIDDEN = 1.0  # s that a hidden mover is taken to keep its course
QUIET = 0.8  # s in view with no evidence after which a thing stands
_APART = 0.05  # m between two returns beyond which the space between them is empty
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
    start: complex = 0j
    width: float = 0.0  # m of it that are usually in view
    room: float = np.inf  # m from its centre to what stands
    variances: tuple[float, float, float] = (_NOISE**2, 0.0, 1.5**2)  # position, both, velocity

    @property
    def size(self) -> float:
        """The radius to keep from: a person's and the doubt about where, if there is room."""
        person = LEAST_RADIUS + min(self.variances[0] ** 0.5, 0.15)
        return float(max(self.radius, min(person, self.room / 2)))

    def predict(self, seconds: float) -> None:
        (p, c, v), q = self.variances, _AGILITY**2 * seconds
        self.centre += seconds * self.velocity
        p += seconds * (2 * c + seconds * (v + q / 3))
        self.variances = p, c + seconds * (v + q / 2), v + q

    def update(self, points: np.ndarray, sweep: Sweep, proved: bool, lapse: float) -> None:
        """Takes its returns, `lapse` seconds after the last sweep."""
        # The centre of what is left in view of a half-hidden thing says little of its own.
        width = len(points) * sweep.spacing * abs(self.centre - sweep.origin)
        self._correct(
            _centre(points, sweep.origin), _NOISE * (4 if width < 0.7 * self.width else 1)
        )
        self.width += (width - self.width) * (0.2 if self.width else 1)
        # It takes no more in than a stride spans, or than it began with: the rest is other things.
        spread = float(abs(points - self.centre).max()) + 1e-6
        self.radius = min(max(spread, 0.9 * self.radius), max(0.6 * STRIDE, self.radius))
        hidden_for, self.seen_at = sweep.stamp - self.seen_at - lapse, sweep.stamp
        self.proved_at = sweep.stamp if proved else self.proved_at + hidden_for
        self.proofs = self.proofs + 1 if proved else max(self.proofs - 1, 0)
        speed = abs(self.velocity)
        went = ((self.centre - self.start) * self.velocity.conjugate()).real / max(speed, 1e-9)
        cluttered = self.room < self.radius + CLUTTER
        proofs, far = CONVINCING[cluttered]
        small = not cluttered or self.radius < STRIDE * 0.7
        self.moving |= bool(
            proved and self.proofs >= proofs and went > far and speed < FASTEST and small
        )
        if sweep.stamp - self.proved_at > (0 if cluttered else QUIET / 2):  # it may go on later
            self.velocity *= 0.3

    def _correct(self, centre: complex, noise: float) -> None:
        (p, c, v), error = self.variances, centre - self.centre
        total = p + noise**2
        self.centre, self.velocity = (
            self.centre + error * p / total,
            self.velocity + error * c / total,
        )
        self.variances = p - p * p / total, c - p * c / total, v - c * c / total


class _Past(NamedTuple):
    sweep: Sweep
    tracks: list[_Track]
    owners: np.ndarray  # of each return: an index into `tracks`, or -1

    def standing(self) -> np.ndarray:
        """Its returns, but for those of things that have been seen to move since."""
        moved = np.array([*(track.moving for track in self.tracks), False])
        return np.asarray(self.sweep.returns[~moved[self.owners]])


class Tracker:
    """The movers that follow from one source's sweeps."""

    def __init__(self) -> None:
        self._past: deque[_Past] = deque()
        self._tracks: list[_Track] = []

    def discs(self, time: float) -> Obstacles:
        """One for each mover, where it will be at `time`, s."""
        rows = []
        for track in self._tracks:
            if track.moving:
                v, lapse = track.velocity, min(time - self._past[-1].sweep.stamp, 2 * HIDDEN)
                at = track.centre + v * lapse
                rows.append((at.real, at.imag, track.size, v.real, v.imag))
        return Obstacles(np.reshape(rows, (-1, 5)))

    def add(self, sweep: Sweep, doubt: float) -> np.ndarray:
        """Takes a sweep whose heading may be off by `doubt` radians. Says which returns move."""
        points, now, tracks = sweep.returns, sweep.stamp, self._tracks
        lapse = now - self._past[-1].sweep.stamp if self._past else 0.0
        for track in tracks:
            track.predict(lapse)
        fixed = self._have_stood(sweep, doubt)
        votes = self._evidence(sweep, doubt, fixed)
        # A slow body overlaps where it was, but all of it moves.
        things = sweep.things
        stirs = np.bincount(things, votes) >= np.maximum(0.3 * np.bincount(things), 3)
        fixed &= ~(stirs[things] & (sweep.widths < WIDEST))
        owners = self._owners(points, fixed)
        for index, track in enumerate(tracks):
            apart = abs(points[fixed & ~(mine := owners == index)] - track.centre)
            track.room = float(np.partition(np.append(apart, [np.inf] * 2), 1)[1])
            if mine.any():
                proved = votes[mine].sum() >= max(1.5, 0.25 * mine.sum()) > 0.5 * fixed[mine].sum()
                track.update(points[mine], sweep, proved, lapse)
                owners[mine & (abs(points - track.centre) > track.radius)] = -1
        self._tracks = []
        for track in tracks:
            elder = next((t for t in self._tracks if abs(t.centre - track.centre) < SAME), None)
            if _lasts(track, sweep) and not (elder and elder.moving >= track.moving):
                self._tracks.append(track)
        for mine in _candidates(sweep, (owners < 0) & ~fixed, votes):
            centre, owners[mine] = _centre(points[mine], sweep.origin), len(tracks)
            tracks.append(
                _Track(centre, float(abs(points[mine] - centre).max()), now, now, start=centre)
            )
            self._tracks.append(tracks[-1])
        self._past.append(_Past(sweep, tracks, owners))
        while now - self._past[0].sweep.stamp > REMEMBERED:
            self._past.popleft()
        kept = {id(track) for track in self._tracks if track.moving}
        return np.asarray(np.array([*(id(track) in kept for track in tracks), False])[owners])

    def _aged(self, sweep: Sweep, ages: tuple[float, ...]) -> list[_Past]:
        """The earlier sweeps that are nearest to these ages."""
        stamps = np.array([past.sweep.stamp for past in self._past])
        nearest = {int(abs(sweep.stamp - age - stamps).argmin()) for age in ages if len(stamps)}
        return [self._past[index] for index in sorted(nearest)]

    def _have_stood(self, sweep: Sweep, doubt: float) -> np.ndarray:
        """Which returns are where something stood a while ago, for all that odometry can tell."""
        points = sweep.returns
        fixed, distance = np.zeros(len(points), bool), abs(points - sweep.origin)
        for past in self._aged(sweep, STOOD):
            if sweep.stamp - past.sweep.stamp > 0.7 * STOOD[0] and len(old := past.standing()):
                angle, slack = _doubts(sweep, past.sweep, doubt)
                tree = cKDTree(as_points(old), balanced_tree=False)
                apart = tree.query(as_points(points[~fixed]), distance_upper_bound=1.0)[0]
                fixed[~fixed] = apart < slack + angle * distance[~fixed]
        return fixed

    def _evidence(self, sweep: Sweep, doubt: float, fixed: np.ndarray) -> np.ndarray:
        """For each return, 1 if it is where there was nothing, and a half for each gone nearby."""
        points, loose = sweep.returns, np.flatnonzero(~fixed)
        arrived, left = np.zeros((2, len(points)))
        for old, *_ in self._aged(sweep, BASELINES) if len(loose) else ():
            angle, slack = _doubts(sweep, old, doubt)
            arrived[loose[old.saw_past(points[loose], angle) > slack]] = 1
            gone = old.returns[sweep.saw_past(old.returns, angle) > slack]
            if len(gone):
                apart = abs(gone[:, None] - points)
                near = apart.min(axis=1) < FASTEST * (sweep.stamp - old.stamp) / 1.5
                np.add.at(left, apart.argmin(axis=1), 0.5 * near)
        return np.asarray((arrived + left) * ~fixed)

    def _owners(self, points: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """For each return the nearest track that it may belong to, or -1."""
        if not self._tracks:
            return np.full(len(points), -1)
        centres, radii, doubts, moving = map(
            np.array,
            zip(
                *((t.centre, t.radius, t.variances[0], t.moving) for t in self._tracks), strict=True
            ),
        )
        beyond = abs(points[:, None] - centres) - radii
        slack = np.minimum(0.05 + 2 * doubts**0.5, np.maximum(0.55 - radii, 0.08))
        gates = np.where(
            fixed[:, None], np.where(moving, np.minimum(0.3 - radii, 0), -np.inf), slack
        )
        beyond[beyond > gates] = np.inf
        return np.where(beyond.min(axis=1) < np.inf, beyond.argmin(axis=1), -1)


def _doubts(new: Sweep, old: Sweep, doubt: float) -> tuple[float, float]:
    """By how much odometry and noise may misplace one sweep against another, rad and m."""
    angle = WOBBLE + doubt + DRIFT * abs(new.heading - old.heading)
    # Walls stand, so where they seem to have moved, that is how far off the odometry is.
    walls = new.returns[new.widths > WIDEST][::4]
    shifts = abs(old.depth(walls, 0 * walls.real)[0])
    shifts = np.sort(shifts[shifts < 0.6])
    misfit = float(shifts[4 * len(shifts) // 5]) if len(shifts) >= 5 else 0.0
    return angle + misfit / 2, max(EMPTY, 4 * new.noise) + DRIFT * abs(
        new.origin - old.origin
    ) + misfit


def _lasts(track: _Track, sweep: Sweep) -> bool:
    if track.seen_at == sweep.stamp:
        patience = PAUSE if track.moving and abs(track.centre - track.start) > 1 else QUIET
        return sweep.stamp - track.proved_at < patience and 2 * track.radius < WIDEST
    if track.room < track.radius + 0.15:  # nothing walks through a wall
        return False
    in_view = sweep.saw_past(np.array([track.centre]), 0.0)[0] > track.radius
    return sweep.stamp - track.seen_at < (HIDDEN if track.moving and not in_view else 0.25)


def _candidates(sweep: Sweep, loose: np.ndarray, votes: np.ndarray) -> Iterator[np.ndarray]:
    """The returns of each thing that shows motion and has no track. Two legs are one thing."""
    points, things = sweep.returns, sweep.things
    counts, support = np.bincount(things), np.bincount(things, votes * loose)
    for thing in np.flatnonzero(support >= np.maximum(1.5, 0.3 * counts)):
        if not (mine := loose & (things == thing)).any():
            continue
        centre = _centre(points[mine], sweep.origin)
        if abs(points[mine] - centre).max() < STRIDE / 4:
            mine |= loose & (np.bincount(things, abs(points - centre) > STRIDE)[things] == 0)
        loose = loose & ~mine
        if 2 * abs(points[mine] - _centre(points[mine], sweep.origin)).max() < WIDEST:
            yield mine


def _centre(points: np.ndarray, origin: complex) -> complex:
    """Of the round body, or the two legs, whose near side would give these returns."""
    mean = complex(points.mean())
    away = (mean - origin) / max(abs(mean - origin), 1e-9)
    across = np.sort(((points - mean) / (away or 1)).imag)
    solid = np.minimum(np.diff(across), _APART).sum()  # the gap between two legs has no depth
    depth = min(solid, 0.6) * np.pi / 8
    return complex(mean + away * (depth + 0.5j * (across[0] + across[-1])))
