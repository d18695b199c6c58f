"""Scores held-out trajectories: the conformal threshold, its coverage, and the gates' quality."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from oacbf_adapter.gates import RISK_LIMIT, jensen_renyi, worst_cvar
from oacbf_adapter.graph import Graphs, build_graphs, extent
from oacbf_adapter.network import Prediction, forward
from oacbf_adapter.training.labels import PENALTY
from oacbf_adapter.training.shards import STRIDE, Shard, read_shard
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot

Weights = Mapping[str, np.ndarray]


def _moments(shard: Shard) -> list[int]:
    return list(np.flatnonzero(~np.isnan(shard.states[..., 0]).all(axis=0)))


def _graphs(robot: Robot, shard: Shard, k: int) -> tuple[np.ndarray, Graphs]:
    """Which trajectories have a k-th state, and the graphs there."""
    alive = ~np.isnan(shard.states[:, k, 0])
    obstacles = Obstacles(shard.obstacles[alive]).after(k * STRIDE * DT)
    return alive, build_graphs(robot, shard.states[alive, k], obstacles, shard.goals[alive])


def _predict(robot: Robot, weights: Weights, shard: Shard, k: int) -> tuple[np.ndarray, Prediction]:
    alive, graphs = _graphs(robot, shard, k)
    return alive, forward(weights, graphs, shard.gains[alive])


def trajectory_scores(robot: Robot, weights: Weights, shard: Shard) -> np.ndarray:
    """Each trajectory's largest Jensen-Renyi divergence."""
    scores = np.full(len(shard.gains), -np.inf)
    for k in _moments(shard):
        alive, prediction = _predict(robot, weights, shard, k)
        scores[alive] = np.maximum(scores[alive], jensen_renyi(prediction))
    return scores


def support(robot: Robot, paths: Iterable[Path]) -> list[tuple[float, float]]:
    """The range of each input along these trajectories, a quarter wider at either end."""
    shards = map(read_shard, paths)
    extents = np.array([extent(_graphs(robot, s, k)[1]) for s in shards for k in _moments(s)])
    low, high = extents[..., 0].min(axis=0), extents[..., 1].max(axis=0)
    spare = np.maximum((high - low) / 4, 0.05)
    return list(zip((low - spare).tolist(), (high + spare).tolist(), strict=True))


def validate(
    robot: Robot, weights: Weights, threshold: float, paths: Iterable[Path]
) -> dict[str, float]:
    """Errors of the mean, and the shares of safe and of failing rollouts that pass both gates."""
    squares, counts = np.zeros(2), np.zeros((2, 3))
    for shard in map(read_shard, paths):
        prediction = _predict(robot, weights, shard, 0)[1]
        squares += ((prediction.mean.mean(axis=0) - shard.labels) ** 2).sum(axis=0)
        passed = (jensen_renyi(prediction) <= threshold) & (worst_cvar(prediction) <= RISK_LIMIT)
        loss = shard.labels[:, 0]
        kinds = np.array([loss <= RISK_LIMIT, loss >= PENALTY, np.isfinite(loss)])
        counts += [kinds.sum(axis=1), (kinds & passed).sum(axis=1)]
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
