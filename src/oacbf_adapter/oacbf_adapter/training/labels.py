"""What a gain is labelled with: its rollout's safety loss, and the time that it loses."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from oacbf_adapter import family
from oacbf_adapter.certificate import arrival
from oacbf_adapter.gates import RISK_LIMIT
from oacbf_adapter.training.sampling import Situation
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.engine import Rollout

HORIZON = 3.0
"""Seconds over which the density is taken, or as long as a base needs to stop."""
PENALTY = 2.0
"""The safety loss of a rollout that fails, and the most that any other gets."""
_FAILURE = (1.0, 1.0)  # the time label of the latest failure, and what the earliest adds
_SLOWEST = 2.0  # s; the loop would change a gain before it had lost more
_TELLING = 0.05  # s of time lost from which its label grows like a logarithm


def _stopping(robot: Robot) -> float:
    return robot.cruise_speed / family.braking(robot) if family.is_base(robot) else 0.0


def rollout_steps(robot: Robot) -> int:
    """As long as the certificate looks ahead, and longer than a base needs to stop."""
    return round(max(robot.adaptation.certificate_horizon, HORIZON, 1.2 * _stopping(robot)) / DT)


def safety_loss_density(
    robot: Robot, best_barrier: np.ndarray, gap: np.ndarray, bearing: np.ndarray
) -> np.ndarray:
    """max(lambda, eta lambda / (beta gap^2 + 1)) of one obstacle, as in the paper.

    lambda = lambda_1 exp(-lambda_2 best_barrier) and beta = beta_1 exp(beta_2 (1 - cos bearing)).
    `gap` is between the surfaces, and `bearing` from the direction of travel to the obstacle.
    `best_barrier` is b_r at the best admissible input. At the applied input it would be zero
    whenever the constraint is active, and nearly every useful gain would fail the gate.
    """
    peak = RISK_LIMIT * np.exp(np.minimum(-robot.training.risk_decay * best_barrier, 50))
    beta = robot.training.risk_beta[0] * np.exp(robot.training.risk_beta[1] * (1 - np.cos(bearing)))
    return np.asarray(peak * np.maximum(1, robot.training.risk_eta / (beta * gap**2 + 1)))


def safety_loss(controller: Controller, run: Rollout, obstacles: Obstacles) -> float:
    """The largest density over the horizon and the obstacles, which are given as at the start."""
    robot = controller.robot
    steps = round(max(HORIZON, _stopping(robot)) / DT)
    if run.outcome in ("collision", "infeasible") and len(run.log) <= steps:
        return PENALTY
    states = run.states[: steps + 1]
    best_barrier = controller.engine.best_barriers(states[:-1], obstacles, run.log["gains"][0])
    # An input may have no hold on a disc for an instant, which an MPC plans its way through.
    best_barrier = uniform_filter1d(
        best_barrier, controller.problem.horizon, axis=0, mode="nearest"
    )
    # Elsewhere not even the factor eta lifts the density to the greatest peak.
    reach = np.log(max(robot.training.risk_eta, 1)) / robot.training.risk_decay
    step, disc = np.nonzero(best_barrier <= best_barrier.min(initial=np.inf) + reach)
    discs = obstacles[disc].after(DT * step[:, None])
    offsets = (discs.centers - states[step, :2]) @ [1, 1j]
    bearing = np.angle(offsets) - np.angle((states[step + 1, :2] - states[step, :2]) @ [1, 1j])
    gap = np.maximum(robot._gaps(states[step].T, discs), 0)
    density = safety_loss_density(robot, best_barrier[step, disc], gap, bearing)
    return min(float(density.max(initial=0)), PENALTY)


def outcomes(controller: Controller, situation: Situation, runs: list[Rollout]) -> np.ndarray:
    """For each run: its safety loss, seconds lost, and the share of it that a failure cut off.

    Time is lost against the best safe run, by the certificate's estimate of the arrival.
    """
    robot, steps = controller.robot, rollout_steps(controller.robot)
    failed = np.array([run.outcome not in ("reached", "timeout") for run in runs])
    times = np.array([arrival(robot, situation.task, run) for run in runs])
    return np.column_stack(
        [
            [safety_loss(controller, run, situation.obstacles) for run in runs],
            np.where(failed, 0, times - times[~failed].min(initial=np.inf)),
            failed * (1 - np.array([len(run.log) - 1 for run in runs]) / steps),
        ]
    )


def targets(outcomes: np.ndarray) -> np.ndarray:
    """What the network predicts, (..., 2): the safety loss, and time lost on a log scale.

    Hundredths of a second tell good gains apart. A failure loses more, the sooner it comes.
    """
    loss, seconds, cut_off = np.moveaxis(outcomes, -1, 0)
    lost = np.log1p(np.minimum(seconds, _SLOWEST) / _TELLING) / 3
    failure = np.stack([np.full_like(loss, PENALTY), _FAILURE[0] + _FAILURE[1] * cut_off], -1)
    return np.where(cut_off[..., None] > 0, failure, np.stack([loss, lost], -1))
