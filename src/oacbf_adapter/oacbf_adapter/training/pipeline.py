"""From a robot to a calibrated model. Whatever an earlier attempt finished is used again."""

import importlib.util
import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import Progress

from oacbf_adapter.gates import COVERAGE, conformal_threshold
from oacbf_adapter.graph import own_states
from oacbf_adapter.model import Description, Model, closed_loop_settings
from oacbf_adapter.training import shards
from oacbf_adapter.training.calibration import support, trajectory_scores, validate
from oacbf_adapter.training.labels import HORIZON
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller

FEWEST_FOR_CALIBRATION = math.ceil(round(COVERAGE / (1 - COVERAGE), 9))
_TRAINING_SHARE = 0.7


class Recipe(NamedTuple):
    """How much to do. A count of None is the robot's own."""

    rollouts: int | None = None
    calibration: int | None = None
    epochs: int = 30
    seed: int = 0


class Training:
    """The data of one robot, in a folder of its own under `work`."""

    def __init__(self, settings: Settings, recipe: Recipe, work: Path) -> None:
        if importlib.util.find_spec("torch") is None:
            raise InputError("training needs torch: install oacbf with its `train` extra")
        self.robot = robot = load_robot(settings)
        self._controller, self._recipe = Controller(robot, settings.solver), recipe
        self.folder = work / f"{robot.name}-{shards.data_key(self._controller, recipe.seed)}"
        rollouts = recipe.rollouts or robot.training.rollouts
        held_out = recipe.calibration or robot.training.calibration_rollouts
        if held_out < FEWEST_FOR_CALIBRATION:
            raise InputError(f"calibration needs at least {FEWEST_FOR_CALIBRATION} trajectories")
        fitted = math.ceil(_TRAINING_SHARE * rollouts)
        sizes = (fitted, rollouts - fitted, held_out, max(held_out // 20, min(held_out, 2000)))
        self.counts = dict(zip(shards.STREAMS, sizes, strict=True))
        self._jobs = {
            stream: shards.jobs_for(settings, recipe.seed, stream, count)
            for stream, count in self.counts.items()
        }

    def _paths(self, stream: str) -> list[Path]:
        return [self.folder / job.file_name for job in self._jobs[stream]]

    def roll_out(self, jobs: int | None = None, scheduler: str | None = None) -> int:
        """Makes the data. Returns how many shards were there already."""
        wanted = [job for stream in self._jobs.values() for job in stream]
        return len(wanted) - shards.generate(wanted, self.folder, jobs, scheduler)

    def fit(self, encoder: str = "gat") -> Model:
        """Trains a network on the data, calibrates it, and checks it on fresh trajectories."""
        from oacbf_adapter.training.fitting import Fit

        robot, (epochs, seed) = self.robot, self._recipe[2:]
        checkpoint = self.folder / f"{encoder}-{self.counts['training']}-{epochs}.checkpoint"
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
            bar = bars.add_task("Training", total=epochs)
            weights = Fit(robot, encoder, self._paths("training"), seed).run(
                epochs, checkpoint, lambda done: bars.update(bar, completed=done)
            )

            def scores(stream: str) -> Iterator[np.ndarray]:
                for path in bars.track(self._paths(stream), description=stream.capitalize()):
                    yield trajectory_scores(robot, weights, shards.read_shard(path))

            threshold = conformal_threshold(np.concatenate(list(scores("calibration"))))
            covered = sum(int((each <= threshold).sum()) for each in scores("check"))
        description = Description.model_validate(
            {
                "system": robot.name,
                "encoder": encoder,
                "own_features": len(own_states(robot)),
                "gain_count": robot.tuning.gain_count,
                "trained_for": closed_loop_settings(self._controller.problem),
                "threshold": threshold,
                "support": support(robot, self._paths("validation")),
                "calibration": {
                    "trajectories": self.counts["calibration"],
                    "target_coverage": COVERAGE,
                    "fresh_trajectories": self.counts["check"],
                    "fresh_coverage": round(covered / self.counts["check"], 5),
                },
                "provenance": {
                    "date": date.today().isoformat(),
                    "labels": f"computed from simulated closed-loop rollouts of {HORIZON:g} s",
                    "data": {"format_version": shards.FORMAT_VERSION, "key": self.folder.name},
                    "rollouts": self.counts,
                    "seed": seed,
                    "epochs": epochs,
                    "safety_loss": {
                        name: getattr(robot, name)
                        for name in ("risk_decay", "risk_eta", "risk_beta")
                    },
                    "validation": validate(robot, weights, threshold, self._paths("validation")),
                },
            }
        )
        return Model(weights, description)
