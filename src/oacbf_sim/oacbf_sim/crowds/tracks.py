"""Discs that follow tracks, and the ETH/UCY text format that people's tracks come in."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from oacbf_controller.config.files import read_text
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles

PERSON = 0.25  # m of radius
FRAME_RATE = 25.0  # of the ETH and UCY files' frame numbers
LONGEST_GAP = 2.0  # s without a row after which someone has left, and comes back
_LOOKING_BACK = 0.4  # s over which a velocity is taken, as a tracker would
_COLUMNS = {
    "frame": "frame frame_id frameid",
    "id": "id ped ped_id pedestrian person agent agent_id track_id",
    "x": "x pos_x",
    "y": "y pos_y",
}


class Tracks:
    """Each track is rows of (time, x, y), s and m. Its disc exists from the first to the last."""

    def __init__(
        self, tracks: Sequence[np.ndarray] = (), radii: Sequence[float] | float = PERSON
    ) -> None:
        self.tracks, self.radii = list(tracks), np.broadcast_to(radii, len(tracks)).astype(float)
        self.begins, self.ends = (np.array([track[i, 0] for track in tracks]) for i in (0, -1))
        # All tracks lie end to end on one axis of time, so that one interpolation serves.
        self._offsets = np.cumsum(self.ends - self.begins + 1) - self.ends
        rows = np.vstack([np.zeros((0, 3)), *tracks])
        self._keys = rows[:, 0] + np.repeat(self._offsets, [len(track) for track in tracks])
        self._places = rows[:, 1] + 1j * rows[:, 2]

    def __len__(self) -> int:
        return len(self.tracks)

    def present(self, time: float) -> np.ndarray:
        """The numbers of those that exist at this time."""
        return np.flatnonzero((self.begins <= time) & (time <= self.ends))

    def places(self, numbers: np.ndarray | np.integer, time: np.ndarray | float) -> np.ndarray:
        """Where these are, as x + iy. Before and after its time, each is at its track's end."""
        times = np.clip(time, self.begins[numbers], self.ends[numbers]) + self._offsets[numbers]
        return np.asarray(np.interp(times, self._keys, self._places) if len(self) else times + 0j)

    def discs(self, time: float) -> Obstacles:
        """Those that exist at this time, each with its recent velocity."""
        numbers = self.present(time)
        now, span = (
            self.places(numbers, time),
            np.minimum(time - self.begins[numbers], _LOOKING_BACK),
        )
        velocities = (now - self.places(numbers, time - _LOOKING_BACK)) / np.maximum(span, 0.01)
        return Obstacles(
            np.column_stack(
                [now.real, now.imag, self.radii[numbers], velocities.real, velocities.imag]
            )
        )

    def between(self, start: float, end: float) -> "Tracks":
        """Those that exist at some time in this span, with `start` as time 0."""
        numbers = np.flatnonzero((self.begins <= end) & (self.ends >= start))
        return Tracks(
            [self.tracks[i] - (start, 0, 0) for i in numbers], self.radii[numbers].tolist()
        )

    def __add__(self, other: "Tracks") -> "Tracks":
        return Tracks(self.tracks + other.tracks, [*self.radii, *other.radii])


def read_tracks(path: Path, frame_rate: float = FRAME_RATE) -> list[np.ndarray]:
    """The tracks in a text file with the columns frame, id, x and y. Its first frame is time 0.

    Spaces, tabs, commas or semicolons part the columns, rows come in any order, and a header may
    give the columns another order or add more.
    """
    columns, width = [0, 1, 2, 3], 4
    rows: dict[tuple[str, float], tuple[float, float]] = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        fields = _fields(line)
        try:
            if not any(fields):
                continue
            if not rows and width == 4 and not any(map(_is_number, fields)):
                columns, width = _named_columns(fields), len(fields)
                continue
            if len(fields) != width:
                raise InputError(f"{len(fields)} columns, expected {width}: frame, id, x and y")
            frame, person, x, y = (fields[column] for column in columns)
            if not all(_is_number(each) and abs(float(each)) < 1e12 for each in (frame, x, y)):
                raise InputError("the frame, x and y must be finite numbers with a decimal point")
            key = (str(float(person)) if _is_number(person) else person, float(frame))
            if rows.setdefault(key, (float(x), float(y))) != (float(x), float(y)):
                raise InputError(f"id {person:.20} is in two places in frame {frame}")
        except InputError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
    if not rows:
        raise InputError(f"{path}: no tracks; expected rows of frame, id, x and y")
    keys = sorted(rows)
    table = np.array([(key[1], *rows[key]) for key in keys])
    table[:, 0] = (table[:, 0] - table[:, 0].min()) / frame_rate
    other = [a[0] != b[0] for a, b in pairwise(keys)]
    return np.split(
        table, np.flatnonzero((np.diff(table[:, 0]) > LONGEST_GAP) | np.array(other, bool)) + 1
    )


def _fields(line: str) -> list[str]:
    line = line.partition("#")[0].strip()
    separator = ";" if ";" in line else "," if "," in line and "\t" not in line else r"\s+"
    return (
        [field.strip().strip("\"'") for field in re.split(separator, line.rstrip(",;"))]
        if line
        else []
    )


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _named_columns(header: list[str]) -> list[int]:
    names = [name.lower() for name in header]
    found = [
        next((i for i, n in enumerate(names) if n in each.split()), None)
        for each in _COLUMNS.values()
    ]
    if None in found:
        raise InputError(f"the header must name the columns frame, id, x and y, got {header!s:.80}")
    return [index for index in found if index is not None]
