"""The bridge's parameters. Names are Nav2's wherever the meaning is the same."""

import math
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from oacbf_controller.config.settings import any_case

_NAV2_NAMES = {
    "data_type": "type",
    "min_height": "min_obstacle_height",
    "max_height": "max_obstacle_height",
}
_NAV2_TYPES = {"laserscan": "scan", "pointcloud2": "pointcloud"}
_NAV2_ONLY = ("marking", "clearing", "raytrace_min_range", "raytrace_max_range", "obstacles_angle")


class _Sensing(BaseModel):
    """What is set for all sources, and may be set again for one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    source_timeout: float = Field(
        default=0.5, ge=0, description="Brake when an input is this old, s; 0 spares the sensors"
    )
    obstacle_min_range: float = Field(
        default=0.0, ge=0, description="Nearer returns are left out, m"
    )
    obstacle_max_range: float = Field(
        default=1000.0, gt=0, description="Returns beyond this are left out, m"
    )
    min_obstacle_height: float = Field(default=0.06, description="Lower points are the floor, m")
    max_obstacle_height: float = Field(default=1000.0, description="Higher points are overhead, m")
    inf_is_valid: bool = Field(
        default=True, description="+Inf is empty space, not a failed reading"
    )
    zero_is_no_return: bool = Field(default=False, description="A range of 0 is empty space")
    observation_persistence: float = Field(
        default=20.0, ge=0, description="How long what is out of view is remembered, s"
    )

    @model_validator(mode="after")
    def _ranges(self) -> Any:
        for low in ("obstacle_min_range", "min_obstacle_height"):
            if getattr(self, low) >= getattr(self, high := low.replace("min", "max")):
                raise ValueError(f"{low} must be below {high}")
        return self


class SourceOptions(_Sensing):
    """What a parameter file can set under a source's name."""

    type: Literal["scan", "pointcloud", "range"] = "scan"
    topic: str = ""
    enabled: bool = True
    pose: tuple[float, ...] | None = None
    """x, y and yaw, or x, y, z, roll, pitch and yaw, in the robot's frame, without tf2."""

    @model_validator(mode="before")
    @classmethod
    def _from_nav2(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = {_NAV2_NAMES.get(k, k): v for k, v in values.items() if k not in _NAV2_ONLY}
        kind = any_case(values.get("type", "scan"))
        return values | {"type": _NAV2_TYPES.get(str(kind), kind)}

    @field_validator("pose")
    @classmethod
    def _three_or_six(cls, pose: Any) -> Any:
        if pose is not None and len(pose) not in (3, 6):
            raise ValueError("give [x, y, yaw], or [x, y, z, roll, pitch, yaw]")
        return pose


class BridgeOptions(_Sensing):
    """What the `bridge` section of a parameter file can set."""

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
    controller_timeout: float = Field(
        default=0.25, ge=0.1, description="Brake when the controller's command is this old, s"
    )
    stop_pub_timeout: float = Field(
        default=2.0, ge=0, description="After a stop, send zeros for this long and fall silent, s"
    )

    scan_resolution: float = Field(
        default=0.05, ge=0.01, le=0.5, description="Returns in one square of this side share a disc"
    )
    observation_sources: tuple[str, ...] = Field(
        default=("scan",), description="The sensors that must be alive, each with its own options"
    )
    sources: dict[str, SourceOptions] = Field(default={}, description="An option of a source")
    track_motion: bool = Field(default=True, description="Estimate the velocity of what moves")

    _any_case = field_validator("mode", "obstacle_source", mode="before")(any_case)

    @model_validator(mode="before")
    @classmethod
    def _gather_sources(cls, values: Any) -> Any:
        """As in Nav2, a source's options stand under its name, and the names may be one string."""
        names = values.get("observation_sources", ("scan",))
        names = names.split() if isinstance(names, str) else names
        if not isinstance(names, list | tuple):
            return values
        values, sources = dict(values), dict(values.get("sources", {}))
        for name in map(str, names):
            for key in {name, name.lower()} & values.keys() - cls.model_fields.keys():
                sources[name] = values.pop(key)
        return values | {"observation_sources": names, "sources": sources}

    @property
    def timeout(self) -> float:
        """For odometry and commands, whose check cannot be turned off, s."""
        return self.source_timeout or 0.5

    @property
    def sensors(self) -> list[str]:
        """The names of the sources that are in use."""
        names = self.observation_sources if self.obstacle_source == "scan" else ()
        return [name for name in names if self.source(name).enabled]

    def source(self, name: str) -> SourceOptions:
        """A source's options, with those of all sources where it has none of its own."""
        own = self.sources[name].model_dump(exclude_unset=True) if name in self.sources else {}
        shared = {field: getattr(self, field) for field in _Sensing.model_fields}
        if name == "scan":
            roll, pose = math.pi * self.laser_upside_down, self.laser_pose
            shared |= {"topic": self.scan_topic, "pose": pose and (*pose[:2], 0, roll, 0, pose[2])}
        return SourceOptions.model_construct(None, **{"topic": name} | shared | own)

    @model_validator(mode="after")
    def _consistent(self) -> "BridgeOptions":
        if self.obstacle_source == "scan" and not self.sensors:
            raise ValueError("observation_sources: name at least one source that is enabled")
        taken = {self.odom_topic, self.cmd_vel_in_topic, "command"}
        if len({*self.sensors, *taken}) < len(self.sensors) + len(taken):
            raise ValueError("observation_sources: each needs a name that no other input has")
        if self.cmd_vel_in_topic == self.cmd_vel_out_topic:
            raise ValueError("cmd_vel_in_topic and cmd_vel_out_topic must differ")
        return self
