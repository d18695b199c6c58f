"""What the network is taught and what it predicts, for a robot with a heading and a speed `v`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from oacbf_adapter.gates import RISK_LIMIT
from oacbf_adapter.graph import build_graphs
from oacbf_adapter.model import Model
from oacbf_adapter.network import forward
from oacbf_adapter.training.labels import PENALTY, safety_loss_density
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller
from oacbf_sim.plots import drawing

_COLOURS = "YlOrRd"
_DENSITY_GRID, _RISK_GRID = 120, 36
_BEARINGS = (0, 30, 75)
_DISC_RADIUS = 0.4


def drawable(robot: Robot) -> bool:
    """Whether distance, speed and bearing describe how this robot meets an obstacle."""
    return bool(robot.heading) and "v" in robot.states


def density_figure(controller: Controller) -> Figure:
    """The safety-loss density over the positions of a robot that drives in +x, past a 1 m disc."""
    robot = controller.robot
    figure = drawing.new_figure(10.5, 5.6)
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    xs, ys = np.meshgrid(np.linspace(-5, 3, _DENSITY_GRID), np.linspace(-3, 3, _DENSITY_GRID))
    gap = np.hypot(xs, ys) - 1 - robot.radius
    for row, speed in zip(panels, np.array([0.4, 1.0]) * robot.cruise_speed, strict=True):
        states = np.tile(robot.state(v=speed), (xs.size, 1))
        states[:, 0], states[:, 1] = xs.ravel(), ys.ravel()
        for axes, gain in zip(row, _gains(robot), strict=True):
            gains = np.full(robot.tuning.gain_count, gain)
            best = controller.engine.best_barriers(states, Obstacles.checked([(0, 0, 1)]), gains)
            bearing = np.arctan2(-ys, -xs)
            density = safety_loss_density(robot, best.reshape(xs.shape), gap, bearing)
            density = np.ma.masked_where(gap < 0, density.clip(max=PENALTY))
            image = axes.pcolormesh(xs, ys, density, cmap=_COLOURS, vmin=0, vmax=PENALTY)
            axes.contour(xs, ys, density, [RISK_LIMIT], colors=drawing.INK, linewidths=0.8)
            axes.add_patch(Circle((0, 0), 1, color=drawing.OBSTACLE))
            axes.arrow(-4.6, -2.5, 1.0, 0, head_width=0.2, color=drawing.INK)
            axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
            axes.set_title(f"gain {gain:.2g}, {speed:.2g} m/s", fontsize="medium")
            axes.label_outer()
    figure.colorbar(image, ax=panels, label="safety-loss density", shrink=0.8)
    return figure


def prediction_figure(robot: Robot, model: Model) -> Figure:
    """The ensemble's mean risk with one disc in the scene and the goal straight ahead."""
    figure = drawing.new_figure(10.5, 6.8)
    panels = figure.subplots(len(_BEARINGS), 3, sharex=True, sharey=True)
    slowest = max(robot.limits.get("v", (0.0, 0.0))[0], 0.0)
    gaps, speeds = np.meshgrid(
        np.linspace(0.05, 3.0, _RISK_GRID), np.linspace(slowest, robot.cruise_speed, _RISK_GRID)
    )
    states = np.array([robot.state(v=speed) for speed in speeds.ravel()])
    goals = np.tile([7.0, 0.0], (len(states), 1))
    for row, degrees in zip(panels, _BEARINGS, strict=True):
        centres = (gaps.ravel() + robot.radius + _DISC_RADIUS) * np.exp(1j * np.radians(degrees))
        discs = Obstacles.of(centres.view(float).reshape(-1, 1, 2), _DISC_RADIUS)
        graphs = build_graphs(robot, states, discs, goals)
        for axes, gain in zip(row, _gains(robot), strict=True):
            gains = np.full((len(states), robot.tuning.gain_count), gain, dtype=np.float32)
            risk = forward(model.weights, graphs, gains).mean[..., 0].mean(0).reshape(gaps.shape)
            image = axes.pcolormesh(gaps, speeds, risk, cmap=_COLOURS, vmin=0, vmax=PENALTY)
            axes.contour(gaps, speeds, risk, [RISK_LIMIT], colors=drawing.INK, linewidths=0.8)
            axes.set(xlabel="gap to the disc (m)", ylabel="speed (m/s)")
            axes.set_title(f"gain {gain:.2g}, bearing {degrees}°", fontsize="medium")
            axes.label_outer()
    figure.colorbar(image, ax=panels, label="predicted risk", shrink=0.8)
    return figure


def _gains(robot: Robot) -> np.ndarray:
    low, high = robot.tuning.gain_range
    return low * (high / low) ** np.array([0.3, 0.65, 1.0])
