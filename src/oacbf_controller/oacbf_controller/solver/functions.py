"""Builds a problem's CasADi functions from a robot. `problem.py` states the mathematics."""

from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.barriers import chains
from oacbf_controller.barriers.infimum import supremum
from oacbf_controller.robots.base import DT, Robot, Target, runge_kutta
from oacbf_controller.robots.symbolic import constraint_barrier, constraints_of, obstacle_barrier
from oacbf_controller.solver.arc import following
from oacbf_controller.solver.guard import guard_functions
from oacbf_controller.solver.symbols import Symbols, dense

_EARLIER_ORDER = 4.0  # brings it to about the size of the last; only its sign matters


def build_functions(robot: Robot, record: np.dtype, multipliers: int) -> dict[str, ca.Function]:
    """Every function by its name, for the parameters' `record` and that many decay multipliers.

    Matrices are dense and row-major. All but the `*_value` functions take the parameters last.
    """
    symbols, parts = (
        Symbols(robot, record, multipliers),
        (_motion, _barriers, _constraints, _guidance, guard_functions),
    )
    return {function.name(): function for part in parts for function in part(symbols)}


def _chain(s: Symbols, barrier: chains.Barrier, gains: ca.SX, order: int) -> list[ca.SX]:
    each = [gains[min(i, gains.numel() - 1)] for i in range(order)]
    if s.robot.tuning.controller == "qp":
        return chains.continuous_chain(s.system, barrier, each)
    if s.system.step > DT:  # the same decay in a second
        each = [1 - ca.fmax(1 - gain, 1e-9) ** (s.system.step / DT) for gain in each]
    build = {"held": chains.held_chain, "infimum": chains.infimum_chain}
    return build[s.robot.tuning.construction](s.system, barrier, each)


def _row(s: Symbols, barrier: chains.Barrier, chain: list[ca.SX]) -> ca.SX:
    """The least of b_r and of each earlier order that a held input enters.

    b_r keeps such an order above zero only while the input stays the same. The turn rate moves a
    footprint's corners at once, so with b_r alone a new one could swing them into an obstacle.
    """
    tuning, row = s.robot.tuning, chain[-1]
    if tuning.controller == "mpc" and tuning.construction == "held":
        for earlier in chain[chains.relative_degree(s.system, barrier) or tuning.order : -1]:
            row = ca.fmin(row, _EARLIER_ORDER * earlier)
    return row


def _at_rest(s: Symbols, value: ca.SX) -> ca.SX:
    return ca.substitute(ca.SX(value), s.u, s.p.rest[: s.u.numel()] + s.trim)


def _motion(s: Symbols) -> list[ca.Function]:
    x, v, u, robot = s.x, s.v, s.u, s.robot
    both, costate, seconds = ca.vertcat(x, v), ca.SX.sym("costate", x.numel()), ca.SX.sym("h")
    later = s.system.predict(x)
    # Gauss-Newton leaves this term out, and then oscillates while the goal is far away.
    curvature = ca.diag(ca.hessian(s.system.step * ca.dot(costate, s.system.flow), both)[0])
    plant = runge_kutta(lambda state: robot.flow(state, u, true=True), x, seconds)
    return [
        s.function("predict", [x, v], later),
        s.function("predict_jacobian", [x, v], ca.jacobian(later, both).T),
        s.function("curvature", [x, v, costate], ca.fabs(curvature)),
        s.function("plant", [x, u, seconds], plant),
    ]


def _barriers(s: Symbols) -> list[ca.Function]:
    x, v, order = s.x, s.v, s.robot.tuning.order
    disc, clearance = ca.SX.sym("obstacle", 5), ca.SX.sym("clearance")
    barrier = obstacle_barrier(s.robot, disc, clearance)
    plain = _chain(s, barrier, s.gains, order)
    decaying = (
        _chain(s, barrier, s.gains * s.multipliers, order) if s.multipliers.numel() else plain
    )
    row = _row(s, barrier, decaying)
    shared = [x, v, s.gains, clearance]
    # b_0 does not depend on the gains, so only b_1 to b_(r-1) can rule one out.
    inner = _at_rest(s, ca.mmin(ca.vertcat(1, *plain[1:-1])))
    return [
        s.function("row_gradient", [*shared, disc], row, ca.gradient(row, ca.vertcat(x, v))),
        *s.for_each_disc("row", shared, disc, row, s.system.predict(x)),
        *s.for_each_disc("inner", shared, disc, inner),
        *s.for_each_disc(
            "best_barrier", shared, disc, supremum(plain[-1], s.u, s.system.input_box)
        ),
    ]


def _constraints(s: Symbols) -> list[ca.Function]:
    """A constraint that is broken now is relaxed by that much, so that the robot can return."""
    deficits, rows, inner = [], [], []
    for index, constraint in enumerate(constraints_of(s.robot)):
        barrier = constraint_barrier(s.robot, constraint, s.u, s.p.origin)
        degree = chains.relative_degree(s.system, barrier) or 0
        relaxed = chains.Barrier(
            lambda x, t, b=barrier, i=index: b.value(x, t) + 1.01 * s.p.deficits[i]  # type: ignore[misc]
        )
        chain = _chain(s, relaxed, s.gains, degree)
        deficits.append(ca.fmax(-barrier.value(s.x, 0.0), 0) if degree else 0)
        rows.append(chain[-1])
        inner += chain[1:-1]
    # A last row that always holds keeps the arrays from being empty.
    column, arguments = ca.SX(ca.vertcat(*rows, 1)), [s.x, s.v, s.gains]
    gradients = ca.jacobian(column, ca.vertcat(s.x, s.v)).T
    lowest = _at_rest(s, ca.mmin(ca.vertcat(1, *inner)))
    return [
        s.function("constraint_deficits", [s.x], [*deficits, 0]),
        s.function("constraint_inner", [s.x, s.gains], lowest),
        s.function("constraint_rows", arguments, column),
        s.function("constraint_gradients", arguments, column, gradients),
    ]


def _guidance(s: Symbols) -> list[ca.Function]:
    robot, x, aim = s.robot, s.x, ca.SX.sym("aim", 4)
    state, target = robot.named_state(x), Target(*ca.vertsplit(aim))

    def evasion(index: int) -> Any:
        return s.control(lambda at: robot.evasions(at)[index])

    track = (
        following(s, aim) if robot.keep_arc else s.control(lambda at: robot.track(at, target[:3]))
    )
    return [
        s.function("reference", [x, aim], dense(robot.reference(state, target)) + s.lean),
        s.function("follow", [x, aim], dense(robot.follow(state, target)) + s.lean),
        s.function("nominal", [x, aim], s.control(lambda at: robot.nominal(at, target))),
        s.function("track", [x, aim], track),
        s.function("evasions", [x], ca.horzcat(*map(evasion, range(len(robot.evasions(state)))))),
    ]
