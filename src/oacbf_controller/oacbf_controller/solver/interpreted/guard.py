"""The guard's search over the functions of solver/guard.py. native/guard.c says why."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.interpreted.surroundings import Surroundings
from oacbf_controller.solver.layout import CAUSES
from oacbf_controller.solver.problem import CONSTANTS


class Course(NamedTuple):
    """The record `layout.course`."""

    backup: int
    reserve: float
    step: float
    steps: float
    arrival: float
    last: int
    command: np.ndarray
    controls: np.ndarray

    @classmethod
    def of(cls, memory: np.ndarray) -> "Course":
        """The one that is committed."""
        return cls(*memory["committed"].copy().item())

    def control(
        self, calls: Calls, p: np.ndarray, robot: Robot, steps: int, x: np.ndarray
    ) -> np.ndarray:
        """The control that many steps on, at the local state x, with the parameters p."""
        step = self.step + steps
        if self.has_arrived(steps) or step >= self.steps:
            controls = calls.one("backups", x, self.reserve, self.command).reshape(
                -1, len(p["rest"])
            )
            return np.array(controls[int(self.last if self.has_arrived(steps) else self.backup)])
        box = (
            p["rest"] + (1 - self.reserve) * (p[end] - p["rest"])
            for end in ("control_min", "control_max")
        )
        stage = min(int(step * robot.period / robot._stage + 1e-9), len(self.controls) - 1)
        return np.array(np.clip(self.controls[stage], *box))

    def has_arrived(self, steps: int) -> bool:
        """Whether it has changed to its last backup that many steps on."""
        return 0 < self.arrival <= self.step + steps


_Option = tuple[np.ndarray, Course]


class _Verdict(NamedTuple):
    control: np.ndarray
    course: Course
    passed: bool = True
    lasts: float = math.inf
    gap: float = math.inf
    obstacle: int = -1
    arrival: tuple[int, int] | None = None
    """After how many steps it has arrived in the region of which backup."""
    merit: float = math.inf


def guard(around: Surroundings, memory: np.ndarray, reserve: float, plan: np.ndarray) -> np.ndarray:
    """The control nearest to plan[0] after which a backup stays clear. Updates the memory."""
    p, x, answer = around.parameters, around.world_x, memory["answer"]
    slack = p["margin"] * (np.arange(len(x)) < around.problem.robot.dimensions)
    p["lowest"] = np.where(x < p["state_min"], x - slack, p["state_min"])
    p["highest"] = np.where(x > p["state_max"], x + slack, p["state_max"])
    p["level"] = 1e9
    gap, floor = around.held(around.x, 0.0, "standing").gap, CONSTANTS["LEAST_GAP"]
    p["level"] = min(max(p["margin"] / 2, floor), gap, max(0.9 * gap, floor)) - 1e-9

    control, robot, tried = plan[0], around.problem.robot, []
    ahead = len(plan) * robot._stage if around.problem.predictive else CONSTANTS["HELD"]
    count, first = (
        len(_backups(around, around.x, reserve, p["command"])[0]),
        int(memory["committed"]["backup"]),
    )
    controls, steps = (
        np.resize(plan, memory["plan"].shape),
        int(ahead / robot.period + 1e-9),
    )
    passing = around.problem.can_stop and around.fastest > 0
    lengths = [0, steps, CONSTANTS["GOING_ON"] * steps][: 2 + passing if steps > 1 else 1]
    for length, n in product(lengths, range(count)):
        course = Course((first + n) % count, reserve, 1, length, 0, 0, p["command"], controls)
        tried.append(verdict := _follow(around, control, course))
        if verdict.passed:
            break
    else:
        nearest = _nearest_passing(around, memory, control, reserve)
        verdict = nearest or _least_bad(around, memory, control, min(gap, 0) - 1e-9)
    chosen, course = verdict[:2]
    if verdict.arrival and not course.has_arrived(verdict.arrival[0]):
        course = course._replace(arrival=course.step + verdict.arrival[0], last=verdict.arrival[1])
    memory["committed"] = tuple(course)
    answer["safe_for"] = 0 if gap < 0 else verdict.lasts
    answer["guarded"] = _apart(around, chosen, control) > 1e-18
    if answer["guarded"]:
        answer["cause"] = CAUSES.index("guard")
        answer["index"] = max(tried, key=lambda each: each.lasts).obstacle
    return chosen


def safe_among_movers(around: Surroundings, u: np.ndarray) -> float:
    """For how long no moving obstacle can touch the robot after this input, whatever follows, s."""
    problem, p, period = around.problem, around.parameters, around.problem.robot.period
    stray, after = (
        p["stray_speed"] * problem.can_stop,
        around.integrate(around.x, u, period, problem.backup_steps),
    )
    move = around.move(around.x, after, u, 0.0, period, "moving")
    if (gap := move.gap - move.allowance - stray * period) < 0:
        return 0.0
    room = max(gap - bool(problem.robot.footprint) * p["radius"], 0)
    speed = math.inf if len(around.broken_limits) else p["top_speed"]
    return float(period + room / (around.fastest + stray + speed))


def _backups(
    around: Surroundings, x: np.ndarray, reserve: float, command: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    controls, regions = around.calls("backups", x, reserve, command)
    return controls.reshape(-1, around.problem.controls), regions.reshape(-1, 3)


def _apart(around: Surroundings, a: np.ndarray, b: np.ndarray) -> float:
    span = around.parameters["control_max"] - around.parameters["control_min"]
    return float((((a - b) / span)[: len(around.problem.robot.inputs)] ** 2).sum())


def _follow(
    around: Surroundings,
    control: np.ndarray,
    course: Course,
    touching: float | None = None,
    thorough: bool = False,
) -> _Verdict:
    """With `touching`, that is the level and only what stands counts."""
    problem, robot = around.problem, around.problem.robot
    view, level = (
        ("guarded", around.parameters["level"]) if touching is None else ("standing", touching)
    )
    movers, period, stop_time = (
        touching is None and around.fastest > 0,
        robot.period,
        robot.tuning.stop_time,
    )
    longest = CONSTANTS["LONGEST_BACKUP"] if problem.has_backups and not thorough else stop_time
    verdict, x = _Verdict(control, course), around.x
    for k in range(math.ceil(longest / period)):
        before, x = x, around.integrate(x, control, period, problem.backup_steps)
        move = around.move(before, x, control, k * period, period, view)
        if not (gap := move.gap - move.allowance) >= verdict.gap:
            verdict = verdict._replace(gap=gap, obstacle=move.nearest if gap < level else -1)
        soon = k * period + CONSTANTS["SOON"] if movers and problem.can_stop else 1
        verdict = verdict._replace(merit=min(verdict.merit, gap / soon))
        if not (gap >= level and move.lawful) and not thorough:
            return verdict._replace(passed=False, lasts=k * period)
        control, regions = (
            _control(around, course, k, x),
            _backups(around, x, course.reserve, course.command)[1],
        )
        settled = move.standing if problem.can_stop else (k + 1) * period >= stop_time
        if settled or not (movers or (robot.constraints and problem.can_stop)):
            for b, (*center, reach) in enumerate(regions):
                if not reach < math.inf or (course.has_arrived(k) and b != course.last):
                    continue
                ring = 0.0 if problem.can_stop else reach
                room = (
                    around.held(np.append(center, x[2:]), 0.0, "standing", ring).gap - reach + ring
                )
                if room + CONSTANTS["AT_REST"] >= min(level, verdict.gap):
                    return verdict._replace(arrival=(k, b))
    return verdict._replace(lasts=longest)


def _control(around: Surroundings, course: Course, steps: int, x: np.ndarray) -> np.ndarray:
    return course.control(around.calls, around.parameters, around.problem.robot, steps, x)


def _fall_backs(around: Surroundings, memory: np.ndarray, reserve: float) -> list[_Option]:
    kept, command = Course.of(memory), around.parameters["command"]
    first = _backups(around, around.x, 0.0, command)[0]
    options = [
        (u, Course(n, reserve, 1, 0, 0, 0, command, 0 * kept.controls)) for n, u in enumerate(first)
    ]
    return [*options, (_control(around, kept, 0, around.x), kept._replace(step=kept.step + 1))]


def _nearest_passing(
    around: Surroundings, memory: np.ndarray, wanted: np.ndarray, reserve: float
) -> _Verdict | None:
    options = sorted(
        _fall_backs(around, memory, reserve), key=lambda o: _apart(around, o[0], wanted)
    )
    verdicts = (_follow(around, *option) for option in options)
    if best := next((verdict for verdict in verdicts if verdict.passed), None):
        for _ in range(CONSTANTS["BISECTIONS"]):
            verdict = _follow(around, middle := (best.control + wanted) / 2, best.course)
            best, wanted = (verdict, wanted) if verdict.passed else (best, middle)
    return best


def _least_bad(
    around: Surroundings, memory: np.ndarray, wanted: np.ndarray, touching: float
) -> _Verdict:
    options = _fall_backs(around, memory, float(around.parameters["reserve"]))
    best = _Verdict(*options[0], lasts=-1)
    for option in options + [(wanted, course) for _, course in options[:-1]]:
        if (verdict := _follow(around, *option, touching)).lasts >= best.lasts:
            verdict = verdict._replace(merit=_follow(around, *option, thorough=True).merit)
            if verdict.lasts > best.lasts or verdict.merit > best.merit + 1e-9:
                best = verdict
    return best
