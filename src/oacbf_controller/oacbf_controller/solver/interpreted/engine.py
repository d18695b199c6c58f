"""The rules of native/control.c and native/engine.c, around a solver that Python calls."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.solver.engine import Engine, Rollout
from oacbf_controller.solver.interpreted import guidance, sqp
from oacbf_controller.solver.interpreted.arc import slow_on_arc
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.interpreted.guard import guard, safe_among_movers
from oacbf_controller.solver.interpreted.ipopt import Ipopt
from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.interpreted.surroundings import Surroundings
from oacbf_controller.solver.layout import CAUSES, STATUSES, flat
from oacbf_controller.solver.problem import CONSTANTS, Problem
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import KINDS, Task

_BINDING = 5e-3  # a row that is below this holds the plan back


class InterpretedEngine(Engine):
    """`solver` is daqp, osqp or ipopt."""

    def __init__(self, problem: Problem, solver: str) -> None:
        super().__init__(problem)
        self._unseen = NO_OBSTACLES
        simulate = problem.functions["predict"].mapaccum(problem.horizon)
        self._calls = Calls({**problem.functions, "simulate": simulate})
        self.optimise: Callable[[Instance, np.ndarray, int], Plan] = (
            Ipopt(problem) if solver == "ipopt" else partial(sqp.optimise, solver=solver)
        )

    def set_unseen(self, discs: Obstacles) -> None:
        self._unseen = discs

    def _around(
        self, x: np.ndarray, obstacles: Obstacles, memory: np.ndarray | None = None
    ) -> Surroundings:
        live = memory is None or memory is self.memory
        parameters = (self.memory if memory is None else memory)["parameters"]
        unseen = self._unseen if live else NO_OBSTACLES
        return Surroundings(self.problem, self._calls, parameters, x, obstacles, unseen)

    def _keeps_arc(self, task: Task) -> bool:
        return self.problem.robot.keep_arc and task.kind == "velocity"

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
        around.parameters["command"] = task.points[0, :3] * self._keeps_arc(task)
        offered = Schedule.from_array(offer) if offer is not None and offer[0] > 0 else None
        status, plan, schedule = self._solve(around, task, offered, memory)
        solved, p = status in ("ok", "margin"), around.parameters
        if plan and np.isfinite(plan.violation):
            ahead = plan.controls[: 1 if self._keeps_arc(task) or not solved else None]
            if not solved and task.is_foreseen:
                ahead = self._instance.desired[: 1 if self._keeps_arc(task) else None]
                ahead = ahead.clip(p["control_min"], p["control_max"])
            _say(memory, *_explain(plan, status, len(obstacles), len(self.problem.constraints)))
        else:
            ahead = around.evasions(around.x)[:1]
            _say(memory, "no_gain" if status == "unsafe" else "infeasible", -1)
        control = ahead[0]
        if p["guard"] or p["stop_check"] or not task.has_goal or not solved:
            own = task.has_goal or task.is_foreseen
            reserve = max(float(p["reserve"]), 0 if own else CONSTANTS["COMMAND_RESERVE"])
            control = guard(around, memory, reserve, np.array(ahead))
            if plan and solved and memory["answer"]["guarded"]:
                changed = self._instance.evaluate(np.vstack([control, plan.controls[1:]]))
                status = status if changed.holds[0] else "braking"

        if plan and solved:
            memory["plan"] = [control, *plan.controls[1:]]
        memory["planned"], memory["previous"] = solved, control
        used = memory["stage_used"] + self.problem.robot.period / self.problem.robot._stage
        memory["stage_used"] = used * (used < 0.999)
        flat(memory["schedule"])[:] = schedule._replace(hold=max(schedule.hold - 1, 0)).as_array()
        return self._conclude(around, memory, status, control)

    def guard(self, x: np.ndarray, obstacles: Obstacles, status: int) -> int:
        around, memory, name = self._around(x, obstacles), self.memory, STATUSES[status]
        control = around.evasions(around.x)[0]
        _say(memory, "infeasible" if name == "infeasible" else "none", -1)
        if name != "braking":
            control[: len(self.input)] = self.input
        if name == "braking" or around.parameters["guard"]:
            control = guard(around, memory, float(around.parameters["reserve"]), control[None])
        changed = name == "ok" and memory["answer"]["guarded"]
        return self._conclude(around, memory, "braking" if changed else name, control)

    def _conclude(
        self, around: Surroundings, memory: np.ndarray, status: str, control: np.ndarray
    ) -> int:
        self.input[:], answer, p = control[: len(self.input)], memory["answer"], around.parameters
        own = np.flatnonzero(p["deficits"][: len(self.problem.robot.constraints)]) + len(around.x)
        if around.gap < 0:
            status, answer["cause"], answer["index"] = (
                "unsafe",
                CAUSES.index("overlap"),
                around.here.nearest,
            )
        elif status == "ok" and (broken := [*around.broken_limits, *own]):
            status, answer["cause"], answer["index"] = (
                "infeasible",
                CAUSES.index("outside"),
                broken[0],
            )
        if not p["guard"]:
            answer["safe_for"] = 0
        elif around.fastest:
            answer["safe_for"] = min(answer["safe_for"], safe_among_movers(around, control))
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
        rates = np.maximum(CONSTANTS["RECOVERY"] * p["state_span"], p["recovery"])
        regained = np.outer(range(1, problem.horizon + 1), rates)
        fading = np.where(np.arange(problem.controls) < len(self.input), problem.fading[:, None], 1)
        self._instance = instance = Instance(
            *(around, around.obstacles, np.array(schedule.gains), clearance),
            *(problem.state_weights[kind], problem.rate_weights[kind]),
            *(p["control_weights"][kind] * fading, reference, desired),
            previous=memory["previous"] if memory["planned"] else p["rest"],
            lowest=np.minimum(p["state_min"] - origin, around.x + regained),
            highest=np.maximum(p["state_max"] - origin, around.x - regained),
        )
        if self._keeps_arc(task):
            return slow_on_arc(instance)
        warm, refinements = memory["planned"] and problem.predictive, CONSTANTS["REFINEMENTS"]
        later = np.minimum(
            np.arange(problem.horizon) + (not memory["stage_used"]), problem.horizon - 1
        )
        guess = memory["plan"][later] if warm else desired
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
            cause = memory["answer"]["cause"]
            log[taken], taken = (status, 1e6 * elapsed, x, self.input, gains), taken + 1
            x, gap = self.advance(x, self.input, obstacles)
            obstacles, clearance = obstacles.after(self.problem.robot.period), min(clearance, gap)
            if (
                clearance < 0
                or (status and CAUSES[int(cause)] != "outside")
                or not np.isfinite(x).all()
            ):
                outcome = "collision" if clearance < 0 else "infeasible"
            elif guidance.make_progress(self.problem.robot, task, memory, x):
                outcome = "reached"
        return Rollout(outcome, log[:taken], clearance, x, obstacles, memory)

    def advance(
        self, x: np.ndarray, u: np.ndarray, obstacles: Obstacles
    ) -> tuple[np.ndarray, float]:
        around, period = self._around(x, obstacles), self.problem.robot.period
        times = np.linspace(0, period, CONSTANTS["FINE_STEPS"] + 1)
        places = zip(self._calls("plant", around.x, u, times)[0], times, strict=True)
        gap = min(around.held(*place).gap for place in places)
        return around.integrate(x, u, period, self.problem.plant_steps), gap

    def in_inner_set(self, x: np.ndarray, obstacles: Obstacles, gains: np.ndarray) -> np.ndarray:
        return np.array(list(map(self._around(x, obstacles).in_inner_set, gains)), dtype=bool)

    def best_barriers(
        self, states: np.ndarray, obstacles: Obstacles, gains: np.ndarray
    ) -> np.ndarray:
        instants = (
            self._around(x, obstacles.after(k * self.problem.robot.period))
            for k, x in enumerate(states)
        )
        return np.array([at.values("best_barrier", gains, at.full_clearance) for at in instants])


def _say(memory: np.ndarray, cause: str, index: int) -> None:
    memory["answer"] = (0.0, CAUSES.index(cause), index, 0.0)


def _explain(plan: Plan, status: str, obstacles: int, constraints: int) -> tuple[str, int]:
    """The barrier that is lowest over the plan, if it binds."""
    lowest = np.append(plan.rows[:, : obstacles + constraints].min(axis=0), _BINDING)
    index = int(lowest.argmin())
    if status == "infeasible":
        return status, index if index < obstacles else -1
    if index < obstacles + constraints:
        return ("barrier", index) if index < obstacles else ("constraint", index - obstacles)
    return "none", -1
