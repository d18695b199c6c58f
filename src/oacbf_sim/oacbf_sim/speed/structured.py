"""fatrop, and an SQP on HPIPM: solvers in CasADi that use the stages of an MPC's problem."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.errors import InputError
from oacbf_controller.solver.interpreted.ipopt import Stages
from oacbf_controller.solver.interpreted.plan import Instance
from oacbf_controller.solver.problem import CONSTANTS, Problem

_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
_FATROP = {
    "print_level": 0,
    "mu_init": 1e-3,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "tol": 1e-3,
    "max_iter": 100,
}
_SQP = {
    **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    "qpsol": "hpipm",
    "max_iter": CONSTANTS["REFINEMENTS"],  # as many as the engine takes from a warm start
    "max_iter_ls": 0,
    "tol_pr": 1e-5,
    "tol_du": 1e-2,
}


class Structured:
    """One of the two, with its functions compiled. A stage's state also holds the last control."""

    def __init__(self, name: str, problem: Problem, count: int) -> None:
        self._problem, stages = problem, Stages(problem, count)
        n, m, horizon = len(problem.robot.states), problem.controls, problem.horizon
        states, controls = ca.SX.sym("z", n + m, horizon + 1), ca.SX.sym("v", m, horizon)
        cost, rows = ca.SX(0), []
        for k in range(horizon):
            predicted, barriers = stages.step(k, states[:n, k], controls[:, k])
            rows += [states[:, k + 1] - ca.vertcat(predicted, controls[:, k]), barriers]
            cost += stages.cost(k, states[n:, k], controls[:, k], states[:n, k + 1])
        unknowns = ca.veccat(ca.vertcat(states[:, :-1], controls), states[:, -1])
        nlp = {"x": unknowns, "p": stages.given, "f": cost, "g": ca.cse(ca.vertcat(*rows))}
        each = count + len(problem.constraints)
        self._equal = np.tile([True] * (n + m) + [False] * each, horizon)
        sizes = {
            "N": horizon,
            "nx": [n + m] * (horizon + 1),
            "nu": [m] * horizon + [0],
            "ng": [each] * horizon + [0],
        }
        options: dict[str, Any]
        if name == "fatrop":
            options = {
                "structure_detection": "manual",
                **sizes,
                "equality": self._equal.tolist(),
                "fatrop": _FATROP,
            }
        else:
            options = {
                **_SQP,
                "hess_lag": _gauss_newton(nlp),
                "qpsol_options": {
                    **sizes,
                    "error_on_fail": False,
                    "hpipm": {"mode": "speed", "warm_start": 1},
                },
            }
        with tempfile.TemporaryDirectory() as folder, _inside(folder):
            # The code has no loops, so more optimisation only makes the compiler slower.
            build = {"flags": ["-O1", "-march=native"], "cleanup": False}
            options |= {
                "jit": True,
                "compiler": "shell",
                "jit_options": build,
                "jit_cleanup": False,
            }
            try:
                self._solver = ca.nlpsol(
                    name, "fatrop" if name == "fatrop" else "sqpmethod", nlp, options | _QUIET
                )
            except RuntimeError as error:
                raise InputError(
                    f"CasADi cannot build {name}: {str(error).splitlines()[-1]}"
                ) from None
        self._buffer, self._evaluate = self._solver.buffer()

    def solve(self, instance: Instance, guess: np.ndarray) -> tuple[np.ndarray, float]:
        """The controls (N, m) from that guess, and the seconds inside the solver."""
        problem, plan, m = self._problem, instance.evaluate(guess), self._problem.controls
        inset = instance.limit_backoff / CONSTANTS["LIMIT_SCALE"]
        first = np.append(instance.around.x, instance.previous)

        def packed(states: np.ndarray, kept: Any, controls: Any) -> np.ndarray:
            kept, controls = (np.broadcast_to(part, guess.shape) for part in (kept, controls))
            return np.append(first, np.hstack([controls, states, kept]))

        given = {
            "x0": packed(plan.states[1:], plan.controls, plan.controls),
            "p": Stages.numbers(instance),
            "lbx": packed(instance.lowest + inset, -np.inf, instance.box[0]),
            "ubx": packed(instance.highest - inset, np.inf, instance.box[1]),
            "lbg": ~self._equal
            * np.repeat(problem.barrier_backoff, len(self._equal) // len(guess)),
            "ubg": np.where(self._equal, 0, np.inf),
        }
        for name, values in given.items():
            self._buffer.set_arg(self._solver.index_in(name), values.data)
        self._buffer.set_res(0, (found := np.empty(len(given["x0"]))).data)
        began = perf_counter()
        self._evaluate()
        seconds = perf_counter() - began
        return found[len(first) :].reshape(len(guess), -1)[:, :m], seconds


@contextmanager
def _inside(folder: str) -> Iterator[None]:
    """CasADi writes the code that it compiles into the working folder."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def _gauss_newton(nlp: dict[str, ca.SX]) -> ca.Function:
    """The cost's own Hessian, which keeps each QP convex."""
    weight, duals = ca.SX.sym("weight"), ca.SX.sym("duals", nlp["g"].numel())
    hessian = weight * ca.hessian(nlp["f"], nlp["x"])[0]
    return ca.Function("nlp_hess_l", [nlp["x"], nlp["p"], weight, duals], [hessian])
