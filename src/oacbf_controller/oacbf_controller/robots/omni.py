"""A holonomic base, as on mecanum wheels. Its speeds and accelerations are in its own frame."""

from typing import Any

import casadi as ca

from oacbf_controller.robots.base import DT, Backup, Expressions, Robot, Target, bearing_error, clip
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning


class Omni(Robot):
    name = "omni"
    states = ("x", "y", "theta", "vx", "vy")
    inputs = ("ax", "ay", "omega")
    limits = dict.fromkeys(("vx", "vy", "ax", "ay", "omega"), (-1.0, 1.0))
    heading = "theta"
    drive = "omni"
    outline = ((0.95, 0), (0.65, 0.65), (-0.65, 0.65), (-0.65, -0.65), (0.65, -0.65))

    tuning = Tuning(
        gain_range=(0.01, 0.35),
        state_weights=(50, 50, 5, 10, 10),
        route_weights=(0, 0, 20, 50, 50),
        rate_weights=(0.5, 0.5, 0.5),
        look_ahead=0.5,
    )
    adaptation = Adaptation(update_period=0.2, certificate_horizon=4.0, search_steps=(1000, 1400))
    training = Training({"theta": (-1.6, 1.6), "vx": (-0.3, 1.0), "vy": (-0.6, 0.6)})
    baselines = Baselines({"best": 0.13, "decay_mpc": 0.02})

    def dynamics(self, x: Any, u: Any) -> Expressions:
        cos, sin = ca.cos(x.theta), ca.sin(x.theta)
        return [x.vx * cos - x.vy * sin, x.vx * sin + x.vy * cos, u.omega, u.ax, u.ay]

    def follow(self, x: Any, target: Target) -> Expressions:
        error = bearing_error(x, x.theta, target)
        along, across = target.speed * ca.cos(error), target.speed * ca.sin(error)
        return [target.x, target.y, x.theta + error, along, across]

    def nominal(self, x: Any, target: Target) -> Expressions:
        speed = ca.fmin(ca.hypot(target.x - x.x, target.y - x.y), target.speed)
        *_, heading, vx, vy = self.follow(x, target._replace(speed=speed))
        return [2 * (vx - x.vx), 2 * (vy - x.vy), heading - x.theta]

    def track(self, x: Any, velocity: Expressions) -> Expressions:
        vx, vy = (clip(velocity[i], *self.live.limits[name]) for i, name in enumerate(("vx", "vy")))
        seconds = ca.fmax(self._time_to_gain(vx - x.vx, vy - x.vy), DT)
        return [(vx - x.vx) / seconds, (vy - x.vy) / seconds, velocity[2]]

    def evasions(self, x: Any) -> list[Expressions]:
        seconds = ca.fmax(self._time_to_gain(-x.vx, -x.vy), DT)
        return [[-x.vx / seconds, -x.vy / seconds, 0]]

    def backups(self, x: Any) -> list[Backup]:
        """A stop in a straight line."""
        if not all(self.limits[name][0] <= 0 <= self.limits[name][1] for name in ("vx", "vy")):
            return []
        reach = ca.hypot(x.vx, x.vy) * (self._time_to_gain(-x.vx, -x.vy) / 2 + self.period + DT)
        return [Backup(Omni.evasions(self, x)[0], reach)]

    def _time_to_gain(self, *changes: Any) -> Any:
        """The least time in which vx and vy change by these, s."""
        limits = (self.live.limits[name] for name in ("ax", "ay"))
        return ca.fmax(
            *(
                ca.fabs(change) / ca.fmax(ca.if_else(change > 0, high, -low), 1e-9)
                for change, (low, high) in zip(changes, limits, strict=True)
            )
        )
