"""The kinematic bicycle with a small slip angle, under a Dynamic Parabolic CBF-QP."""

import math
from typing import Any

import casadi as ca

from oacbf_controller.barriers.parabolic import parabolic_barrier
from oacbf_controller.geometry.obstacles import Obstacle
from oacbf_controller.robots.base import DT, Backup, Expressions, Robot, Target, bearing_error, clip
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning

MAX_STEERING = math.radians(32)


class Bicycle(Robot):
    name = "bicycle"
    states = ("x", "y", "theta", "v")
    inputs = ("a", "beta")
    limits = {"a": (-5.0, 5.0), "beta": (-0.3028, 0.3028), "v": (0.2, 3.5)}
    heading = "theta"
    drive = "ackermann"
    wheelbase = 0.4  # the centre of mass is half-way between the axles
    cruise_speed = 3.5
    outline = ((1, 0), (0.6, 0.5), (-0.85, 0.5), (-0.85, -0.5), (0.6, -0.5))

    tuning = Tuning(
        gain_range=(0.1, 15.0),
        controller="qp",
        input_weights=(1.0, 0.1),  # cheap steering swerves, where dear steering brakes too late
        order=1,
        gain_count=1,
        stop_time=2.0,
    )
    adaptation = Adaptation(update_period=0.1, search_steps=(600, 6000))
    training = Training({"theta": (-1.6, 1.6), "v": (0.2, 2.5)}, risk_decay=2.0)
    baselines = Baselines(
        {"low": 0.5, "high": 70.0, "best": 2.0, "decay_qp": 1.0},
        suite_start={"v": 0.2},
        moving_obstacles=True,
        qp_baselines=True,
    )

    def dynamics(self, x: Any, u: Any) -> Expressions:
        cos, sin = ca.cos(x.theta), ca.sin(x.theta)
        turn_rate = x.v * u.beta / (self.wheelbase / 2)
        return [x.v * (cos - sin * u.beta), x.v * (sin + cos * u.beta), turn_rate, u.a]

    def barrier(self, x: Any, obstacle: Obstacle) -> Any:
        return parabolic_barrier(x, (x.v * ca.cos(x.theta), x.v * ca.sin(x.theta)), obstacle)

    def nominal(self, x: Any, target: Target) -> Expressions:
        error = bearing_error(x, x.theta, target)
        distance = ca.hypot(target.x - x.x, target.y - x.y)
        speed = ca.fmin(distance * ca.fmax(ca.cos(error), 0), target.speed)
        steering = clip(2 * error, -MAX_STEERING, MAX_STEERING)
        return [clip(speed, *self.live.limits["v"]) - x.v, ca.atan(ca.tan(steering) / 2)]

    def track(self, x: Any, velocity: Expressions) -> Expressions:
        speed = clip(velocity[0], *self.live.limits["v"])
        return [(speed - x.v) / DT, velocity[1] * self.wheelbase / 2 / ca.fmax(speed, 0.01)]

    def evasions(self, x: Any) -> list[Expressions]:
        slowest = ca.fmax(self.live.limits["v"][0], 0.0)
        return [[(slowest - x.v) / DT, beta] for beta in (0.0, *self.live.limits["beta"])]

    def backups(self, x: Any) -> list[Backup]:
        """A stop if it can stand, or else straight on until there is room to circle."""
        straight, *turning = Bicycle.evasions(self, x)
        if self.limits["v"][0] <= 0:
            brake, speed_up = self.live.limits["a"]
            reach = x.v**2 / (2 * ca.fmax(ca.fmin(-brake, speed_up), 1e-9))
            reach += ca.fabs(x.v) * (self.period + DT)
            return [Backup(straight, reach), *map(Backup, turning)]
        cos, sin, backups = ca.cos(x.theta), ca.sin(x.theta), [Backup(straight)]
        for a, beta in turning:
            arm = self.wheelbase / 2 / beta  # the circle is the same at any speed
            center = x.x - arm * (sin + cos * beta), x.y + arm * (cos - sin * beta)
            backups.append(Backup([a, beta], ca.fabs(arm) * ca.sqrt(1 + beta**2), center=center))
        return backups + [Backup([a, beta / 3]) for a, beta in turning]
