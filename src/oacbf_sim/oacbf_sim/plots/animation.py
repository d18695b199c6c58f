"""Runs as an animated GIF."""

import io
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, Polygon
from PIL import Image

from oacbf_controller.config.files import write_atomically
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.plots import drawing
from oacbf_sim.plots.trajectory import caption, last_to_end, speed_scale
from oacbf_sim.runlog import FAILURES, Run

_MAX_FRAMES = 120
_FRAME_MS = 100
_LAST_FRAME_MS = 2000
_COLOURS = 96


def save_animation(runs: Run | list[Run], path: Path, seconds: float | None = None) -> None:
    """One run, a fleet's together, or several of one scene side by side.

    At most `seconds` of their time are shown. A long run is played faster than it happened.
    """
    runs = runs if isinstance(runs, list) else [runs]
    count = 1 if runs[0].scene.fleet else len(runs)
    width = min(7.0, 5.0 / drawing.aspect(runs)) if count == 1 else 3.1
    figure = drawing.new_figure(width * count, width * drawing.aspect(runs) + 0.4)
    panels = figure.subplots(1, count, squeeze=False)[0]
    scale = speed_scale(runs)
    actors = []
    for axes, run in zip(cycle(panels), runs, strict=False):
        drawing.draw_stage(axes, runs)
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        actors.append(_actor(axes, run, scale, count > 1 or run is last_to_end(runs)))

    canvas: Any = figure.canvas
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    last = round(min(max(run.time for run in runs), seconds or np.inf) / runs[0].robot.period)
    frames = []
    for step in [*range(0, last, max(2, -(-last // _MAX_FRAMES))), last]:
        canvas.restore_region(background)
        for actor in actors:
            for artist in actor(step):
                figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    write_atomically(path, _gif(frames))


def _actor(axes: Axes, run: Run, scale: Normalize, leads: bool) -> Callable[[int], list[Artist]]:
    """Add a run's moving parts, and return the function that poses them for a step.

    The run that `leads` also has the title and the obstacles.
    """
    points, speeds = run.states[:, :2], run.robot.speed(run.states[1:])
    segments = np.stack([points[:-1], points[1:]], axis=1)
    discs = drawing.draw_discs(axes, run.scene.obstacles)
    tracks = run.scene.tracks
    people = drawing.draw_discs(
        axes, Obstacles.of(np.zeros((len(tracks), 2)), tracks.radii), colour=drawing.PERSON
    )
    trail = LineCollection([], cmap=drawing.SPEED_COLOURS, norm=scale, capstyle="round")
    trail.set_linewidth(2.5)
    axes.add_collection(trail, autolim=False)
    ring = Circle(
        points[0], run.robot.radius, fill=False, linewidth=0.8, visible=not run.robot.footprint
    )
    outline = Polygon(run.robot._body(run.states[0]))
    axes.add_patch(ring)
    axes.add_patch(outline)
    axes.set_title(" ")
    title = axes.text(0.0, 1.04, "", transform=axes.transAxes, fontsize=9, parse_math=False)
    title.set_in_layout(False)
    artists: list[Artist] = [discs, people, trail, ring, outline, title]
    for artist in artists:
        artist.set_animated(True)

    def pose(step: int) -> list[Artist]:
        step = min(step, len(run.inputs))
        over = step == len(run.inputs)
        colour = drawing.FAILURE if over and run.outcome in FAILURES else drawing.INK
        discs.set_offsets(run.scene.obstacles.after(step * run.robot.period).centers)
        present, places = tracks.present(step * run.robot.period), np.full((len(tracks), 2), np.nan)
        places[present] = tracks.discs(step * run.robot.period).centers
        people.set_offsets(places)
        trail.set_segments(list(segments[:step]))
        trail.set_array(speeds[:step])
        ring.set(center=points[step], edgecolor=colour)
        outline.set(xy=run.robot._body(run.states[step]), color=colour)
        if over:
            title.set(text=caption(run), color=drawing.GOAL if run.outcome == "reached" else colour)
        else:
            gains = ", ".join(f"{gain:.2g}" for gain in run.gains[step])
            title.set_text(f"{run.method}, {step * run.robot.period:.1f} s, gain {gains}")
        return artists if leads else artists[2:-1]

    return pose


def _gif(frames: list[Image.Image]) -> bytes:
    """All frames share one palette, so that only what moves is stored."""
    sample = Image.fromarray(np.vstack([np.asarray(frames[i]) for i in (len(frames) // 2, -1)]))
    palette = sample.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    data = io.BytesIO()
    durations = [_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(data, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return data.getvalue()
