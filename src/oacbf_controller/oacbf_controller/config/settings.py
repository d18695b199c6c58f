"""The settings shared by the library, the command line and the nodes."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from oacbf_controller.errors import explain
from oacbf_controller.geometry.footprint import Corners, checked_footprint

Positive = Annotated[float, Field(gt=0)]
Weights = tuple[Annotated[float, Field(ge=0)], ...]
OF_THE_RUN = ("system", "method", "alpha", "model", "solver", "route", "search_budget")
"""The settings that are not attributes of the robot."""
LIVE = ("limits", "cruise_speed", "margin")
"""The settings that can change while a robot runs."""


def any_case(value: Any) -> Any:
    """A name in lower case. A Python file's path stays as it is."""
    is_name = isinstance(value, str) and not value.lower().endswith(".py")
    return value.strip().lower() if is_name else value


class Settings(BaseModel):
    """What a parameter file can set. `None` leaves the value that the robot's file gives."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    system: str = Field(
        default="unicycle", description="A built-in robot's name, or a robot's .py file"
    )
    method: str = Field(
        default="oacbf", description="How the gains are chosen: a name, or an adapter's .py file"
    )
    alpha: tuple[Positive, ...] | None = Field(
        default=None, description="The gains of method 'fixed'"
    )
    model: str | None = Field(
        default=None, description="A trained model, in place of the robot's own"
    )
    solver: Literal["auto", "native", "daqp", "osqp", "ipopt"] = Field(
        default="auto", description="'auto' is the compiled solver, or DAQP without a C compiler"
    )
    route: bool | None = Field(
        default=None, description="Plan a route round the obstacles and follow it"
    )

    radius: Positive | None = Field(
        default=None, description="Radius of the disc round the robot, m"
    )
    footprint: Corners | None = Field(
        default=None, description="A convex polygon [[x, y], ...] in place of the disc, m"
    )
    margin: float | None = Field(
        default=None, ge=0, description="Clearance that the barrier adds, m"
    )
    limits: dict[str, tuple[float, float]] | None = Field(
        default=None, description="Lowest and highest value of an input or a state, by name"
    )
    goal_tolerance: Positive | None = Field(
        default=None, description="Distance that counts as arrival, m"
    )
    cruise_speed: Positive | None = Field(default=None, description="Speed on an open route, m/s")

    controller: Literal["mpc", "qp"] | None = Field(default=None, description="MPC-CBF or CBF-QP")
    horizon: int | None = Field(
        default=None, ge=1, le=60, description="Steps that the MPC looks ahead"
    )
    state_weights: Weights | None = Field(
        default=None, description="MPC cost on each state's error"
    )
    rate_weights: Weights | None = Field(
        default=None, description="MPC cost on each input's change"
    )
    input_weights: tuple[Positive, ...] | None = Field(
        default=None, description="Cost on each input's distance from the desired one"
    )
    order: int | None = Field(default=None, ge=1, le=6, description="Length of the barrier chain")
    construction: Literal["held", "infimum"] | None = Field(
        default=None,
        description="The MPC chain holds the input, or takes the worst one at lower orders",
    )
    gain_range: tuple[Positive, Positive] | None = Field(
        default=None, description="Lowest and highest gain to adapt between"
    )
    guard: bool | None = Field(
        default=None, description="Send an input only if a backup stays clear after it"
    )
    period: float | None = Field(default=None, description="Time between control steps, s")
    reserve: float | None = Field(
        default=None, description="Share of each input limit that the guard does not count on"
    )
    estimate_mismatch: bool | None = Field(
        default=None, description="Learn from the states how the robot differs from its model"
    )
    stray_speed: float | None = Field(
        default=None, ge=0, description="How fast a mover may leave its straight course, m/s"
    )
    passing_side: Literal["right", "left", "none"] | None = Field(
        default=None, description="The side that the robot keeps to when it meets a mover"
    )
    keep_arc: bool | None = Field(
        default=None, description="Slow a commanded velocity along its own arc, and never steer it"
    )
    wheel_separation: Positive | None = Field(
        default=None, description="Distance between a differential drive's wheels, m"
    )
    max_wheel_speed: Positive | None = Field(
        default=None, description="The limit that speed and turn rate share in each wheel, m/s"
    )
    stop_check: bool | None = Field(
        default=None, description="Accept an input only if the robot can still stop clear after it"
    )

    update_period: float | None = Field(
        default=None, ge=0.01, description="Time between gain updates, s"
    )
    search_budget: float | None = Field(
        default=None, gt=0, le=1, description="Share of the full search's rollouts to spend"
    )
    certificate_horizon: float | None = Field(
        default=None,
        ge=0.05,
        le=600,
        description="How far ahead a gain is rolled out before use, s",
    )

    risk_decay: Positive | None = Field(default=None, description="The safety loss's lambda_2")
    risk_eta: Positive | None = Field(default=None, description="The safety loss's eta")
    risk_beta: tuple[Positive, Positive] | None = Field(
        default=None, description="The safety loss's beta_1 and beta_2"
    )

    _any_case = field_validator(
        "method", "solver", "controller", "construction", "passing_side", mode="before"
    )(any_case)

    _footprint = field_validator("footprint", mode="before")(
        lambda value: None if value is None else checked_footprint(value)
    )

    @field_validator("alpha", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value

    def updated(self, source: str = "settings", /, **changes: Any) -> "Settings":
        """A validated copy with every change that is not None. Errors name `source`."""
        known = Settings.model_fields
        given = {k: v for k, v in changes.items() if v is not None or k not in known}
        if "radius" in given:  # the later of the two shapes counts
            given.setdefault("footprint", None)
        if self.limits and isinstance(given.get("limits"), dict):
            given["limits"] = {**self.limits, **given["limits"]}
        try:
            return Settings.model_validate({**self.model_dump(exclude_unset=True), **given})
        except ValidationError as error:
            raise explain(error, source, known) from None
