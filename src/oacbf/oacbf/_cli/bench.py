"""`oacbf bench`: compare the methods over seeded suites."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_adapter.methods import find_method
from oacbf_controller.errors import InputError
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_sim.options import system_settings


def bench(
    systems: Annotated[
        list[str] | None,
        Argument(metavar="[SYSTEM]...", help="Built-in names or .py files; all by default."),
    ] = None,
    suite: options.Suites = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="M",
            help="A row: a method, METHOD:GAINS, METHOD:MODEL_FILE or METHOD@BUDGET. Repeat it for "
            "more rows; all that apply by default. Times are paired with the first.",
        ),
    ] = None,
    trials: options.Trials = 100,
    other_trials: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Scenes for oacbf-fc and the od and barriernet rows."),
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="K", help="The first scene's seed.")] = 0,
    params: options.Params = None,
    guard: options.Guard = None,
    out: Annotated[Path, Option(metavar="DIR", help="Results go here.")] = Path("oacbf-bench"),
    fresh: options.Fresh = False,
    figures: Annotated[bool, Option(help="Draw the report's figures.")] = True,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the tables.")] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare the methods over seeded suites, and write tables, JSON and an HTML report.

    Run it again to resume or to add seeds and rows.
    """
    from oacbf_sim.benchmark import outputs, plan
    from oacbf_sim.benchmark import tables as tabulate
    from oacbf_sim.benchmark.trials import Row, run_rows
    from oacbf_sim.simulator import robot_for

    suites = plan.choose_suites(suite)
    bases = [
        system_settings(name, params, guard=guard) for name in dict.fromkeys(systems or SYSTEMS)
    ]
    contests = [plan.choose_methods(base, method) for base in bases]
    for label in method or []:
        if not any(label in contest for contest in contests):
            raise InputError(f"--method {label}: it does not apply to {', '.join(systems or [])}")

    rows = []
    for contest in contests:
        for name in suites:
            for label, settings in contest.items():
                count = trials if find_method(settings.method).headline else other_trials or trials
                if robot_for(settings).baselines.suites:
                    rows.append(Row(settings, name, label, range(seed, seed + count)))
    options.tell_resumed(run_rows(rows, out / "trials", jobs, scheduler, fresh), out)
    for row in rows:
        options.tell(row.notice)

    tables = tabulate.make_tables(rows)
    outputs.write_results(out, tables, params)
    if as_json:
        print(json.dumps(tabulate.as_json(tables, with_trials=False)), flush=True)
    else:
        for table in tables:
            options.show(tabulate.for_terminal(table))

    pictures = []
    if figures:
        from oacbf_sim.benchmark.figures import draw_all

        pictures = draw_all([contest for contest in contests if contest], tables, jobs)
    words = ["oacbf", "bench", *(systems or []), f"--trials={trials}", f"--seed={seed}"]
    words += [f"--suite={name}" for name in suite or []]
    words += [f"--method={label}" for label in method or []]
    words += [f"--other-trials={other_trials}"] if other_trials else []
    words += [f"--params={params}"] if params else []
    words += [] if guard is None else ["--guard" if guard else "--no-guard"]
    report = outputs.write_report(out, shlex.join(words), tables, pictures)
    if not as_json:
        print(f"Report: {report}")
