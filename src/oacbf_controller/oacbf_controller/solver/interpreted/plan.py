"""One step's problem with its numbers filled in, and the true worth of a plan for it."""

from typing import NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.interpreted.surroundings import Surroundings
from oacbf_controller.solver.problem import CONSTANTS


class Plan(NamedTuple):
    """Controls (N, m), states (N + 1, n), and every row less its back-off.

    A stage's rows are those of the obstacles, of the constraints, and of each state's lower and
    upper limits. `violation` is the 2-norm of what they lack.
    """

    controls: np.ndarray
    states: np.ndarray
    rows: np.ndarray
    cost: float
    violation: float
    holds: np.ndarray
    """Whether all of a stage's rows do, (N,)."""

    @property
    def feasible(self) -> bool:
        """Whether every row holds."""
        return bool(self.holds.all())

    def better(self, other: "Plan") -> bool:
        """Feasible first, then cheaper or less violating."""
        if self.feasible != other.feasible:
            return self.feasible
        return self.cost < other.cost if self.feasible else self.violation < other.violation


class Instance(NamedTuple):
    """In a frame with the robot at its origin. Arrays with a stage have it first."""

    around: Surroundings
    obstacles: Obstacles
    gains: np.ndarray
    clearance: float
    state_weights: np.ndarray
    rate_weights: np.ndarray
    control_weights: np.ndarray
    reference: np.ndarray
    desired: np.ndarray
    previous: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest control."""
        return self.around.parameters["control_min"], self.around.parameters["control_max"]

    @property
    def limit_backoff(self) -> np.ndarray:
        """How much more than zero a solver asks of each state limit's row, (N, n)."""
        span = self.around.parameters["state_span"]
        return 1e-5 + np.outer(self.around.problem.limit_backoff, span)

    def discs(self, stages: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """The rows of these obstacles where they will be at these stages."""
        return (
            self.obstacles[indices].after(self.around.problem.robot._stage * stages[:, None]).rows
        )

    def evaluate(self, controls: np.ndarray, stages: int | None = None) -> Plan:
        """Runs the model over the controls, and checks every constraint of that many stages."""
        problem, calls, x = self.around.problem, self.around.calls, self.around.x
        controls, horizon, count = (
            np.clip(controls, *self.box),
            problem.horizon,
            len(self.obstacles),
        )
        later = calls.one("simulate", x, controls, np.tile(calls.parameters, horizon))
        states = np.vstack([x, later.reshape(horizon, -1)])
        features = calls("row_features", states[:-1], controls, self.gains, self.clearance)[0]
        when, indices = np.indices((horizon, count)).reshape(2, -1)
        barriers = np.hstack(
            [
                calls("row_value", features[when], self.discs(when, indices))[0].reshape(
                    horizon, count
                ),
                calls("constraint_rows", states[:-1], controls, self.gains)[0][:, :-1],
            ]
        )
        limits = np.hstack([states[1:] - self.lowest, self.highest - states[1:]])
        rows = np.hstack([barriers, CONSTANTS["LIMIT_SCALE"] * limits])[:stages]
        backoff = np.broadcast_to(problem.barrier_backoff[:, None], barriers.shape)
        wanted = np.hstack([backoff, self.limit_backoff, self.limit_backoff])[:stages]
        changes = np.diff(controls, axis=0, prepend=self.previous[None])
        cost = (
            (self.state_weights * (states[1:] - self.reference) ** 2).sum()
            + (self.rate_weights * changes**2).sum()
            + (self.control_weights * (controls - self.desired) ** 2).sum()
        ) / 2
        violation = float(np.linalg.norm(np.maximum(wanted / 2 - rows, 0)))
        if not np.isfinite(cost + violation):
            return Plan(controls, states, rows, np.inf, np.inf, np.zeros(horizon, bool))
        return Plan(controls, states, rows - wanted, cost, violation, np.min(rows, axis=1) >= 0)
