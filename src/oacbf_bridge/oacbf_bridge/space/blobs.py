"""A sweep's returns as blobs: each the near side of one convex thing, such as a body or a leg."""

import numpy as np

from oacbf_bridge.space.sweep import Sweep

WIDEST = 1.5  # m: anything wider is a wall
NOTCH = 0.12, 0.025  # m to each side of a return, and its depth behind them, that part two things
# Radii, and how far behind its near side such a thing's centre is, m. Two legs are as deep as one.
DEPTHS = (0, 0.06, 0.17, 0.22, 0.3), (0, 0.06, 0.06, 0.22, 0.3)
FLAT = 0.12  # mean bulge over length, under which a blob is not round


class Blobs:
    """The attributes are arrays with a value for each blob. Places are x + iy."""

    def __init__(self, sweep: Sweep) -> None:
        order, starts = _parts(sweep)
        points, self._origin = sweep.returns[order] - sweep.origin, sweep.origin
        self.counts = np.diff(starts, append=len(points))
        ends, part = starts + self.counts - 1, np.repeat(np.arange(len(starts)), self.counts)
        self.of = part[np.argsort(order)]
        """The blob of each of the sweep's returns."""
        mean = np.add.reduceat(points, starts) / self.counts
        self._away, self.distance = np.exp(1j * np.angle(mean)), abs(mean)
        across, ray = (points / self._away[part]).imag, self.distance * min(sweep.spacing, 0.05)
        self._right = np.minimum.reduceat(across, starts) - ray / 2
        self._left = np.maximum.reduceat(across, starts) + ray / 2
        self.girth = (self._left - self._right) / 2 + 1e-6
        """Half of its width that is in view, m."""
        beside = points[[starts, ends]] * np.exp(1.5j * sweep.spacing * np.array([[-1], [1]]))
        self._open = sweep.saw_past(beside.ravel() + sweep.origin, 0.0).reshape(2, -1) > 0.03
        self.edges = self._open.sum(axis=0)
        """How many of its two edges are the thing's own, and not those of something in front."""
        chord = points[ends] - points[starts]
        self.length = np.maximum(abs(chord), 2 * self.girth)
        self.flat = ((mean - points[starts]) * chord.conjugate()).imag < FLAT * abs(chord) ** 2
        self.places = self.centres(np.arange(len(starts)), 0.0, mean + sweep.origin)
        """The centre of each, if nothing of it is hidden."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each blob's sum of a value that every return has."""
        return np.bincount(self.of, values, len(self.counts))

    def radii(self, which: np.ndarray, girth: np.ndarray | float) -> np.ndarray:
        """Of the things that these blobs show: at least `girth`, unless one is seen whole."""
        return np.maximum(self.girth[which], girth * (self.edges[which] < 2))

    def centres(
        self, which: np.ndarray, girth: np.ndarray | float, expected: np.ndarray
    ) -> np.ndarray:
        """Of round things with those radii.

        An edge that something hides says nothing. With neither in view, it is nearest `expected`.
        """
        size, away = self.radii(which, girth), self._away[which]
        right, left = self._open[:, which]
        edges = np.array([self._right[which], self._left[which]])
        least, most = edges[1] - size, edges[0] + size
        aside = np.clip(((expected - self._origin) / away).imag, least, most)
        aside = np.where(right, most, np.where(left, least, aside))
        # The returns lie in front of the centre by the mean height of their part of the circle.
        ends = np.clip((edges - aside) / size, -1, 1)
        areas = (ends * np.sqrt(1 - ends**2) + np.arcsin(ends)) / 2
        height = (areas[1] - areas[0]) / np.maximum(ends[1] - ends[0], 1e-9)
        depth = self.distance[which] + np.interp(size, *DEPTHS) * height
        return np.asarray(self._origin + away * (depth + 1j * aside))


def _parts(sweep: Sweep) -> tuple[np.ndarray, np.ndarray]:
    """The returns' indices run by run, and where in those each blob starts.

    People who walk side by side make one run, with a notch between each two.
    """
    wrapped = int((sweep.things == 0).argmax())  # returns that end the last run
    order = np.roll(np.arange(len(sweep.things)), -wrapped)
    points, things = sweep.returns[order] - sweep.origin, sweep.things[order]
    first = np.diff(things, prepend=-1) != 0
    starts, index = np.flatnonzero(first), np.arange(len(points))
    run = np.cumsum(first) - 1
    span = np.ceil(NOTCH[0] / np.maximum(abs(points) * sweep.spacing, 1e-3)).astype(int)
    before = points[np.maximum(index - span, starts[run])]
    after = points[np.minimum(index + span, np.append(starts[1:], len(points))[run] - 1)]
    behind = -((points - before) * np.exp(-1j * np.angle(after - before))).imag
    deep = np.flatnonzero(behind > NOTCH[1] + 3 * sweep.noise)
    for notch in np.split(deep, np.flatnonzero(np.diff(deep) > span[deep[1:]] / 2) + 1):
        if len(notch):
            first[notch[behind[notch].argmax()]] = True
    return order, np.flatnonzero(first)
