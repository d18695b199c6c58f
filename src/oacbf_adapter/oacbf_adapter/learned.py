"""Gains from the network: by its gates alone, as in the paper, or certified by rollouts."""

from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from oacbf_adapter.adapter import Adapter, Decision
from oacbf_adapter.certificate import Search
from oacbf_adapter.model import Model, load_model, model_path
from oacbf_adapter.screening import Screen, Screening
from oacbf_adapter.variations import guided, variations
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.controller import Controller, schedule_in
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task

_AT_ONCE = 0.2  # share of the full search that an update spends where the network knows its way
_AS_STATED = 0.9  # share of its inputs below which a robot is not the one that the network is told
_TRIES = 2  # schedules that even the shortest search tries beside the one in use
_LONGEST_REST = 0.25  # share of a certificate's time after which it is renewed at the latest
_SHORTLIST = 4
_APART = 0.7  # the least distance between two gains of a shortlist, summed over their logs
_INTERPRETED_PERIOD = 1.0  # s; without the compiled solver, an update takes about this long


class NetworkAdapter(Adapter):
    """The paper's Algorithm 1: of the gains that pass both gates, the one that loses least time."""

    _meanwhile = "until then its gates guarantee nothing"

    def __init__(self, settings: Settings, controller: Controller, encoder: str = "gat") -> None:
        super().__init__(settings, controller)
        self._screen = Screen(controller, self._load(settings, model_path(settings, encoder)))
        self._gains = self._screen.gains
        # Thousands of IPOPT steps an update would take minutes.
        self._twin = Controller(self.robot) if controller.solver == "ipopt" else controller

    def _load(self, settings: Settings, path: Path) -> Model | None:
        """The model. Sets `notice` if it was trained for other settings."""
        model, problem, train = (
            load_model(path),
            self._controller.problem,
            f"oacbf train {settings.system}",
        )
        if not model.is_for(self.robot):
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
        scores = self._screen.score(x, obstacles, self._goal(x, task), current)
        left = [len(self._gains), *(int(mask.sum()) for mask in scores[:3])]
        decision = self._select(x, obstacles, task, current, scores)
        outside, uncertain, risky = (-np.diff(left)).tolist()
        return decision._replace(
            candidates=left[0], outside=outside, uncertain=uncertain, risky=risky
        )

    def _select(
        self,
        x: np.ndarray,
        obstacles: Obstacles,
        task: Task,
        current: Schedule | None,
        scores: Screening,
    ) -> Decision:
        chosen = self._screen.choose(
            scores,
            current,
            partial(self._twin.takes, x, obstacles, task, memory=self._controller.memory),
        )
        if (self._gains[scores.verified] == chosen.gains).all(axis=1).any():
            return Decision(chosen, "network", self.period)
        return Decision(chosen)


class CertifiedAdapter(NetworkAdapter):
    """The network makes a shortlist, and closed-loop rollouts decide."""

    _meanwhile = "meanwhile rollouts certify every gain"

    def __init__(self, settings: Settings, controller: Controller) -> None:
        super().__init__(settings, controller)
        self.period = self.robot.adaptation.update_period
        if self._twin.solver != "native" and not settings.update_period:
            self.period = max(self.period, _INTERPRETED_PERIOD)
        self._rng, self._usual_period = np.random.default_rng(0), self.period
        self._budget, self._in_vain = settings.search_budget or 1.0, 0.0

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
    ) -> Decision:
        short = self._budget < 1 or self._knows(obstacles, task, scores)
        share = min(self._budget, _AT_ONCE) if short else 1.0
        memory, on_route = self._controller.memory, task.kind == "route"
        search = Search(self._twin, x, obstacles, task, memory, share, self._in_vain)
        speed_scale = current.first.speed_scale if current and on_route else 1.0
        search.consider(
            current or Schedule.constant([self.robot.fixed_best] * self._gains.shape[1])
        )
        shortlist = [Schedule.constant(gains, speed_scale) for gains in self._shortlist(scores)]
        others = variations(search, self._gains, scores.inside, on_route, self._rng)
        if share < 1:
            others = guided(search, self._gains[scores.inside], shortlist, others, self._rng)
        tries = 1 if search.rugged else _TRIES
        for schedule in islice(others if share < 1 else shortlist, tries):
            search.consider(schedule)
        if on_route and search.best:
            search.consider(Schedule.constant(search.best.schedule.gains))  # at full speed
        search.explore(others)
        self._pace(search, share)
        if not search.best:
            return Decision(self._screen.retreat(scores, current), steps=search.simulated)
        lasts = search.best.safe * max(search.best.lasts, self.period)
        return Decision(
            search.best.schedule, "certificate" if lasts else "none", lasts, steps=search.simulated
        )

    def _knows(self, obstacles: Obstacles, task: Task, scores: Screening) -> bool:
        """Whether the network was trained for this robot and task, and is certain of some gain.

        Among movers it predicts too poorly for that.
        """
        live, stated = self._controller.memory["parameters"], self._controller.problem.parameters
        inputs = [each["control_max"] - each["control_min"] for each in (live, stated)]
        usual = task.kind == "waypoints" and not obstacles.velocities.any()
        usual = usual and (inputs[0] >= _AS_STATED * inputs[1]).all()
        return bool(usual and not self.notice and scores.certain.any())

    def _pace(self, search: Search, share: float) -> None:
        """Short searches come as often as the budget allows, and in trouble at the next step.

        So no update is long, and no less is tried in a second while nothing is safe.
        """
        best, usual = search.best, self._usual_period
        self.period = max(usual * share / self._budget, min(usual, self.robot.period))
        part = share * search.part_in_trouble
        calm = best and best.safe and not best.stalled
        if part == 1 or search.among_movers or (share == 1 and calm):
            # Among people, manoeuvres take their turn at the processor.
            self._in_vain, self.period = 0.0, usual * (1 + search.among_movers)
        elif best and best.safe and share < 1:
            longest = min(usual / self._budget, _LONGEST_REST * best.lasts)
            rest = min(self.period * search.overspent, longest)
            self._in_vain, self.period = 0.0, max(self.period, rest)
        else:
            self._in_vain = 0.0 if best and best.safe else self._in_vain + search.steps
            self.period = min(max(part * usual, self.robot.period), self.period)

    def _shortlist(self, scores: Screening) -> list[np.ndarray]:
        """The network's choice, and its next best that differ. Without it, two in their place."""
        inside = np.flatnonzero(scores.inside)
        if not scores.certain.any():
            return [
                self._gains[inside[int(share * len(inside))]]
                for share in (0.55, 0.8)
                if len(inside)
            ]
        return list(
            islice(self._screen.ranked(scores.time_lost, scores.certain, _APART), _SHORTLIST)
        )


class SearchAdapter(CertifiedAdapter):
    """The rollouts alone: what the network has to improve on."""

    def _load(self, settings: Settings, path: Path) -> None:
        return None
