"""The robot as routes see it: a disc, or a footprint that faces along the path."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.footprint import Corners, distances, distances_and_normals
from oacbf_controller.geometry.polyline import resample
from oacbf_controller.route.field import Field

NEIGHBOURS = 8  # discs searched for the nearest one on each side of a disc
PROBE_SPACING = 0.25  # m between the points of an outline whose nearest discs are looked at


class Sides(NamedTuple):
    """For each of n points, the gap to the nearest disc on the left and on the right."""

    gaps: np.ndarray  # (n, 2)
    normals: np.ndarray  # (n, 2, 2): how each grows as the point moves
    levers: np.ndarray  # (n, 2): how each grows as the body turns to the left, m/rad


class Body:
    """A field's discs are grown by `width`: a disc's radius, or half a footprint's width."""

    def __init__(self, radius: float, footprint: Corners | None) -> None:
        self.footprint, self.width = footprint, radius
        if footprint:
            corners = np.array([*footprint, footprint[0]])
            self.width = float(np.ptp(corners[:, 1])) / 2
            sides = (resample(corners[i : i + 2], PROBE_SPACING)[1:] for i in range(len(footprint)))
            self._probes = np.concatenate(list(sides)) @ [1, 1j]

    def gaps(self, field: Field, path: np.ndarray) -> np.ndarray:
        """The gap at each point of a path (n, 2), m."""
        if not self.footprint or len(path) < 2:
            return field.gap(path)
        discs = self.near(field, path)
        gaps = distances(self.footprint, _local(path, discs)) + self.width - discs[..., 2]
        return np.asarray(gaps.min(axis=1))

    def near(self, field: Field, path: np.ndarray) -> np.ndarray:
        """The discs (n, k, 3) that may be the nearest on either side."""
        if not self.footprint:
            return field.nearest(path, NEIGHBOURS)
        probes = (path[:, :2] @ [1, 1j])[:, None] + headings(path)[:, None] * self._probes
        return field.nearest(probes.reshape(-1, 1).view(float), 2).reshape(len(path), -1, 3)

    def sides(self, path: np.ndarray, discs: np.ndarray, length: float = 1.0) -> Sides:
        """`length` is the share of a footprint's own length that counts."""
        local = _local(path, discs)
        if self.footprint:
            corners = tuple((length * x, y) for x, y in self.footprint)
            apart, away = distances_and_normals(corners, local)
            apart += self.width
        else:
            apart = abs(local) + 1e-12
            away = local / apart
        left = (local.imag > 0)[:, None] == [[True], [False]]
        gaps = np.where(left, (apart - discs[..., 2])[:, None], 1e3)
        rows, nearest = np.arange(len(path))[:, None], gaps.argmin(axis=2)
        away, local = away[rows, nearest], local[rows, nearest]
        normals = (-away * headings(path)[:, None])[..., None].view(float)
        return Sides(gaps[rows, (0, 1), nearest], normals, (away.conj() * local).imag)


def headings(path: np.ndarray) -> np.ndarray:
    """The unit direction x + iy of a path at each point."""
    places = path[:, 0] + 1j * path[:, 1]
    steps = np.concatenate([places[1:], places[-1:]]) - np.concatenate([places[:1], places[:-1]])
    return np.asarray(np.exp(1j * np.angle(steps)))


def _local(path: np.ndarray, discs: np.ndarray) -> np.ndarray:
    offsets = (discs[..., 0] - path[:, :1]) + 1j * (discs[..., 1] - path[:, 1:2])
    return np.asarray(offsets * headings(path).conj()[:, None])
