"""What the robot sees and means to do, as a list of shapes in the frame of control."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.command import Command

COLOURS = {
    "robot": (0.12, 0.47, 0.71, 1.0),
    "obstacles": (0.45, 0.45, 0.45, 0.8),
    "scene": (0.6, 0.6, 0.6, 0.25),
    "velocities": (0.2, 0.2, 0.2, 1.0),
    "holding": (0.85, 0.19, 0.15, 0.9),
    "unseen": (0.58, 0.4, 0.74, 0.5),
    "goal": (0.17, 0.63, 0.17, 0.6),
    "route": (0.17, 0.63, 0.17, 1.0),
    "backup": (0.85, 0.19, 0.15, 1.0),
    "trail": (1.0, 0.5, 0.05, 1.0),
    "gains": (0.1, 0.1, 0.1, 1.0),
    "reason": (0.1, 0.1, 0.1, 1.0),
}
"""Red, green, blue and opacity, by a shape's name."""
_NOTHING = np.zeros((0, 2))


class Shape(NamedTuple):
    """`rows` are points (x, y), and for the kind "discs" (x, y, radius), m."""

    name: str
    kind: str  # discs, line, segments (a pair of rows each) or text
    rows: np.ndarray
    text: str = ""

    def plain(self) -> dict[str, Any]:
        """For JSON, to the millimetre."""
        return self._asdict() | {"rows": self.rows.round(3).tolist(), "colour": COLOURS[self.name]}


class Sight(NamedTuple):
    """All that goes into a picture. Paths are rows of (x, y, ...)."""

    x: np.ndarray
    obstacles: Obstacles
    holding: int | None = None
    """The obstacle that holds the robot back."""
    reason: str = ""
    unseen: Obstacles = NO_OBSTACLES
    route: np.ndarray = _NOTHING
    backup: np.ndarray = _NOTHING
    goals: np.ndarray = _NOTHING
    trail: np.ndarray = _NOTHING

    @classmethod
    def of(cls, loop: Loop, x: np.ndarray, obstacles: Obstacles, command: Command) -> "Sight":
        """After the loop's step from the state x."""
        path, goal = loop.navigator.path, loop.navigator.goal
        return cls(
            x,
            obstacles,
            command.obstacle,
            command.reason,
            route=_NOTHING if path is None else path,
            backup=loop.controller.backup_path(x, command.input),
            goals=_NOTHING if goal is None else goal[None],
        )


def draw(robot: Robot, sight: Sight, most: int = 2000) -> list[Shape]:
    """Shapes with something in them, from the lowest up. `most` discs of a kind are drawn."""
    x, discs = sight.x, _nearest(sight.obstacles, sight.x, most)
    movers, corners = discs[discs.speeds > 0], robot._body(x)
    arrows = np.stack([movers.centers, movers.after(1.0).centers], axis=1).reshape(-1, 2)
    holding = sight.obstacles.rows[np.arange(len(sight.obstacles)) == sight.holding, :3]
    holding[:, 2] = np.maximum(holding[:, 2], robot.radius / 5)
    ground = [(x[0] + side, robot.ground) for side in (-500, 500) if robot.ground is not None]
    shapes = [
        Shape("unseen", "discs", _nearest(sight.unseen, x, most).rows[:, :3]),
        Shape("obstacles", "discs", discs.rows[:, :3]),
        Shape("obstacles", "line", np.reshape(ground, (-1, 2))),
        Shape("velocities", "segments", arrows),
        Shape("holding", "discs", holding),
        Shape("goal", "discs", _discs(sight.goals, robot.goal_tolerance)),
        *(
            Shape(name, "line", getattr(sight, name)[:, :2])
            for name in ("route", "trail", "backup")
        ),
        Shape("robot", "line", np.vstack([corners, corners[:1]])),
        Shape("robot", "line", _NOTHING if robot.footprint else _circle(x, robot.radius)),
        Shape("reason", "text", np.array([[x[0], x[1] - 2 * robot.radius]]), sight.reason),
    ]
    least = {"line": 2, "text": 1 if sight.reason else 2}
    return [shape for shape in shapes if len(shape.rows) >= least.get(shape.kind, 1)]


def _nearest(discs: Obstacles, x: np.ndarray, most: int) -> Obstacles:
    return discs if len(discs) <= most else discs[np.argpartition(discs.gaps(x), most)[:most]]


def _discs(points: np.ndarray, radius: float) -> np.ndarray:
    return np.column_stack([points[:, :2], np.full(len(points), radius)])


def _circle(centre: Sequence[float] | np.ndarray, radius: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 25)
    return np.asarray(centre[:2] + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
