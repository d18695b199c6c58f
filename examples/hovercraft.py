"""A hovercraft: it slides sideways in a turn, and has only a weak thruster against that.

oacbf run examples/hovercraft.yaml --plot    # works at once, on rollouts alone
oacbf train examples/hovercraft.py           # writes hovercraft.safetensors beside this file
"""

from typing import Any

import casadi as ca

from oacbf import DT, Robot, Training, Tuning

FORWARD_DRAG, SIDE_DRAG = 0.3, 0.6  # 1/s


class Hovercraft(Robot):
    name = "hovercraft"

    # The position comes first. The two speeds are along and across the hull.
    states = ("x", "y", "theta", "surge", "sway")
    heading = "theta"
    inputs = ("thrust", "side_thrust", "turn_rate")
    limits = {
        "thrust": (-0.6, 1.0),  # m/s^2
        "side_thrust": (-0.3, 0.3),
        "turn_rate": (-1.0, 1.0),  # rad/s
        "surge": (-0.5, 1.5),  # m/s
    }
    radius = 0.3
    cruise_speed = 1.5

    tuning = Tuning(
        gain_range=(0.02, 0.5),
        order=2,  # thrust reaches the distance to an obstacle at its second derivative
        # The MPC's cost: on each state's distance from the goal at rest, and each input's change.
        state_weights=(50, 50, 5, 10, 10),
        rate_weights=(0.5, 0.5, 0.5),
    )

    # The situations that it learns from. States that are not named start at zero.
    training = Training(starts={"theta": (-1.6, 1.6), "surge": (-0.3, 1.5), "sway": (-0.4, 0.4)})

    def dynamics(self, x: Any, u: Any) -> list[Any]:
        cos, sin = ca.cos(x.theta), ca.sin(x.theta)
        return [
            x.surge * cos - x.sway * sin,
            x.surge * sin + x.sway * cos,
            u.turn_rate,
            u.thrust - FORWARD_DRAG * x.surge + u.turn_rate * x.sway,
            u.side_thrust - SIDE_DRAG * x.sway - u.turn_rate * x.surge,
        ]

    def evasions(self, x: Any) -> list[list[Any]]:
        """How to stop when nothing else is safe. Inputs are clipped to their limits."""
        return [[-x.surge / DT, -x.sway / DT, 0]]
