"""DAQP and OSQP behind one call: minimise d'Hd / 2 + g'd with low <= d <= high, A d + c >= 0."""

from typing import NamedTuple

import numpy as np

_VIOLATION_WEIGHT = 1e6


class Qp(NamedTuple):
    """H, g, low, high, A and c."""

    hessian: np.ndarray
    gradient: np.ndarray
    low: np.ndarray
    high: np.ndarray
    normals: np.ndarray
    values: np.ndarray


Solution = tuple[np.ndarray, np.ndarray]
"""The step, and the rows' multipliers."""


def _bounds(qp: Qp) -> tuple[np.ndarray, np.ndarray]:
    return np.append(qp.low, -qp.values), np.append(qp.high, np.full(len(qp.values), 1e30))


def _daqp(qp: Qp) -> Solution | None:
    import daqp

    low, high = _bounds(qp)
    sense = np.zeros(len(low), dtype=np.intc)
    step, _, status, info = daqp.solve(qp.hessian, qp.gradient, qp.normals, high, low, sense)
    return (step, info["lam"][len(step) :]) if status > 0 else None


def _osqp(qp: Qp) -> Solution | None:
    import osqp
    from scipy import sparse

    rows = sparse.csc_matrix(np.vstack([np.eye(len(qp.low)), qp.normals]))
    solver = osqp.OSQP()
    options = {"eps_abs": 1e-7, "eps_rel": 1e-8, "max_iter": 20_000, "verbose": False}
    solver.setup(sparse.csc_matrix(np.triu(qp.hessian)), qp.gradient, rows, *_bounds(qp), **options)
    result = solver.solve(raise_error=False)
    return (result.x, result.y[len(qp.low) :]) if "solved" in result.info.status else None


def _softened(qp: Qp) -> Qp:
    """The same QP with a heavily penalised slack on each row."""
    size, rows = len(qp.low), len(qp.values)
    hessian = np.eye(size + rows)
    hessian[:size, :size] = qp.hessian / (_VIOLATION_WEIGHT * np.diag(qp.hessian).min())
    gradient = qp.gradient / (_VIOLATION_WEIGHT * np.diag(qp.hessian).min())
    return Qp(
        hessian,
        np.append(gradient, np.zeros(rows)),
        np.append(qp.low, np.zeros(rows)),
        np.append(qp.high, np.full(rows, 1e30)),
        np.hstack([qp.normals, np.eye(rows)]),
        qp.values,
    )


def solve_qp(qp: Qp, solver: str) -> tuple[np.ndarray, float] | None:
    """The step and the norm of the multipliers, or None if the solver fails.

    An infeasible QP gives the least-violating step, and a huge norm.
    """
    solve = {"daqp": _daqp, "osqp": _osqp}[solver]
    if (exact := solve(qp)) is not None:
        return exact[0], float(np.linalg.norm(exact[1]))
    soft = solve(_softened(qp))
    return None if soft is None else (soft[0][: len(qp.low)], 1e9)
