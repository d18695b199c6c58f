"""From a robot to a calibrated model. Whatever an earlier attempt finished is used again."""

import importlib.util
import math
import zipfile
import zlib
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress

from oacbf_adapter import family
from oacbf_adapter.gates import COVERAGE, conformal_threshold
from oacbf_adapter.graph import BARRIERS, own_states
from oacbf_adapter.model import Description, Model, closed_loop_settings, family_settings
from oacbf_adapter.training import shards
from oacbf_adapter.training.calibration import risk_limit, support, trajectory_scores, validate
from oacbf_adapter.training.sampling import GAINS
from oacbf_controller.config.extras import needs_extra
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller

FEWEST_FOR_CALIBRATION = math.ceil(round(COVERAGE / (1 - COVERAGE), 9))
_VALIDATION = 0.04  # share of the rollouts
_UNGATED = 1e30


class Recipe(NamedTuple):
    """How much to do. A count of None is the robot's own."""

    rollouts: int | None = None
    calibration: int | None = None
    epochs: int = 30
    seed: int = 0
    rounds: int = 3
    shared: bool = False
    """Whether to train the family's model, and not the robot's own."""


class Training:
    """The data of one robot, or of the family, in a folder of its own under `work`.

    The first round drives with random gains, and each later one with a network that has learned
    from the rounds before it.
    """

    def __init__(
        self,
        settings: Settings,
        recipe: Recipe,
        work: Path,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        if importlib.util.find_spec("torch") is None:
            raise InputError(f"training {needs_extra('train')}")
        self.robot = robot = load_robot(settings)
        self._controller, self._recipe = Controller(robot, settings.solver), recipe
        self._workers, self._name = (jobs, scheduler), family.NAME if recipe.shared else robot.name
        self._settings = None if recipe.shared else settings.model_dump_json()
        self.folder = work / f"{self._name}-{shards.data_key(self._controller, recipe.seed)}"
        rollouts = recipe.rollouts or robot.training.rollouts
        held_out = recipe.calibration or robot.training.calibration_rollouts
        if held_out < FEWEST_FOR_CALIBRATION:
            raise InputError(f"calibration needs at least {FEWEST_FOR_CALIBRATION} trajectories")
        kept = math.ceil(_VALIDATION * rollouts)
        sizes = (rollouts - kept, kept, held_out, max(held_out // 20, min(held_out, 2000)))
        self.counts = dict(zip(shards.STREAMS, sizes, strict=True))
        self.resumed = 0
        """How many of the shards that were needed so far were there already."""
        self._training: list[Path] = []
        self._validation: list[Path] = []

    def _make(self, stream: str, count: int, driver: Model | None) -> list[Path]:
        wanted = shards.jobs_for(
            shards.Job(self._settings, self._recipe.seed, stream, 0, 0, driver), count
        )
        self.resumed += len(wanted) - shards.generate(wanted, self.folder, *self._workers)
        return [self.folder / job.file_name for job in wanted]

    def _migrated(self) -> list[Path]:
        """The robot's shards of format 1, whose default eta was 1, as further examples."""
        if self._settings is None:
            return []
        keys = {
            shards.data_key(self._controller, self._recipe.seed, 1, risk_eta=eta)
            for eta in (1.0, self.robot.training.risk_eta)
        }
        paths = []
        for folder in sorted(self.folder.with_name(f"{self._name}-{key}") for key in keys):
            for old in sorted(filter(zipfile.is_zipfile, folder.glob("*.npz"))):
                paths.append(self.folder / f"{folder.name}-{old.name}")
                if not zipfile.is_zipfile(paths[-1]):
                    shards.migrate(self._settings, old, paths[-1])
        self.resumed += len(paths)
        return paths

    def roll_out(self) -> None:
        """Makes the data, round by round. Each round has twice the rollouts of the one before."""
        rounds, situations = self._recipe.rounds, self.counts["training"] / GAINS
        self._training, driver = self._migrated(), None
        for done in range(rounds):
            if done:
                driver = self._fitted("gat", math.ceil(self._recipe.epochs / 2))
            self._training += self._make(
                "training", math.ceil(situations * 2**done / (2**rounds - 1)), driver
            )
        self._validation = self._make(
            "validation", math.ceil(self.counts["validation"] / GAINS), driver
        )

    def _fitted(self, encoder: str, epochs: int) -> Model:
        """A network that has learned from the data so far, with its epistemic gate open."""
        from oacbf_adapter.training.fitting import Fit

        robot, shared = self.robot, self._recipe.shared
        data = zlib.crc32(" ".join(path.name for path in self._training).encode())
        checkpoint = self.folder / f"{encoder}-{data:08x}-{epochs}.checkpoint"
        symmetric = robot.drive in ("differential", "ackermann") and robot.states[2:] == (
            "theta",
            "v",
        )
        sideways = [family.SIDEWAYS] if shared else [] if symmetric else None
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
            bar = bars.add_task("Training", total=epochs)
            fit = Fit(encoder, self._training, self._recipe.seed, sideways)
            weights = fit.run(epochs, checkpoint, lambda done: bars.update(bar, completed=done))
        own = family.OWN_FEATURES if shared else len(own_states(robot))
        about = {
            "system": self._name,
            "encoder": encoder,
            "own_features": own,
            "gain_count": robot.tuning.gain_count,
            "trained_for": family_settings()
            if shared
            else closed_loop_settings(self._controller.problem),
            "threshold": _UNGATED,
            "support": [(-_UNGATED, _UNGATED)] * (own + BARRIERS.start),
            "calibration": {},
            "provenance": {},
        }
        return Model(weights, Description.model_validate(about))

    def fit(self, encoder: str = "gat") -> Model:
        """Trains a network on the data. It then drives the trips that calibrate and check it."""
        robot, recipe = self.robot, self._recipe
        weights, about = model = self._fitted(encoder, recipe.epochs)

        def scores(stream: str) -> np.ndarray:
            paths = self._make(stream, self.counts[stream], model)
            return np.concatenate([trajectory_scores(weights, shards.read_shard(p)) for p in paths])

        threshold = conformal_threshold(scores("calibration"))
        limit = risk_limit(weights, threshold, self._validation)
        found = {
            "threshold": threshold,
            "risk_limit": limit,
            "support": support(self._training + self._validation),
            "calibration": {
                "trajectories": self.counts["calibration"],
                "target_coverage": COVERAGE,
                "fresh_trajectories": self.counts["check"],
                "fresh_coverage": round(float(np.mean(scores("check") <= threshold)), 5),
            },
            "provenance": {
                "date": date.today().isoformat(),
                "labels": "computed from simulated closed-loop rollouts",
                "data": {"format_version": shards.FORMAT_VERSION, "key": self.folder.name},
                "rollouts": self.counts,
                **{name: getattr(recipe, name) for name in ("seed", "epochs", "rounds")},
                "safety_loss": {
                    name: getattr(robot, name) for name in ("risk_decay", "risk_eta", "risk_beta")
                },
                "validation": validate(weights, threshold, limit, self._validation),
            },
        }
        return Model(weights, about.model_copy(update=found))
