"""What the navigator plans round besides the obstacles that it is told of now."""

import math

import numpy as np

from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.route.field import Field

STILL = 0.08  # m/s: anything faster will be elsewhere, and is left to the barriers
SEVERAL = 3  # movers that make a crowd, in which what stands may not stand for long
CLOSED_FOR = 30.0  # s: how long a gap that stalled the robot is avoided
MAX_REMEMBERED = 20_000
BEARINGS = 180  # in which it is judged what hides what


def standing(obstacles: Obstacles) -> Obstacles:
    """The obstacles that do not move."""
    return obstacles[obstacles.speeds < STILL]


def _hidden(things: Obstacles, behind: Obstacles, position: np.ndarray) -> np.ndarray:
    """Whether each thing has a nearer one of the others at its bearing from the position."""
    own, other = ((each.centers - position[:2]) @ [1, 1j] for each in (things, behind))
    nearest = np.full(BEARINGS, np.inf)
    for side in (-0.7j, 0, 0.7j):
        edges = other + side * behind.radii * np.exp(1j * np.angle(other))
        np.minimum.at(nearest, (np.angle(edges) * BEARINGS // math.tau).astype(int), abs(other))
    return np.asarray(nearest[(np.angle(own) * BEARINGS // math.tau).astype(int)] < abs(own))


class Memory:
    """Obstacles that earlier plans of this trip went round, and gaps that proved impassable.

    A sensor forgets a dead end once the robot has left it, and would lead the robot back in.
    """

    def __init__(self, sight: float):
        self._sight = sight
        self._seen = NO_OBSTACLES
        self._closed: list[tuple[float, np.ndarray]] = []

    def recall(self, present: Obstacles, position: np.ndarray) -> Obstacles:
        """The obstacles of the past that are out of sight and that no present one stands for."""
        far = np.linalg.norm(self._seen.centers - position[:2], axis=1) > self._sight
        seen = self._seen[far | _hidden(self._seen, present, position)]
        self._seen = seen[Field(present.centers, present.radii).gap(seen.centers) > 0.05]
        return self._seen

    def note(self, present: Obstacles) -> None:
        """Keep the present obstacles with those just recalled."""
        self._seen = (self._seen + present)[-MAX_REMEMBERED:]

    def forget(self) -> None:
        """Drop the obstacles of the past."""
        self._seen = self._seen[:0]

    def doubt(self, present: Obstacles, position: np.ndarray) -> bool:
        """Drops those that nothing hides from the position, and says whether there were any."""
        count, self._seen = len(self._seen), self._seen[_hidden(self._seen, present, position)]
        return len(self._seen) < count

    def close(self, point: np.ndarray, now: float) -> None:
        """Avoid the gap at this point for a while."""
        self._closed.append((now, point[:2]))

    def closed(self, now: float) -> Obstacles:
        """A point obstacle in each gap that is being avoided."""
        self._closed = [entry for entry in self._closed if 0 <= now - entry[0] < CLOSED_FOR]
        return Obstacles.of(np.reshape([point for _, point in self._closed], (-1, 2)), 0.0)
