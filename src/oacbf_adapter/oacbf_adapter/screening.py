"""The paper's selection: the inner-safe-set filter, the two gates, and progress, in one batch."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from oacbf_adapter.gates import RISK_LIMIT, jensen_renyi, supported, worst_cvar
from oacbf_adapter.graph import build_graphs, extent
from oacbf_adapter.model import Model
from oacbf_adapter.network import forward
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller

_LEVELS = {1: 32, 2: 14, 3: 8}


class Screening(NamedTuple):
    """One entry a candidate. Each mask holds those that are left after that test."""

    inside: np.ndarray
    certain: np.ndarray
    verified: np.ndarray
    risk: np.ndarray
    time_lost: np.ndarray


def candidate_gains(robot: Robot) -> np.ndarray:
    """A logarithmic grid over the gain range, from the most conservative to the boldest.

    The last barrier of a chain is symmetric in the gains, and its inner safe set is largest when
    they fall with the order. Where each order has its own gain, no other ordering is needed.
    """
    levels = np.geomspace(*robot.tuning.gain_range, _LEVELS.get(robot.tuning.gain_count, 4))[::-1]
    grid = np.array(list(combinations_with_replacement(levels, robot.tuning.gain_count)))
    return grid[np.argsort(grid.prod(axis=1).round(12), kind="stable")]


def screen(
    controller: Controller,
    model: Model | None,
    candidates: np.ndarray,
    x: np.ndarray,
    obstacles: Obstacles,
    goal: np.ndarray,
) -> Screening:
    """Scores the candidates (C, g) for a state and a goal (2,). With no model, none is certain."""
    inside = controller.engine.in_inner_set(x, obstacles, candidates)
    if model is None:
        none = np.zeros(len(candidates))
        return Screening(inside, none > 0, none > 0, none, none)
    graphs = build_graphs(controller.robot, x[None], obstacles[None], goal[None])
    with np.errstate(all="ignore"):  # a prediction that overflows fails both gates
        prediction = forward(model.weights, graphs, candidates.astype(np.float32))
        certain = inside & (jensen_renyi(prediction) <= model.description.threshold)
        risk = worst_cvar(prediction)
    certain &= supported(extent(graphs), model.description.support)
    time_lost = prediction.mean[..., 1].mean(0)
    return Screening(inside, certain, certain & (risk <= RISK_LIMIT), risk, time_lost)
