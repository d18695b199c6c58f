"""Run the trials of a benchmark, keeping each result so that a second call resumes."""

import hashlib
import inspect
import json
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from oacbf_adapter.methods import find_method
from oacbf_adapter.parallel import run_tasks
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_sim.runlog import FAILURES
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import robot_for, simulate
from oacbf_sim.suites import make_scene

FORMAT = 1
_SEEDS_IN_A_TASK = 5


class Trial(NamedTuple):
    """How one method did on one scene."""

    seed: int
    outcome: str
    time: float
    min_clearance: float | None
    control_us: float
    obstacles: int
    guard_share: float | None = None
    """Of the steps, in which the guard changed the input. None without the guard."""
    rollout_steps: int = 0

    @property
    def failed(self) -> bool:
        """A collision, or a step at which a barrier constraint could not be met."""
        return self.outcome in FAILURES

    @property
    def reached(self) -> bool:
        """Arrived with no failure."""
        return self.outcome == "reached"


@dataclass
class Row:
    """One method on one suite. `label` is the method as the user wrote it."""

    settings: Settings
    suite: str
    label: str
    seeds: range
    trials: list[Trial] = field(default_factory=list)
    notice: str | None = None

    @property
    def system(self) -> str:
        """The robot's name."""
        return robot_for(self.settings).name

    def scene(self, seed: int) -> Scene:
        """The scene of a trial."""
        scene = make_scene(robot_for(self.settings), self.suite, seed)
        return replace(scene, system=self.settings.system)


class _Batch(NamedTuple):
    number: int
    row: Row


def file_name(*parts: object) -> str:
    """A name that is safe in any folder, whatever the parts hold."""
    return re.sub(r"[^\w.-]+", "_", "-".join(map(str, parts)))[:100].lstrip(".")


def run_rows(
    rows: list[Row],
    folder: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> int:
    """Fill in every row's trials, in order of seed. Returns how many `folder` held already."""
    journals = [_Journal(folder, row, fresh) for row in rows]
    kept = sum(
        seed in j.trials for j, row in zip(journals, rows, strict=True) for seed in row.seeds
    )
    batches = [
        _Batch(number, replace(row, seeds=seeds, trials=[]))
        for number, row in enumerate(rows)
        for seeds in _missing(row.seeds, journals[number].trials)
    ]
    # Low seeds first, so that an interrupted run has covered every row.
    batches.sort(key=lambda batch: batch.row.seeds.start)
    for batch, (trials, notice) in run_tasks(_run_batch, batches, jobs, scheduler, "batches"):
        journals[batch.number].add(trials, notice)
    for row, journal in zip(rows, journals, strict=True):
        row.trials = [journal.trials[seed] for seed in row.seeds]
        row.notice = journal.notice
    return kept


def _missing(seeds: range, done: dict[int, Trial]) -> list[range]:
    spans: list[range] = []
    for seed in seeds:
        if seed in done:
            continue
        if spans and spans[-1].stop == seed and len(spans[-1]) < _SEEDS_IN_A_TASK:
            spans[-1] = range(spans[-1].start, seed + 1)
        else:
            spans.append(range(seed, seed + 1))
    return spans


def _run_batch(batch: _Batch) -> tuple[list[Trial], str | None]:
    trials, notice = [], None
    for seed in batch.row.seeds:
        run = simulate(batch.row.scene(seed), batch.row.settings)
        summary, notice = run.summary(), run.notice
        measured = {name: summary[name] for name in Trial._fields if name in summary}
        trials.append(Trial(seed=seed, obstacles=len(run.scene.obstacles), **measured))
    return trials, notice


class _Journal:
    """A row's results on disk, one batch a line. A line cut short by a kill is run again."""

    def __init__(self, folder: Path, row: Row, fresh: bool) -> None:
        name = file_name(row.system, row.suite, row.settings.method, _fingerprint(row.settings))
        self._path = folder / f"{name}.jsonl"
        self.trials: dict[int, Trial] = {}
        self.notice: str | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._path.open("w+b" if fresh else "a+b") as file:
                file.seek(0)
                lines = file.readlines()
                if lines and not lines[-1].endswith(b"\n"):
                    file.write(b"\n")
        except OSError as error:
            raise InputError(f"{folder}: cannot keep results there: {error.strerror}") from None
        if not (lines or fresh):
            self._migrate(folder.with_name("results.json"), row)
        for line in lines:
            try:
                record = json.loads(line)
                self._remember([Trial(**trial) for trial in record["trials"]], record["notice"])
            except (ValueError, TypeError, KeyError):
                continue

    def add(self, trials: list[Trial], notice: str | None) -> None:
        record = {"format": FORMAT, "notice": notice, "trials": [t._asdict() for t in trials]}
        with self._path.open("a") as file:
            file.write(json.dumps(record) + "\n")
        self._remember(trials, notice)

    def _migrate(self, results: Path, row: Row) -> None:
        """Takes the row from the results of release 0.1.0, whose journals have other names."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored, settings = json.loads(results.read_text()), row.settings
            for old in () if "version" in stored else stored["rows"]:
                same = (
                    Settings.model_validate(old["settings"]).model_dump() == settings.model_dump()
                )
                if same and old["suite"] == row.suite and settings.system in SYSTEMS:
                    self.add([Trial(**trial) for trial in old["runs"]], old["notice"])

    def _remember(self, trials: list[Trial], notice: str | None) -> None:
        self.trials.update({trial.seed: trial for trial in trials})
        self.notice = notice


def _fingerprint(settings: Settings) -> str:
    """Changes with the settings, the robot's file and the model, so results are never mixed."""
    digest = hashlib.sha256(settings.model_dump_json(exclude_none=True).encode())
    own_file = settings.system.endswith(".py")
    robot_file = settings.system if own_file else inspect.getfile(type(robot_for(settings)))
    for path in (robot_file, find_method(settings.method).model(settings), settings.method):
        if path and Path(path).suffix and Path(path).is_file():
            digest.update(Path(path).read_bytes())
    return digest.hexdigest()[:12]
