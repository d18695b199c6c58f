"""Explains the mistakes in a robot's file or settings before anything is built from them."""

import keyword
import math
import re
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.barriers.chains import MAX_ORDER, relative_degree
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.obstacles import Obstacle
from oacbf_controller.robots.base import Robot, Target
from oacbf_controller.robots.symbolic import constraint_barrier, obstacle_barrier, system_of

PERIODS = (0.01, 0.2)  # s

_REQUIRED = ("name", "states", "inputs", "limits", "gain_range")
_POSITIVE = ("radius", "goal_tolerance", "cruise_speed", "update_period", "certificate_horizon")
_COUNTS = {"horizon": 60, "order": MAX_ORDER, "gain_count": 6, "substeps": 100}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "controller": ("mpc", "qp"),
    "construction": ("held", "infimum"),
    "passing_side": ("right", "left", "none"),
    "dimensions": (2, 3),
    "drive": (None, "differential", "ackermann", "holonomic", "omni"),
}


def check_attributes(robot: Robot) -> None:
    """Raises InputError for a missing, misspelled or impossible attribute."""
    known = [n for n in (*_REQUIRED, *vars(Robot)) if not n.startswith("_")]
    for name in vars(type(robot)):
        if name not in known and (near := get_close_matches(name, known, n=1, cutoff=0.88)):
            raise InputError(f"the robot defines {name!r}; did you mean {near[0]!r}?")
    for name in _REQUIRED:
        if not getattr(robot, name, None):
            raise InputError(f"the robot must set {name!r}")
    try:
        _check_names(robot)
        _check_numbers(robot)
        _check_weights(robot)
        if not all(map(callable, robot.constraints)):
            raise InputError("constraints must be a list of functions of the state")
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"an attribute of the robot has the wrong form: {error}") from None


def _check_names(robot: Robot) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]*", robot.name):
        raise InputError(f"name must be one word, got {robot.name!r}")
    if isinstance(robot.states, str) or isinstance(robot.inputs, str):
        raise InputError('states and inputs must be tuples of names, such as ("x", "y")')
    robot.states, robot.inputs = tuple(robot.states), tuple(robot.inputs)
    names = [*robot.states, *robot.inputs]
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w*", name) or keyword.iskeyword(name):
            raise InputError(f"{name!r} cannot name a state or an input; use an identifier")
        if names.count(name) > 1 or re.fullmatch(r"t|status|alpha\d+", name):
            raise InputError(f"the name {name!r} is used twice, or by a run log's own column")
    for name, choices in _CHOICES.items():
        if getattr(robot, name) not in choices:
            raise InputError(f"{name} must be one of {choices}, got {getattr(robot, name)!r}")
    if len(robot.states) < robot.dimensions or not robot.inputs:
        raise InputError(f"the robot needs {robot.dimensions} position states and an input")
    sampled = (*robot.training.starts, *robot.training.goals)
    for state in (robot.heading, robot.tilt, *sampled, *robot.baselines.suite_start):
        if state is not None and state not in robot.states:
            raise unknown("state", state, robot.states)
    for name in robot.limits:
        if name not in names:
            raise unknown("name in limits", name, names)


def _check_numbers(robot: Robot) -> None:
    for name in robot.inputs:
        if not np.isfinite(robot.limits.get(name, math.inf)).all():
            raise InputError(f"limits must give a finite (lowest, highest) for input {name!r}")
    for name, (low, high) in (*robot.limits.items(), ("gain_range", robot.tuning.gain_range)):
        if not low < high:
            raise InputError(f"the range of {name} is empty: {low} is not below {high}")
    top = 1 if robot.tuning.controller == "mpc" else math.inf
    if robot.tuning.gain_range[0] <= 0 or robot.tuning.gain_range[1] > top:
        raise InputError(f"gain_range must lie within (0, {top}], got {robot.tuning.gain_range}")
    for name in _POSITIVE:
        if not 0 < getattr(robot, name) < math.inf:
            raise InputError(f"{name} must be above zero, got {getattr(robot, name)}")
    if not 0 <= robot.margin < math.inf:
        raise InputError(f"margin must be zero or more, got {robot.margin}")
    if not PERIODS[0] <= robot.period <= PERIODS[1]:
        raise InputError(
            f"period: {robot.period:g} is out of range; give {PERIODS[0]} to {PERIODS[1]} seconds"
        )
    if not 0 <= robot.reserve < 1:
        raise InputError(
            f"reserve: {robot.reserve:g} is not a share of the limits; give one from 0 to below 1"
        )
    for name, largest in _COUNTS.items():
        if getattr(robot, name) not in range(1, largest + 1):
            raise InputError(f"{name} must be from 1 to {largest}, got {getattr(robot, name)}")


