"""`oacbf crowds`: cross recorded crowds, beside ORCA."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from rich import box
from rich.table import Table
from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_adapter.parallel import run_tasks
from oacbf_controller.config.extras import needs_extra
from oacbf_controller.config.settings import Settings
from oacbf_sim.crowds.crossing import Result, cross, draw_crossings
from oacbf_sim.crowds.tracks import FRAME_RATE, Tracks, read_tracks
from oacbf_sim.crowds.walkers import make_crowd
from oacbf_sim.options import system_settings
from oacbf_sim.scene import Scene

_ROBOTS = {
    "slow": {},
    "agile": {"limits": {"v": (-0.5, 1.2), "a": (-1.5, 1.5), "omega": (-1.5, 1.5)}},
}
_HEADINGS = {
    "robot": "Robot",
    "driver": "Driver",
    "crossings": "Crossings",
    "arrived": "Arrived",
    "time": "Time, s",
    "contacts": "Contacts",
    "at_fault": "At fault",
    "by_surprise": "By surprise",
    "guard_percent": "Guard %",
    "step_ms": "Step, ms",
    "worst_ms": "Worst, ms",
}


def crowds(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...", help="Tracks in the ETH/UCY format; by default made-up ones."
        ),
    ] = None,
    count: Annotated[int, Option(min=1, metavar="N", help="Crossings of each file.")] = 20,
    seed: Annotated[int, Option(min=0, metavar="K", help="Of the crossings.")] = 0,
    frame_rate: Annotated[
        float, Option(min=1e-3, metavar="HZ", help="Of the frame column.")
    ] = FRAME_RATE,
    laser: Annotated[
        bool, Option("--laser", help="See people only through a laser, with Pilot.")
    ] = False,
    method: options.Method = None,
    guard: options.Guard = None,
    params: options.Params = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object a row.")] = False,
    jobs: options.Jobs = None,
) -> None:
    """Cross crowds with a slow and an agile unicycle, or with that of --params, beside ORCA."""
    given = {str(file): read_tracks(file, frame_rate) for file in files or ()}
    given = given or {"a made-up crowd": make_crowd(0, 300, 0.5)}
    scenes = [
        s for name, each in given.items() for s in draw_crossings(Tracks(each), count, seed, name)
    ]
    base = system_settings("unicycle", params, method=method, guard=guard)
    robots = {params.stem: base} if params else {k: base.updated(**v) for k, v in _ROBOTS.items()}
    drivers = ["laser", "legs"] if laser else ["oacbf", "ORCA"]
    if not laser and not find_spec("pyrvo"):
        options.tell(f"ORCA is left out: it {needs_extra('crowds')}")
        drivers.pop()
    rows = []
    for robot, settings in robots.items():
        for driver in drivers:
            work = [(scene, settings, driver) for scene in scenes]
            results = [result for _, result in run_tasks(_cross, work, jobs, label=driver)]
            name = {"oacbf": settings.method, "ORCA": driver}.get(
                driver, f"{settings.method}, {driver}"
            )
            rows.append({"robot": robot, "driver": name} | _totals(results))
    if as_json:
        print(*map(json.dumps, rows), sep="\n")
    else:
        table = Table(*_HEADINGS.values(), box=box.SIMPLE_HEAD)
        for row in rows:
            table.add_row(*(str(row[key]).replace("[", r"\[") for key in _HEADINGS))
        options.show(table)


def _cross(job: tuple[Scene, Settings, str]) -> Result:
    return cross(*job)


def _totals(results: list[Result]) -> dict[str, Any]:
    times = [result.time for result in results if np.isfinite(result.time)]
    steps = 1e3 * np.concatenate([result.steps for result in results])
    return {
        "crossings": len(results),
        "arrived": len(times),
        "time": round(float(np.mean(times)), 1) if times else None,
        "contacts": sum(result.contacts for result in results),
        "at_fault": sum(result.faults for result in results),
        "by_surprise": sum(result.surprises for result in results),
        "guard_percent": round(100 * sum(result.guarded for result in results) / len(steps), 1),
        "step_ms": round(float(steps.mean()), 2),
        "worst_ms": round(float(steps.max()), 1),
    }
