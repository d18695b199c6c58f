"""The simulated driver's parameters, and reading them and the bridge's from a parameter file."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from oacbf_bridge.options import BridgeOptions
from oacbf_controller.config.parameters import read_section
from oacbf_controller.robots.base import DT


class DriverOptions(BaseModel):
    """The simulated laser, and what is wrong with the robot. Times round to whole periods."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    noise: float = Field(default=0.0, ge=0, description="Deviation of each position and range, m")
    delay: float = Field(default=0.0, ge=0, le=5, description="Until a command arrives, s")
    sensor_delay: float = Field(
        default=0.0, ge=0, le=5, description="Until odometry and scans arrive, s"
    )
    loss: float = Field(
        default=0.0, ge=0, le=1, description="Share of odometry, scans and commands that is lost"
    )
    lag: float = Field(default=0.0, ge=0, description="Time constant of the actuators, s")
    seed: int = Field(default=0, ge=0, description="Seed of the noise and the losses")

    rays: int = Field(default=360, ge=2, le=10_000, description="Rays in a scan")
    field_of_view: float = Field(default=360.0, gt=0, le=360, description="Of the laser, degrees")
    scan_period: float = Field(default=0.1, ge=DT, description="Time between scans, s")
    range_min: float = Field(default=0.1, ge=0, description="Least range that it measures, m")
    range_max: float = Field(default=8.0, gt=0, description="Greatest range that it measures, m")
    legs: bool = Field(default=False, description="The laser sees two legs of each track's disc")
    laser_pose: tuple[float, float, float] = Field(
        default=(0.0, 0.0, 0.0), description="x, y and yaw of the laser in the robot's frame"
    )


def matching_options(bridge: BridgeOptions, file: Path | None, **flags: Any) -> DriverOptions:
    """The driver that the bridge is set up for, but for what the file and the flags say of it."""
    options = read_section(DriverOptions, file, "simulator", **flags)
    stated = options.model_fields_set
    implied: dict[str, Any] = {}
    if bridge.laser_pose and "laser_pose" not in stated:
        implied["laser_pose"] = bridge.laser_pose
    if not stated & {"delay", "lag"}:
        implied["delay"] = bridge.command_delay
    return options.model_copy(update=implied)
