"""The optimisation problem of one control step, as CasADi functions that every engine shares.

Over a horizon of N stages (one for the CBF-QP), choose the controls v_k to

    minimise    sum_k |x_(k+1) - reference|_Q^2 + |v_k - v_(k-1)|_R^2 + |v_k - desired_k|_W^2
    subject to  x_(k+1) = predict(x_k, v_k),   v_k and x_(k+1) within their limits,
                b_r(x_k, v_k, gains) >= 0  for every obstacle at stage k, and every constraint.

A control is the input, followed for optimal decay by a multiplier on each gain. States are measured
from the robot's present position.
"""

import math
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.geometry.footprint import sides_of
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.robots.symbolic import constraints_of, system_of
from oacbf_controller.solver.functions import build_functions
from oacbf_controller.solver.guard import backups_of, can_stop
from oacbf_controller.solver.layout import Layout
from oacbf_controller.solver.task import KINDS

CONSTANTS: dict[str, Any] = {
    "ITERATIONS": 25,
    "REFINEMENTS": 2,  # iterations after which a feasible plan from a warm start is good enough
    "SETTLED": 0.2,  # share of an input's range below which a feasible step ends the search
    "RECOVERY": 0.002,  # share of its range that a state outside its limits must regain a step
    "COMMAND_RESERVE": 0.1,  # an operator can hold the robot against the guard, so some is kept
    "BISECTIONS": 6,  # between the wanted input and a backup's
    "ARC_BISECTIONS": 8,  # between a command and a stop on its arc
    "HELD": 0.3,  # s for which a CBF-QP's input stands in for a plan before a backup
    "GOING_ON": 3,  # plans' lengths that a course may last, where a stop would be in a mover's way
    "SOON": 0.15,  # s: no gap to a mover counts as coming sooner
    "LONGEST_BACKUP": 120.0,  # s after which one that has not arrived gives a finite promise
    "AT_REST": 1e-4,  # m of reach within which a backup has arrived
    "LEAST_GAP": 0.002,  # m that the guard keeps with no margin
    "LIMIT_TOLERANCE": 1e-6,  # by which a state may be outside its limits, as by rounding
    "LIMIT_SCALE": 1e3,  # makes state limits the last constraints to give way
    "DEAD_AHEAD": 0.05,  # m off the line to the target, and the radians that the aim then swerves
    "TOUCHING": 0.05,  # robot radii outside the margin within which a route's aim slides off
    "SLIDE_ANGLE": 0.15,  # rad by which that aim then leaves the obstacle
    "ROUTE_WINDOW": 60,  # route points that progress can advance by in one step
    "FOCUS_FROM": 128,  # obstacles from which the compiled engine's rollouts look at fewer
    "SCRATCH_COLUMNS": 11,  # doubles that the compiled engine needs for each obstacle
    "FINE_STEPS": 10,  # parts of a period at which the plant's clearance is measured
}
_FREE = (-np.inf, np.inf)


