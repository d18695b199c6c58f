"""The rules of native/control.c and native/engine.c, around a solver that Python calls."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.solver.engine import Engine, Rollout
from oacbf_controller.solver.interpreted import guidance, sqp
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.interpreted.ipopt import Ipopt
from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.interpreted.surroundings import Surroundings
from oacbf_controller.solver.layout import STATUSES, flat
from oacbf_controller.solver.problem import CONSTANTS, Problem
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import KINDS, Task


class InterpretedEngine(Engine):
    """`solver` is daqp, osqp or ipopt."""

    def __init__(self, problem: Problem, solver: str) -> None:
        super().__init__(problem)
        simulate = problem.functions["predict"].mapaccum(problem.horizon)
        self._calls = Calls({**problem.functions, "simulate": simulate})
        self.optimise: Callable[[Instance, np.ndarray, int], Plan] = (
            Ipopt(problem) if solver == "ipopt" else partial(sqp.optimise, solver=solver)
        )

    def _around(
        self, x: np.ndarray, obstacles: Obstacles, memory: np.ndarray | None = None
    ) -> Surroundings:
        parameters = (self.memory if memory is None else memory)["parameters"]
        return Surroundings(self.problem, self._calls, parameters, x, obstacles)

    def step(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        offer: np.ndarray | None,
        memory: np.ndarray | None = None,
    ) -> int:
        memory = self.memory if memory is None else memory
        around = self._around(x, obstacles, memory)
        guidance.make_progress(self.problem.robot, task, memory, x)
        offered = Schedule.from_array(offer) if offer is not None and offer[0] > 0 else None
        status, plan, schedule = self._solve(around, task, offered, memory)
        solved = status in ("ok", "margin")
        checked = around.parameters["stop_check"] or not task.has_goal or not solved
        usable = plan is not None and np.isfinite(plan.violation)
        if plan and usable and not (checked and not around.can_stop_after(plan.controls[0])):
            control = plan.controls[0]
        else:
            control, status = around.evade(), "braking" if solved else status
        if status == "ok" and (around.gap < 0 or around.parameters["deficits"].any()):
            status = "unsafe" if around.gap < 0 else "infeasible"
        if plan and solved:
            memory["plan"] = [control, *plan.controls[1:]]
        memory["planned"], memory["previous"] = solved, control
        flat(memory["schedule"])[:] = schedule._replace(hold=max(schedule.hold - 1, 0)).as_array()
        self.input[:] = control[: len(self.input)]
        return STATUSES.index(status)

    def _solve(
        self, around: Surroundings, task: Task, offer: Schedule | None, memory: np.ndarray
    ) -> tuple[str, Plan | None, Schedule]:
        now, full = Schedule.from_array(flat(memory["schedule"])), around.full_clearance
        attempt = partial(self._attempt, around, task, memory)
        if offer and (now.gains[0] <= 0 or offer.gains == now.gains):
            now, offer = offer, None
        if now.gains[0] <= 0:
            grid = np.outer(self.problem.first_gains, np.ones(len(now.gains)))
            if not (held := [Schedule.constant(row) for row in grid if around.in_inner_set(row)]):
                return "unsafe", None, now
            now = next((s for s in held if attempt(s, full, restarts=False).feasible), held[0])
        if not offer and now.hold <= 0 and now.first != now.then:
            offer = Schedule(now.then, 0, now.then)
        if offer and around.in_inner_set(np.array(offer.gains)):
            plan = attempt(offer, full, restarts=False)
            if plan.feasible:
                return "ok", plan, offer
        plan = attempt(now, full)
        if plan.feasible or around.present_clearance >= full:
            return "ok" if plan.feasible else "infeasible", plan, now
        plan = attempt(now, around.present_clearance)
        return "margin" if plan.feasible else "infeasible", plan, now

    def _attempt(
        self,
        around: Surroundings,
        task: Task,
        memory: np.ndarray,
        schedule: Schedule,
        clearance: float,
        restarts: bool = True,
    ) -> Plan:
        problem, p, kind = self.problem, around.parameters, KINDS.index(task.kind)
        reference, desired = guidance.guide(around, task, int(memory["progress"]), schedule.first)
        origin = np.append(p["origin"], np.zeros(len(around.x) - 2))
        regained = CONSTANTS["RECOVERY"] * np.outer(range(1, problem.horizon + 1), p["state_span"])
        fading = np.where(np.arange(problem.controls) < len(self.input), problem.fading[:, None], 1)
        instance = Instance(
            *(around, around.obstacles, np.array(schedule.gains), clearance),
            *(problem.state_weights[kind], problem.rate_weights[kind]),
            *(p["control_weights"][kind] * fading, reference, desired),
            previous=memory["previous"] if memory["planned"] else p["rest"],
            lowest=np.minimum(p["state_min"] - origin, around.x + regained),
            highest=np.maximum(p["state_max"] - origin, around.x - regained),
        )
        warm, refinements = memory["planned"] and problem.predictive, CONSTANTS["REFINEMENTS"]
        guess = np.vstack([memory["plan"][1:], memory["plan"][-1:]]) if warm else desired
        plan = self.optimise(
            instance, guess, refinements if warm and not problem.multipliers else 99
        )
        for evasion in range(len(around.evasions(around.x))):
            if plan.feasible or not (restarts and problem.predictive):
                break
            x, guess = around.x, np.empty_like(desired)
            for row in guess:
                row[:] = around.evasions(x)[evasion]
                x = self._calls.one("predict", x, row)
            retry = self.optimise(instance, guess, refinements)
            plan = retry if retry.better(plan) else plan
        return plan

    def brake(self, x: np.ndarray, obstacles: Obstacles) -> None:
        self.input[:] = self._around(x, obstacles).evade()[: len(self.input)]

    def rollout(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        steps: int,
        offer: np.ndarray | None,
        memory: np.ndarray,
    ) -> Rollout:
        log, memory = np.empty(steps, self.problem.layout.log_row), memory.copy()
        outcome, clearance, taken = "timeout", np.inf, 0
        while taken < steps and outcome == "timeout":
            start = time.perf_counter()
            status = self.step(x, obstacles, task, None if taken else offer, memory)
            elapsed, gains = time.perf_counter() - start, memory["schedule"]["first"]["gains"]
            log[taken], taken = (status, 1e6 * elapsed, x, self.input, gains), taken + 1
            x, gap = self.advance(x, self.input, obstacles)
            obstacles, clearance = obstacles.after(DT), min(clearance, gap)
            if clearance < 0 or status or not np.isfinite(x).all():
                outcome = "collision" if clearance < 0 else "infeasible"
            elif guidance.make_progress(self.problem.robot, task, memory, x):
                outcome = "reached"
        return Rollout(outcome, log[:taken], clearance, x, obstacles, memory)

    def advance(
        self, x: np.ndarray, u: np.ndarray, obstacles: Obstacles
    ) -> tuple[np.ndarray, float]:
        around, times = self._around(x, obstacles), np.linspace(0, DT, CONSTANTS["FINE_STEPS"] + 1)
        gap = min(map(around.gap_at, self._calls("plant", around.x, u, times)[0], times))
        for _ in range(steps := self.problem.robot.substeps):
            x = self._calls.one("plant", x, u, DT / steps)
        return x, gap

    def in_inner_set(self, x: np.ndarray, obstacles: Obstacles, gains: np.ndarray) -> np.ndarray:
        return np.array(list(map(self._around(x, obstacles).in_inner_set, gains)), dtype=bool)

    def best_barriers(
        self, states: np.ndarray, obstacles: Obstacles, gains: np.ndarray
    ) -> np.ndarray:
        instants = (self._around(x, obstacles.after(k * DT)) for k, x in enumerate(states))
        return np.array([at.values("best_barrier", gains, at.full_clearance) for at in instants])
