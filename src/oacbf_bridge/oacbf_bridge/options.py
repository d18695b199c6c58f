"""The bridge's parameters. Names are Nav2's wherever the meaning is the same."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from oacbf_controller.config.settings import any_case


class BridgeOptions(BaseModel):
    """What the `bridge` section of a parameter file can set."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    mode: Literal["navigate", "filter"] = Field(
        default="navigate", description="Drive to a goal, or guard the commands on cmd_vel_in"
    )
    cmd_vel_in_topic: str = Field(default="cmd_vel_in", description="Commands to guard")
    cmd_vel_out_topic: str = Field(default="cmd_vel", description="Commands for the driver")
    odom_topic: str = Field(default="odom", description="The driver's nav_msgs/Odometry")
    scan_topic: str = Field(default="scan", description="The laser's sensor_msgs/LaserScan")
    obstacle_source: Literal["scan", "obstacles"] = Field(
        default="scan", description="The laser, or your own tracker on the topic `obstacles`"
    )
    enable_stamped_cmd_vel: bool = Field(
        default=True, description="Velocity commands are TwistStamped, not Twist"
    )
    ackermann_topic: str = Field(
        default="", description="Send a car AckermannDriveStamped here, in place of a twist"
    )

    odom_frame_id: str = Field(default="odom", description="The continuous frame to control in")
    base_frame_id: str = Field(
        default="", description="The robot's frame; empty means the odometry's child frame"
    )
    center_offset: float = Field(
        default=0.0, description="From the robot's frame forward to the centre of its disc, m"
    )
    laser_pose: tuple[float, float, float] | None = Field(
        default=None, description="x, y and yaw of the laser in the robot's frame, without tf2"
    )
    laser_upside_down: bool = Field(
        default=False, description="The laser at laser_pose is rolled over by 180 degrees"
    )

    command_delay: float = Field(
        default=0.0, ge=0, le=2, description="From sending a command to the wheels following it, s"
    )
    source_timeout: float = Field(
        default=0.5, gt=0, description="Brake when odometry, scan or cmd_vel_in is this old, s"
    )
    controller_timeout: float = Field(
        default=0.25, ge=0.1, description="Brake when the controller's command is this old, s"
    )
    stop_pub_timeout: float = Field(
        default=2.0, ge=0, description="After a stop, send zeros for this long and fall silent, s"
    )

    scan_resolution: float = Field(
        default=0.05, ge=0.01, le=0.5, description="Returns in one square of this side share a disc"
    )
    obstacle_min_range: float = Field(
        default=0.0, ge=0, description="Nearer returns are the robot's own body, m"
    )
    obstacle_max_range: float = Field(
        default=1000.0, gt=0, description="Returns beyond this are left out, m"
    )
    observation_persistence: float = Field(
        default=20.0, ge=0, description="How long an obstacle out of view is remembered, s"
    )
    track_motion: bool = Field(default=True, description="Estimate the velocity of what moves")

    _any_case = field_validator("mode", "obstacle_source", mode="before")(any_case)

    @model_validator(mode="after")
    def _consistent(self) -> "BridgeOptions":
        if self.obstacle_min_range >= self.obstacle_max_range:
            raise ValueError("obstacle_min_range must be below obstacle_max_range")
        if self.cmd_vel_in_topic == self.cmd_vel_out_topic:
            raise ValueError("cmd_vel_in_topic and cmd_vel_out_topic must differ")
        return self
