"""Geometry of paths, which are arrays (n, 2) or (n, 3) of points."""

import math

import numpy as np


def arc_lengths(path: np.ndarray) -> np.ndarray:
    """The distance along the path to each of its points."""
    steps = path[1:] - path[:-1]
    return np.concatenate([[0.0], np.sqrt((steps * steps).sum(axis=1)).cumsum()])


def resample(path: np.ndarray, spacing: float) -> np.ndarray:
    """Evenly spaced points along the path, at most `spacing` apart, with both its ends."""
    along = arc_lengths(path)
    wanted = np.linspace(0, along[-1], max(2, math.ceil(along[-1] / spacing) + 1))
    return np.column_stack([np.interp(wanted, along, column) for column in path.T])


def cut(path: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The first `length` metres of the path, and the points that come after them."""
    along = arc_lengths(path)
    if along[-1] <= length:
        return path, path[:0]
    end = [np.interp(length, along, column) for column in path.T]
    return np.vstack([path[along < length], end]), path[along > length]


def lift(path: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A path in the plane, given a height that runs from `first`'s to `last`'s if they have one."""
    if len(first) == 2:
        return path
    along = arc_lengths(path) + 1e-9 * np.arange(len(path))
    return np.column_stack([path, first[2] + (last[2] - first[2]) * along / along[-1]])


def curvatures(path: np.ndarray) -> np.ndarray:
    """The size of the curvature in the plane at each point of an evenly spaced path, in 1/m."""
    steps = np.diff(path[:, 0] + 1j * path[:, 1])
    turns = abs(np.angle(steps[1:] * steps[:-1].conj()))
    return np.pad(turns / np.maximum(abs(steps[1:]), 1e-9), 1)


def same_way(path: np.ndarray, other: np.ndarray, points: np.ndarray) -> bool:
    """Whether two paths with the same ends pass each of the points on the same side."""
    loop = np.concatenate([path, other[::-1]])
    between = ((loop.min(axis=0) <= points[:, :2]) & (points[:, :2] <= loop.max(axis=0))).all(
        axis=1
    )
    rays = (loop @ [1, 1j]) - (points[between, :2] @ [1, 1j])[:, None]
    windings = np.angle(rays[:, 1:] * rays[:, :-1].conj()).sum(axis=1)
    return bool((abs(windings) < math.pi).all())
