"""A new constraint: a tall cart that must not tip over in a bend, nor speed near a door.

oacbf run examples/tipping.yaml --plot
"""

from typing import Any

import casadi as ca

from oacbf import Robot, Tuning

DOOR = (4.0, 0.0)  # m


def stays_upright(x: Any, u: Any) -> Any:
    """The sideways acceleration, v omega, is within 0.3 m/s^2."""
    return 0.3**2 - (x.v * u.omega) ** 2


def slow_at_the_door(x: Any) -> Any:
    """At most 0.4 m/s at the door, and more the further from it."""
    return 0.4 + 0.2 * ((x.x - DOOR[0]) ** 2 + (x.y - DOOR[1]) ** 2) - x.v


class Cart(Robot):
    name = "cart"
    states = ("x", "y", "theta", "v")
    heading = "theta"
    inputs = ("a", "omega")
    limits = {"a": (-0.5, 0.5), "omega": (-1.0, 1.0), "v": (-1.0, 1.0)}
    tuning = Tuning((0.01, 0.35), state_weights=(50, 50, 0.01, 10), rate_weights=(0.5, 0.5))

    # Each is at least zero where the robot is safe.
    constraints = [stays_upright, slow_at_the_door]

    def dynamics(self, x: Any, u: Any) -> list[Any]:
        return [x.v * ca.cos(x.theta), x.v * ca.sin(x.theta), u.omega, u.a]
