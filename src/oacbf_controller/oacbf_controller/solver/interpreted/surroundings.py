"""The obstacles as the robot sees them. native/surroundings.c does the same."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.guard import FAR, SWEEP
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.layout import UNSEEN, VIEWS, flat
from oacbf_controller.solver.problem import CONSTANTS, Problem


class Surroundings:
    """One instant, in a frame with the robot at its origin. It points `calls` at `parameters`."""

    def __init__(
        self,
        problem: Problem,
        calls: Calls,
        parameters: np.ndarray,
        x: np.ndarray,
        discs: Obstacles,
        unseen: Obstacles,
    ) -> None:
        self.problem, self.calls, self.parameters = problem, calls, parameters
        parameters["origin"], calls.parameters = x[:2], flat(parameters)
        self.x, self.world_x = np.append([0.0, 0.0], x[2:]), x
        parameters["deficits"] = calls.one("constraint_deficits", self.x)
        self.obstacles = Obstacles.of(discs.centers - x[:2], discs.radii, discs.velocities)
        self._unseen = Obstacles.of(unseen.centers - x[:2], unseen.radii)
        self.fastest = float(abs(discs.velocities).sum(axis=1).max(initial=0))
        self.here = self.held(self.x)
        self.gap = self.here.gap
        radius, margin = float(parameters["radius"]), float(parameters["margin"])
        self.full_clearance = radius + margin
        self.present_clearance = radius + min(margin, self.gap - 1e-3)
        excess = np.maximum(parameters["state_min"] - x, x - parameters["state_max"])
        self.broken_limits = np.flatnonzero(
            excess > CONSTANTS["LIMIT_TOLERANCE"] + parameters["grace"]
        )

    def move(
        self,
        before: Any,
        after: Any,
        u: Any,
        start: float,
        seconds: float,
        view: str,
        ring: float = 0.0,
    ) -> Any:
        """A step between local states: the fields of SWEEP, `gaps` (M,), `gap` and `nearest`."""
        span, u = (start, seconds, VIEWS.index(view), ring), u[: len(self.problem.robot.inputs)]
        features, said = self.calls("swept_features", before, after, u, span)
        move = SimpleNamespace(**dict(zip(SWEEP, said[0].tolist(), strict=True)))
        move.gaps = self.calls("swept_value", features, self.obstacles.rows)[0][:, 0]
        move.gap = float(move.gaps.min(initial=move.bounds))
        move.nearest = int(move.gaps.argmin()) if move.gap < move.bounds else -1
        edge = self.calls("swept_value", features, self._unseen.rows)[0].min(initial=np.inf)
        if move.lift < FAR and edge + move.lift < move.gap:
            move.gap, move.nearest = float(edge + move.lift), UNSEEN
        return move

    def held(
        self, x: np.ndarray, seconds: float = 0.0, view: str = "everything", ring: float = 0.0
    ) -> Any:
        """The same for the robot held at x, or circling it at `ring` metres, `seconds` from now."""
        return self.move(x, x, self.parameters["rest"], seconds, 0.0, view, ring)

    def integrate(self, x: np.ndarray, u: np.ndarray, seconds: float, steps: int) -> np.ndarray:
        """The true plant's state after that long of the input, in that many Runge-Kutta steps."""
        for _ in range(steps):
            x = self.calls.one("plant", x, u[: len(self.problem.robot.inputs)], seconds / steps)
        return x

    def values(self, name: str, gains: np.ndarray, clearance: float) -> np.ndarray:
        """`inner` or `best_barrier` for each obstacle, (M,)."""
        rest = self.parameters["rest"]
        features = self.calls.one(f"{name}_features", self.x, rest, gains, clearance)
        return self.calls(f"{name}_value", features, self.obstacles.rows)[0][:, 0]

    def in_inner_set(self, gains: np.ndarray) -> bool:
        """Whether b_1 to b_(r-1) are at least zero with these gains."""
        others = self.calls.one("constraint_inner", self.x, gains)
        return bool(self.values("inner", gains, self.present_clearance).min(initial=others[0]) >= 0)

    def evasions(self, x: np.ndarray) -> np.ndarray:
        """Each evasion's control at this state."""
        return self.calls.one("evasions", x).reshape(-1, self.problem.controls)
