"""Labelled rollouts in files of a fixed size, so that memory stays flat and a kill loses little."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oacbf_adapter.model import closed_loop_settings
from oacbf_adapter.parallel import run_tasks
from oacbf_adapter.training.labels import HORIZON, safety_loss, time_lost
from oacbf_adapter.training.sampling import MAX_DISCS, draw_situation
from oacbf_controller.config.files import write_atomically
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import DT
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule

FORMAT_VERSION = 1
SHARD_SIZE = 1000
STRIDE = 10
"""Steps between the states that are kept of a trajectory."""
STREAMS = ("training", "validation", "calibration", "check")
"""Each draws its own scenes."""
_KEPT = round(HORIZON / DT) // STRIDE + 1
_SAMPLED = ("training_starts", "training_goals", "moving_obstacles", "goal_tolerance", "reach")
_LABELLED = ("risk_decay", "risk_eta", "risk_beta", "ground")


class Shard(NamedTuple):
    """N trajectories, as float32."""

    states: np.ndarray
    """(N, K, n), `STRIDE` steps apart, and NaN after the trajectory's end."""
    obstacles: np.ndarray
    """(N, MAX_DISCS, 5) at the first state. Padding has a negative radius."""
    goals: np.ndarray
    gains: np.ndarray
    labels: np.ndarray
    """(N, 2): the safety loss and the time lost."""


class Job(NamedTuple):
    """Everything that a shard depends on."""

    settings: str
    seed: int
    stream: str
    number: int
    size: int

    @property
    def file_name(self) -> str:
        return f"{self.stream}-{self.number:05}-{self.size}.npz"


def data_key(controller: Controller, seed: int) -> str:
    """Differs for anything that changes the data, so that stale shards are never resumed from."""
    problem, extra = (
        controller.problem,
        [getattr(controller.robot, n) for n in _SAMPLED + _LABELLED],
    )
    facts = [FORMAT_VERSION, seed, closed_loop_settings(problem), extra]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


@lru_cache(maxsize=2)
def _controller(settings: str) -> Controller:
    parsed = Settings.model_validate_json(settings)
    return Controller(load_robot(parsed.updated(period=DT, guard=False)), parsed.solver)


def make_shard(job: Job) -> Shard:
    """Draws, rolls out and labels. The result depends on the job alone."""
    controller = _controller(job.settings)
    robot = controller.robot
    rng = np.random.default_rng([job.seed, STREAMS.index(job.stream), job.number, 0x0ACBF])
    shapes = [(_KEPT, len(robot.states)), (MAX_DISCS, 5), (2,), (robot.tuning.gain_count,), (2,)]
    shard = Shard(*(np.zeros((job.size, *shape), dtype=np.float32) for shape in shapes))
    shard.states[:], shard.obstacles[..., 2] = np.nan, -1
    for i in range(job.size):
        x, obstacles, task, memory, gains = draw_situation(controller, rng)
        schedule, goal = Schedule.constant(gains), task.points[0, : robot.dimensions]
        run = controller.rollout(x, obstacles, task, round(HORIZON / DT), schedule, memory)
        kept = run.states[::STRIDE]
        shard.states[i, : len(kept)], shard.obstacles[i, : len(obstacles)] = kept, obstacles.rows
        shard.goals[i], shard.gains[i] = goal[:2], gains
        shard.labels[i] = safety_loss(controller, run, obstacles), time_lost(robot, run, goal)
    return shard


def jobs_for(settings: Settings, seed: int, stream: str, count: int) -> list[Job]:
    """The shards that hold `count` trajectories of a stream."""
    text, starts = settings.model_dump_json(), range(0, count, SHARD_SIZE)
    return [Job(text, seed, stream, n, min(SHARD_SIZE, count - at)) for n, at in enumerate(starts)]


def generate(wanted: Iterable[Job], folder: Path, jobs: int | None, scheduler: str | None) -> int:
    """Makes the shards that the folder lacks, and returns how many those were."""
    missing = [job for job in wanted if not zipfile.is_zipfile(folder / job.file_name)]
    for job, shard in run_tasks(make_shard, missing, jobs, scheduler, "Rollouts"):
        content = io.BytesIO()
        np.savez(content, format_version=FORMAT_VERSION, **shard._asdict())
        write_atomically(folder / job.file_name, content.getvalue())
    return len(missing)


def read_shard(path: Path) -> Shard:
    """One file. Nothing in it is unpickled."""
    try:
        with np.load(path, allow_pickle=False) as file:
            version, shard = int(file["format_version"]), Shard(*(file[n] for n in Shard._fields))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: the shard is damaged; delete it to have it made again") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: data format {version}, but this release reads {FORMAT_VERSION}")
    return shard
