"""The BarrierNet baseline (Xiao et al.): a network sets the gains and reference of a CBF-QP."""

import casadi as ca
import daqp
import numpy as np

from oacbf_adapter import barriernet_model as network
from oacbf_adapter.model import model_path
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.symbolic import system_of
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.interpreted.guidance import make_progress
from oacbf_controller.solver.layout import STATUSES
from oacbf_controller.solver.task import Task

_TOLERANCE = 1e-6
_UNBOUNDED = 1e30


class BarrierNet(Controller):
    """A controller whose steps to a waypoint are BarrierNet's. It ignores offered gains."""

    _built = (*Controller._built, "_observe", "_limit_rows")

    def __init__(self, robot: Robot, settings: Settings) -> None:
        path, retrain = model_path(settings, "barriernet"), f"oacbf imitate {settings.system}"
        self._weights = network.load_weights(path, robot, retrain)
        super().__init__(robot, settings.solver)

    def _build(self) -> None:
        super()._build()
        robot = self.robot
        self._observe, self._costs = network.Observer(robot), network.input_costs(robot)
        self._scales = robot.rest_input, network.half_range(robot)
        self._box = robot.input_min, robot.input_max
        (x, u, flow, *_), p = system_of(robot), self.problem.parameters
        later, bounds = x + robot.period * flow, np.append(p["state_min"], -p["state_max"])
        room = ca.vertcat(later, -later) - bounds
        rows = ca.substitute(ca.horzcat(ca.jacobian(room, u), room) / robot.period, u, 0 * u)
        self._limit_rows, self._limited = ca.Function("limits", [x], [rows]), np.isfinite(bounds)

    def step(self, x: np.ndarray, obstacles: Obstacles, task: Task, walls: int = 0) -> Command:
        if task.kind == "stop":
            return super().step(x, obstacles, task, walls)
        if task.kind != "waypoints":
            raise InputError(f"barriernet drives to waypoints only; it cannot take a {task.kind}")
        make_progress(self.robot, task, self.memory, x)
        seen = self._observe(x, task.points[int(self.memory["progress"])], obstacles)
        reference, gains = network.forward(self._weights, seen, *self._scales)
        self._gains[:] = gains[0, : len(self._gains)]  # the nearest obstacle's
        rows = np.column_stack([seen.input_gradients, network.offsets(seen.terms, gains)])[
            seen.present > 0
        ]
        limits = self._limit_rows(x).full()[self._limited]
        u = self._solve(reference, rows, limits, soft=False)
        holds = (np.vstack([rows, limits]) @ np.append(u, 1.0) >= -_TOLERANCE).all()
        u = u if holds else np.nan_to_num(self._solve(reference, rows, limits, soft=True))
        self.engine.input[:] = u.clip(*self._box)
        status = self.engine.guard(x, obstacles, STATUSES.index("ok" if holds else "infeasible"))
        return self._command(status, len(obstacles) - walls)

    def _solve(
        self, reference: np.ndarray, rows: np.ndarray, limits: np.ndarray, soft: bool
    ) -> np.ndarray:
        """The input nearest the reference with row @ (u, 1) >= 0. Soft rows may give way."""
        size, both = len(reference), np.vstack([rows, limits])
        slacks = np.eye(len(both), len(rows) if soft else 0)
        costs = np.append(self._costs, [network.SLACK_WEIGHT] * slacks.shape[1])
        solution, *_ = daqp.solve(
            np.diag(costs),
            np.append(-self._costs * reference, np.zeros(slacks.shape[1])),
            np.hstack([both[:, :size], slacks]),
            np.append(self._box[1], [_UNBOUNDED] * len(both)),
            np.append(self._box[0], -both[:, size]),
            primal_tol=_TOLERANCE / 1e3,
        )
        return np.clip(solution[:size], *self._box)
