"""Between messages and arrays. A message that cannot be used raises InputError."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from numpy.typing import ArrayLike
from std_msgs.msg import Header

from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_msgs import msg

MAX_OBSTACLES = 100_000
MAX_POSES = 100_000
MAX_MAGNITUDE = 1e10
_LAST_SECOND = 2**31 - 1


def seconds(stamp: Time) -> float:
    """A stamp in seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def to_stamp(time: float) -> Time:
    """Seconds as a stamp, kept within what one can hold."""
    whole, rest = divmod(round(min(max(time, 0), _LAST_SECOND) * 1e9), 10**9)
    return Time(sec=whole, nanosec=rest)


def floats(values: ArrayLike) -> "array[float]":
    """What a float64[] field takes without looking at each entry."""
    return array("d", np.asarray(values, dtype=float).tobytes())


def finite(values: Any, what: str) -> np.ndarray:
    """The values as an array, if each is a number that a robot could meet."""
    result = np.array(values, dtype=float)
    if not (np.abs(result) <= MAX_MAGNITUDE).all():
        problem = f"a number over {MAX_MAGNITUDE:g}" if np.isfinite(result).all() else "NaN or Inf"
        raise InputError(f"{problem} in {what}")
    return result


def vector(values: Sequence[float], names: Sequence[str]) -> np.ndarray:
    """One finite number for each name."""
    if len(values) != len(names):
        raise InputError(f"got {len(values)} values, expected {len(names)}: {', '.join(names)}")
    result = np.array(values, dtype=float)
    if not (usable := np.abs(result) <= MAX_MAGNITUDE).all():
        finite(result, names[int(usable.argmin())])
    return result


def state_message(header: Header, x: ArrayLike) -> msg.State:
    """From a state (n,)."""
    return msg.State(header=header, values=floats(x))


def obstacles_message(header: Header, obstacles: Obstacles) -> msg.Obstacles:
    """One array for each column of the discs."""
    x, y, radius, vx, vy = (floats(column) for column in obstacles.rows.T)
    return msg.Obstacles(header=header, x=x, y=y, radius=radius, vx=vx, vy=vy)


def read_obstacles(message: msg.Obstacles) -> Obstacles:
    """The message's discs, checked, in its own frame."""
    count = len(message.x)
    if count > MAX_OBSTACLES:
        raise InputError(f"{count:,} obstacles, and the limit is {MAX_OBSTACLES:,}")
    obstacles = np.zeros((count, 5))
    moving = ("vx", "vy") if len(message.vx) or len(message.vy) else ()
    for column, name in enumerate(("x", "y", "radius", *moving)):
        values = getattr(message, name)
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} entries and x has {count}")
        obstacles[:, column] = values
    if not (usable := np.abs(obstacles) <= MAX_MAGNITUDE).all():
        finite(obstacles, f"obstacle {usable.all(axis=1).argmin()}")
    return Obstacles.checked(obstacles)


def to_quaternion(yaw: float) -> Quaternion:
    """A turn about z, rad."""
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def to_yaw(q: Quaternion) -> float:
    """The heading of an orientation, rad."""
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
