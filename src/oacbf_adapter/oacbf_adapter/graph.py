"""The network's view of a situation: a star of edges from the robot to its goal and obstacles."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot

NEIGHBOURS = 16
"""The nearest obstacles within the robot's reach that get an edge."""
EDGE_FEATURES = 8


class Graphs(NamedTuple):
    """A batch of B stars. Edge 0 leads to the goal, and the obstacles follow, nearest first.

    An edge holds: is an obstacle, is the goal, offset (2), relative velocity (2), distance
    between the surfaces, and the radius. Vectors are in the robot's frame if it has a heading.
    """

    own: np.ndarray
    """(B, features): the robot's state without its position and heading."""
    edges: np.ndarray
    """(B, E, EDGE_FEATURES), zero where there is no edge."""
    present: np.ndarray
    """(B, E)"""


def own_states(robot: Robot) -> list[int]:
    """The states that the robot's node carries. Height counts where there is a ground."""
    skipped = {*robot.position, robot.heading}
    kept = [i for i, name in enumerate(robot.states) if name not in skipped]
    return kept if robot.ground is None else [1, *kept]


def build_graphs(robot: Robot, x: np.ndarray, obstacles: Obstacles, goal: np.ndarray) -> Graphs:
    """From states (B, n), obstacles (B, M) and goals (B, 2). A negative radius is padding."""
    offsets = obstacles.centers - x[:, None, :2]
    gaps = np.hypot(offsets[..., 0], offsets[..., 1]) - obstacles.radii - robot.radius
    gaps[obstacles.radii < 0] = np.inf
    nearest = np.broadcast_to(np.arange(gaps.shape[1]), gaps.shape)
    if gaps.shape[1] > NEIGHBOURS:
        nearest = np.argpartition(gaps, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
    batch = np.arange(len(x))[:, None]
    nearest = nearest[batch, np.argsort(gaps[batch, nearest], axis=1)]

    edges = np.zeros((len(x), nearest.shape[1] + 1, EDGE_FEATURES), dtype=np.float32)
    to_goal = goal - x[:, :2]
    distance = np.hypot(to_goal[:, :1], to_goal[:, 1:])
    edges[:, 0, 1] = edges[:, 1:, 0] = 1
    edges[:, 0, 2:4] = to_goal * (robot.tuning.reach / np.maximum(distance, robot.tuning.reach))
    edges[:, 0, 6:7] = np.minimum(distance, robot.tuning.reach)
    edges[:, 1:, 2:4] = offsets[batch, nearest]
    edges[:, 1:, 4:6] = obstacles.velocities[batch, nearest]
    edges[:, 1:, 6] = gaps[batch, nearest]
    edges[:, 1:, 7] = obstacles.radii[batch, nearest]
    edges[..., 4:6] -= robot.planar_velocity(x)[:, None]
    if robot.heading:
        turn = np.exp(-1j * x[:, robot.states.index(robot.heading)])
        edges.view(np.complex64)[..., 1:3] *= turn[:, None, None].astype(np.complex64)
    present = edges[..., 6] <= np.float32(robot.tuning.reach)
    edges[~present] = 0
    return Graphs(x[:, own_states(robot)].astype(np.float32), edges, present)


def extent(graphs: Graphs) -> np.ndarray:
    """Rows of the lowest and highest value of each own feature, then of each edge feature."""
    parts = graphs.own, graphs.edges[graphs.present]
    return np.hstack([(part.min(axis=0), part.max(axis=0)) for part in parts]).T
