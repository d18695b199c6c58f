"""`oacbf drive`: the robot path, from simulated laser and odometry to velocity commands."""

import json
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median
from typing import Annotated, Any, NamedTuple

from typer import Argument, Exit, Option

from oacbf._cli import FAILED
from oacbf._cli import _options as options
from oacbf_adapter.parallel import run_tasks
from oacbf_bridge.drive import Drive
from oacbf_bridge.options import BridgeOptions
from oacbf_controller.config.parameters import named_file, read_section
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.robots.loading import load_robot
from oacbf_sim.driver_options import DriverOptions, matching_options
from oacbf_sim.operators import OPERATORS, commands, make_room
from oacbf_sim.options import settings_for, system_settings
from oacbf_sim.runlog import write_log
from oacbf_sim.scene import Scene
from oacbf_sim.scene_file import find_scenes, load_scene
from oacbf_sim.suites import SUITES, make_scene


class _Job(NamedTuple):
    scene: Scene
    settings: Settings
    world: DriverOptions
    bridge: BridgeOptions
    operator: str | None
    out: Path | None
    plot: bool


def _number(text: str, metavar: str = "S") -> Any:
    return Option(metavar=metavar, help=text)


def drive(
    scenes: Annotated[
        list[str],
        Argument(metavar="SCENE...", help="A scene file, a folder of them, or a system's name."),
    ],
    suite: Annotated[
        str | None, Option(metavar="S", help="Generate the system's scenes: paper, dense or room.")
    ] = None,
    trials: Annotated[int, Option(min=1, metavar="N", help="Runs of each SCENE.")] = 1,
    seed: Annotated[int, Option(min=0, metavar="K", help="The first run's seed.")] = 0,
    operator: Annotated[
        str | None, Option(metavar="O", help="Filter mode, driven 'straight' or at 'random'.")
    ] = None,
    noise: Annotated[float | None, _number("Deviation of positions and ranges, m.", "M")] = None,
    delay: Annotated[float | None, _number("Delay of every command, s.")] = None,
    loss: Annotated[float | None, _number("Share of the messages that is lost.", "P")] = None,
    lag: Annotated[float | None, _number("Time constant of the actuators, s.")] = None,
    command_delay: Annotated[
        float | None, _number("The delay that the bridge is told; by default delay plus lag.")
    ] = None,
    method: options.Method = None,
    alpha: options.Alpha = None,
    route: options.Route = None,
    guard: options.Guard = None,
    params: options.Params = None,
    model: options.Model = None,
    out: options.Out = None,
    plot: Annotated[bool, Option("--plot", help="Save a picture of each run.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object a run.")] = False,
    jobs: options.Jobs = None,
    view: options.View = False,
) -> None:
    """Simulate a real robot's path: laser and odometry, the bridge, velocity commands.

    The robot has no prior map, and carries on after a step that is not ok. Exits with 0 if no run
    collides and every run that has a goal arrives.
    """
    if operator is not None and operator not in OPERATORS:
        raise unknown("operator", operator, OPERATORS)
    if suite is not None and suite not in (*SUITES, "room"):
        raise unknown("suite", suite, (*SUITES, "room"))
    if suite == "room" and operator is None:
        raise InputError("--suite: a room has no goal; add --operator straight or random")
    params = named_file(params) if params else None
    bridge = read_section(BridgeOptions, params, "bridge", command_delay=command_delay)
    world = matching_options(bridge, params, noise=noise, delay=delay, loss=loss, lag=lag)
    if command_delay is None and (delay is not None or lag is not None):
        bridge = bridge.model_copy(update={"command_delay": world.delay + world.lag})
    laser_alone = {"obstacle_source": "scan", "observation_sources": ("scan",), "center_offset": 0}
    bridge = bridge.model_copy(update=laser_alone)

    flags = {"method": method, "alpha": alpha, "route": route, "guard": guard, "model": model}
    work: list[_Job] = []
    for source in scenes if suite else find_scenes(scenes):
        for trial in range(seed, seed + trials):
            scene, settings = _scene(source, suite, trial, trials > 1, params, flags)
            if not work or settings != work[-1].settings:
                Drive(load_robot(settings))  # refuses a robot that takes no velocities
            seeded = world.model_copy(update={"seed": seed + len(work)})
            work.append(_Job(scene, settings, seeded, bridge, operator, out, plot))
    if view:
        options.one_to_view(len(work), out or plot or as_json)
        _run_one(work[0], view)
    if (out or plot) and len({job.scene.name for job in work}) < len(work):
        raise InputError("two scenes have the same name and would write the same files; rename one")

    summaries = []
    for _, (summary, notice) in run_tasks(_run_one, work, jobs, label="runs" * (len(work) > 1)):
        options.tell(notice)
        summaries.append(summary)
        print(json.dumps(summary) if as_json else _line(summary), flush=True)
    if len(work) > 1 and not as_json:
        print(_totals(summaries))
    if any(s["outcome"] == "collision" or s["arrived"] is False for s in summaries):
        raise Exit(FAILED)


