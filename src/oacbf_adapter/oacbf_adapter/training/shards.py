"""Labelled rollouts in files of a fixed size, so that memory stays flat and a kill loses little."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oacbf_adapter.graph import Graphs, build_graph, stacked
from oacbf_adapter.model import Model, closed_loop_settings, digest
from oacbf_adapter.parallel import run_tasks
from oacbf_adapter.screening import Screen
from oacbf_adapter.training import labels
from oacbf_adapter.training.sampling import GAINS, Situation, draw_situations
from oacbf_adapter.training.scenes import draw_base
from oacbf_controller.config.files import write_atomically
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.schedule import Schedule

FORMAT_VERSION = 2
SHARD_SIZE = 500
STREAMS = ("training", "validation", "calibration", "check")
"""Each draws its own scenes. The last two hold trajectories, each from a scene of its own."""
_STRIDE, _TRAJECTORY = 10, 80  # steps between the states that are kept of one, and in all
_FROM_A_TRIP = 6
_SAMPLED = ("training_starts", "training_goals", "moving_obstacles", "goal_tolerance", "reach")
_LABELLED = ("risk_decay", "risk_eta", "risk_beta", "ground")


class Shard(NamedTuple):
    """N graphs, in the first four fields, with C gains each."""

    own: np.ndarray
    edges: np.ndarray
    present: np.ndarray
    units: np.ndarray
    gains: np.ndarray
    """(N, C, g)"""
    labels: np.ndarray
    """(N, C, 3), as `labels.outcomes` gives them. NaN where there is none."""
    trajectory: np.ndarray
    """(N,): the same for the states of one trajectory."""

    @property
    def graphs(self) -> Graphs:
        return Graphs(*self[:4])


class Job(NamedTuple):
    """Everything that a shard depends on."""

    settings: str | None
    """The robot's, as JSON. None draws a robot of the family for each trip."""
    seed: int
    stream: str
    number: int
    size: int
    """Situations, or trajectories."""
    driver: Model | None = None
    """The model that chooses the gains on the way to them."""

    @property
    def _driven_by(self) -> str:
        return digest(self.driver.weights)[:8] if self.driver else "0"

    @property
    def file_name(self) -> str:
        return f"{self.stream}-{self._driven_by}-{self.number:05}-{self.size}.npz"


def data_key(controller: Controller, seed: int, version: int = FORMAT_VERSION, **was: float) -> str:
    """Differs for anything that changes the data, so that stale shards are never resumed from."""
    extra = [was.get(name, getattr(controller.robot, name)) for name in _SAMPLED + _LABELLED]
    extra += [controller.robot.adaptation.certificate_horizon] * (version > 1)
    facts = [version, seed, closed_loop_settings(controller.problem), extra]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


@lru_cache(maxsize=2)
def _own_controller(settings: str) -> Controller:
    parsed = Settings.model_validate_json(settings)
    return Controller(load_robot(parsed.updated(period=DT, guard=False)), parsed.solver)


_of_the_family: dict[object, Controller] = {}


def _base_controller(settings: Settings) -> Controller:
    """Sizes and limits are parameters, so a few controllers serve the whole family."""
    kind, robot = (
        (settings.system, not settings.footprint, not settings.max_wheel_speed),
        load_robot(settings),
    )
    if kind not in _of_the_family:
        _of_the_family[kind] = Controller(robot)
    controller = _of_the_family[kind]
    controller.robot, controller.problem.parameters = robot, controller.problem.parameters_of(robot)
    controller.reset()
    return controller


_Row = tuple[Graphs, np.ndarray, np.ndarray]


def _taken(controller: Controller, situation: Situation, gains: np.ndarray) -> Iterator[Schedule]:
    """Those that the controller would take. A refused gain does no harm, so it gets no label."""
    x, obstacles, task, memory, _ = situation
    offers = map(Schedule.constant, gains[: 2 * GAINS])
    return (offer for offer in offers if controller.takes(x, obstacles, task, offer, memory))


