"""What moves, and how fast, from one source's successive sweeps.

Every narrow thing has a track, so its velocity is known before evidence proves that it moves.
A crowd hides most of that evidence, and someone who stands in one may set off at any moment. So
there, whatever looks like those who walk counts as a mover too.
"""

import numpy as np

from oacbf_bridge.space.blobs import WIDEST, Blobs
from oacbf_bridge.space.evidence import FASTEST, History
from oacbf_bridge.space.sweep import Sweep
from oacbf_bridge.space.tracks import BODY, STRIDE, TRACK, begin, correct, predict
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles

CLUTTER = 0.5  # m from a thing within which others that stand can be mistaken for it
# The proofs and the metres gone that make a mover: far from what stands, nearer, and in clutter.
CONVINCING = np.array([(2, 0.15), (3, 0.15), (7, 0.7)])
ALONE = 2.0  # m that count as far
LEAST_RADIUS = 0.25  # m: there is a person above two legs
PAUSE = 10.0  # s for which something that has come a way and stopped is still followed
SAME = 0.28  # m within which two tracks are of one thing
HIDDEN = 1.5  # s that a hidden mover is taken to keep its course
GONE = 0.25  # s for which any other track goes on without a blob
QUIET = 0.8  # s in view with no evidence after which a thing stands
CROWD = 2, 0.15, 10.0  # walkers that make a crowd, their least share of what is seen, s it lasts
STEADY = 10  # proofs that each of those has
WALKED = 0.5, 1.1  # m that each of those has come, and that it has to what stands
ROOM = 0.4  # m from a person's centre to what stands, at least
STRAIGHT = 0.4  # m of a flat surface that no person has
ALIKE = 0.35  # share by which two people's girths may differ
CREEPING = 0.12  # m/s under which a velocity is mostly noise


class Tracker:
    """The movers that follow from one source's sweeps."""

    def __init__(self) -> None:
        self._history, self._tracks = History(), np.zeros(0, TRACK)
        self._stamp, self._count = 0.0, 0
        self._girth, self._crowded_at = 0.0, -np.inf  # of a crowd's people; 0 where there is none
        self._discs = NO_OBSTACLES

    def discs(self, time: float) -> Obstacles:
        """One for each mover, where it will be at `time`, s."""
        return self._discs.after(min(time - self._stamp, 2 * HIDDEN))

    def add(self, sweep: Sweep, doubt: float) -> np.ndarray:
        """Takes a sweep whose heading may be off by `doubt` radians. Says which returns move."""
        lapse, self._stamp = sweep.stamp - self._stamp, sweep.stamp
        predict(self._tracks, lapse)
        owners = self._measure(sweep, doubt, lapse) if len(sweep.returns) else np.zeros(0, int)
        tracks, kept = self._tracks, self._last(sweep)
        self._history.add(sweep, np.append(tracks["number"], -1)[owners])
        self._look_for_a_crowd(tracks[kept])
        people = self._people(tracks)
        movers = kept & (tracks["moving"] | people)
        self._tracks, self._discs = tracks[kept], _discs(tracks[movers], people[movers])
        return np.asarray(np.append(movers, False)[owners])

    def _measure(self, sweep: Sweep, doubt: float, lapse: float) -> np.ndarray:
        """Brings the tracks up to date. Returns each return's index into them, or -1."""
        points, blobs, tracks = sweep.returns, Blobs(sweep), self._tracks
        narrow = blobs.length < WIDEST
        walls = points[(sweep.widths > WIDEST) & (blobs.flat | ~narrow)[blobs.of]]
        fixed, votes = self._history.judge(sweep, doubt, walls, tracks["number"][tracks["moving"]])
        # A slow body overlaps where it was, but all of it moves.
        fixed &= ~(narrow & (blobs.total(votes) >= np.maximum(0.3 * blobs.counts, 3)))[blobs.of]

        owners = correct(tracks, blobs, doubt)
        new = begin(tracks, blobs, owners, self._girth)
        new["number"], new["seen_at"] = self._count + np.arange(len(new)), sweep.stamp
        self._tracks = tracks = np.concatenate([tracks, new])
        self._count, owners = self._count + len(new), owners[blobs.of]

        mine = owners >= 0
        counts, support, stood = (
            np.bincount(owners[mine], weights[mine], len(tracks))
            for weights in (mine, votes, fixed)
        )
        needed, seen = np.maximum(1.5, 0.25 * counts), counts > 0
        proved = (support >= needed) & (needed > 0.5 * stood)
        tracks["stood"][seen] = (stood > 0.5 * counts)[seen]
        tracks["radius"][seen] *= 0.9
        spread = abs(points[mine] - tracks["centre"][owners[mine]]) + 1e-6
        np.maximum.at(tracks["radius"], owners[mine], spread)
        # What is straight is no person, so it stands even if the odometry has it move.
        straight = ~narrow | (blobs.flat & (blobs.length > STRAIGHT))
        stands = (fixed | straight[blobs.of]) & ~np.append(self._people(tracks), False)[owners]
        which = np.flatnonzero(proved | tracks["moving"] | (self._girth > 0))
        tracks["room"][which] = _room(tracks, which, points[stands], owners[stands])
        _weigh(tracks, seen, proved, sweep.stamp, lapse)
        return np.asarray(owners)

    def _last(self, sweep: Sweep) -> np.ndarray:
        """Which tracks go on. Of two in one place, that is the better known."""
        tracks = self._tracks
        lost, centres, moving = sweep.stamp - tracks["seen_at"], tracks["centre"], tracks["moving"]
        hidden = sweep.saw_past(centres, 0.0) <= tracks["radius"]
        walled = moving & (tracks["room"] < tracks["radius"] + 0.15)  # nothing walks through a wall
        patience = np.where(hidden & (moving | self._people(tracks)), HIDDEN, GONE)
        lasts = (lost == 0) | (~walled & (lost < patience))
        rank = np.lexsort([tracks["number"], ~moving, lost > 0]).argsort()
        better = lasts & (rank < rank[:, None]) & (abs(centres[:, None] - centres) < SAME)
        return np.asarray(lasts & ~better.any(axis=1))

    def _look_for_a_crowd(self, tracks: np.ndarray) -> None:
        """Furniture seems to walk when odometry slips, but only a little of it, and in clutter."""
        known = tracks[(tracks["whole"] > 2) & (self._stamp - tracks["seen_at"] < GONE)]
        walks = known["moving"] & (known["proofs"] >= STEADY)
        walks &= (abs(known["centre"] - known["start"]) > WALKED[0]) & (known["room"] > WALKED[1])
        if walks.sum() >= max(1 if self._girth else CROWD[0], CROWD[1] * len(known)):
            self._girth, self._crowded_at = float(np.median(known["girth"][walks])), self._stamp
        elif self._stamp - self._crowded_at > CROWD[2]:
            self._girth = 0.0

    def _people(self, tracks: np.ndarray) -> np.ndarray:
        """Which look like the crowd's people, if there is one, and stand by themselves."""
        girth, usual = tracks["girth"], self._girth
        least = (1 - ALIKE) * usual * (0.7 if usual < BODY else 1)  # a leg is a few rays wide
        alike = (girth > least) & (girth < max((1 + ALIKE) * usual, BODY)) & (usual > 0)
        likely = (tracks["round"] > 0.25) | (tracks["proofs"] > 0) | tracks["moving"]
        return np.asarray(alike & likely & (tracks["room"] > ROOM))


