"""Options and their handling, shared by the subcommands."""

import sys
from functools import cache
from pathlib import Path
from typing import Annotated

from rich.console import Console, RenderableType
from typer import Option

from oacbf_adapter.methods import METHODS
from oacbf_controller.errors import InputError

Method = Annotated[
    str | None,
    Option(
        metavar="M",
        help=f"{', '.join(METHODS)}, or an adapter's .py file. The first is the default.",
    ),
]
Alpha = Annotated[str | None, Option(metavar="A[,B]", help="The gains of method 'fixed'.")]
Solver = Annotated[str | None, Option(metavar="S", help="auto, native, daqp, osqp or ipopt.")]
Route = Annotated[
    bool | None, Option("--route/--no-route", help="Plan a route round the obstacles.")
]
Guard = Annotated[
    bool | None, Option("--guard/--no-guard", help="On for oacbf, and off for the paper's methods.")
]
Params = Annotated[Path | None, Option(metavar="FILE", help="A ROS 2 parameter file, or a preset.")]
Model = Annotated[
    Path | None, Option(metavar="FILE", help="A trained model, in place of the robot's own.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write into.")]
View = Annotated[
    bool, Option("--view", help="Serve the live view on 127.0.0.1, in real time, until Ctrl-C.")
]
Jobs = Annotated[int | None, Option(min=1, metavar="N", help="Processes; one a core by default.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Suites = Annotated[list[str] | None, Option(metavar="S", help="paper or dense; both by default.")]
Trials = Annotated[int, Option(min=1, max=1_000_000, metavar="N", help="Scenes in each suite.")]
Fresh = Annotated[bool, Option("--fresh", help="Run every trial again instead of resuming.")]


@cache
def tell(notice: str | None) -> None:
    """Print a notice on standard error, the first time only."""
    if notice:
        print(f"oacbf: note: {notice}", file=sys.stderr)


def one_to_view(runs: int, results: object) -> None:
    """Refuses what does not go with --view."""
    if runs != 1:
        raise InputError(f"--view shows one run, not {runs}; name one scene")
    if results:
        raise InputError("--view goes on until Ctrl-C, and has no result to write or print")


def tell_resumed(count: int, folder: Path) -> None:
    """Say that stored trials were used, since they do not follow changes to the library's code."""
    if count:
        tell(f"{count} trials were taken from {folder}; --fresh runs them again")


def show(table: RenderableType) -> None:
    """Print a table. In a pipe it is not squeezed to a terminal's width."""
    Console(width=None if sys.stdout.isatty() else 160).print(table)
