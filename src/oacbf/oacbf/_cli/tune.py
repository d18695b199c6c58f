"""`oacbf tune`: find the best constant gain, as a careful user would."""

import json
from pathlib import Path
from statistics import fmean
from typing import Annotated

import numpy as np
from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_adapter.methods import METHODS
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_sim.options import numbers, system_settings
from oacbf_sim.suites import TUNING_SEED

_GRID = 12


def tune(
    system: Annotated[str, Argument(metavar="SYSTEM", help="A built-in name or a .py file.")],
    method: Annotated[str, Option(metavar="M", help="fixed, od-qp or od-mpc.")] = "fixed",
    gains: Annotated[
        str | None,
        Option(metavar="A,B,...", help="The gains to try; a grid over the range by default."),
    ] = None,
    suite: options.Suites = None,
    trials: options.Trials = 100,
    params: options.Params = None,
    out: Annotated[Path, Option(metavar="DIR", help="Results go here.")] = Path("oacbf-bench"),
    fresh: options.Fresh = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the table.")] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Sweep a constant gain over scenes that no benchmark uses.

    The best has the fewest failures, then the least mean time with a time-out counted at the limit.
    """
    from rich.table import Table

    from oacbf_sim.benchmark import plan
    from oacbf_sim.benchmark.trials import Row, run_rows
    from oacbf_sim.simulator import controller_for

    tunable = [name for name, m in METHODS.items() if m.takes_gains and not m.model(Settings())]
    if method not in tunable:
        raise unknown("method to tune", method, tunable)
    base = system_settings(system, params)
    robot = controller_for(base.updated(method=method, alpha=1.0 / _GRID)).robot
    if not robot.baselines.suites:
        raise InputError(f"{system}: the suites do not fit this robot; try gains with oacbf run")
    low, high = robot.tuning.gain_range
    grid = [float(f"{gain:.2g}") for gain in np.geomspace(low, high, _GRID)]
    values = numbers("--gains", gains) if gains else grid
    contest = plan.choose_methods(base, [f"{method}:{value}" for value in values])
    seeds = range(TUNING_SEED, TUNING_SEED + trials)
    suites = plan.choose_suites(suite)
    rows = [Row(s, name, label, seeds) for label, s in contest.items() for name in suites]
    options.tell_resumed(run_rows(rows, out / "trials", jobs, scheduler, fresh), out)

    scores = []
    for label in contest:
        runs = [trial for row in rows if row.label == label for trial in row.trials]
        times = [trial.time for trial in runs if not trial.failed]
        scores.append(
            {
                "gain": float(label.partition(":")[2]),
                "failed": len(runs) - len(times),
                "reached": sum(trial.reached for trial in runs),
                "time": round(fmean(times), 2) if times else np.inf,
            }
        )
    best = min(scores, key=lambda score: (score["failed"], score["time"]))["gain"]
    if as_json:
        finite = [{k: v if np.isfinite(v) else None for k, v in s.items()} for s in scores]
        print(json.dumps({"system": robot.name, "method": method, "best": best, "gains": finite}))
        return
    table = Table("Gain", "Failed", "Reached", "Time, s", box=None)
    for score in scores:
        table.add_row(*(f"{value:g}" if np.isfinite(value) else "-" for value in score.values()))
    options.show(table)
    print(f"Best of {len(scores)} over {len(suites) * trials} scenes: --alpha {best:g}")
