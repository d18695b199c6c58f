"""Scores held-out trajectories: the conformal threshold, its coverage, and the gates' quality."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from oacbf_adapter.gates import RISK_LIMIT, jensen_renyi, worst_cvar
from oacbf_adapter.graph import extent
from oacbf_adapter.network import Weights, predict
from oacbf_adapter.training.labels import PENALTY, targets
from oacbf_adapter.training.shards import Shard, read_shard

MISSED = 0.05
"""The greatest share of failing rollouts that may pass the gates."""


def trajectory_scores(weights: Weights, shard: Shard) -> np.ndarray:
    """Each trajectory's largest Jensen-Renyi divergence."""
    scores = np.full(shard.trajectory[-1] + 1, -np.inf)
    np.maximum.at(
        scores, shard.trajectory, jensen_renyi(predict(weights, shard.graphs, shard.gains))[:, 0]
    )
    return scores


def support(paths: Iterable[Path]) -> list[tuple[float, float]]:
    """The range of each input in these shards, a quarter wider at either end."""
    extents = np.array([extent(read_shard(path).graphs) for path in paths])
    low, high = extents[..., 0].min(axis=0), extents[..., 1].max(axis=0)
    spare = np.maximum((high - low) / 4, 0.05)
    return list(zip((low - spare).tolist(), (high + spare).tolist(), strict=True))


def risk_limit(weights: Weights, threshold: float, paths: Iterable[Path]) -> float:
    """The paper's limit on the risk, lowered until at most `MISSED` of these failures pass.

    Where failures are rare, a Gaussian's tail is too thin for them.
    """
    risks = [np.array([np.inf])]
    for shard in map(read_shard, paths):
        prediction = predict(weights, shard.graphs, shard.gains)
        risk = np.where(jensen_renyi(prediction) <= threshold, worst_cvar(prediction), np.inf)
        risks.append(risk[targets(shard.labels)[..., 0] >= PENALTY])
    ranked = np.sort(np.concatenate(risks))
    return float(np.clip(ranked[int(MISSED * len(ranked))] - 1e-6, RISK_LIMIT / 4, RISK_LIMIT))


def validate(
    weights: Weights, threshold: float, limit: float, paths: Iterable[Path]
) -> dict[str, float]:
    """Errors of the mean, and the shares of safe and of failing rollouts that pass both gates."""
    squares, counts = np.zeros(2), np.zeros((2, 3))
    for shard in map(read_shard, paths):
        prediction, loss = (
            predict(weights, shard.graphs, shard.gains),
            targets(shard.labels)[..., 0],
        )
        errors = prediction.mean.mean(axis=0) - targets(shard.labels)
        squares += np.nansum(errors**2, axis=(0, 1))
        passed = (jensen_renyi(prediction) <= threshold) & (worst_cvar(prediction) <= limit)
        kinds = np.array([loss <= RISK_LIMIT, loss >= PENALTY, np.isfinite(loss)])
        counts += [kinds.sum(axis=(1, 2)), (kinds & passed).sum(axis=(1, 2))]
    total = max(counts[0, 2], 1)
    errors, shares = np.sqrt(squares / total), counts[1] / np.maximum(counts[0], 1)
    report = {
        "safety_loss_rmse": errors[0],
        "time_lost_rmse": errors[1],
        "safe_share": counts[0, 0] / total,
        "failing_share": counts[0, 1] / total,
        "safe_passed": shares[0],
        "failing_passed": shares[1],
    }
    return {name: round(float(value), 4) for name, value in report.items()}