def _room(
    tracks: np.ndarray, which: np.ndarray, points: np.ndarray, owners: np.ndarray
) -> np.ndarray:
    """From each of these tracks to the second nearest point not its own, as one may be noise."""
    apart = np.full((len(which), len(points) + 2), np.inf)
    np.abs(points - tracks["centre"][which, None], apart[:, 2:], where=owners != which[:, None])
    return np.partition(apart, 1)[:, 1]


def _weigh(
    tracks: np.ndarray, seen: np.ndarray, proved: np.ndarray, now: float, lapse: float
) -> None:
    """Decides which tracks move, from those that this sweep saw and those that it proved to."""
    hidden_for = np.maximum(now - tracks["seen_at"] - lapse, 0) * seen
    tracks["seen_at"][seen] = now
    tracks["proved_at"] = np.where(proved, now, tracks["proved_at"] + hidden_for)
    tracks["proofs"] = np.maximum(tracks["proofs"] + 2 * proved - seen, 0)
    way, speed = tracks["centre"] - tracks["start"], abs(tracks["velocity"])
    went = (way * tracks["velocity"].conjugate()).real / np.maximum(speed, 1e-9)
    cluttered = _cluttered(tracks)
    proofs, far = CONVINCING[(tracks["room"] < ALONE) + cluttered.astype(int)].T
    plausible = (speed < FASTEST) & (~cluttered | (tracks["radius"] < 0.7 * STRIDE))
    tracks["moving"] |= proved & plausible & (tracks["proofs"] >= proofs) & (went > far)
    stopped = tracks["seen_at"] - tracks["proved_at"] >= np.where(abs(way) > 1, PAUSE, QUIET)
    tracks["moving"] &= ~stopped
    tracks["proofs"] *= ~stopped
    stands = seen & ~tracks["moving"] & (tracks["proofs"] == 0)
    tracks["start"][stands] = tracks["centre"][stands]


def _cluttered(tracks: np.ndarray) -> np.ndarray:
    return np.asarray(tracks["room"] < tracks["radius"] + CLUTTER)


def _discs(tracks: np.ndarray, people: np.ndarray) -> Obstacles:
    """A velocity that nothing bears out fades, but never to 0, so that the guard grows the disc."""
    quiet = tracks["seen_at"] - tracks["proved_at"] - np.where(_cluttered(tracks), 0, QUIET / 2)
    square = abs(tracks["velocity"]) ** 2
    trusted = people & (~tracks["stood"] | (tracks["proofs"] > 0))
    share = np.where(trusted, square / (square + CREEPING**2), np.exp(-12 * quiet.clip(0, 1)))
    at, velocity = tracks["centre"], share * tracks["velocity"] + 1e-6
    person = LEAST_RADIUS + np.sqrt(tracks["variances"][:, 0]).clip(max=0.15)
    size = np.maximum(
        tracks["radius"], np.where(people, person, person.clip(max=tracks["room"] / 2))
    )
    return Obstacles(np.column_stack([at.real, at.imag, size, velocity.real, velocity.imag]))
