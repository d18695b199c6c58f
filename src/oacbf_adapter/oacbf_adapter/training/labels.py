"""What a rollout is labelled with: its safety loss, and the time that it lost."""

import numpy as np

from oacbf_adapter.gates import RISK_LIMIT
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.engine import Rollout

HORIZON = 4.0
"""Seconds that a labelled rollout lasts."""
PENALTY = 2.0
"""The safety loss of a rollout that fails, and the most that any other gets."""


def safety_loss_density(
    robot: Robot, best_barrier: np.ndarray, distance: np.ndarray, bearing: np.ndarray
) -> np.ndarray:
    """max(lambda, eta lambda / (beta distance^2 + 1)) of one obstacle, as in the paper.

    lambda = lambda_1 exp(-lambda_2 best_barrier) and beta = beta_1 exp(beta_2 (1 - cos bearing)).
    `best_barrier` is b_r at the best admissible input. At the applied input it would be zero
    whenever the constraint is active, and nearly every useful gain would fail the gate.
    """
    peak = RISK_LIMIT * np.exp(np.minimum(-robot.training.risk_decay * best_barrier, 50))
    beta = robot.training.risk_beta[0] * np.exp(robot.training.risk_beta[1] * (1 - np.cos(bearing)))
    return np.asarray(peak * np.maximum(1, robot.training.risk_eta / (beta * distance**2 + 1)))


def safety_loss(controller: Controller, run: Rollout, obstacles: Obstacles) -> float:
    """The largest density over the steps and the obstacles, which are given as at the start."""
    if run.outcome in ("collision", "infeasible"):
        return PENALTY
    robot, states = controller.robot, run.log["state"]
    best_barrier = controller.engine.best_barriers(states, obstacles, run.log["gains"][0])
    distance = bearing = np.zeros(1)
    if robot.training.risk_eta > 1:  # otherwise the second term is never the larger
        times = DT * np.arange(len(states))[:, None, None]
        offsets = (obstacles.centers + times * obstacles.velocities - states[:, None, :2]) @ [1, 1j]
        travel = np.angle(np.diff(run.states[:, :2], axis=0) @ [1, 1j])
        distance, bearing = np.abs(offsets), np.angle(offsets) - travel[:, None]
    else:
        best_barrier = best_barrier.min(initial=np.inf)
    return min(
        float(safety_loss_density(robot, best_barrier, distance, bearing).max(initial=0)), PENALTY
    )


def time_lost(robot: Robot, run: Rollout, goal: np.ndarray) -> float:
    """The integral of max(0, 1 - closing speed / cruise speed). A failure loses the rest."""
    closing = -np.diff(np.linalg.norm(run.states[:, : len(goal)] - goal, axis=1))
    lost = float(np.maximum(0, DT - closing / robot.cruise_speed).sum())
    return lost if run.outcome == "reached" else lost + HORIZON - DT * len(closing)
