"""Ray casting against discs."""

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles


def cast(
    discs: Obstacles, origin: np.ndarray, first: float, step: float, count: int, reach: float
) -> np.ndarray:
    """The distance to the nearest disc along `count` rays at `first + k step`; Inf beyond `reach`.

    Each disc is tested against only the rays in the angle that it fills, so the work grows with
    the number of hits and not with rays times discs.
    """
    ranges = np.full(count, np.inf)
    (dx, dy), radius = (discs.centers - origin).T, discs.radii
    distance = np.hypot(dx, dy)
    if (distance <= radius).any():
        return np.zeros(count)
    near = distance - radius < reach
    distance, radius = distance[near], radius[near]
    bearing = (np.arctan2(dy[near], dx[near]) - first) % (2 * np.pi)
    half = np.arcsin(radius / distance)

    # A disc across the first ray is also met a full turn earlier or later.
    centre = (bearing + np.array([[-2 * np.pi], [0.0], [2 * np.pi]])).ravel()
    half = np.tile(half, 3)
    low = np.maximum(np.ceil((centre - half) / step), 0).astype(int)
    high = np.minimum(np.floor((centre + half) / step), count - 1).astype(int)
    hits = np.maximum(high - low + 1, 0)
    pair = np.repeat(np.arange(len(hits)), hits)
    ray = np.arange(len(pair)) + (low - (np.cumsum(hits) - hits))[pair]
    disc = pair % max(len(distance), 1)
    angle = ray * step - centre[pair]
    chord = np.sqrt(np.maximum(radius[disc] ** 2 - (distance[disc] * np.sin(angle)) ** 2, 0))
    np.minimum.at(ranges, ray, distance[disc] * np.cos(angle) - chord)
    return np.where(ranges <= reach, ranges, np.inf)
