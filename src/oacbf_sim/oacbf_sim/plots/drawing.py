"""What the pictures have in common."""

import io
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from oacbf_controller.config.files import write_atomically
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.runlog import Run

OBSTACLE, INK, GOAL, FAILURE = "#9aa0a6", "#202124", "#188038", "#d93025"
PERSON = "#4a90d9"
SPEED_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.0, 0.85, 64)))  # no pale yellow
DPI = 110


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches."""
    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def short_label(text: str) -> str:
    """The end of a user's label, which Matplotlib will not take for mathematics."""
    return text[-30:].replace("$", r"\$")


def to_png(figure: Figure) -> bytes:
    """The figure as the bytes of a PNG file."""
    data = io.BytesIO()
    figure.savefig(data, format="png", bbox_inches="tight", metadata={"Software": None})
    return data.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write the figure as a PNG file."""
    write_atomically(path, to_png(figure))


def draw_discs(
    axes: Axes, discs: Obstacles, filled: bool = True, colour: str = OBSTACLE
) -> EllipseCollection:
    """Obstacles, filled or in outline."""
    size = 2 * discs.radii
    collection = EllipseCollection(
        size,
        size,
        0.0,
        units="xy",
        offsets=discs.centers,
        offset_transform=axes.transData,
        facecolors=colour if filled else "none",
        edgecolors="none" if filled else colour,
    )
    axes.add_collection(collection, autolim=False)
    return collection


def draw_stage(axes: Axes, runs: list[Run]) -> None:
    """The map, ground, start and waypoints of the runs' one scene, framed to show every run."""
    scene, robot = runs[0].scene, runs[0].robot
    if grid := scene.grid:
        rows, columns = grid.occupied.shape
        cells = np.stack(np.meshgrid(np.arange(columns + 1), np.arange(rows + 1)), axis=-1)
        corners = grid.to_world(cells.astype(float))
        walls = np.ma.masked_equal(grid.occupied.astype(float), 0.0)
        axes.pcolormesh(*np.moveaxis(corners, -1, 0), walls, cmap="Greys", vmin=0, vmax=2)
    low, high = bounds(runs)
    if robot.ground is not None:
        axes.axhspan(robot.ground - 1e3, robot.ground, color="#e6dccb", zorder=0)
    for run in runs if scene.fleet else runs[:1]:
        waypoints = run.scene.waypoints[:, :2]
        axes.plot(*run.states[0, :2], "o", color=INK, markersize=4, zorder=4)
        axes.plot(*waypoints[:-1].T, "o", color=GOAL, markerfacecolor="none", zorder=4)
        axes.plot(*waypoints[-1], "*", color=GOAL, markersize=13, zorder=4)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_xlabel(f"{robot.position[0]} (m)", parse_math=False)
    axes.set_ylabel(f"{robot.position[1]} (m)", parse_math=False)


def bounds(runs: list[Run]) -> tuple[np.ndarray, np.ndarray]:
    """Corners of a view that holds the paths, the waypoints and the obstacles near them."""
    scene, robot = runs[0].scene, runs[0].robot
    points = np.vstack([each[:, :2] for run in runs for each in (run.scene.waypoints, run.states)])
    low, high = points.min(axis=0), points.max(axis=0)
    reach = max(0.3 * float((high - low).max()), 10 * robot.radius)
    centres, radii = scene.obstacles.centers, np.minimum(scene.obstacles.radii[:, None], reach)
    near = ((centres > low - reach) & (centres < high + reach)).all(axis=1)
    points = np.vstack([low, high, (centres - radii)[near], (centres + radii)[near]])
    low, high = points.min(axis=0), points.max(axis=0)
    pad = 2 * robot.radius + 0.02 * (high - low).max()
    width, height = high - low + 2 * pad
    size = np.array([max(width, height), max(height, width / 6)])
    return (low + high - size) / 2, (low + high + size) / 2


def aspect(runs: list[Run]) -> float:
    """Height over width of the view of these runs."""
    low, high = bounds(runs)
    return float((high - low)[1] / (high - low)[0])