def _scene(
    source: str, suite: str | None, seed: int, many: bool, params: Path | None, flags: Any
) -> tuple[Scene, Settings]:
    if suite:
        settings = system_settings(source, params, **flags)
        robot = load_robot(settings)
        scene = make_room(robot, seed) if suite == "room" else make_scene(robot, suite, seed)
        return scene, settings
    scene = load_scene(source).for_one_robot("oacbf drive")
    settings = settings_for(scene, params, **flags)
    scene.start_state(load_robot(settings))
    return replace(scene, name=f"{scene.name}-{seed}") if many else scene, settings


def _run_one(job: _Job, view: bool = False) -> tuple[dict[str, Any], str | None]:
    from oacbf_sim import driving
    from oacbf_sim.watching import Watcher

    operator = job.operator and commands(job.operator, load_robot(job.settings), job.world.seed)
    watcher = Watcher(job.scene, takes_goals=not operator) if view else None

    def show(pilot: Any, driver: Any, *_: Any) -> bool:
        return bool(watcher and watcher.step(pilot._loop, driver.time, driver.state, pilot))

    trip = driving.drive(job.scene, job.settings, job.world, job.bridge, operator or None, show)
    if job.out:
        write_log(trip.run, job.out / f"{job.scene.name}.csv")
    if job.plot:
        from oacbf_sim.plots.trajectory import save_run

        save_run(trip.run, (job.out or Path()) / f"{job.scene.name}.png")
    more = {
        "arrived": None if job.operator else trip.arrived,
        "steps_not_ok": sum(status != "ok" for status in trip.run.statuses),
        "scan_us": round(trip.scan_us, 1),
    }
    return trip.run.summary() | more, trip.run.notice


def _line(summary: dict[str, Any]) -> str:
    end = {True: "arrived", False: "did not arrive", None: "stayed clear"}[summary["arrived"]]
    end = "collided" if summary["outcome"] == "collision" else end
    why = f" ({summary['why']})" if "why" in summary else ""
    text = f"{summary['scene']}: {end}{why}, {summary['time']:.2f} s"
    if summary["min_clearance"] is not None:
        text += f", least clearance {summary['min_clearance']:.3f} m"
    return f"{text}, {summary['steps_not_ok']} steps not ok"


def _totals(summaries: list[dict[str, Any]]) -> str:
    collisions = sum(s["outcome"] == "collision" for s in summaries)
    parts = [f"{len(summaries)} runs: {collisions} collisions"]
    if times := [s["time"] for s in summaries if s["arrived"]]:
        parts.append(f"{len(times)} arrived in a mean of {fmean(times):.2f} s")
    parts.append(f"{sum(not s['steps_not_ok'] for s in summaries)} with every step ok")
    if gaps := [s["min_clearance"] for s in summaries if s["min_clearance"] is not None]:
        parts.append(f"least clearance {min(gaps):.3f} m")
    parts.append(f"{median(s['scan_us'] for s in summaries):.0f} us a scan")
    return ", ".join(parts)
