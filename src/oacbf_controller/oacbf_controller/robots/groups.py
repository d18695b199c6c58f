"""What a robot's file says besides its physics, in four small groups."""

from typing import Any, NamedTuple

Ranges = dict[str, tuple[float, float]]


class Tuning(NamedTuple):
    """The controller. Weights have one entry for each state or input."""

    gain_range: tuple[float, float] = None  # type: ignore[assignment]
    """Lowest and highest gain: fractions of 50 ms for the MPC, at most 1; 1/s for the CBF-QP."""
    controller: str = "mpc"
    """mpc or qp."""
    horizon: int = 10
    state_weights: tuple[float, ...] = ()
    route_weights: tuple[float, ...] | None = None
    """In place of `state_weights` on a route."""
    rate_weights: tuple[float, ...] = ()
    input_weights: tuple[float, ...] | None = None
    """On the distance from a desired input. The default is one for each input's half range."""
    qp_weights: tuple[float, ...] | None = None
    """In place of `input_weights` when settings put an MPC robot under the CBF-QP."""
    reach: float = 12.0
    """A waypoint further off than this pulls as if it were this far, m."""
    look_ahead: float = 1.0
    """How far along a route's tangent the target lies at cruise speed, m."""
    order: int = 2
    """The derivative of the barrier at which the input appears."""
    construction: str = "held"
    gain_count: int = 2
    """Gains that are adapted. The last one serves the remaining orders of the chain too."""
    stop_check: bool = False
    stop_time: float = 4.0
    """How far ahead the guard looks where no backup ends in rest, s."""


class Adaptation(NamedTuple):
    """How often gains are chosen (s), how far ahead they are certified (s), and at what cost."""

    update_period: float = 0.5
    certificate_horizon: float = 8.0
    search_steps: tuple[int, int] = (1000, 1600)
    """Rollout steps that an update may spend on trying gains: to save time, and in trouble."""


class Training(NamedTuple):
    """What `oacbf train` draws its situations from, and how it labels them."""

    starts: Ranges = {}
    """Ranges of the states to start from. Other states start at zero."""
    goals: Ranges = {}
    """Ranges of the goal's coordinates. By default, all round."""
    risk_decay: float = 4.0
    """The paper's lambda_2, in the inverse units of the chain's last barrier."""
    risk_eta: float = 1.5
    risk_beta: tuple[float, float] = (0.674, 2.5)
    """The paper's eta, beta_1 and beta_2. The betas count only where eta is above 1."""
    rollouts: int = 200_000
    calibration_rollouts: int = 3000


class Baselines(NamedTuple):
    """The robot in `oacbf bench`."""

    gains: dict[str, float] = {}
    """The gains of `low`, `high` and `best`, and the base gains `decay_qp` and `decay_mpc`."""
    suites: bool = True
    """Whether the seeded suites fit this robot."""
    suite_start: dict[str, float] = {}
    moving_obstacles: bool = False
    qp_baselines: bool = False


GROUPS: dict[str, Any] = {
    "tuning": Tuning,
    "adaptation": Adaptation,
    "training": Training,
    "baselines": Baselines,
}
_FLAT_NAMES = {"starts": "training_starts", "goals": "training_goals", "suites": "benchmark"}
_FLAT_NAMES |= {"rollouts": "training_rollouts", "gains": "baseline_gains"}
FIELDS = {
    _FLAT_NAMES.get(field, field): (group, field)
    for group, kind in GROUPS.items()
    for field in kind._fields
}
"""Each field by its name as a setting, which a robot's class may also set and read directly."""


class FlatName(NamedTuple):
    """Reads a group's field as an attribute of the robot or of its class."""

    group: str
    field: str

    def __get__(self, robot: Any, owner: Any) -> Any:
        return getattr(getattr(robot or owner, self.group), self.field)
