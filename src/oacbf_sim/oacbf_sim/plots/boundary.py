"""Where a barrier that looks at the obstacle's velocity draws the line."""

import casadi as ca
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.symbolic import obstacle_barrier
from oacbf_sim.plots import drawing
from oacbf_sim.plots.trajectory import caption, draw_path, speed_scale
from oacbf_sim.runlog import Run

_SNAPSHOTS = (0.2, 0.45, 0.7)
_NEAREST = 3
_GRID = 90
_HALF_VIEW = 3.5


def barrier_function(robot: Robot) -> ca.Function | None:
    """(state, obstacle row) -> h, or None if h ignores the obstacle's velocity."""
    x, row = ca.SX.sym("x", len(robot.states)), ca.SX.sym("obstacle", 5)
    value = obstacle_barrier(robot, row, robot.radius + robot.margin).value(x, 0.0)
    return ca.Function("barrier", [x, row], [value]) if ca.depends_on(value, row[3:]) else None


def boundary_figure(run: Run, barrier: ca.Function) -> Figure:
    """The run, and at three moments the relative velocities that the nearest discs forbid."""
    height = 8.5 * drawing.aspect([run])
    figure = drawing.new_figure(10.5, min(height, 4.0) + 4.4)
    grid = figure.add_gridspec(2, len(_SNAPSHOTS), height_ratios=[min(height, 4.0), 3.2])
    whole = figure.add_subplot(grid[0, :])
    drawing.draw_stage(whole, [run])
    figure.colorbar(draw_path(whole, run, speed_scale([run])), ax=whole, label="speed (m/s)")
    whole.set_title(caption(run))
    for column, share in enumerate(_SNAPSHOTS):
        _draw_moment(
            figure.add_subplot(grid[1, column]), run, int(share * len(run.inputs)), barrier
        )
    return figure


def _draw_moment(axes: Axes, run: Run, step: int, barrier: ca.Function) -> None:
    """Velocities are drawn from the robot, as the way they would take it in one second."""
    x, discs = run.states[step], run.scene.obstacles.after(step * run.robot.period)
    velocity = run.robot.planar_velocity(x)
    drawing.draw_discs(axes, discs)
    axis = np.linspace(-_HALF_VIEW, _HALF_VIEW, _GRID)
    relative = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    nearest = np.argsort(discs.gaps(x))[:_NEAREST]
    for number, index in enumerate(nearest):
        colour, disc = f"C{number}", discs[[index]]
        rows = Obstacles.of(disc.centers + 0 * relative, disc.radii, velocity - relative).rows
        values = np.array(barrier.map(len(rows))(x, rows.T)).reshape(_GRID, _GRID)
        if values.min() < 0 < values.max():
            area = (x[0] + axis, x[1] + axis, values)
            axes.contourf(*area, levels=[values.min(), 0], colors=[colour], alpha=0.15)
            axes.contour(*area, levels=[0], colors=[colour], linewidths=1.2)
        drawing.draw_discs(axes, disc).set_facecolor(colour)
        dx, dy = velocity - disc.velocities[0]
        axes.arrow(x[0], x[1], dx, dy, color=colour, head_width=0.12, length_includes_head=True)
    axes.plot(*run.states[: step + 1, :2].T, color=drawing.INK, linewidth=0.8)
    axes.add_patch(Polygon(run.robot._body(x), color=drawing.INK, zorder=4))
    axes.set(xlim=x[0] + axis[[0, -1]], ylim=x[1] + axis[[0, -1]], aspect="equal")
    axes.set_title(f"{step * run.robot.period:.2f} s", fontsize="medium")