class Problem:
    """Sizes, weights and functions of a robot's filter. `decay` adds optimal decay's multipliers.

    Sizes and limits are `parameters`, so robots that differ only in those share their functions.
    """

    def __init__(self, robot: Robot, decay: bool = False) -> None:
        self.robot, tuning = robot, robot.tuning
        self.predictive = tuning.controller == "mpc"
        self.horizon = tuning.horizon if self.predictive else 1
        self.multipliers = tuning.gain_count if decay else 0
        self.controls = len(robot.inputs) + self.multipliers
        self.constraints = constraints_of(robot)
        sizes = len(robot.states), len(robot.inputs), self.controls, tuning.gain_count
        self.layout = Layout.of(
            *sizes, self.horizon, len(self.constraints), len(robot.footprint or ())
        )
        self.parameters = self.parameters_of(robot)
        bounds = self.parameters["state_min"], self.parameters["state_max"]
        self.limited = np.flatnonzero(np.isfinite(bounds).any(axis=0))
        self.state_weights = np.zeros((len(KINDS), len(robot.states)))
        self.rate_weights = np.zeros((len(KINDS), self.controls))
        """The diagonals of Q and R for each kind of task."""
        if self.predictive:
            self.state_weights[:2] = (
                tuning.state_weights,
                tuning.route_weights or tuning.state_weights,
            )
            self.rate_weights[:2, : len(robot.inputs)] = np.maximum(tuning.rate_weights, 1e-6)
        stages = np.arange(self.horizon)
        self.fading = 0.7 ** np.minimum(stages, 12)
        """Later stages' distance from a desired input counts less than the first one's."""
        self.first_gains = np.geomspace(*tuning.gain_range, 12)
        """The gains that are tried in turn when none has been given."""
        # A solver asks a little more than zero of each row, and more at later stages, so that
        # the nonlinear rows hold at once and the next step's shifted plan has room to spare.
        self.barrier_backoff = (1e-4 if self.predictive else 1e-5) * (1 + 2 * stages)
        strays = (robot.substeps > 1) + 50 * robot.estimate_mismatch
        self.limit_backoff = CONSTANTS["LIMIT_SCALE"] * 2e-5 * (stages + strays)
        """Shares of a state's span. A plant may stray even from the model's first stage."""
        self.backup_steps = math.ceil(min(robot.substeps, 4) * robot.period / DT - 1e-9)
        self.plant_steps = math.ceil(robot.substeps * robot.period / DT - 1e-9)
        """Runge-Kutta steps in a period, of a backup's rollout and of the simulated plant."""
        self.has_backups, self.can_stop = bool(backups_of(robot)), can_stop(robot)

    def parameters_of(self, robot: Robot) -> np.ndarray:
        """The record `layout.parameters` for this robot, or for one with other sizes and limits."""
        extra, tuning = np.ones(self.multipliers), robot.tuning
        low, high = np.array([robot.limits.get(name, _FREE) for name in robot.states], float).T
        span = np.where(np.isfinite(high - low), high - low, 10.0)
        if robot.ground is not None:
            low[1] = max(low[1], robot.ground + robot.margin)
        on_inputs = tuning.input_weights or (2 / (robot.input_max - robot.input_min)) ** 2
        weights = np.tile([*on_inputs, *extra * (10 if self.predictive else 1e4)], (len(KINDS), 1))
        weights[:2, : len(robot.inputs)] *= not self.predictive  # an MPC heads for a goal by Q
        values = {
            "radius": robot.radius,
            "margin": robot.margin,
            "cruise_speed": robot.cruise_speed,
            "top_speed": _top_speed(robot, low, high),
            "stray_speed": robot.stray_speed,
            "guard": robot.guard,
            "stop_check": tuning.stop_check,
            "reserve": robot.reserve,
            "wheel_separation": robot.wheel_separation,
            "max_wheel_speed": robot.max_wheel_speed,
            "sides": sides_of(robot.footprint) if robot.footprint else 0.0,
            "control_min": [*robot.input_min, *0 * extra],
            "control_max": [
                *robot.input_max,
                *extra / (robot.decay_gain if self.predictive else 1e-3),
            ],
            "rest": [*robot.rest_input, *extra],
            "state_min": low,
            "state_max": high,
            "state_span": span,
            "control_weights": weights,
        }
        record = np.zeros((), self.layout.parameters)
        for name, value in values.items():
            record[name] = value
        return record

    @cached_property
    def functions(self) -> dict[str, ca.Function]:
        """Every function by its name."""
        return build_functions(self.robot, self.layout.parameters, self.multipliers)


def _top_speed(robot: Robot, low: np.ndarray, high: np.ndarray) -> float:
    """The greatest speed in the plane at the corners of the limits, if they bound it, m/s."""
    system, free = system_of(robot), ~np.isfinite(high - low)
    square = ca.sumsqr(system.flow[:2])
    unbounded = (i for i in np.flatnonzero(free) if robot.states[i] != robot.heading)
    if any(ca.depends_on(square, system.x[i]) for i in unbounded):
        return math.inf
    ends = np.hstack([np.where(free, 0, (low, high)), (robot.input_min, robot.input_max)])
    corners = np.take_along_axis(
        ends, np.random.default_rng(0).integers(2, size=(256, ends.shape[1])), 0
    )
    return (
        float(ca.mmax(ca.Function("f", [ca.vertcat(system.x, system.u)], [square])(corners.T)))
        ** 0.5
    )
