"""A quadrotor in the vertical plane."""

from typing import Any

import casadi as ca

from oacbf_controller.robots.base import Backup, Expressions, Robot, Target, clip, near_rest
from oacbf_controller.robots.groups import Baselines, Training, Tuning

MASS, INERTIA, ARM, GRAVITY = 1.0, 0.05, 0.3, 9.81
_GENTLE, _HARD = (3.0, 14.0, 6.0), (4.2, 10.5, 16.0)  # m/s^2 sideways, 1/s, and rad/s^2 in a turn
_CURLS = (0.0, 0.5, -0.5, 1.0, -1.0)  # the velocity that a stop asks for, across the present one


class Quad2D(Robot):
    name = "quad2d"
    states = ("x", "z", "theta", "vx", "vz", "q")
    inputs = ("thrust_right", "thrust_left")
    limits = {"thrust_right": (2.5, 5.5), "thrust_left": (2.5, 5.5)}
    trim = (MASS * GRAVITY / 2, MASS * GRAVITY / 2)
    tilt = "theta"
    drive = "holonomic"
    cruise_speed = 1.5
    outline = ((1, 0.3), (0.5, 0.3), (0.3, 0.05), (-0.3, 0.05), (-0.5, 0.3), (-1, 0.3), (0, -0.3))

    tuning = Tuning(
        gain_range=(0.01, 0.99),
        state_weights=(25, 25, 50, 10, 10, 50),
        route_weights=(0, 0, 50, 40, 40, 10),
        rate_weights=(0.5, 0.5),
    )
    training = Training({"theta": (-0.2, 0.2), "vx": (-1.0, 1.0), "vz": (-0.8, 0.8)})
    baselines = Baselines({"best": 0.2, "decay_qp": 3.5, "decay_mpc": 0.05}, qp_baselines=True)

    def dynamics(self, x: Any, u: Any) -> Expressions:
        thrust = (u.thrust_right + u.thrust_left) / MASS
        torque = ARM / INERTIA * (u.thrust_right - u.thrust_left)
        ax, az = -ca.sin(x.theta) * thrust, ca.cos(x.theta) * thrust - GRAVITY
        return [x.vx, x.vz, x.q, ax, az, torque]

    def nominal(self, x: Any, target: Target) -> Expressions:
        dx, dz = target.x - x.x, target.y - x.z
        scale = target.speed / ca.fmax(ca.hypot(dx, dz), target.speed)
        return self.track(x, [scale * dx, scale * dz])

    def track(self, x: Any, velocity: Expressions) -> Expressions:
        return self._steer(x, velocity, *_GENTLE)

    def _steer(
        self, x: Any, velocity: Expressions, sideways: float, damping: float, turning: float
    ) -> Expressions:
        ax = clip(2.5 * (velocity[0] - x.vx), -sideways, sideways)
        az = clip(4 * (velocity[1] - x.vz), -3, 3) + GRAVITY
        turn = clip(60 * (ca.atan2(-ax, az) - x.theta) - damping * x.q, -turning, turning)
        difference = turn * INERTIA / ARM / 2
        low, high = self.live.limits["thrust_right"]
        spare = ca.fabs(difference)  # attitude comes before height when the rotors saturate
        each = clip(MASS * az / ca.fmax(ca.cos(x.theta), 0.5) / 2, low + spare, high - spare)
        return [each + difference, each - difference]

    def evasions(self, x: Any) -> list[Expressions]:
        return [self.track(x, [0, 0])]

    def backups(self, x: Any) -> list[Backup]:
        """Stops, straight or curling to a side. The reach is twice that of the linearised loop."""
        hover, (low, high) = MASS * GRAVITY / 2, self.live.limits["thrust_right"]
        if not all(self.limits[name][0] < hover < self.limits[name][1] for name in self.inputs):
            return []
        reach = 0.8 * ca.hypot(x.vx, x.vz) + 2 * ca.fabs(x.theta) + 0.15 * ca.fabs(x.q)
        linear = 0.05 * ca.fmin(ca.fmin(high - hover, hover - low) / 0.5, 1)
        straight, *curling = (self._steer(x, [-k * x.vz, k * x.vx], *_HARD) for k in _CURLS)
        gentle = Quad2D.track(self, x, [0, 0])
        return [Backup(straight, near_rest(reach, linear), reach), *map(Backup, (*curling, gentle))]
