"""`oacbf speed`: latencies, each beside a baseline from the same run."""

import json
from typing import Annotated

from rich import box
from rich.table import Table
from rich.text import Text
from threadpoolctl import threadpool_limits
from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_controller.errors import InputError, unknown
from oacbf_sim.options import system_settings
from oacbf_sim.simulator import robot_for
from oacbf_sim.speed import adapter, guard, pilot, processes, rival, solver
from oacbf_sim.speed.figure import Figure

_PARTS = {
    "solver": solver.measure,
    "rivals": solver.measure_rivals,
    "guard": guard.measure,
    "adapter": adapter.measure,
    "obstacles": adapter.measure_growth,
    "cbfpy": rival.measure,
    "start": processes.measure_start,
    "nodes": processes.measure_nodes,
    "pilot": pilot.measure,
    "hour": pilot.measure_endurance,
}


def speed(
    systems: Annotated[
        list[str] | None,
        Argument(metavar="[SYSTEM]...", help="Built-in names or .py files; unicycle by default."),
    ] = None,
    part: Annotated[
        list[str] | None,
        Option(metavar="P", help=f"{', '.join(_PARTS)}; all but the last by default."),
    ] = None,
    scenes: Annotated[int, Option(min=1, metavar="N", help="Scenes that IPOPT drives.")] = 5,
    params: options.Params = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object a figure.")] = False,
) -> None:
    """Measure latencies on one core, beside other solvers'. Keep the machine idle."""
    parts = [name.lower() for name in part or list(_PARTS)[:-1]]
    for name in parts:
        if name not in _PARTS:
            raise unknown("part", name, _PARTS)
    chosen = [system_settings(name, params) for name in systems or ["unicycle"]]
    for settings, robot in zip(chosen, list(map(robot_for, chosen)), strict=True):
        figures: list[Figure] = []
        for name in parts:
            try:
                with threadpool_limits(1):
                    figures += _PARTS[name](settings, scenes)
            except InputError as error:
                if part:
                    raise
                options.tell(f"part {name!r} is left out: {error}")
        if as_json:
            for figure in figures:
                print(json.dumps({"system": robot.name, **figure._asdict()}), flush=True)
        else:
            options.show(_table(robot.name, figures))


def _table(title: str, figures: list[Figure]) -> Table:
    table = Table(title=Text(title), box=box.SIMPLE_HEAD)
    table.add_column("Measure")
    table.add_column("Median", justify="right")
    table.add_column("99th percentile", justify="right")
    table.add_column("Times faster than")
    for figure in figures:
        ratio = f"{_digits(figure.ratio)}  {figure.baseline}" if figure.ratio else ""
        amounts = (_amount(value, figure.unit) for value in (figure.median, figure.p99))
        table.add_row(figure.name, *amounts, ratio)
    return table


def _amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "us" and value >= 1000:
        value, unit = value / 1000, "ms"
    return f"{_digits(value)} {unit}"


def _digits(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.4g}"
