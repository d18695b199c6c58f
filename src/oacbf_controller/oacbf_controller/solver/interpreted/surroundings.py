"""The obstacles as the robot sees them. native/surroundings.c and evasion.c do the same."""

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT
from oacbf_controller.solver.interpreted.calls import Calls
from oacbf_controller.solver.layout import flat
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
    ) -> None:
        self.problem, self.calls, self.parameters = problem, calls, parameters
        parameters["origin"], calls.parameters = x[:2], flat(parameters)
        self.x = np.append([0.0, 0.0], x[2:])
        parameters["deficits"] = calls.one("constraint_deficits", self.x)
        self.obstacles = Obstacles.of(discs.centers - x[:2], discs.radii, discs.velocities)
        self.gap = self.gap_at(self.x, 0.0)
        radius, margin = float(parameters["radius"]), float(parameters["margin"])
        self.full_clearance = radius + margin
        self.present_clearance = radius + min(margin, self.gap - 1e-3)
        self._stopping_gap = min(margin / 2, self.gap) - 1e-9

    def gap_at(self, x: np.ndarray, seconds: float) -> float:
        """The least gap between the robot at `x` and any obstacle or the ground, m."""
        gaps = self.obstacles.after(seconds).gaps(x) - self.parameters["radius"]
        ground = self.problem.robot.ground
        height = np.inf if ground is None else x[1] + self.parameters["origin"][1] - ground
        return float(gaps.min(initial=height))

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

    def can_stop_after(self, control: np.ndarray) -> bool:
        """Whether an evasion stays clear, with room to spare, after a period of this control."""
        later = self.calls.one("predict", self.x, control)
        return self._best_evasion(later, DT, CONSTANTS["RESERVE"])[0] >= self._stopping_gap

    def evade(self) -> np.ndarray:
        """The control of the first evasion that stays clear, or else of the clearest."""
        return np.asarray(self.evasions(self.x)[self._best_evasion(self.x, 0.0, 0.0)[1]])

    def _best_evasion(self, start: np.ndarray, seconds: float, reserve: float) -> tuple[float, int]:
        clearest, best = -np.inf, 0
        for evasion in range(len(self.evasions(start))):
            x, gap = start, self.gap_at(start, seconds)
            for k in range(1, self.problem.stop_steps + 1):
                before, x = x, self.calls.one("predict", x, self.evasions(x)[evasion])
                gap = min(gap, *(self.gap_at(s * x, seconds + k * DT) for s in (1, 1 + reserve)))
                if np.abs(x - before).sum() <= 1e-9 or gap <= clearest:
                    break
            if gap > clearest:
                clearest, best = gap, evasion
            if clearest >= self._stopping_gap:
                break
        return clearest, best
