"""`oacbf up`: drive through a scene with the three ROS 2 nodes."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from oacbf._cli import FAILED
from oacbf._cli import _options as options
from oacbf_controller.config.parameters import named_file
from oacbf_sim.options import settings_for
from oacbf_sim.runlog import write_log
from oacbf_sim.scene import load_scene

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

    def report_and_stay(trip: "Trip", check: Callable[[], None]) -> None:
        _report(trip, out, plot, as_json)
        while True:
            check()
            time.sleep(0.5)

    trip = drive(loaded, settings, params, lockstep, report_and_stay if stay else None)
    _report(trip, out, plot, as_json)
    if trip.run.outcome != "reached":
        raise Exit(FAILED)


def _report(trip: "Trip", out: Path | None, plot: bool, as_json: bool) -> None:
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
    if plot:
        from oacbf_sim.plots.trajectory import save_run

        save_run(trip.run, picture := (out or Path()) / f"{name}.png")
        lines.append(f"picture: {picture}")
    print(json.dumps(summary) if as_json else "\n".join(lines), flush=True)
