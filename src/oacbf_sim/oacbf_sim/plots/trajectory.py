"""A run's path coloured by speed, above its gains over time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.plots import drawing
from oacbf_sim.runlog import FAILURES, Run

_WIDTH = 8.0
_POSES = 12
_MAX_TRACKS = 200
_PEOPLE_SHOWN = 3.0  # m from the robot


def save_run(runs: Run | list[Run], path: Path) -> None:
    """Write the picture of one run, or of a fleet's: the paths above the first robot's gains."""
    runs = runs if isinstance(runs, list) else [runs]
    height, scale = 0.8 * _WIDTH * drawing.aspect(runs), speed_scale(runs)
    figure = drawing.new_figure(_WIDTH, height + 3.0)
    above, below = figure.subplots(2, height_ratios=[height, 1.5])
    drawing.draw_stage(above, runs)
    lines = [draw_path(above, run, scale) for run in runs]
    figure.colorbar(lines[0], ax=above, label="speed (m/s)")
    name = runs[0].scene.name.removesuffix(f"-{runs[0].scene.member}")
    above.set_title(f"{name}: {caption(last_to_end(runs))}", parse_math=False)
    draw_gains(below, runs[0])
    drawing.save(figure, path)


def comparison_figure(runs: list[Run], columns: int = 2) -> Figure:
    """One scene under several methods, above their speeds and the first run's gains."""
    rows = -(-len(runs) // columns)
    height = 8.8 / columns * drawing.aspect(runs)
    figure = drawing.new_figure(10.5, rows * (height + 0.6) + 2.7)
    grid = figure.add_gridspec(2, height_ratios=[rows * (height + 0.6) + 0.4, 2.3])
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    panels = upper.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    flown = "elevator" in runs[0].robot.inputs
    speeds, *elevator, gains = lower.subplots(1, 2 + flown)
    scale = speed_scale(runs)
    for axes, run in zip(panels, runs, strict=False):
        drawing.draw_stage(axes, runs)
        line = draw_path(axes, run, scale)
        axes.set_title(caption(run), fontsize="medium")
        axes.label_outer()
        speeds.plot(run.times, run.robot.speed(run.states), label=run.method, linewidth=1.2)
        for each in elevator:
            angles = np.degrees(run.inputs[:, run.robot.inputs.index("elevator")])
            each.plot(run.times[:-1], angles, linewidth=1.2)
            each.set(xlabel="time (s)", ylabel="elevator (°)", xlim=(0, _time_shown(runs)))
    for axes in panels[len(runs) :]:
        axes.set_visible(False)
    upper.colorbar(line, ax=panels, label="speed (m/s)", shrink=0.8, aspect=30)
    speeds.set(xlabel="time (s)", ylabel="speed (m/s)")
    speeds.set_xlim(0, _time_shown(runs))
    speeds.legend(fontsize="x-small", ncols=1 + len(runs) // 5, loc="upper right")
    draw_gains(gains, runs[0])
    gains.set_ylabel(f"gains of {runs[0].method}")
    return figure


def inputs_figure(runs: list[Run]) -> Figure:
    """Each input over time, for several runs of one robot."""
    names = runs[0].robot.inputs
    figure = drawing.new_figure(10.5, 0.9 + 1.2 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False).ravel()
    for index, axes in enumerate(panels):
        for run in runs:
            axes.stairs(run.inputs[:, index], run.times, baseline=None, label=run.method)
        axes.set_ylabel(names[index], parse_math=False)
    panels[-1].set(xlabel="time (s)", xlim=(0, _time_shown(runs)))
    panels[0].legend(ncols=len(runs), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def _time_shown(runs: list[Run]) -> float:
    """A run that stalls until its time limit must not squeeze the others out of sight."""
    return min(max(run.time for run in runs), 2.5 * float(np.median([run.time for run in runs])))


def caption(run: Run) -> str:
    """The method and how it did."""
    return f"{run.method}, {run.why or run.outcome} at {run.time:.2f} s"


def last_to_end(runs: list[Run]) -> Run:
    """The run that speaks for a fleet: one that failed, or else the slowest."""
    return max(runs, key=lambda run: (run.outcome != "reached", run.time))


def speed_scale(runs: list[Run]) -> Normalize:
    """One colour scale for all these runs."""
    return Normalize(0.0, max(1e-3, *(run.robot.speed(run.states).max() for run in runs)))


def draw_path(axes: Axes, run: Run, scale: Normalize) -> LineCollection:
    """The obstacles, the path, and the robot's pose at equal intervals of time."""
    _draw_obstacles(axes, run)
    points = run.states[:, :2]
    line = LineCollection(
        list(np.stack([points[:-1], points[1:]], axis=1)),
        array=run.robot.speed(run.states[1:]),
        cmap=drawing.SPEED_COLOURS,
        norm=scale,
        linewidths=3,
        capstyle="round",
        zorder=3,
    )
    axes.add_collection(line, autolim=False)
    # In a wide view the body would be a speck, so it is drawn larger than life there.
    size = max(1.0, 0.018 * np.ptp(axes.get_xlim()) / run.robot.radius * (not run.robot.footprint))
    steps = np.unique(np.linspace(0, len(points) - 1, _POSES).astype(int))
    poses = [run.robot._body(run.path[step], size) for step in steps]
    outlines = PolyCollection(poses, facecolors="none", edgecolors=drawing.INK, zorder=3.5)
    outlines.set(linewidth=0.6, alpha=0.7)
    axes.add_collection(outlines, autolim=False)
    if run.outcome in FAILURES:
        axes.plot(*points[-1], "X", color=drawing.FAILURE, markersize=11, zorder=5)
    return line


def draw_gains(axes: Axes, run: Run) -> None:
    """Each gain over time, on a log scale."""
    for index, gains in enumerate(run.gains.T):
        style = "--" if index % 2 else "-"
        label = rf"$\alpha_{{{index + 1}}}$"
        axes.stairs(gains, run.times, baseline=None, label=label, linestyle=style, linewidth=1.6)
    positive = run.gains[run.gains > 0]
    shown = np.append(positive, run.robot.tuning.gain_range)
    axes.set(yscale="log", ylim=(shown.min() / 1.5, shown.max() * 1.5), xlim=(0, run.time))
    axes.set(xlabel="time (s)", ylabel="gain")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if np.ptp(np.log10(shown)) < 3 else (1,)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(loc="best", ncols=run.gains.shape[1], fontsize="small")


def _draw_obstacles(axes: Axes, run: Run) -> None:
    """A moving disc is filled where the robot came closest to it, and outlined at its start."""
    obstacles, path = run.scene.obstacles.after(0), run.states[:, :2]
    moving = np.flatnonzero(obstacles.speeds)
    drawing.draw_discs(axes, obstacles[moving], filled=False)
    tracks = []
    for index in moving:
        track = obstacles[index].after(run.times[:, None]).centers
        tracks.append(track[[0, np.hypot(*(track - path).T).argmin()]])
        obstacles.centers[index] = tracks[-1][1]
    lines = LineCollection(tracks[:_MAX_TRACKS], colors=drawing.OBSTACLE, linestyles=":")
    axes.add_collection(lines, autolim=False)
    drawing.draw_discs(axes, obstacles)
    _draw_people(axes, run)


def _draw_people(axes: Axes, run: Run) -> None:
    """Each is drawn where it came closest to the robot, with its track over the 3 s before."""
    tracks, path, tails, rows = run.scene.tracks, run.states[:, :2] @ [1, 1j], [], []
    for index in np.flatnonzero(tracks.begins <= run.time):
        there = (tracks.begins[index] <= run.times) & (run.times <= tracks.ends[index])
        apart = np.where(there, abs(tracks.places(index, run.times) - path), np.inf)
        if apart.min() < _PEOPLE_SHOWN:
            tail = tracks.places(index, run.times[apart.argmin()] - np.linspace(0, 3, 16))
            tails.append(np.column_stack([tail.real, tail.imag]))
            rows.append((*tails[-1][0], tracks.radii[index]))
    lines = LineCollection(tails, colors=drawing.PERSON, linewidths=0.8, alpha=0.6)
    axes.add_collection(lines, autolim=False)
    drawing.draw_discs(axes, Obstacles.checked(rows), colour=drawing.PERSON)
