"""An observation laid out in the odometry frame."""

from dataclasses import dataclass

import numpy as np

from oacbf_bridge.sources.base import Observation


@dataclass(frozen=True)
class Sweep:
    """An observation in the odometry frame, counter-clockwise. Points are complex: x + iy."""

    stamp: float
    origin: complex
    returns: np.ndarray
    start: float  # bearing of the first ray
    bearings: np.ndarray  # of each ray, from `start`, ascending
    free: np.ndarray  # how far each ray proves the space empty; 0 where it proves nothing
    spacing: float
    blind: float  # nothing nearer than this can be measured

    def depth(self, points: np.ndarray, rays: int = 1) -> np.ndarray:
        """How far beyond each point the laser saw, m, by the least of `rays` rays on each side.

        Positive: the point is in empty space. About 0: it is on a surface. Negative: it is hidden
        behind one. NaN: the laser does not look there, or those rays measured nothing.
        """
        offset = points - self.origin
        distance = np.abs(offset)
        bearing = (np.angle(offset) - self.start) % (2 * np.pi)
        after = np.searchsorted(self.bearings, bearing, side="right")
        free = self.free.take(after + np.arange(-rays, rays)[:, None], mode="wrap").min(axis=0)
        unknown = (free == 0) | (distance < self.blind)
        if 2 * np.pi - self.bearings[-1] > 2.5 * self.spacing:
            unknown |= after == len(self.bearings)
        return np.where(unknown, np.nan, free - distance)


def lay_out(
    seen: Observation, stamp: float, position: np.ndarray | complex, heading: np.ndarray | float
) -> Sweep:
    """Place what was seen at `stamp` from the robot's pose: one pose, or one for each ray."""
    free, rays, mount = seen.free, np.arange(len(seen.free)), complex(*seen.origin)
    position, heading = (np.broadcast_to(each, rays.shape) for each in (position, heading))
    local, step = seen.points @ [1, 1j], abs(seen.increment) or 1.0
    turned = np.sign(seen.increment) * (np.angle(local - mount) - seen.first) + step / 2
    ray = np.minimum(turned % (2 * np.pi) // step, rays[-1]).astype(int)  # that met each point
    points = position[ray] + local * np.exp(1j * heading[ray])
    angles = heading + seen.first + seen.increment * rays
    if angles[-1] < angles[0]:
        angles, free, points = angles[::-1], free[::-1], points[::-1]
    return Sweep(
        stamp=stamp + seen.ray_period * rays[-1] / 2,
        origin=complex(np.mean(position + mount * np.exp(1j * heading))),
        returns=points,
        start=float(angles[0]),
        bearings=np.maximum.accumulate(angles - angles[0]),
        free=free,
        spacing=abs(seen.increment),
        blind=seen.blind,
    )
