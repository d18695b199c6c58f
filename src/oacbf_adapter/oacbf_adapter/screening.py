"""The paper's selection: the inner-safe-set filter, the two gates, and progress, in one batch."""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np

from oacbf_adapter.gates import jensen_renyi, supported, worst_cvar
from oacbf_adapter.graph import build_graph, extent
from oacbf_adapter.model import Model
from oacbf_adapter.network import predict
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule

_LEVELS = {1: 32, 2: 14, 3: 8}
_OFFERS, _NEXT_TO = 6, 0.4  # gains that are offered in turn, and how far apart their logs are
_WARINESS = 1.0  # time label that a unit of risk is worth, where no gain is verified
_STEADINESS = 0.01  # of predicted time lost, that a factor of e in the gains has to save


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


class Screen:
    """The paper's Algorithm 1, for one controller. With no model, no candidate is certain."""

    def __init__(self, controller: Controller, model: Model | None) -> None:
        self._controller, self.model = controller, model
        self.gains = candidate_gains(controller.robot)
        self._logs = np.log(self.gains)

    def score(
        self, x: np.ndarray, obstacles: Obstacles, goal: np.ndarray, current: Schedule | None = None
    ) -> Screening:
        """Every candidate, at a state and for a goal (2,). A change from `current` costs time."""
        inside = self._controller.engine.in_inner_set(x, obstacles, self.gains)
        if self.model is None:
            none = np.zeros(len(self.gains))
            return Screening(inside, none > 0, none > 0, none, none)
        about = self.model.description
        with np.errstate(all="ignore"):  # a prediction that overflows fails both gates
            graph = build_graph(self._controller, x, obstacles, goal, self.model.is_shared)
            prediction = predict(self.model.weights, graph, self.gains[None])
            certain = inside & (jensen_renyi(prediction)[0] <= about.threshold)
            risk = worst_cvar(prediction)[0]
        certain &= supported(extent(graph), about.support)
        time_lost = prediction.mean[:, 0, :, 1].mean(0)
        if current:
            time_lost = time_lost + _STEADINESS * self._distance(np.log(current.gains))
        return Screening(inside, certain, certain & (risk <= about.risk_limit), risk, time_lost)

    def choose(
        self, scores: Screening, current: Schedule | None, takes: Callable[[Schedule], bool]
    ) -> Schedule:
        """Of the gains that the controller `takes`, the verified one that loses least time.

        Failing that, the best by risk and time of those that are certain. With none, `retreat`.
        """
        wary = scores.time_lost + _WARINESS * scores.risk
        for values, among in (
            (scores.time_lost, scores.verified),
            (wary, scores.certain & ~scores.verified),
        ):
            offers = map(Schedule.constant, self.ranked(values, among, _NEXT_TO))
            if offer := next(filter(takes, islice(offers, _OFFERS)), None):
                return offer
        return self.retreat(scores, current)

    def retreat(self, scores: Screening, current: Schedule | None) -> Schedule:
        """Half-way to the most cautious gain whose set holds the state, on a log scale."""
        if not scores.inside.any():
            return current or Schedule.constant(0 * self.gains[0])
        wanted = self._logs[scores.inside.argmax()]
        wanted = (wanted + np.log(current.gains)) / 2 if current else wanted
        return Schedule.constant(
            self.gains[np.where(scores.inside, self._distance(wanted), np.inf).argmin()]
        )

    def ranked(self, values: np.ndarray, among: np.ndarray, apart: float) -> Iterator[np.ndarray]:
        """Gains from the least value up, each `apart` from those before it, over their logs."""
        left = among.copy()
        while left.any():
            best = np.where(left, values, np.inf).argmin()
            yield self.gains[best]
            left &= self._distance(self._logs[best]) >= apart

    def _distance(self, logs: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(self._logs - logs).sum(axis=1))
