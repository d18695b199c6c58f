"""Builds a problem's CasADi functions from a robot. `problem.py` states the mathematics."""

from copy import copy
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.barriers import chains
from oacbf_controller.barriers.infimum import supremum
from oacbf_controller.robots.base import DT, Robot, Target, clip, runge_kutta
from oacbf_controller.robots.symbolic import constraint_barrier, obstacle_barrier, system_of


def build_functions(robot: Robot, record: np.dtype, multipliers: int) -> dict[str, ca.Function]:
    """Every function by its name, for the parameters' `record` and that many decay multipliers.

    Matrices are dense and row-major. All but the `*_value` functions take the parameters last.
    """
    build = _Builder(robot, record, multipliers)
    parts = build.motion(), build.barriers(), build.constraints(), build.guidance()
    return {function.name(): function for part in parts for function in part}


class _Builder:
    """The symbols that the functions share, and a copy of the robot that reads its limits there."""

    def __init__(self, robot: Robot, record: np.dtype, multipliers: int) -> None:
        self.robot = robot = copy(robot)
        self.parameters = ca.SX.sym("parameters", record.itemsize // 8)
        ends = np.cumsum([0, *(record[name].itemsize // 8 for name in record.names or ())])
        parts = ca.vertsplit(self.parameters, ends.tolist())
        self.p = p = SimpleNamespace(**dict(zip(record.names or (), parts, strict=True)))
        limits = {name: (p.state_min[i], p.state_max[i]) for i, name in enumerate(robot.states)}
        limits |= {
            name: (p.control_min[i], p.control_max[i]) for i, name in enumerate(robot.inputs)
        }
        robot._symbols = SimpleNamespace(radius=p.radius, limits=limits)
        self.system = system_of(robot)
        self.x, self.u = self.system.x, self.system.u
        self.multipliers = ca.SX.sym("multipliers", multipliers)
        self.v = ca.vertcat(self.u, self.multipliers)
        self.gains = ca.SX.sym("gains", robot.tuning.gain_count)

    def function(self, name: str, inputs: list[ca.SX], *outputs: Any) -> ca.Function:
        return _function(name, [*inputs, self.parameters], *outputs)

    def chain(self, barrier: chains.Barrier, gains: ca.SX, order: int) -> list[ca.SX]:
        build = {"held": chains.held_chain, "infimum": chains.infimum_chain}
        each = [gains[min(i, gains.numel() - 1)] for i in range(order)]
        if self.robot.tuning.controller == "qp":
            return chains.continuous_chain(self.system, barrier, each)
        return build[self.robot.tuning.construction](self.system, barrier, each)

    def at_rest(self, value: ca.SX) -> ca.SX:
        return ca.substitute(ca.SX(value), self.u, self.p.rest[: self.u.numel()])

    def motion(self) -> list[ca.Function]:
        x, v, u, robot = self.x, self.v, self.u, self.robot
        both, costate, seconds = ca.vertcat(x, v), ca.SX.sym("costate", x.numel()), ca.SX.sym("h")
        later = self.system.predict(x)
        # Gauss-Newton leaves this term out, and then oscillates while the goal is far away.
        curvature = ca.diag(ca.hessian(DT * ca.dot(costate, self.system.flow), both)[0])
        plant = runge_kutta(lambda state: robot.flow(state, u, true=True), x, seconds)
        return [
            self.function("predict", [x, v], later),
            self.function("predict_jacobian", [x, v], ca.jacobian(later, both).T),
            self.function("curvature", [x, v, costate], ca.fabs(curvature)),
            self.function("plant", [x, u, seconds], plant),
        ]

    def barriers(self) -> list[ca.Function]:
        x, v, order = self.x, self.v, self.robot.tuning.order
        disc, clearance = ca.SX.sym("obstacle", 5), ca.SX.sym("clearance")
        barrier = obstacle_barrier(self.robot, disc, clearance)
        plain = self.chain(barrier, self.gains, order)
        row = plain[-1]
        if self.multipliers.numel():
            row = self.chain(barrier, self.gains * self.multipliers, order)[-1]
        shared = [x, v, self.gains, clearance]
        built = [
            self.function("row_gradient", [*shared, disc], row, ca.gradient(row, ca.vertcat(x, v)))
        ]
        values = {
            "row": row,
            # b_0 does not depend on the gains, so only b_1 to b_(r-1) can rule one out.
            "inner": self.at_rest(ca.mmin(ca.vertcat(1, *plain[1:-1]))),
            "best_barrier": supremum(plain[-1], self.u, self.system.input_box),
        }
        for name, value in values.items():
            # What does not depend on the obstacle is computed once, and not once an obstacle.
            others = ca.vertcat(*shared, self.parameters)
            each, symbols, common = ca.extract_parametric(ca.cse(value), others)
            used = [s for s in ca.symvar(each) if ca.depends_on(s, others)]
            outputs = [[*used, *common, 0], *([self.system.predict(x)] if name == "row" else [])]
            features = ca.vertcat(*used, *symbols, ca.SX.sym("unused"))
            built.append(self.function(f"{name}_features", shared, *outputs))
            built.append(_function(f"{name}_value", [features, disc], each))
        return built

    def constraints(self) -> list[ca.Function]:
        """A constraint that is broken now is relaxed by that much, so that the robot can return."""
        deficits, rows, inner = [], [], []
        for index, constraint in enumerate(self.robot.constraints):
            barrier = constraint_barrier(self.robot, constraint, self.u, self.p.origin)
            degree = chains.relative_degree(self.system, barrier) or 0
            relaxed = chains.Barrier(
                lambda x, t, b=barrier, i=index: b.value(x, t) + 1.01 * self.p.deficits[i]  # type: ignore[misc]
            )
            chain = self.chain(relaxed, self.gains, degree)
            deficits.append(ca.fmax(-barrier.value(self.x, 0.0), 0) if degree else 0)
            rows.append(chain[-1])
            inner += chain[1:-1]
        # A last row that always holds keeps the arrays from being empty.
        column, arguments = ca.SX(ca.vertcat(*rows, 1)), [self.x, self.v, self.gains]
        gradients = ca.jacobian(column, ca.vertcat(self.x, self.v)).T
        lowest = self.at_rest(ca.mmin(ca.vertcat(1, *inner)))
        return [
            self.function("constraint_deficits", [self.x], [*deficits, 0]),
            self.function("constraint_inner", [self.x, self.gains], lowest),
            self.function("constraint_rows", arguments, column),
            self.function("constraint_gradients", arguments, column, gradients),
        ]

    def guidance(self) -> list[ca.Function]:
        robot, x, p, aim = self.robot, self.x, self.p, ca.SX.sym("aim", 4)
        state, target = robot.named_state(x), Target(*ca.vertsplit(aim))

        def control(u: Any) -> ca.SX:
            whole = (
                p.rest if u is None else ca.vertcat(_dense(u), np.ones(self.multipliers.numel()))
            )
            return clip(whole, p.control_min, p.control_max)

        return [
            self.function("reference", [x, aim], robot.reference(state, target)),
            self.function("follow", [x, aim], robot.follow(state, target)),
            self.function("nominal", [x, aim], control(robot.nominal(state, target))),
            self.function("track", [x, aim], control(robot.track(state, target[:3]))),
            self.function("evasions", [x], ca.horzcat(*map(control, robot.evasions(state)))),
        ]


def _dense(value: Any) -> ca.SX:
    return ca.densify(ca.SX(ca.vertcat(*value) if isinstance(value, list | tuple) else value))


def _function(name: str, inputs: list[ca.SX], *outputs: Any) -> ca.Function:
    return ca.Function(name, inputs, [_dense(output) for output in outputs], {"cse": True})
