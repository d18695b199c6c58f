"""A Kalman filter for each narrow thing in view, whether or not it moves.

A thing that stands keeps its own blob that way, so that nobody who passes is mistaken for it.
"""

from typing import NamedTuple

import numpy as np

from oacbf_bridge.space.blobs import WIDEST, Blobs

NOISE = 0.045  # m: deviation of a centre that is seen whole
ASTRAY = 0.2  # m: that of a person's from one leg, or from a sliver with no edge in view
AGILITY = 0.7  # m/s: deviation of a velocity after a second
BRISK = 1.0  # m/s: that of a new track's
LEG, BODY = 0.11, 0.19  # m: the largest radius of a leg, and the least of what is not two legs
PERSON = 0.28  # m: the most that is assumed of a half-hidden radius; more may have been a group
STRIDE = 0.6  # m between two legs, at most
UNLIKE = 0.06  # m by which a body's radius differs between sweeps
GATE = 5.0, 0.8  # the most that a match may cost, and be off by, m
PAIRED = 1.0  # by which two legs are preferred to one

TRACK = np.dtype(
    [
        ("number", int),
        ("centre", complex),
        ("velocity", complex),
        ("variances", float, 3),  # of the position, of both, and of the velocity
        ("girth", float),  # the radius of its body, or of its legs
        ("whole", int),  # sweeps in which both its edges were in view
        ("round", float),  # share of its latest clear views in which it looked round
        ("radius", float),  # that holds its returns
        ("room", float),  # from its centre to what stands
        ("start", complex),  # where it last stood
        ("seen_at", float),
        ("proved_at", float),
        ("proofs", int),
        ("stood", bool),  # whether its last returns were where something stood before
        ("moving", bool),
    ]
)


class _Matches(NamedTuple):
    """Each is a track and a blob, or two that are legs, and what those say of the track."""

    track: np.ndarray
    first: np.ndarray
    second: np.ndarray
    centre: np.ndarray
    variance: np.ndarray
    girth: np.ndarray
    cost: np.ndarray  # besides that of the distance and the size


def predict(tracks: np.ndarray, seconds: float) -> None:
    """Moves them on."""
    (p, c, v), q = tracks["variances"].T, AGILITY**2 * seconds
    tracks["centre"] += seconds * tracks["velocity"]
    p += seconds * (2 * c + seconds * (v + q / 3))
    c += seconds * (v + q / 2)
    v += q


def correct(tracks: np.ndarray, blobs: Blobs, doubt: float) -> np.ndarray:
    """Gives each track its likeliest match. Returns each blob's index into `tracks`, or -1.

    The heading may be off by `doubt` radians.
    """
    matches = _Matches(*map(np.concatenate, zip(*_matches(tracks, blobs), strict=True)))
    old = tracks[matches.track]
    # A body that proves wider than was thought has its centre elsewhere, but that is no motion.
    grown = (matches.girth - old["girth"]) ** 2 * (np.maximum(matches.girth, old["girth"]) > BODY)
    old["variances"][:, 0] += grown
    error = matches.centre - old["centre"]
    spread = old["variances"][:, 0] + matches.variance
    spread += (doubt * blobs.distance[matches.first]) ** 2
    cost = matches.cost + abs(error) ** 2 / (2 * spread)
    cost += np.minimum(grown / (2 * UNLIKE**2), np.where(old["whole"], GATE[0] - 1, 1))
    fits = np.flatnonzero((cost < GATE[0]) & (abs(error) < GATE[1]))
    cost += np.log(spread) - PAIRED * (matches.first != matches.second)
    owners, chosen = [-1] * len(blobs.counts), dict[int, int]()
    for n, track, i, j in (
        np.array([fits, *np.array(matches[:3])[:, fits]])
        .T[cost[fits].argsort(kind="stable")]
        .tolist()
    ):
        if track not in chosen and owners[i] == owners[j] == -1:
            chosen[track], owners[i], owners[j] = n, track, track
    at = np.array(list(chosen.values()), int)
    new, (p, c, _) = old[at], old["variances"][at].T
    new["centre"] += error[at] * p / spread[at]
    new["velocity"] += error[at] * c / spread[at]
    new["variances"] -= (np.array([p * p, p * c, c * c]) / spread[at]).T
    _learn_shapes(new, blobs, _Matches(*(each[at] for each in matches)))
    tracks[matches.track[at]] = new
    return np.array(owners, int)


