"""The dynamic unicycle: a differential drive whose inputs are acceleration and turn rate."""

from typing import Any

import casadi as ca

from oacbf_controller.robots.base import DT, Backup, Expressions, Robot, Target, bearing_error, clip
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning


class Unicycle(Robot):
    name = "unicycle"
    states = ("x", "y", "theta", "v")
    inputs = ("a", "omega")
    limits = {"a": (-0.5, 0.5), "omega": (-0.5, 0.5), "v": (-1.0, 1.0)}
    heading = "theta"
    drive = "differential"

    tuning = Tuning(
        gain_range=(0.01, 0.35),
        state_weights=(50, 50, 0.01, 10),  # a dearer speed makes it crawl the last two metres
        route_weights=(0, 0, 50, 50),
        rate_weights=(0.5, 0.5),
        qp_weights=(1.0, 0.01),  # with dearer steering the CBF-QP stalls in front of discs
        look_ahead=0.5,
    )
    adaptation = Adaptation(update_period=0.1, certificate_horizon=4.0, search_steps=(1300, 1400))
    training = Training({"theta": (-1.6, 1.6), "v": (-0.3, 1.0)})
    baselines = Baselines({"best": 0.09, "decay_qp": 2.0, "decay_mpc": 0.02}, qp_baselines=True)

    def dynamics(self, x: Any, u: Any) -> Expressions:
        return [x.v * ca.cos(x.theta), x.v * ca.sin(x.theta), u.omega, u.a]

    def reference(self, x: Any, target: Target) -> Expressions:
        """It brakes while the target lies inside its turning circle, or it would orbit it."""
        *pose, _ = super().reference(x, target)
        distance = ca.hypot(target.x - x.x, target.y - x.y)
        aside = distance * ca.fabs(ca.sin(pose[2] - x.theta)) - self.live.radius / 2
        fastest = self.live.limits["omega"][1] * distance**2 / (2 * ca.fmax(aside, 1e-9))
        return [*pose, -30 * ca.fmax(x.v - fastest, 0)]

    def follow(self, x: Any, target: Target) -> Expressions:
        error = bearing_error(x, x.theta, target)
        # Turning through the error at this speed drifts by a fifteenth of the robot's radius.
        drift = self.live.radius / 15
        turning = drift * self.live.limits["omega"][1] / ca.fmax(1 - ca.cos(error), 1e-9)
        speed = ca.fmin(target.speed, turning) * ca.fmax(ca.cos(error), 0)
        return [target.x, target.y, x.theta + error, speed]

    def nominal(self, x: Any, target: Target) -> Expressions:
        error = bearing_error(x, x.theta, target)
        distance = ca.hypot(target.x - x.x, target.y - x.y)
        speed = ca.fmin(distance * ca.fmax(ca.cos(error), 0), target.speed)
        return [speed - x.v, 2 * error]

    def track(self, x: Any, velocity: Expressions) -> Expressions:
        return [(clip(velocity[0], *self.live.limits["v"]) - x.v) / DT, velocity[1]]

    def evasions(self, x: Any) -> list[Expressions]:
        moving = ca.fabs(x.v) > 0.01
        return [[-x.v / DT, moving * turn] for turn in (0.0, *self.live.limits["omega"])]

    def backups(self, x: Any) -> list[Backup]:
        (slowest, fastest), (brake, speed_up) = self.limits["v"], self.limits["a"]
        if not (slowest <= 0 <= fastest and brake < 0 < speed_up):
            return []
        brake, speed_up = self.live.limits["a"]
        slowing = ca.fmax(ca.if_else(x.v > 0, -brake, speed_up), 1e-9)
        straight, *turning = Unicycle.evasions(self, x)
        reach = x.v**2 / (2 * slowing) + ca.fabs(x.v) * (self.period + DT)
        return [Backup(straight, reach), *map(Backup, turning)]
