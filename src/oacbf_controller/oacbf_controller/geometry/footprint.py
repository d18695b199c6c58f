"""A robot's outline as a convex polygon in its own frame: x forward, y to the left, metres."""

import json
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.errors import InputError

MAX_CORNERS = 32
Corners = tuple[tuple[float, float], ...]

_FORM = "write it as [[x, y], [x, y], [x, y], ...] in metres"
_TINY = 1e-9


def checked_footprint(points: Any) -> Corners | None:
    """The corners anticlockwise, each once, or None for an empty list. Raises InputError.

    `points` are rows of (x, y) in either winding, or Nav2's string that holds such a list.
    """
    try:
        table = np.array(json.loads(points or "[]") if isinstance(points, str) else points, float)
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"not a list of points; {_FORM}") from None
    if table.size == 0:
        return None
    if table.ndim != 2 or table.shape[1] != 2 or not (abs(table) < 1e3).all():
        raise InputError(f"each point must be two finite numbers under 1000; {_FORM}")
    corners = table @ [1, 1j]
    corners = corners[abs(corners - np.roll(corners, 1)) > _TINY]
    if len(corners) < 3 or np.linalg.matrix_rank(table - table[0], 1e-6) < 2:
        raise InputError("it has no area; give at least three points that are not in a line")
    sides = np.roll(corners, -1) - corners
    turns = np.angle(sides / np.roll(sides, 1))
    if abs(abs(turns.sum()) - 2 * np.pi) > 1e-6 or abs(turns).max() > np.pi - 1e-6:
        raise InputError("it crosses itself; list the corners in order round the robot")
    turns *= (winding := int(np.sign(turns.sum())))
    if turns.min() < -1e-6:
        dent = corners[turns.argmin()]
        raise InputError(f"it is not convex; leave out the point [{dent.real:g}, {dent.imag:g}]")
    corners = corners[turns > 1e-6][::winding]
    if len(corners) > MAX_CORNERS:
        raise InputError(f"it has {len(corners)} corners; enclose it in at most {MAX_CORNERS}")
    if (corners.conj() * np.roll(corners, -1)).imag.min() < -_TINY:
        raise InputError("it leaves out the robot's origin; measure the points from [0, 0]")
    return tuple((point.real, point.imag) for point in corners.tolist())


def sides_of(corners: Corners) -> np.ndarray:
    """One row (K, 5) for each side: its start, its unit direction and its length."""
    start = np.array(corners).reshape(-1, 2)
    step = np.roll(start, -1, axis=0) - start
    length = np.hypot(step[:, :1], step[:, 1:])
    return np.hstack([start, step / length, length])


def is_box(corners: Corners) -> bool:
    """Whether the polygon is a rectangle along the robot's axes."""
    return len(corners) == 4 and bool((abs(sides_of(corners)[:, 2:4]).min(axis=1) < _TINY).all())


def distances(corners: Corners, points: np.ndarray) -> np.ndarray:
    """From the polygon to points x + iy in its frame, of any shape; negative inside, m."""
    x, y, tx, ty, length = sides_of(corners).T
    local = (np.asarray(points)[..., None] - (x + 1j * y)) * (tx - 1j * ty)
    depth = -local.imag.min(axis=-1)
    return np.where(depth > 0, abs(local - local.real.clip(0, length)).min(axis=-1), depth)


def distances_and_normals(corners: Corners, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, and the unit direction x + iy in which each distance grows fastest."""
    x, y, tx, ty, length = sides_of(corners).T
    local = (points[..., None] - (x + 1j * y)) * (tx - 1j * ty)
    outside = local.imag.min(axis=-1, keepdims=True) < 0
    away = np.where(outside, local - local.real.clip(0, length), 1j * local.imag) * (tx + 1j * ty)
    nearest = np.take_along_axis(away, abs(away).argmin(axis=-1)[..., None], -1)[..., 0]
    signed = np.where(outside[..., 0], 1, -1) * (abs(nearest) + _TINY)
    return signed, nearest / signed


def signed_distance(sides: list[list[Any]], box: bool, x: Any, y: Any) -> Any:
    """The same for one point in CasADi symbols, with the rows of `sides_of`. A box is quicker."""
    if box:
        (x0, y0, *_), (x2, y2, *_) = sides[0], sides[2]
        along = ca.fabs(x - (x0 + x2) / 2) - ca.fabs(x0 - x2) / 2
        across = ca.fabs(y - (y0 + y2) / 2) - ca.fabs(y0 - y2) / 2
        outside = ca.sqrt(ca.fmax(along, 0) ** 2 + ca.fmax(across, 0) ** 2 + _TINY**2)
        return outside + ca.fmin(ca.fmax(along, across), 0)
    depths, squares = [], []
    for x0, y0, tx, ty, length in sides:
        along, out = (x - x0) * tx + (y - y0) * ty, (x - x0) * ty - (y - y0) * tx
        depths.append(out)
        squares.append(out**2 + (along - ca.fmin(ca.fmax(along, 0), length)) ** 2)
    depth = ca.mmax(ca.vertcat(*depths))
    return ca.if_else(depth > 0, ca.sqrt(ca.mmin(ca.vertcat(*squares)) + _TINY**2), depth)


def distance_to_segment(sides: list[list[Any]], box: bool, start: Any, step: Any) -> Any:
    """The least signed distance from the polygon to start + s step for s in [0, 1], in symbols.

    It is exact while they are apart. With no sides, the polygon is the origin.
    """
    (x, y), (dx, dy) = start, step
    inverse = 1 / (dx**2 + dy**2 + 1e-30)
    squares, lefts = [], []
    for cx, cy, *_ in sides or [[0, 0]]:
        share = ca.fmin(ca.fmax(((cx - x) * dx + (cy - y) * dy) * inverse, 0), 1)
        squares.append((x + share * dx - cx) ** 2 + (y + share * dy - cy) ** 2)
        lefts.append(dx * (cy - y) - dy * (cx - x))
    nearest = ca.sqrt(ca.mmin(ca.vertcat(*squares)))
    if not sides:
        return nearest
    ends = (signed_distance(sides, box, x + s * dx, y + s * dy) for s in (0, 1))
    # It can cut a corner with both its ends outside. Then no side, nor its own line, parts them.
    beyond = [
        (x - x0) * ty - (y - y0) * tx + ca.fmin(dx * ty - dy * tx, 0) for x0, y0, tx, ty, _ in sides
    ]
    aside = ca.vertcat(*lefts)
    crosses = (ca.mmax(ca.vertcat(*beyond)) < 0) * (ca.mmin(aside) * ca.mmax(aside) < 0)
    return ca.fmin(ca.fmin(*ends), (1 - 2 * crosses) * nearest)
