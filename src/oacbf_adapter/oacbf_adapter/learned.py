"""Gains from the network: by its gates alone, as in the paper, or certified by rollouts."""

from pathlib import Path

import numpy as np

from oacbf_adapter.adapter import Adapter, Decision
from oacbf_adapter.certificate import Search
from oacbf_adapter.model import Model, load_model, model_path
from oacbf_adapter.screening import Screening, candidate_gains, screen
from oacbf_adapter.variations import variations
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.controller import Controller, schedule_in
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

_STEADINESS = 0.02  # s of predicted time lost that a factor of e in the gains has to save
_INTERPRETED_PERIOD = 1.0  # s; without the compiled solver, an update takes about this long

Choice = tuple[Schedule, str, float]
"""The first three fields of a Decision."""


class NetworkAdapter(Adapter):
    """The paper's Algorithm 1: of the gains that pass both gates, the one that loses least time."""

    _meanwhile = "until then its gates guarantee nothing"

    def __init__(self, settings: Settings, controller: Controller, encoder: str = "gat") -> None:
        super().__init__(settings, controller)
        self._model = self._load(settings, model_path(settings, encoder))
        self._gains = candidate_gains(self.robot)
        self._logs = np.log(self._gains)

    def _load(self, settings: Settings, path: Path) -> Model | None:
        """The model. Sets `notice` if it was trained for other settings."""
        model, problem, train = (
            load_model(path),
            self._controller.problem,
            f"oacbf train {settings.system}",
        )
        if model.description.system != self.robot.name:
            raise InputError(
                f"{path}: the model is for {model.description.system!r:.60},"
                f" not {self.robot.name!r}; `{train}` makes one"
            )
        misfits, readable = model.misfits(problem), model.can_read(problem)
        if misfits or not readable:
            text = (
                f"the model {path.name} does not fit: it was trained for another"
                f" {', '.join(misfits) or 'set of states or gains'}. Retrain it with"
                f" `{train} --params FILE`"
            )
            self.notice = f"{text}; {self._meanwhile}"
            if not readable:
                self._do_without_a_model(text)
        return model if readable else None

    def _do_without_a_model(self, why: str) -> None:
        raise InputError(why)

    def _decide(self, x: np.ndarray, obstacles: Obstacles, task: Task) -> Decision:
        current = schedule_in(self._controller.memory)
        scores = screen(
            self._controller, self._model, self._gains, x, obstacles, self._goal(x, task)
        )
        left = [len(self._gains), *(int(mask.sum()) for mask in scores[:3])]
        if current:
            change = np.abs(self._logs - np.log(current.gains)).sum(axis=1)
            scores = scores._replace(time_lost=scores.time_lost + _STEADINESS * change)
        chosen = self._select(x, obstacles, task, current, scores)
        return Decision(*chosen, left[0], *(-np.diff(left)).tolist())

    def _select(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        current: Schedule | None,
        scores: Screening,
    ) -> Choice:
        if not scores.verified.any():
            return self._unverified(current, scores), "none", 0.0
        best = _argmin(scores.time_lost, scores.verified)
        return Schedule.constant(self._gains[best]), "network", self.period

    def _unverified(self, current: Schedule | None, scores: Screening) -> Schedule:
        """Half-way to the most conservative gain whose set holds the state, on a log scale."""
        if not scores.inside.any():
            return current or Schedule.constant(0 * self._gains[0])
        wanted = self._logs[scores.inside.argmax()]
        if scores.certain.any():
            wanted = self._logs[_argmin(scores.risk, scores.certain)]
        elif current:
            wanted = (wanted + np.log(current.gains)) / 2
        nearest = _argmin(np.abs(self._logs - wanted).sum(axis=1), scores.inside)
        return Schedule.constant(self._gains[nearest])


class CertifiedAdapter(NetworkAdapter):
    """The network makes a shortlist, and closed-loop rollouts decide."""

    _meanwhile = "meanwhile rollouts certify every gain"

    def __init__(self, settings: Settings, controller: Controller) -> None:
        super().__init__(settings, controller)
        # Thousands of IPOPT steps an update would take minutes.
        self._twin = Controller(self.robot) if controller.solver == "ipopt" else controller
        self.period = self.robot.adaptation.update_period
        if self._twin.solver != "native" and not settings.update_period:
            self.period = max(self.period, _INTERPRETED_PERIOD)
        self._rng = np.random.default_rng(0)

    def _load(self, settings: Settings, path: Path) -> Model | None:
        if settings.model is not None or path.is_file():
            return super()._load(settings, path)
        self.notice = (
            f"{self.robot.name} has no model, so rollouts alone choose its gains;"
            f" `oacbf train {settings.system}` makes one"
        )
        return None

    def _do_without_a_model(self, why: str) -> None:
        """The certificate needs none."""

    def _select(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        current: Schedule | None,
        scores: Screening,
    ) -> Choice:
        search = Search(self._twin, x, obstacles, task, self._controller.memory)
        on_route = task.kind == "route"
        speed_scale = current.first.speed_scale if current and on_route else 1.0
        search.consider(
            current or Schedule.constant([self.robot.fixed_best] * self._gains.shape[1])
        )
        for index in self._shortlist(scores):
            search.consider(Schedule.constant(self._gains[index], speed_scale))
        if on_route and search.best:
            search.consider(Schedule.constant(search.best.schedule.gains))  # at full speed
        search.explore(variations(search, self._gains, scores.inside, on_route, self._rng))
        if search.best and search.best.safe:
            return search.best.schedule, "certificate", max(search.best.lasts, self.period)
        return search.best.schedule if search.best else self._unverified(current, scores), "none", 0

    def _shortlist(self, scores: Screening) -> list[int]:
        """The best verified candidate and a bolder one. Without the network, two in their place."""
        inside = np.flatnonzero(scores.inside)
        if not scores.verified.any():
            return [inside[int(share * len(inside))] for share in (0.55, 0.8) if len(inside)]
        best = _argmin(scores.time_lost, scores.verified)
        bolder = inside[inside > best]
        return [best, *(self._rng.choice(bolder, 1) if len(bolder) else ())]


def _argmin(values: np.ndarray, among: np.ndarray) -> int:
    return int(np.where(among, values, np.inf).argmin())
