"""`oacbf up`: drive through a scene with the three ROS 2 nodes."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from oacbf._cli import FAILED
from oacbf._cli import _options as options
from oacbf_controller.config.parameters import named_file
from oacbf_controller.errors import InputError
from oacbf_sim.options import settings_for
from oacbf_sim.runlog import write_log
from oacbf_sim.scene_file import load_scene

if TYPE_CHECKING:
    from oacbf_sim.ros.trip import Trip


def up(
    scene: Annotated[str, Argument(metavar="SCENE", help="A scene file, or a system's name.")],
    method: options.Method = None,
    alpha: options.Alpha = None,
    solver: options.Solver = None,
    route: options.Route = None,
    guard: options.Guard = None,
    params: options.Params = None,
    model: options.Model = None,
    lockstep: Annotated[
        bool, Option("--lockstep", help="Every node waits for the others: fast and repeatable.")
    ] = False,
    stay: Annotated[
        bool, Option("--stay", help="Keep the nodes running for further goals, until Ctrl-C.")
    ] = False,
    view: options.View = False,
    out: options.Out = None,
    plot: Annotated[bool, Option("--plot", help="Save a picture of the run.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Drive through a scene with the simulator, adapter and controller as ROS 2 nodes.

    Exits with 0 if the scene is reached, 1 if not, and 2 for bad input.
    """
    # Imported here because it needs POSIX, which the other commands do not.
    from oacbf_sim.ros.trip import drive

    loaded, params = load_scene(scene), params and named_file(params)
    flags = {
        "method": method,
        "alpha": alpha,
        "solver": solver,
        "route": route,
        "guard": guard,
        "model": model,
    }
    settings = settings_for(loaded, params, **flags)

    def report(trips: list["Trip"]) -> None:
        for trip in trips:
            _report(trip, out, as_json)
        if plot:
            from oacbf_sim.plots.trajectory import save_run

            save_run(
                [trip.run for trip in trips], picture := (out or Path()) / f"{loaded.name}.png"
            )
            print(f"picture: {picture}", file=sys.stderr if as_json else sys.stdout, flush=True)

    def report_and_stay(trips: list["Trip"], check: Callable[[], None]) -> None:
        report(trips)
        while True:
            check()
            time.sleep(0.5)

    if view and lockstep:
        raise InputError("--view runs in real time; leave out --lockstep")
    ending = report_and_stay if stay or view else None
    report(trips := drive(loaded, settings, params, lockstep, ending, view))
    if any(trip.run.outcome != "reached" for trip in trips):
        raise Exit(FAILED)


def _report(trip: "Trip", out: Path | None, as_json: bool) -> None:
    summary, name = trip.summary(), trip.run.scene.name
    lines = [trip.run.describe()]
    if summary["latency_us"] is not None:
        lines.append(
            f"state to command: {summary['latency_us'] / 1e3:.2f} ms median, "
            f"{summary['latency_p99_us'] / 1e3:.2f} ms at the 99th percentile, "
            f"{summary['late_commands']} of {len(trip.latency_us)} later than the period"
        )
    if trip.memory_mb:
        sizes = (f"{node} {size:.0f} MB" for node, size in trip.memory_mb.items())
        lines.append(f"peak memory: {', '.join(sizes)}")
    if out:
        write_log(trip.run, log := out / f"{name}.csv")
        lines.append(f"log: {log}")
    print(json.dumps(summary) if as_json else "\n".join(lines), flush=True)