def _labelled(controller: Controller, situation: Situation, shared: bool) -> list[_Row]:
    x, obstacles, task, memory, gains = situation
    if not (offers := list(islice(_taken(controller, situation, gains), GAINS))):
        return []
    steps, found = labels.rollout_steps(controller.robot), np.full((GAINS, 3), np.nan)
    runs = [controller.rollout(x, obstacles, task, steps, offer, memory) for offer in offers]
    found[: len(runs)] = labels.outcomes(controller, situation, runs)
    graph = build_graph(controller, x, obstacles, task.points[0, :2], shared)
    return [(graph, np.resize([offer.gains for offer in offers], (GAINS, gains.shape[1])), found)]


def _trajectory(controller: Controller, situation: Situation, shared: bool) -> list[_Row]:
    """Under one gain, which is drawn at random and not chosen by the network."""
    x, obstacles, task, memory, gains = situation
    if not (offer := next(_taken(controller, situation, gains[1:]), None)):
        return []
    states = controller.rollout(x, obstacles, task, _TRAJECTORY, offer, memory).log["state"]
    goal, rest = task.points[0, :2], (np.array([offer.gains]), np.full((1, 3), np.nan))
    return [
        (build_graph(controller, states[k], obstacles.after(k * DT), goal, shared), *rest)
        for k in range(0, len(states), _STRIDE)
    ]


def _assembled(parts: list[list[_Row]]) -> Shard:
    graphs, gains, labelled = zip(*(row for part in parts for row in part), strict=True)
    numbers = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return Shard(
        *stacked(graphs), np.array(gains, np.float32), np.array(labelled, np.float32), numbers
    )


def make_shard(job: Job) -> Shard:
    """Draws, rolls out and labels. The result depends on the job alone."""
    stream = STREAMS.index(job.stream)
    rng = np.random.default_rng([job.seed, stream, job.number, int(job._driven_by, 16), 0x0ACBF])
    record, each = (_labelled, _FROM_A_TRIP) if stream < 2 else (_trajectory, 1)
    parts: list[list[_Row]] = []
    while len(parts) < job.size:
        controller = (
            _own_controller(job.settings) if job.settings else _base_controller(draw_base(rng))
        )
        situations = draw_situations(controller, Screen(controller, job.driver), each, rng)
        parts += filter(None, (record(controller, one, not job.settings) for one in situations))
    return _assembled(parts[: job.size])


def jobs_for(first: Job, count: int) -> list[Job]:
    """The shards like `first` that hold `count` situations or trajectories."""
    starts = enumerate(range(0, count, SHARD_SIZE))
    return [first._replace(number=n, size=min(SHARD_SIZE, count - at)) for n, at in starts]


def _write(path: Path, shard: Shard) -> None:
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, **shard._asdict())
    write_atomically(path, content.getvalue())


def generate(wanted: Iterable[Job], folder: Path, jobs: int | None, scheduler: str | None) -> int:
    """Makes the shards that the folder lacks, and returns how many those were."""
    missing = [job for job in wanted if not zipfile.is_zipfile(folder / job.file_name)]
    for job, shard in run_tasks(make_shard, missing, jobs, scheduler, "Rollouts"):
        _write(folder / job.file_name, shard)
    return len(missing)


def _arrays(path: Path, version: int, names: Iterable[str]) -> list[np.ndarray]:
    """Nothing in the file is unpickled."""
    try:
        with np.load(path, allow_pickle=False) as file:
            if (found := int(file["format_version"])) == version:
                return [file[name] for name in names]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: the shard is damaged; delete it to have it made again") from None
    raise InputError(f"{path}: data format {found}, but this folder is for format {version}")


def read_shard(path: Path) -> Shard:
    """One file."""
    return Shard(*_arrays(path, FORMAT_VERSION, Shard._fields))


def migrate(settings: str, old: Path, new: Path) -> None:
    """Writes a shard of format 1 as examples of the safety loss. Its times are of another kind."""
    controller, parts = _own_controller(settings), []
    fields = _arrays(old, 1, ("states", "obstacles", "goals", "gains", "labels"))
    for states, discs, goal, gains, (loss, _) in zip(
        *(f.astype(float) for f in fields), strict=True
    ):
        labelled = np.full((GAINS, 3), np.nan)
        labelled[0, 0] = loss
        graph = build_graph(controller, states[0], Obstacles(discs[discs[:, 2] >= 0]), goal, False)
        parts.append([(graph, np.tile(gains, (GAINS, 1)), labelled)])
    _write(new, _assembled(parts))
