"""Pull a free polyline into a short, gently curved one with room on both sides.

The path minimises the integral of `1 + stiffness * curvature^2 + crowding(gap)` along its length,
by Newton steps on a banded system. The crowding term grows without bound as the gap closes, so
the path keeps to its side of every obstacle.
"""

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from oacbf_controller.geometry.polyline import arc_lengths, resample
from oacbf_controller.route.body import Body, Sides
from oacbf_controller.route.field import Field

ITERATIONS = 30
CROWDING = 0.12
GROWING = 8  # iterations over which a footprint gets its length, so that it is eased into gaps
TIGHT = 0.005  # m: below this gap the crowding term goes on as a parabola
OPENING = 0.15  # how quickly the wanted gap widens from an end that has less


def smooth(
    path: np.ndarray,
    field: Field,
    body: Body,
    spacing: float,
    comfort: float,
    stiffness: tuple[np.ndarray, np.ndarray],
    heading: np.ndarray,
) -> np.ndarray:
    """Evenly spaced points between the path's two ends.

    `stiffness` (m^2) is a table against the distance from the start. The path leaves along the unit
    vector `heading`, unless that is zero.
    """
    origin = path[0]
    first, last = field.gap(path[[0, -1]]).clip(min=2 * TIGHT)
    growing = GROWING if body.footprint else 0
    path, looked_from = resample(path, spacing), path[:0]
    for iteration in range(ITERATIONS):
        if len(path) < 4:
            break
        along = arc_lengths(path)
        wanted = np.minimum(first + OPENING * along, last + OPENING * (along[-1] - along))
        if len(path) != len(looked_from) or abs(path - looked_from).max() > spacing / 2:
            looked_from, discs = path, body.near(field, path)
        sides = body.sides(path, discs, min((iteration + 3) / (growing + 3), 1))
        bands, gradient = _bending(path - origin, along[-1], np.interp(along, *stiffness), heading)
        slopes = _slopes(path, sides)
        _add_crowding(bands, gradient, sides.gaps, slopes, wanted.clip(max=comfort))
        step = np.zeros_like(path)
        step[1:-1] = -dpbsv(bands[:, 2:-2], gradient[1:-1].ravel(), lower=1)[1].reshape(-1, 2)
        path = path + _safe_share(step, sides.gaps, slopes, spacing)[:, None] * step
        if iteration > growing and abs(step).max() < 0.05 * spacing:
            break
        if abs(np.diff(arc_lengths(path)) / spacing - 0.95).max() > 0.2:
            path = resample(path, spacing)
    return path


def _slopes(path: np.ndarray, sides: Sides) -> np.ndarray:
    """Of each gap (n, 2, 6) by the point before, its own and the one after, which turn the body."""
    chords = np.zeros(len(path), complex)
    chords[1:-1] = 1j / ((path[2:] - path[:-2]) @ [1, -1j] + 1e-12)
    turning = (sides.levers * chords[:, None])[..., None].view(float)
    return np.concatenate([-turning, sides.normals, turning], axis=2)


def _with_neighbours(rows: np.ndarray) -> np.ndarray:
    padded = np.pad(rows, ((1, 1), (0, 0)))
    return np.hstack([padded[:-2], rows, padded[2:]])


def _bending(
    path: np.ndarray, length: float, stiffness: np.ndarray, heading: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lower bands (6, 2n) of the Hessian, and the gradient (n, 2), of length and curvature."""
    step = length / (len(path) - 1)
    padded = np.concatenate([[-step * heading], path, path[-1:]])
    second = padded[:-2] - 2 * path + padded[2:]
    weight = np.zeros(len(path) + 2)
    weight[1:-2] = 2 * stiffness[:-1] / step**4
    weight[1] *= heading.any()
    moment = np.zeros_like(padded)
    moment[1:-1] = weight[1:-1, None] * second
    gradient = moment[:-2] - 2 * moment[1:-1] + moment[2:] - second / step**2
    before, here, after = weight[:-2], weight[1:-1], weight[2:]
    bands = np.zeros((6, len(path), 2))
    bands[0] = (before + 4 * here + after + 2 / step**2)[:, None]
    bands[2] = (-2 * (here + after) - 1 / step**2)[:, None]
    bands[4] = after[:, None]
    return bands.reshape(6, -1), gradient


def _add_crowding(
    bands: np.ndarray,
    gradient: np.ndarray,
    gaps: np.ndarray,
    slopes: np.ndarray,
    wanted: np.ndarray,
) -> None:
    """Add `CROWDING * (wanted / gap + gap / wanted - 2)` wherever a gap is less than wanted."""
    wanted = wanted[:, None]
    held = gaps.clip(min=TIGHT)
    curve = 2 * CROWDING * wanted / held**3
    slope = CROWDING * np.minimum(1 / wanted - wanted / held**2, 0) + curve * (gaps - held)
    pulls = np.einsum("ns,nsi->in", slope, slopes)
    blocks = (curve[..., None] * slopes).transpose(0, 2, 1) @ slopes
    wide = np.zeros((7, bands.shape[1] + 4))  # with a point before the first and after the last
    for i in range(6):
        columns = slice(i, i + bands.shape[1], 2)
        wide[: 6 - i, columns] += blocks[:, i:, i].T
        wide[6, columns] += pulls[i]
    bands += wide[:6, 2:-2]
    gradient += wide[6, 2:-2].reshape(-1, 2)


def _safe_share(
    step: np.ndarray, gaps: np.ndarray, slopes: np.ndarray, spacing: float
) -> np.ndarray:
    """How much of its step each point can take: no gap may close, or be jumped."""
    closing = -(slopes * _with_neighbours(step)[:, None]).sum(axis=2)
    room = gaps.clip(min=TIGHT)
    share = (0.7 * room / np.maximum(closing, 1e-9)).min(axis=1)
    reach = (room.min(axis=1) + spacing) / np.maximum(np.hypot(step[:, 0], step[:, 1]), 1e-9)
    return uniform_filter1d(minimum_filter1d(np.minimum(share, reach).clip(max=1), 15), 15)
