"""What the network is taught and what it predicts, for a robot with a heading and a speed `v`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from oacbf_adapter.gates import RISK_LIMIT
from oacbf_adapter.graph import build_graph, stacked
from oacbf_adapter.model import Model
from oacbf_adapter.network import predict
from oacbf_adapter.training.labels import PENALTY, safety_loss_density
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller
from oacbf_sim.plots import drawing

_COLOURS = "YlOrRd"
_DENSITY_GRID, _RISK_GRID = 120, 36
_BEARINGS, _HEADINGS, _PEAKS = (0, 30, 75), (0, 45, 90), (0.5, 1.0)
_DISC_RADIUS = 0.4


def drawable(robot: Robot) -> bool:
    """Whether distance, speed and bearing describe how this robot meets an obstacle."""
    return bool(robot.heading) and "v" in robot.states


def density_figure(controller: Controller) -> Figure:
    """The safety-loss density round a 1 m disc, for two peaks lambda_1 and three headings."""
    robot = controller.robot
    figure = drawing.new_figure(10.5, 6.4)
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    xs, ys = np.meshgrid(*[np.linspace(-4.5, 4.5, _DENSITY_GRID)] * 2)
    gap, gains = (
        np.hypot(xs, ys) - 1 - robot.radius,
        np.full(robot.tuning.gain_count, robot.fixed_best),
    )
    for column, heading in zip(panels.T, np.radians(_HEADINGS), strict=True):
        states = np.tile(
            robot.state(v=robot.cruise_speed, **{str(robot.heading): heading}), (xs.size, 1)
        )
        states[:, 0], states[:, 1] = xs.ravel(), ys.ravel()
        best = controller.engine.best_barriers(states, Obstacles.checked([(0, 0, 1)]), gains)
        unit = safety_loss_density(
            robot, best.reshape(xs.shape), gap, np.arctan2(-ys, -xs) - heading
        )
        for axes, peak in zip(column, _PEAKS, strict=True):
            density = np.ma.masked_where(gap < 0, (peak * unit / RISK_LIMIT).clip(max=PENALTY))
            image = axes.pcolormesh(xs, ys, density, cmap=_COLOURS, vmin=0, vmax=PENALTY)
            axes.contour(xs, ys, density, [peak], colors=drawing.INK, linewidths=0.8)
            axes.add_patch(Circle((0, 0), 1, color=drawing.OBSTACLE))
            axes.arrow(
                2.8, -3.8, np.cos(heading), np.sin(heading), head_width=0.25, color=drawing.INK
            )
            axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
            axes.set_title(
                rf"$\lambda_1$ = {peak:g}, heading {np.degrees(heading):.0f}°", fontsize="medium"
            )
            axes.label_outer()
    figure.colorbar(image, ax=panels, label="safety-loss density", shrink=0.8)
    return figure


def prediction_figure(controller: Controller, model: Model) -> Figure:
    """The ensemble's mean risk with one disc in the scene and the goal straight ahead."""
    robot, figure = controller.robot, drawing.new_figure(10.5, 6.8)
    panels = figure.subplots(len(_BEARINGS), 3, sharex=True, sharey=True)
    slowest = max(robot.limits.get("v", (0.0, 0.0))[0], 0.0)
    gaps, speeds = np.meshgrid(
        np.linspace(0.05, 3.0, _RISK_GRID), np.linspace(slowest, robot.cruise_speed, _RISK_GRID)
    )
    states = np.array([robot.state(v=speed) for speed in speeds.ravel()])
    goal = np.array([7.0, 0.0])
    for row, degrees in zip(panels, _BEARINGS, strict=True):
        centres = (gaps.ravel() + robot.radius + _DISC_RADIUS) * np.exp(1j * np.radians(degrees))
        discs = Obstacles.of(centres.view(float).reshape(-1, 1, 2), _DISC_RADIUS)
        graphs = stacked(
            [
                build_graph(controller, x, discs[i], goal, model.is_shared)
                for i, x in enumerate(states)
            ]
        )
        for axes, gain in zip(row, _gains(robot), strict=True):
            gains = np.full((len(states), 1, robot.tuning.gain_count), gain)
            risk = predict(model.weights, graphs, gains).mean[..., 0].mean(0).reshape(gaps.shape)
            image = axes.pcolormesh(gaps, speeds, risk, cmap=_COLOURS, vmin=0, vmax=PENALTY)
            axes.contour(
                gaps,
                speeds,
                risk,
                [model.description.risk_limit],
                colors=drawing.INK,
                linewidths=0.8,
            )
            axes.set(xlabel="gap to the disc (m)", ylabel="speed (m/s)")
            axes.set_title(f"gain {gain:.2g}, bearing {degrees}°", fontsize="medium")
            axes.label_outer()
    figure.colorbar(image, ax=panels, label="predicted risk", shrink=0.8)
    return figure


def _gains(robot: Robot) -> np.ndarray:
    low, high = robot.tuning.gain_range
    return low * (high / low) ** np.array([0.3, 0.65, 1.0])
