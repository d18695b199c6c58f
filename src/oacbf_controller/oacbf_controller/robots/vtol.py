"""A quadplane in the vertical plane: two lift rotors, a pusher and an elevator."""

import math
from typing import Any

import casadi as ca

from oacbf_controller.robots.base import Expressions, Robot, clip
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning

MASS, INERTIA, GRAVITY = 11.0, 1.135, 9.81
WING_AREA, CHORD, AIR_DENSITY = 0.55, 0.18994, 1.2682
ROTOR_THRUST, PUSHER_THRUST, ROTOR_ARM = 70.0, 60.0, 0.5
STALL, STALL_SHARPNESS = math.radians(15), 50.0
HOVER = MASS * GRAVITY / ROTOR_THRUST / 2


class Vtol(Robot):
    name = "vtol"
    states = ("x", "z", "theta", "vx", "vz", "q")
    inputs = ("front", "rear", "pusher", "elevator")
    limits = {
        **dict.fromkeys(inputs[:3], (0.0, 1.0)),
        "elevator": (-0.5, 0.5),
        "theta": (-math.radians(30), math.radians(30)),
        "vx": (-20.0, 20.0),
        "vz": (-5.0, math.inf),
    }
    trim = (HOVER, HOVER, 0.0, 0.0)
    tilt = "theta"
    radius = 0.6
    margin = 0.05
    goal_tolerance = 1.0
    cruise_speed = 5.0
    ground = 0.0
    substeps = 10
    outline = (
        (1, 0),
        (0.5, 0.2),
        (-0.6, 0.12),
        (-0.85, 0.5),
        (-1, 0.5),
        (-0.95, -0.1),
        (0.6, -0.15),
    )

    tuning = Tuning(
        gain_range=(0.05, 0.35),
        horizon=30,
        state_weights=(10, 10, 250, 10, 10, 50),
        rate_weights=(0.5, 0.5, 0.5, 50_000),
        reach=100.0,
        look_ahead=3.0,
    )
    adaptation = Adaptation(update_period=1.0, search_steps=(300, 1500))
    training = Training(
        starts={"z": (5, 13), "theta": (-0.05, 0.2), "vx": (0, 19), "vz": (-1, 1)},
        goals={"x": (5, 80), "z": (0.5, 12)},
        risk_decay=0.2,
        rollouts=3000,
        calibration_rollouts=1000,
    )
    baselines = Baselines({"low": 0.06, "best": 0.08}, suites=False)

    def dynamics(self, x: Any, u: Any) -> Expressions:
        return _rates(x, u, x.vx, ca.hypot(x.vx, x.vz))

    def model(self, x: Any, u: Any) -> Expressions:
        # The angle of attack has no derivative in hover, so the air fades out below 1 m/s.
        squared = x.vx**2 + x.vz**2
        faded = ca.sqrt(squared + 1e-6) * squared**2 / (squared**2 + 0.1)
        return _rates(x, u, x.vx + 1e-9, faded)

    def evasions(self, x: Any) -> list[Expressions]:
        pitch = clip(0.12 * x.vx, -0.4, 0.4)
        turning = (40 * (pitch - x.theta) - 12 * x.q) * INERTIA / (2 * ROTOR_THRUST * ROTOR_ARM)
        lift = clip(HOVER / ca.fmax(ca.cos(x.theta), 0.5) - 0.2 * x.vz, 0.1, 0.9)
        return [[lift + turning, lift - turning, 0, 0]]


def _rates(x: Any, u: Any, vx: Any, airspeed: Any) -> Expressions:
    """Drag opposes the velocity, and lift is normal to it."""
    cos, sin = ca.cos(x.theta), ca.sin(x.theta)
    forward, down = vx * cos + x.vz * sin, vx * sin - x.vz * cos
    attack = ca.atan2(down, forward)
    below_stall = 1 - ca.tanh(STALL_SHARPNESS / 2 * (attack - STALL))
    attached = below_stall * (1 + ca.tanh(STALL_SHARPNESS / 2 * (attack + STALL))) / 4
    lift = attached * (0.23 + 5.61 * attack) + (1 - attached) * ca.sin(2 * attack)
    lift += 0.13 * u.elevator
    drag = 0.043 + 0.03 * attack**2
    moment = 0.0135 - 2.74 * attack - 0.99 * u.elevator
    air = AIR_DENSITY * WING_AREA / 2 * airspeed
    push, up = PUSHER_THRUST * u.pusher, ROTOR_THRUST * (u.front + u.rear)
    force_x = air * (-drag * x.vx - lift * x.vz) + cos * push - sin * up
    force_z = air * (lift * x.vx - drag * x.vz) + sin * push + cos * up
    torque = air * airspeed * CHORD * moment + ROTOR_THRUST * ROTOR_ARM * (u.front - u.rear)
    return [x.vx, x.vz, x.q, force_x / MASS, force_z / MASS - GRAVITY, torque / INERTIA]
