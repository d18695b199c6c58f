"""The reference solver: the whole problem by multiple shooting, in warm-started IPOPT."""

from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.solver.interpreted import sqp
from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.problem import CONSTANTS, Problem

_FIRST_OBSTACLES = 24  # at first; any other that the answer violates is added
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 200,
        "tol": 1e-6,
        "constr_viol_tol": 1e-8,
        "bound_relax_factor": 0.0,
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-4,
        "warm_start_slack_bound_push": 1e-4,
        "warm_start_mult_bound_push": 1e-4,
        "mu_init": 1e-3,
    },
}


class Stages:
    """A step's problem in symbols, for this many obstacles. `numbers` fills in `given`."""

    def __init__(self, problem: Problem, count: int) -> None:
        n, m, horizon = len(problem.robot.states), problem.controls, problem.horizon
        shapes = [
            [n],
            [problem.parameters.nbytes // 8],
            [5, count],
            [problem.robot.tuning.gain_count],
        ]
        shapes += [[1], [n], [m], [m, horizon], [n], [m, horizon], [m]]
        self._problem, self._given = problem, [ca.SX.sym("p", *shape) for shape in shapes]
        self.start, self.previous = self._given[0], self._given[-1]
        self.given = ca.veccat(*self._given)

    @staticmethod
    def numbers(instance: Instance) -> np.ndarray:
        """The values of `given`."""
        around = instance.around
        parts = around.x, around.calls.parameters, instance.obstacles.rows, *instance[2:10]
        return np.concatenate([np.ravel(part) for part in parts])

    def step(self, k: int, x: ca.SX, control: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The next state, and the stage's rows for the obstacles and the constraints."""
        (p, discs, gains, clearance), functions = self._given[1:5], self._problem.functions
        features, predicted = functions["row_features"](x, control, gains, clearance, p)
        moved = ca.vertcat(
            discs[:2, :] + k * self._problem.robot._stage * discs[3:, :], discs[2:, :]
        )
        rows = [functions["row_value"](features, moved[:, j]) for j in range(discs.size2())]
        rows += ca.vertsplit(functions["constraint_rows"](x, control, gains, p))[:-1]
        return predicted, ca.vertcat(*rows)

    def cost(self, k: int, before: ca.SX, control: ca.SX, later: ca.SX) -> ca.SX:
        """Of stage k's control, after the control `before`, and of the state that it leads to."""
        on_state, on_rate, on_control, reference, desired = self._given[5:10]
        cost = ca.dot(on_state, (later - reference) ** 2) + ca.dot(on_rate, (control - before) ** 2)
        return (cost + ca.dot(on_control[:, k], (control - desired[:, k]) ** 2)) / 2


class Ipopt:
    """The plan is judged by its own rows, like any other solver's, and not by IPOPT's word."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._solvers: dict[int, ca.Function] = {}
        self._duals: dict[int, dict[str, Any]] = {}
        self.seconds = 0.0
        """The time spent inside IPOPT so far."""

    def __call__(self, instance: Instance, guess: np.ndarray, refinements: int) -> Plan:
        """IPOPT's plan. Where that is not feasible, the least-violating one from there."""
        plan, count = instance.evaluate(guess), len(instance.obstacles)
        kept = np.sort(np.argsort(plan.rows[:, :count].min(axis=0))[:_FIRST_OBSTACLES])
        while np.isfinite(plan.violation):
            few = instance._replace(obstacles=instance.obstacles[kept])
            plan = instance.evaluate(self._solve(few, plan))
            missed = np.setdiff1d(np.flatnonzero(plan.rows[:, :count].min(axis=0) < 0), kept)
            if not len(missed):
                break
            kept = np.union1d(kept, missed)
        return plan if plan.feasible else sqp.optimise(instance, plan.controls, 1, "daqp")

    def _solve(self, instance: Instance, guess: Plan) -> np.ndarray:
        problem, count, around = self._problem, len(instance.obstacles), instance.around
        if count not in self._solvers:
            self._solvers[count] = self._build(count)
        solver, stages = self._solvers[count], np.ones((problem.horizon, 1))
        inset = instance.limit_backoff / CONSTANTS["LIMIT_SCALE"]
        n, rows = len(around.x), count + len(problem.constraints)
        result = solver(
            x0=np.hstack([guess.controls, guess.states[1:]]).ravel(),
            p=Stages.numbers(instance),
            lbx=np.hstack([stages * instance.box[0], instance.lowest + inset]).ravel(),
            ubx=np.hstack([stages * instance.box[1], instance.highest - inset]).ravel(),
            lbg=np.outer(problem.barrier_backoff, [0] * n + [1] * rows).ravel(),
            ubg=np.tile([0] * n + [np.inf] * rows, problem.horizon),
            **self._duals.pop(count, {}),
        )
        self.seconds += solver.stats()["t_wall_total"]
        if solver.stats()["success"]:
            self._duals[count] = {f"{k}0": self._shifted(result[k]) for k in ("lam_x", "lam_g")}
        return np.array(result["x"]).reshape(problem.horizon, -1)[:, : problem.controls]

    def _shifted(self, values: ca.DM) -> np.ndarray:
        table = np.array(values).reshape(self._problem.horizon, -1)
        return np.vstack([table[1:], table[-1:]]).ravel()

    def _build(self, count: int) -> ca.Function:
        problem, stages = self._problem, Stages(self._problem, count)
        unknowns = ca.SX.sym("w", problem.controls + len(problem.robot.states), problem.horizon)
        x, before, cost, rows = stages.start, stages.previous, ca.SX(0), []
        for k in range(problem.horizon):
            control, later = unknowns[: problem.controls, k], unknowns[problem.controls :, k]
            predicted, barriers = stages.step(k, x, control)
            rows += [later - predicted, barriers]
            cost += stages.cost(k, before, control, later)
            x, before = later, control
        nlp = {"x": ca.vec(unknowns), "p": stages.given, "f": cost, "g": ca.vertcat(*rows)}
        return ca.nlpsol("reference", "ipopt", nlp, {**_OPTIONS, "record_time": True})
