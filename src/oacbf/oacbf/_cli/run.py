"""`oacbf run`: simulate scenes in this process."""

import json
from collections import Counter
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any, NamedTuple

from typer import Argument, Exit, Option

from oacbf._cli import FAILED
from oacbf._cli import _options as options
from oacbf_adapter.parallel import run_tasks
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.robots.base import Robot
from oacbf_sim.options import settings_for
from oacbf_sim.runlog import write_log
from oacbf_sim.scene import Scene
from oacbf_sim.scene_file import find_scenes, load_scene
from oacbf_sim.simulator import loops_for, robot_for, simulate_all


class _Job(NamedTuple):
    number: int
    scene: Scene
    settings: Settings
    out: Path | None
    plot: bool
    gif: bool


class _Report(NamedTuple):
    summaries: list[dict[str, Any]]
    lines: list[str]
    notice: str | None


def run(
    scenes: Annotated[
        list[str],
        Argument(metavar="SCENE...", help="A scene file, a folder of them, or a system's name."),
    ],
    method: options.Method = None,
    alpha: options.Alpha = None,
    solver: options.Solver = None,
    route: options.Route = None,
    guard: options.Guard = None,
    params: options.Params = None,
    model: options.Model = None,
    out: options.Out = None,
    plot: Annotated[bool, Option("--plot", help="Save a picture of each run.")] = False,
    gif: Annotated[bool, Option("--gif", help="Save an animation of each run.")] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print one JSON object a robot and scene.")
    ] = False,
    jobs: options.Jobs = None,
    view: options.View = False,
) -> None:
    """Simulate scenes in this process, without ROS.

    Exits with 0 if every scene is reached, 1 if not, and 2 for bad input.
    """
    flags = {
        "method": method,
        "alpha": alpha,
        "solver": solver,
        "route": route,
        "guard": guard,
        "model": model,
    }
    work: list[_Job] = []
    for source in find_scenes(scenes):
        scene = load_scene(source)
        settings = settings_for(scene, params, **flags)
        for member in scene.members():
            member.start_state(_robot(scene, settings))
        work.append(_Job(len(work), scene, settings, out, plot, gif))
    if view:
        options.one_to_view(len(work), out or plot or gif or as_json)
        _watch(work[0])
    if out or plot or gif:
        _refuse_shared_names(work)

    reports: dict[int, _Report] = {}
    printed = 0
    for job, report in run_tasks(_run_one, work, jobs, label="scenes" if len(work) > 1 else ""):
        options.tell(report.notice)
        reports[job.number] = report
        while printed in reports:
            ready = reports[printed]
            print(
                *map(json.dumps, ready.summaries) if as_json else ready.lines, sep="\n", flush=True
            )
            printed += 1

    summaries = [summary for report in reports.values() for summary in report.summaries]
    if len(work) > 1 and not as_json:
        print(_totals(summaries))
    if any(summary["outcome"] != "reached" for summary in summaries):
        raise Exit(FAILED)


def _watch(job: _Job) -> None:
    from oacbf_sim.watching import Watcher

    loops = loops_for(job.scene, job.settings)
    options.tell(loops[0].adapter.notice)
    watcher = Watcher(job.scene)
    simulate_all(
        job.scene.members(),
        loops,
        lambda worlds: watcher.step(loops[0], worlds[0].time, worlds[0].x),
    )


def _robot(scene: Scene, settings: Settings) -> Robot:
    try:
        return robot_for(settings)
    except InputError as error:
        raise InputError(f"{scene.source}: {error}") from None


def _refuse_shared_names(work: list[_Job]) -> None:
    sources: dict[str, str] = {}
    for job in work:
        other = sources.setdefault(job.scene.name, job.scene.source)
        if other != job.scene.source:
            raise InputError(
                f"{other} and {job.scene.source} would write the same files; rename one, "
                "or run them into separate folders"
            )


def _run_one(job: _Job) -> _Report:
    runs = simulate_all(job.scene.members(), loops_for(job.scene, job.settings))
    folder, lines = job.out or Path(), [each.describe() for each in runs]
    for each in runs if job.out else ():
        write_log(each, folder / f"{each.scene.name}.csv")
    if job.plot:
        from oacbf_sim.plots.trajectory import save_run

        save_run(runs, picture := folder / f"{job.scene.name}.png")
        lines[-1] += f", picture in {picture}"
    if job.gif:
        from oacbf_sim.plots.animation import save_animation

        save_animation(runs, animation := folder / f"{job.scene.name}.gif")
        lines[-1] += f", animation in {animation}"
    return _Report([each.summary() for each in runs], lines, runs[0].notice)


def _totals(summaries: list[dict[str, Any]]) -> str:
    counts = Counter(summary["outcome"] for summary in summaries)
    text = f"{len(summaries)} scenes: " + ", ".join(f"{n} {o}" for o, n in counts.most_common())
    times = [summary["time"] for summary in summaries if summary["outcome"] == "reached"]
    return f"{text}; mean time to reach {fmean(times):.2f} s" if times else text
