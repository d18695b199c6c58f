"""The two uncertainty gates."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from oacbf_adapter.network import Prediction

COVERAGE = 0.95
"""The share of in-distribution trajectories that pass the epistemic gate at every state."""
TAIL = 0.05
"""The share of the predicted safety loss that the CVaR averages over."""
RISK_LIMIT = 1.0
"""The paper's lambda_1: the safety loss at which no admissible input meets the barrier."""


def jensen_renyi(prediction: Prediction) -> np.ndarray:
    """The members' disagreement: the Jensen-Renyi divergence of order 2, in closed form.

    With D_bc the integral of the product of densities b and c, it is
    -log(mean_bc D_bc) + mean_b log D_bb. The constant factors of D cancel.
    """
    mean, variance = prediction.mean.astype(float), prediction.deviation.astype(float) ** 2
    summed = variance[:, None] + variance[None]
    terms = np.log(summed) + (mean[:, None] - mean[None]) ** 2 / summed
    log_overlap = -0.5 * (terms[..., 0] + terms[..., 1])
    own = np.diagonal(log_overlap, axis1=0, axis2=1).mean(-1)
    return np.asarray(-np.log(np.exp(log_overlap - own).mean((0, 1))))


def supported(extent: np.ndarray, support: Sequence[tuple[float, float]]) -> bool:
    """Whether every input of the network lies within the range that it has been checked on.

    It backs the divergence up, which in a model of format 1 can be low far from the data.
    """
    low, high = np.transpose(support)
    return bool((low <= extent[:, 0]).all() and (extent[:, 1] <= high).all())


def worst_cvar(prediction: Prediction, tail: float = TAIL) -> np.ndarray:
    """The largest of the members' CVaRs of the safety loss: mu + sigma pdf(z) / tail."""
    normal = NormalDist()
    factor = normal.pdf(normal.inv_cdf(1 - tail)) / tail
    return np.asarray((prediction.mean[..., 0] + factor * prediction.deviation[..., 0]).max(0))


def conformal_threshold(scores: np.ndarray, coverage: float = COVERAGE) -> float:
    """The ceil((N + 1) coverage)-th smallest score, or infinity if there are too few for that."""
    rank = math.ceil(round((len(scores) + 1) * coverage, 9))
    return float(np.partition(scores, rank - 1)[rank - 1]) if rank <= len(scores) else math.inf
