"""Condensed sequential quadratic programming, as in native/sqp.c, on DAQP or OSQP."""

import numpy as np

from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.interpreted.qp import Qp, solve_qp
from oacbf_controller.solver.problem import CONSTANTS

_WORST_ROWS = 16  # of each stage go into the QP; the result is checked against all of them


def optimise(instance: Instance, guess: np.ndarray, refinements: int, solver: str) -> Plan:
    """Improves the controls `guess` to the cheapest feasible plan found, or the least violating.

    A feasible plan is refined for at most `refinements` iterations.
    """
    best = plan = instance.evaluate(guess)
    chosen = np.zeros(plan.rows.shape, dtype=bool)
    for iteration in range(1, CONSTANTS["ITERATIONS"] + 1):
        if not np.isfinite(plan.violation):
            break
        np.put_along_axis(chosen, np.argsort(plan.rows)[:, :_WORST_ROWS], True, axis=1)
        solution = solve_qp(_condense(instance, plan, chosen & np.isfinite(plan.rows)), solver)
        trial = solution and _line_search(instance, plan, *solution)
        if not trial:
            break
        change = np.abs(trial.controls - plan.controls) / np.ptp(instance.box, axis=0)
        plan, best = trial, trial if trial.better(best) else best
        if plan.feasible and (change.max() < CONSTANTS["SETTLED"] or iteration >= refinements):
            break
    return best


def _line_search(instance: Instance, plan: Plan, step: np.ndarray, norm: float) -> Plan | None:
    for length in 0.4 ** np.arange(6):
        trial = instance.evaluate(plan.controls + length * step.reshape(plan.controls.shape))
        gain = plan.cost - trial.cost + (1 + 2 * norm) * (plan.violation - trial.violation)
        if gain > 0 or trial.feasible > plan.feasible:
            return trial
    return None


def _condense(instance: Instance, plan: Plan, chosen: np.ndarray) -> Qp:
    calls, (horizon, m), n = instance.around.calls, plan.controls.shape, plan.states.shape[1]
    jacobians = calls("predict_jacobian", plan.states[:-1], plan.controls)[0].reshape(
        horizon, n, -1
    )
    sensitivity = np.zeros((horizon + 1, n + m, horizon * m))  # of each stage's state and control
    sensitivity[:-1, n:] = np.eye(horizon * m).reshape(horizon, m, -1)
    errors = instance.state_weights * (plan.states[1:] - instance.reference)
    costates = errors.copy()
    for k in range(horizon):
        sensitivity[k + 1, :n] = jacobians[k] @ sensitivity[k]
    for k in range(horizon - 1, 0, -1):
        costates[k - 1] += costates[k] @ jacobians[k, :, :n]

    diagonal = np.zeros((horizon + 1, n + m))
    diagonal[:-1] = calls("curvature", plan.states[:-1], plan.controls, costates)[0]
    diagonal[1:, :n] += instance.state_weights
    diagonal[:-1, n:] += instance.control_weights
    stacked, rates = sensitivity.reshape(-1, horizon * m), np.tile(instance.rate_weights, horizon)
    differences = np.eye(horizon * m) - np.eye(horizon * m, k=-m)
    hessian = (stacked.T * diagonal.ravel()) @ stacked + (differences.T * rates) @ differences
    changes = np.diff(plan.controls, axis=0, prepend=instance.previous[None]).ravel()
    gradient = np.einsum("ki,kij->j", errors, sensitivity[1:, :n]) + (rates * changes) @ differences
    gradient += (instance.control_weights * (plan.controls - instance.desired)).ravel()

    stages, columns = np.nonzero(chosen)
    of_obstacle, when = columns < len(instance.obstacles), stages[columns < len(instance.obstacles)]
    discs = instance.discs(when, columns[of_obstacle])
    at = plan.states[when], plan.controls[when], instance.gains, instance.clearance, discs
    own = calls("constraint_gradients", plan.states[:-1], plan.controls, instance.gains)[1]
    limits = CONSTANTS["LIMIT_SCALE"] * jacobians
    others = np.hstack([own.reshape(horizon, -1, n + m)[:, :-1], limits, -limits])
    rows = np.zeros((len(stages), n + m))  # by their own stage's state and control
    rows[of_obstacle] = calls("row_gradient", *at)[1]
    rows[~of_obstacle] = others[
        stages[~of_obstacle], columns[~of_obstacle] - len(instance.obstacles)
    ]
    normals = np.einsum("ri,rij->rj", rows, sensitivity[stages])
    low, high = ((bound - plan.controls).ravel() for bound in instance.box)
    return Qp(hessian, gradient, low, high, normals, plan.rows[stages, columns])
