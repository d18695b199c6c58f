"""The network's view of a situation: a star of edges from the robot to its goal and obstacles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oacbf_adapter import family
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.controller import Controller

NEIGHBOURS = 16
"""The nearest obstacles within the robot's reach that get an edge."""
EDGE_FEATURES = 11
OFFSET, VELOCITY, GAP, RADIUS, BARRIERS = slice(2, 4), slice(4, 6), 6, 7, slice(8, 11)
"""Places in an edge. Its first two numbers say that it leads to an obstacle, or to the goal."""
_PROBES = (0.4, 0.7, 1.0)  # shares of the gain range, on a log scale
_PIECE = 0.15  # m of radius below which a standing disc is taken for a piece of a wall
_SECTORS = 12


class Graphs(NamedTuple):
    """A batch of B stars. Edge 0 leads to the goal, and the obstacles follow, nearest first.

    An edge holds the offset, the relative velocity, the distance between the surfaces, the radius,
    and the arcsinh of b_r at the best input for three gains. Vectors are in the robot's frame if it
    has a heading.
    """

    own: np.ndarray
    """(B, features): the robot's state without its position and heading, and a base's limits."""
    edges: np.ndarray
    """(B, E, EDGE_FEATURES), zero where there is no edge."""
    present: np.ndarray
    """(B, E)"""
    units: np.ndarray
    """(B, 3): the robot's cruise speed, deceleration and radius."""


def own_states(robot: Robot) -> list[int]:
    """The states that the robot's node carries. Height counts where there is a ground."""
    skipped = {*robot.position, robot.heading}
    kept = [i for i, name in enumerate(robot.states) if name not in skipped]
    return kept if robot.ground is None else [1, *kept]


def _neighbours(robot: Robot, x: np.ndarray, obstacles: Obstacles) -> Obstacles:
    """The nearest discs. So that one wall cannot take every edge, it gets one for each bearing."""
    gaps = obstacles.gaps(x) - robot.radius
    order = np.argsort(gaps)
    order = order[gaps[order] <= robot.tuning.reach]
    if len(order) > NEIGHBOURS:
        discs = obstacles[order]
        bearings = np.arctan2(*(discs.centers - x[:2]).T) - robot._angle(x)
        sectors = (bearings * (_SECTORS / (2 * np.pi)) + 0.5) % _SECTORS
        kept = (discs.radii >= _PIECE) | discs.velocities.any(axis=1)
        pieces = np.flatnonzero(~kept)
        kept[pieces[np.unique(sectors[pieces].astype(int), return_index=True)[1]]] = True
        order = order[kept][:NEIGHBOURS]
    return obstacles[order]


def build_graph(
    controller: Controller, x: np.ndarray, obstacles: Obstacles, goal: np.ndarray, shared: bool
) -> Graphs:
    """A batch of one, for a state (n,) and a goal (2,). `shared` is for the family's model."""
    robot, reach = controller.robot, controller.robot.tuning.reach
    discs = _neighbours(robot, x, obstacles)
    edges = np.zeros((len(discs) + 1, EDGE_FEATURES))
    distance = np.hypot(*(to_goal := goal - x[:2]))
    edges[0, 1] = edges[1:, 0] = 1
    edges[0, OFFSET], edges[0, GAP] = to_goal * reach / max(distance, reach), min(distance, reach)
    edges[1:, OFFSET], edges[1:, VELOCITY] = discs.centers - x[:2], discs.velocities
    edges[1:, GAP], edges[1:, RADIUS] = robot._gaps(x, discs), discs.radii
    edges[:, VELOCITY] -= robot.planar_velocity(x)
    if robot.heading:
        edges[:, 2:6].view(complex)[...] *= np.exp(-1j * robot._angle(x))
    low, high = robot.tuning.gain_range
    for column, share in enumerate(_PROBES if len(discs) else (), BARRIERS.start):
        gains = np.full(robot.tuning.gain_count, low * (high / low) ** share)
        edges[1:, column] = np.arcsinh(controller.engine.best_barriers(x[None], discs, gains)[0])
    own = family.own_features(robot, x) if shared else x[own_states(robot)]
    units = robot.cruise_speed, family.braking(robot), robot.radius
    return Graphs(
        np.array([own], np.float32),
        edges[None].astype(np.float32),
        np.ones((1, len(edges)), bool),
        np.array([units], np.float32),
    )


def stacked(graphs: Sequence[Graphs]) -> Graphs:
    """One batch of these batches of one, each padded to the most edges that there can be."""
    edges = np.zeros((len(graphs), NEIGHBOURS + 1, EDGE_FEATURES), np.float32)
    for row, graph in zip(edges, graphs, strict=True):
        row[: graph.edges.shape[1]] = graph.edges[0]
    own, units = (np.concatenate([graph[i] for graph in graphs]) for i in (0, 3))
    return Graphs(own, edges, edges[..., 0] + edges[..., 1] > 0, units)


def extent(graphs: Graphs) -> np.ndarray:
    """Rows of the lowest and highest value of each own feature, then of each of the geometry's."""
    parts = graphs.own, graphs.edges[graphs.present][:, : BARRIERS.start]
    return np.hstack([(part.min(axis=0), part.max(axis=0)) for part in parts]).T