def _check_weights(robot: Robot) -> None:
    lists = dict.fromkeys(("state_weights", "route_weights"), robot.states)
    lists |= dict.fromkeys(("rate_weights", "input_weights", "trim"), robot.inputs)
    needed = ("state_weights", "rate_weights") if robot.tuning.controller == "mpc" else ()
    for name, names in lists.items():
        values = getattr(robot, name) or ()
        if (values or name in needed) and len(values) != len(names):
            raise InputError(
                f"{name}: got {len(values)} values, expected {len(names)} ({', '.join(names)})"
            )
        if name != "trim" and any(value < 0 for value in values):
            raise InputError(f"{name} must not be negative, got {values}")


def _column(name: str, size: int, call: Callable[[], Any]) -> ca.SX | None:
    """What one of the robot's methods returns, as a column of `size` expressions."""
    try:
        result = call()
        if result is None:
            return None
        column = ca.SX(ca.vertcat(*result) if isinstance(result, list | tuple) else result)
    except Exception as error:
        reason = (str(error).strip().splitlines() or ["it is not written"])[-1]
        raise InputError(
            f"{name}() failed on CasADi symbols: {type(error).__name__}: {reason}"
        ) from None
    if column.shape != (size, 1):
        raise InputError(f"{name}(): got {column.numel()} values, expected {size}")
    return column


def check_methods(robot: Robot) -> None:
    """Calls each method once, and raises InputError for what cannot give a safe controller."""
    n, m = len(robot.states), len(robot.inputs)
    x, u, row, aim = (ca.SX.sym("s", size) for size in (n, m, 5, 4))
    state, given = robot.named_state(x), robot.named_input(u)
    obstacle, target = Obstacle(*ca.vertsplit(row)), Target(*ca.vertsplit(aim))
    needed = {
        "dynamics": _column("dynamics", n, lambda: robot.dynamics(state, given)),
        "model": _column("model", n, lambda: robot.model(state, given)),
        "barrier": _column("barrier", 1, lambda: robot.barrier(state, obstacle)),
    }
    for name, column in needed.items():
        if column is None:
            raise InputError(f"{name}() returns nothing")
        _check_values(name, ca.Function("f", [x, u, row], [column]))
    _column("reference", n, lambda: robot.reference(state, target))
    _column("follow", n, lambda: robot.follow(state, target))
    _column("evasions", m, lambda: robot.evasions(state)[0])
    _column("backups", m, lambda: next((backup.input for backup in robot.backups(state)), None))
    tracks = _column("track", m, lambda: robot.track(state, target[:3])) is not None
    if robot.drive and not tracks:
        raise InputError(f"a {robot.drive} drive needs track(x, velocity)")
    heads = _column("nominal", m, lambda: robot.nominal(state, target)) is not None
    if robot.tuning.controller == "qp" and not heads:
        raise InputError("the CBF-QP needs nominal(x, target)")
    _check_relative_degrees(robot, row)
    _check_drive(robot)


def _check_drive(robot: Robot) -> None:
    if robot.keep_arc and robot._turning_input is None:
        raise InputError(
            "keep_arc needs a differential or omni drive with its yaw rate as an input"
        )
    if robot.max_wheel_speed and (robot.drive != "differential" or robot._turning_input is None):
        raise InputError("max_wheel_speed needs a differential drive with its yaw rate as an input")
    if robot.max_wheel_speed and not robot.wheel_separation:
        raise InputError("max_wheel_speed needs wheel_separation; give it in metres")


def _check_values(name: str, function: ca.Function) -> None:
    rng = np.random.default_rng(0)
    x, u, row = (rng.uniform(0.1, 0.4, function.numel_in(i)) for i in range(3))
    row[:2] += 2
    here = np.array(function(x, u, row))
    if not np.isfinite(here).all():
        raise InputError(f"{name}() is not finite; use casadi's sin, cos and sqrt, not math's")
    x[:2] += 7
    row[:2] += 7
    if not np.allclose(here, np.array(function(x, u, row))):
        raise InputError(f"{name}() depends on the origin; the first two states are the position")


def _check_relative_degrees(robot: Robot, disc: ca.SX) -> None:
    system = system_of(robot)
    degree = relative_degree(system, obstacle_barrier(robot, disc, 0.0))
    if degree is None:
        raise InputError("no input ever reaches the barrier; check dynamics() and barrier()")
    # One Runge-Kutta step carries the input through four derivatives.
    if degree > robot.tuning.order * (4 if robot.tuning.controller == "mpc" else 1):
        raise InputError(f"the input reaches the barrier at order {degree}; set order")
    for index, constraint in enumerate(robot.constraints):
        name, barrier = f"constraints[{index}]", constraint_barrier(robot, constraint, system.u)
        value = _column(name, 1, partial(barrier.value, system.x, 0.0))
        if not ca.Function("f", [system.x, system.u], [value])(0.3, 0.2).is_regular():
            raise InputError(f"{name} is not finite; use casadi's sin, cos and sqrt, not math's")
        if relative_degree(system, barrier) is None:
            raise InputError(f"no input ever reaches {name}, so the robot cannot keep to it")
