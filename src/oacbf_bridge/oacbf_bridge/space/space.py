"""What all the sources together know of the space round the robot."""

from dataclasses import replace
from typing import Any

import numpy as np

from oacbf_bridge.odometry import Motion
from oacbf_bridge.options import BridgeOptions, SourceOptions
from oacbf_bridge.reckoner import Reckoner
from oacbf_bridge.sources.base import Observation, as_points
from oacbf_bridge.space.cover import Cover
from oacbf_bridge.space.seen import CELL, LONGEST_REACH, Seen
from oacbf_bridge.space.sweep import lay_out, ray_of_each_point
from oacbf_bridge.space.tracker import Tracker
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.footprint import distances
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.route.memory import SEVERAL

_SKIN = 0.005  # m outside the footprint within which a return is from the robot itself
_FROZEN = (10, 0.02)  # returns that repeat exactly over this many m or rad are not measurements
_CLOSE = 0.4  # m from the body within which nothing is forgotten for its age


class _Channel:
    """One source's own memory. No other source clears it, since none sees quite the same."""

    def __init__(self, options: BridgeOptions, own: SourceOptions) -> None:
        self.cover = Cover(options.scan_resolution, own.observation_persistence)
        self.tracker = Tracker() if options.track_motion else None
        self.last: tuple[np.ndarray, complex, float] | None = None
        """The returns, and the pose from which they first came."""
        self.frozen = False


class Space:
    """Remembers in a frame that no jump of the odometry moves, and answers in the odometry's."""

    def __init__(self, robot: Robot, options: BridgeOptions, reckoner: Reckoner) -> None:
        self._robot, self._options, self._reckoner = robot, options, reckoner
        self._channels: dict[str, _Channel] = {}
        self._seen = Seen(max(options.observation_persistence, 2 * options.timeout))
        self._edge: np.ndarray | None = None
        self._started = False
        self.reach = LONGEST_REACH
        """How far round the robot free space is kept, m."""
        self.own_returns: dict[str, int] = {}
        """How many of each source's latest returns were from the robot itself."""

    def is_body(self, places: np.ndarray) -> np.ndarray:
        """Whether each place x + iy in the robot's frame is on the robot."""
        robot, places = self._robot, places - self._options.center_offset
        gaps = distances(robot.footprint, places) if robot.footprint else abs(places) - robot.radius
        return np.asarray(gaps < _SKIN)

    def add(self, name: str, seen: Observation, stamp: float, now: float) -> None:
        """Takes what a source saw at `stamp`. Raises InputError if that says nothing."""
        channel = self._channels.setdefault(
            name, _Channel(self._options, self._options.source(name))
        )
        seen = self._without_body(name, _checked(seen))
        if not (len(seen.points) or seen.free.any()):
            raise InputError("none of its readings is usable")
        rays = np.arange(len(seen.free) if seen.ray_period else 1)
        times = np.minimum(stamp + seen.ray_period * rays, max(now, stamp))
        centre, heading = self._reckoner.frame.undo(*self._reckoner.poses(times))
        if _is_frozen(channel, seen, centre[0], heading[0]):
            raise InputError("its readings repeat exactly while the robot moves")
        position = centre - self._options.center_offset * np.exp(1j * heading)
        sweep = lay_out(seen, stamp, position, heading)
        moving, crowded = np.zeros(len(sweep.returns), bool), False
        if channel.tracker:
            moving = channel.tracker.add(sweep, 3 * self._reckoner.heading_noise)
            crowded = len(channel.tracker.discs(sweep.stamp)) >= SEVERAL
        near = max(self._robot.radius + abs(centre[0] - sweep.origin) + _CLOSE, seen.blind + CELL)
        places = (channel.cover.discs.centers @ [1, 1j] - position[0]) * np.exp(-1j * heading[0])
        channel.cover.drop(self._on_the_body(places))  # nothing can be there
        self._seen.follow(centre[0])
        self._seen.forget(channel.cover.add(sweep, ~moving, near, crowded))
        self._seen.add(sweep, self.reach)
        self._edge = None

    def obstacles(self, time: float) -> Obstacles:
        """The discs where they will be at `time`, s."""
        parts = [channel.cover.discs for channel in self._channels.values()]
        parts += [c.tracker.discs(time) for c in self._channels.values() if c.tracker]
        return self._reckoner.frame.move_discs(sum(parts, NO_OBSTACLES))

    def unseen(self, motion: Motion) -> Obstacles:
        """Discs along the edge of the space that has been seen free, round the robot."""
        frame = self._reckoner.frame
        if self._edge is None:
            centre, heading = frame.undo(motion.position, motion.heading)
            turn, offset = np.exp(-1j * heading), self._options.center_offset
            self._seen.follow(centre)
            # So that a robot can start at all, it may turn on the spot where it first stands.
            self._seen.claim(
                centre,
                self._robot.radius + CELL,
                motion.time,
                lambda places: (
                    self.is_body((places - centre) * turn + offset) | (not self._started)
                ),
            )
            standing = sum((c.cover.discs for c in self._channels.values()), NO_OBSTACLES)
            self._edge = self._seen.edge(
                centre, self.reach, motion.time, standing.centers @ [1, 1j]
            )
            self._started = True
        return frame.move_discs(Obstacles.of(as_points(self._edge), CELL / 2))

    def _on_the_body(self, places: np.ndarray) -> np.ndarray:
        own = abs(places - self._options.center_offset) < self._robot.radius + _SKIN
        own[own] = self.is_body(places[own])
        return np.asarray(own)

    def _without_body(self, name: str, seen: Observation) -> Observation:
        own = self._on_the_body(seen.points @ [1, 1j])
        self.own_returns[name] = int(own.sum())
        if not own.any() or type(seen) is not Observation:
            return seen
        free = seen.free.copy()
        free[ray_of_each_point(seen)[own]] = 0
        return replace(seen, points=seen.points[~own], free=free)


def _checked(seen: Any) -> Observation:
    """With its arrays as arrays. A source may be a user's."""
    try:
        points, free = np.array(seen.points, float).reshape(-1, 2), np.array(seen.free, float)
        numbers = [seen.first, seen.increment, *seen.origin, seen.blind, seen.ray_period]
        if free.ndim == 1 and len(free) and np.isfinite([*numbers, points.sum()]).all():
            return replace(seen, points=points, free=np.where(free > 0, free.clip(max=1e6), 0.0))
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError(
        "an Observation needs finite points (N, 2), angles, origin and at least one ray"
    )


def _is_frozen(channel: _Channel, seen: Observation, centre: complex, heading: float) -> bool:
    last, count = channel.last, len(seen.points)
    # A cone's returns are all one measurement, which may well repeat.
    varied = count >= _FROZEN[0] and len(np.unique(seen.free)) >= _FROZEN[0] // 2
    if last and varied and np.array_equal(seen.points, last[0]):
        channel.frozen |= max(abs(centre - last[1]), abs(heading - last[2])) > _FROZEN[1]
    else:
        channel.last, channel.frozen = (seen.points, centre, heading), False
    return channel.frozen
