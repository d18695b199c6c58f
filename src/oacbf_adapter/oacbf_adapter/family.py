"""The bases that share one model: differential drives and holonomic ones, of any usual size."""

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.omni import Omni
from oacbf_controller.robots.unicycle import Unicycle

NAME = "bases"
KINDS = (Unicycle, Omni)
SPEEDS, ACCELERATIONS, RADII = (0.2, 2.0), (0.25, 3.0), (0.1, 0.6)
"""What the shared model is trained over: m/s, m/s^2 and m."""
OWN_FEATURES = 16
SIDEWAYS = 1
"""The place of the sideways speed among `own_features`."""
_UNLIMITED = 100.0


def is_base(robot: Robot) -> bool:
    """Whether the robot has the states, inputs and drive of one of the family's kinds."""
    own = robot.drive, robot.states, robot.inputs
    return any(own == (kind.drive, kind.states, kind.inputs) for kind in KINDS)


def _limits(robot: Robot, name: str) -> tuple[float, float]:
    """How far a state or an input reaches backwards and forwards."""
    low, high = robot.limits.get(name, (-_UNLIMITED, _UNLIMITED))
    return min(-low, _UNLIMITED), min(high, _UNLIMITED)


def braking(robot: Robot) -> float:
    """A base's deceleration, m/s^2. For any other robot it is 1."""
    return max(_limits(robot, robot.inputs[0])[0], 1e-3) if is_base(robot) else 1.0


def own_features(robot: Robot, x: np.ndarray) -> list[float]:
    """A base's node in the graph: its two speeds, then its limits and its size."""
    sideways = robot.drive == "omni"
    backwards, forwards = _limits(robot, robot.states[3])
    turning, brake = min(_limits(robot, "omega")), braking(robot)
    across = [min(_limits(robot, name)) * sideways for name in ("vy", "ay")]
    nose = max(corner[0] for corner in robot.footprint) if robot.footprint else robot.radius
    wheels = robot.max_wheel_speed and robot.wheel_separation / robot.max_wheel_speed
    return [
        *(x[3], x[4] if sideways else 0.0, forwards, backwards, robot.cruise_speed),
        *(_limits(robot, robot.inputs[0])[1], brake, *across, turning, wheels * turning),
        *(robot.radius, robot._half_width, nose, robot.margin, x[3] / brake),
    ]


def outside(robot: Robot) -> list[str]:
    """Each way in which a base lies outside the family's ranges, in words."""
    speed, rates = _limits(robot, robot.states[3])[1], _limits(robot, robot.inputs[0])
    sizes = [
        ("top speed", [speed], SPEEDS, "m/s"),
        ("acceleration", rates, ACCELERATIONS, "m/s^2"),
        ("radius", [robot.radius], RADII, "m"),
    ]
    return [
        f"{name} ({low:g} to {high:g} {unit})"
        for name, values, (low, high), unit in sizes
        if not all(low - 1e-9 <= value <= high + 1e-9 for value in values)
    ]
