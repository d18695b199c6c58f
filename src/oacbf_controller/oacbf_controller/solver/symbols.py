"""The symbols that a problem's CasADi functions share."""

import math
from collections.abc import Callable
from copy import copy
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.robots.base import DT, Robot, clip
from oacbf_controller.robots.symbolic import system_of


class Symbols:
    """State `x`, input `u`, control `v`, and parameters `p` where `robot` reads its limits."""

    def __init__(self, robot: Robot, record: np.dtype, multipliers: int) -> None:
        self.parameters = ca.SX.sym("parameters", record.itemsize // 8)
        ends = np.cumsum([0, *(record[name].itemsize // 8 for name in record.names or ())])
        parts = ca.vertsplit(self.parameters, ends.tolist())
        self.p = p = SimpleNamespace(**dict(zip(record.names or (), parts, strict=True)))
        self.robot = self.within(robot, p.control_min, p.control_max)
        self.system = system_of(self.robot)
        self.x, self.u = self.system.x, self.system.u
        self.multipliers = ca.SX.sym("multipliers", multipliers)
        self.v = ca.vertcat(self.u, self.multipliers)
        self.gains = ca.SX.sym("gains", robot.tuning.gain_count)
        self.lean, self.trim = _against_a_push(robot, p.push)
        """The change of state and of input that holds the robot still against the push."""

    def within(self, robot: Robot, low: ca.SX, high: ca.SX) -> Robot:
        """A copy of the robot whose `live` sizes are the parameters, with these input limits."""
        robot, p = copy(robot), self.p
        limits = {name: (p.state_min[i], p.state_max[i]) for i, name in enumerate(robot.states)}
        limits |= {name: (low[i], high[i]) for i, name in enumerate(robot.inputs)}
        robot._symbols = SimpleNamespace(**vars(p), limits=limits)
        return robot

    def function(self, name: str, inputs: list[ca.SX], *outputs: Any) -> ca.Function:
        """With dense outputs, and the parameters as its last input."""
        return _function(name, [*inputs, self.parameters], *outputs)

    def for_each_disc(
        self, name: str, shared: list[ca.SX], disc: ca.SX, value: ca.SX, *more: Any
    ) -> list[ca.Function]:
        """`name_features` of the shared inputs, with `more` outputs, and `name_value` of a disc.

        What does not depend on the obstacle is then computed once, and not once an obstacle.
        """
        others = ca.vertcat(*shared, self.parameters)
        each, symbols, common = ca.extract_parametric(ca.cse(value), others)
        used = [s for s in ca.symvar(each) if ca.depends_on(s, others)]
        features = ca.vertcat(*used, *symbols, ca.SX.sym("unused"))
        return [
            self.function(f"{name}_features", shared, [*used, *common, 0], *more),
            _function(f"{name}_value", [features, disc], each),
        ]

    def control(self, law: Callable[[Any], Any], low: Any = None, high: Any = None) -> ca.SX:
        """The control of a feedback law on the named state, within the limits or those given.

        Laws are written for steps of DT. Over a longer period the mean of their inputs is held.
        """
        robot, p, count = self.robot, self.p, self.u.numel()
        box = (p.control_min[:count], p.control_max[:count]) if low is None else (low, high)
        x, inputs, parts = self.x, [], math.ceil(robot.period / DT - 1e-9)
        for _ in range(parts):
            u = law(robot.named_state(x - self.lean))
            inputs.append(clip((p.rest[:count] if u is None else dense(u)) + self.trim, *box))
            x = robot.predict(x, inputs[-1], robot.period / parts)
        control = ca.vertcat(sum(inputs) / parts, np.ones(self.multipliers.numel()))
        return (
            self.turning(control, control[robot._turning_input])
            if robot.max_wheel_speed
            else control
        )

    def speeds_after(self, control: ca.SX) -> ca.SX:
        """The velocity that the drive is sent for this control."""
        return self.robot.predict(self.x, control[: self.u.numel()], self.robot.period)[
            self.robot._speeds
        ]

    def turning(self, control: ca.SX, rate: ca.SX) -> ca.SX:
        """The control with this yaw rate, or with as much of it as the wheels have left."""
        p, changed = self.p, ca.SX(control)
        if self.robot.max_wheel_speed:
            spare = (1 - 1e-6) * p.max_wheel_speed - ca.fabs(self.speeds_after(control))
            rate = clip(
                rate, *(sign * ca.fmax(spare, 0) * 2 / p.wheel_separation for sign in (-1, 1))
            )
        changed[self.robot._turning_input] = rate
        return changed


def dense(value: Any) -> ca.SX:
    """A list of expressions, or one, as a dense column."""
    return ca.densify(ca.SX(ca.vertcat(*value) if isinstance(value, list | tuple) else value))


def _function(name: str, inputs: list[ca.SX], *outputs: Any) -> ca.Function:
    return ca.Function(name, inputs, [dense(output) for output in outputs], {"cse": True})


def _against_a_push(robot: Robot, push: ca.SX) -> tuple[Any, Any]:
    """By the dynamics linearised at rest. Position and heading take no part."""
    if not robot.estimate_mismatch:
        return 0, 0
    x, u, flow, *_ = system_of(robot)
    both, n = ca.vertcat(x, u), x.numel()
    at_rest = np.append(np.full(n, 1e-6), robot.rest_input)
    slopes = ca.Function("slopes", [both], [ca.jacobian(flow, both)])(at_rest).full()
    slopes[:, [i for i, s in enumerate(robot.states) if s in (*robot.position, robot.heading)]] = 0
    change = ca.sparsify(ca.DM(-np.linalg.pinv(slopes, 1e-4)), 1e-4) @ push
    return change[:n], change[n:]
