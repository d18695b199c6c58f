"""A quadrotor linearised about hover, among vertical cylinders."""

from typing import Any

import casadi as ca

from oacbf_controller.robots.base import Backup, Expressions, Robot, clip, near_rest
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning

MASS, INERTIA, ARM, DRAG, GRAVITY = 3.0, 0.5, 0.3, 0.1, 9.8
_GENTLE, _HARD = (1.6, 2.0, 24.0, 9.0), (1.9, 4.2, 52.0, 10.5)  # in 1/s, m/s^2, 1/s^2 and 1/s
_CURLS = (0.0, 0.6, -0.6)  # of a stop: the velocity asked for, across the one that it has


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
        return self._steer(x, velocity, *_GENTLE)

    def _steer(
        self,
        x: Any,
        velocity: Expressions,
        gain: float,
        hardest: float,
        stiffness: float,
        damping: float,
    ) -> Expressions:
        pitch = clip(gain * (velocity[0] - x.vx), -hardest, hardest) / GRAVITY
        roll = clip(gain * (x.vy - velocity[1]), -hardest, hardest) / GRAVITY
        pitching = (stiffness * (pitch - x.pitch) - damping * x.pitch_rate) * INERTIA / ARM / 2
        rolling = (stiffness * (roll - x.roll) - damping * x.roll_rate) * INERTIA / ARM / 2
        lift = clip(2 * (velocity[2] - x.vz), -1, 1) * MASS / 4
        yawing = -x.yaw_rate * INERTIA / DRAG / 4
        odd, even = lift + yawing, lift - yawing
        return [odd + rolling, even + pitching, odd - rolling, even - pitching]

    def evasions(self, x: Any) -> list[Expressions]:
        return [self.track(x, [0, 0, 0])]

    def backups(self, x: Any) -> list[Backup]:
        """Stops, straight or curling to a side. The reach is twice that of the linear loop."""
        if not all(self.limits[name][0] < 0 < self.limits[name][1] for name in self.inputs):
            return []
        reach = 1.25 * ca.sqrt(x.vx**2 + x.vy**2 + x.vz**2) + 4.6 * ca.sqrt(x.roll**2 + x.pitch**2)
        reach += 0.5 * ca.sqrt(x.roll_rate**2 + x.pitch_rate**2) + 0.1 * ca.fabs(x.yaw_rate)
        low, high = self.live.limits["u1"]
        linear = 0.05 * ca.fmin(ca.fmin(-low, high), 1)
        straight, *curling = (self._steer(x, [-k * x.vy, k * x.vx, 0], *_HARD) for k in _CURLS)
        region = near_rest(reach, linear), 2 * ca.fabs(x.yaw_rate)
        return [Backup(straight, *region), *map(Backup, curling)]