def begin(tracks: np.ndarray, blobs: Blobs, owners: np.ndarray, girth: float) -> np.ndarray:
    """The tracks to append, for the blobs that are no part of any. It completes `owners`.

    What is partly hidden is taken to have this `girth`. Two legs are one thing.
    """
    free = np.flatnonzero((owners < 0) & (blobs.length < WIDEST))
    if len(tracks) and len(free):
        apart = abs(blobs.places[free, None] - tracks["centre"]) - tracks["girth"].clip(min=BODY)
        inside = apart.min(axis=1) < NOISE
        owners[free[inside]], free = apart.argmin(axis=1)[inside], free[~inside]
    centres, radii = blobs.centres(free, girth, blobs.places[free]), blobs.radii(free, girth)
    variances, leads = _variances(blobs, free, radii), np.arange(len(free))
    single = radii < LEG
    for i, j in _pairs(centres, single).T.tolist():
        if single[i] and single[j]:
            single[i] = single[j] = False
            leads[j], centres[i], variances[i] = i, (centres[i] + centres[j]) / 2, NOISE**2
    firsts, which = np.unique(leads, return_inverse=True)
    owners[free] = len(tracks) + which
    new = np.zeros(len(firsts), TRACK)
    new["centre"] = new["start"] = centres[firsts]
    new["girth"], new["whole"] = radii[firsts], blobs.edges[free[firsts]] == 2
    new["variances"][:, 0], new["variances"][:, 2] = variances[firsts], BRISK**2
    new["room"], new["proved_at"] = np.inf, -np.inf
    return new


def _matches(tracks: np.ndarray, blobs: Blobs) -> tuple[_Matches, _Matches]:
    """All that are near enough, of one blob and of two."""
    centres, girths = tracks["centre"], tracks["girth"].clip(max=PERSON)
    near = abs(centres[:, None] - blobs.places) < GATE[1] + girths[:, None]
    n, i = np.nonzero(near & (blobs.length < WIDEST))
    radii = blobs.radii(i, girths[n])
    hidden = np.where(girths < BODY, np.minimum(girths, LEG / 2), girths)  # legs: one at a time
    places = blobs.centres(i, hidden[n], centres[n])
    ones = _Matches(n, i, i, places, _variances(blobs, i, radii), radii, 0.0 * n)
    pairs = _pairs(blobs.places, blobs.length < 2 * LEG)
    legged = (girths < BODY) | (tracks["whole"] == 0)
    n, k = np.nonzero(near[:, pairs[0]] & near[:, pairs[1]] & legged[:, None])
    (i, j), (a, b) = pairs[:, k], blobs.places[pairs[:, k]]
    radii, splay = (blobs.girth[i] + blobs.girth[j]) / 2, 2 * abs((a - b) / STRIDE) ** 2
    return ones, _Matches(n, i, j, (a + b) / 2, NOISE**2 + 0.0 * n, radii, splay)


def _learn_shapes(tracks: np.ndarray, blobs: Blobs, matches: _Matches) -> None:
    i, girth = matches.first, matches.girth
    tracks["whole"] += blobs.edges[i] + blobs.edges[matches.second] == 4
    tracks["girth"] += (girth - tracks["girth"]) / tracks["whole"].clip(1, 5)
    looks_round = np.where(girth > BODY, ~blobs.flat[i], blobs.edges[i] > 0)
    tracks["round"] += 0.3 * (blobs.girth[i] > 0.6 * girth) * (looks_round - tracks["round"])


def _pairs(places: np.ndarray, legs: np.ndarray) -> np.ndarray:
    """The indices (2, K) of every two `legs` that are within a stride, the nearest first."""
    which = np.flatnonzero(legs)
    apart = abs(places[which, None] - places[which])
    i, j = np.nonzero(np.triu(apart < STRIDE, 1))
    return np.asarray(which[np.array([i, j])[:, apart[i, j].argsort(kind="stable")]])


def _variances(blobs: Blobs, which: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Of the centre that each of these blobs gives by itself."""
    edges = blobs.edges[which]
    lone = np.clip(1.7 - blobs.length[which] / (2 * LEG), 0, 1) * (radii < BODY)
    sliver = (edges == 0) * (1 - blobs.girth[which] / radii)
    return np.asarray(NOISE**2 * (1 + (edges < 2)) + ASTRAY**2 * (lone**2 + sliver**2))
