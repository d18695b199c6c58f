"""A quadrotor linearised about hover, among vertical cylinders."""

from typing import Any

from oacbf_controller.robots.base import Expressions, Robot, clip
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning

MASS, INERTIA, ARM, DRAG, GRAVITY = 3.0, 0.5, 0.3, 0.1, 9.8


class Quad3D(Robot):
    name = "quad3d"
    states = (
        *("x", "y", "z", "roll", "pitch", "yaw"),
        *("vx", "vy", "vz", "roll_rate", "pitch_rate", "yaw_rate"),
    )
    inputs = ("u1", "u2", "u3", "u4")
    limits = dict.fromkeys(inputs, (-2.0, 5.0))
    dimensions = 3
    tilt = "yaw"
    drive = "holonomic"
    cruise_speed = 1.5
    outline = (
        *((1, 0), (0.2, 0.2), (0, 1), (-0.2, 0.2)),
        *((-1, 0), (-0.2, -0.2), (0, -1), (0.2, -0.2)),
    )

    tuning = Tuning(
        gain_range=(0.05, 0.99),
        state_weights=(30, 30, 5, 20, 20, 1, 10, 10, 10, 20, 20, 1),
        route_weights=(0, 0, 5, 20, 20, 1, 40, 40, 10, 8, 8, 1),
        rate_weights=(1, 1, 1, 1),
        look_ahead=2.0,
        # The inputs reach the position at the fourth derivative. `order: 1` gives the paper's
        # one-step barrier, which they can hardly move.
        order=4,
        gain_count=1,
    )
    # It slows early, so only a rollout that arrives tells the time.
    adaptation = Adaptation(certificate_horizon=12.0)
    training = Training(
        {
            "roll": (-0.1, 0.1),
            "pitch": (-0.1, 0.1),
            "vx": (-0.8, 0.8),
            "vy": (-0.8, 0.8),
            "vz": (-0.3, 0.3),
        },
        risk_decay=0.01,
        calibration_rollouts=200_000,
    )
    baselines = Baselines({"best": 0.45})

    def dynamics(self, x: Any, u: Any) -> Expressions:
        return [
            *x[6:],
            GRAVITY * x.pitch,
            -GRAVITY * x.roll,
            sum(u) * (1 / MASS),
            ARM / INERTIA * (u.u1 - u.u3),
            ARM / INERTIA * (u.u2 - u.u4),
            DRAG / INERTIA * (u.u1 - u.u2 + u.u3 - u.u4),
        ]

    def track(self, x: Any, velocity: Expressions) -> Expressions:
        pitch = clip(1.6 * (velocity[0] - x.vx), -2, 2) / GRAVITY
        roll = clip(1.6 * (x.vy - velocity[1]), -2, 2) / GRAVITY
        pitching = (24 * (pitch - x.pitch) - 9 * x.pitch_rate) * INERTIA / ARM / 2
        rolling = (24 * (roll - x.roll) - 9 * x.roll_rate) * INERTIA / ARM / 2
        lift = clip(2 * (velocity[2] - x.vz), -1, 1) * MASS / 4
        yawing = -x.yaw_rate * INERTIA / DRAG / 4
        odd, even = lift + yawing, lift - yawing
        return [odd + rolling, even + pitching, odd - rolling, even - pitching]

    def evasions(self, x: Any) -> list[Expressions]:
        return [self.track(x, [0, 0, 0])]
