"""Finding a robot by its name or its file, and applying settings to it."""

import math
from importlib import import_module
from pathlib import Path
from typing import Any

from oacbf_controller.config.plugins import only_subclass, subclass_in_file
from oacbf_controller.config.settings import OF_THE_RUN, Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.geometry.footprint import Corners, checked_footprint
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.checks import check_attributes, check_methods
from oacbf_controller.robots.groups import FIELDS

SYSTEMS = ("unicycle", "quad2d", "quad3d", "bicycle", "vtol", "omni")

_QP_GAIN_RANGE = (0.1, 15.0)
_MPC_GAIN_RANGE = (0.01, 0.75)


def load_robot(settings: Settings | str) -> Robot:
    """The robot that `settings.system` names, with the other settings applied and checked."""
    if isinstance(settings, str):
        settings = Settings(system=settings)
    robot = _robot_class(settings.system)()
    try:
        _assign(robot, {name: getattr(robot, name) for name in FIELDS})
        check_attributes(robot)
        _apply(settings, robot)
        check_attributes(robot)
        check_methods(robot)
        robot._settings = settings
    except InputError as error:
        raise InputError(f"{settings.system}: {error}") from None
    return robot


def _assign(robot: Robot, values: dict[str, Any]) -> None:
    """Sets attributes by their flat names, and keeps the groups in step."""
    for name, value in values.items():
        setattr(robot, name, value)
        if name in FIELDS:
            group, field = FIELDS[name]
            setattr(robot, group, getattr(robot, group)._replace(**{field: value}))


def _apply(settings: Settings, robot: Robot) -> None:
    changes: dict[str, Any] = {}
    if settings.controller not in (None, robot.tuning.controller):
        # The two controllers' gains have different units, so the file's own do not carry over.
        changes = {
            "gain_range": _QP_GAIN_RANGE if settings.controller == "qp" else _MPC_GAIN_RANGE,
            "baseline_gains": {k: v for k, v in robot.baselines.gains.items() if "decay" in k},
            "input_weights": robot.tuning.qp_weights or robot.tuning.input_weights,
        }
    changes |= settings.model_dump(exclude_none=True, exclude=set(OF_THE_RUN))
    changes["limits"] = {**robot.limits, **(settings.limits or {})}
    changes["gain_count"] = min(robot.tuning.gain_count, settings.order or robot.tuning.order)
    if settings.radius and not settings.footprint:
        changes["footprint"] = None
    _assign(robot, changes)
    if robot.footprint:
        robot.footprint = _footprint(robot.footprint)
        robot.radius = max(math.hypot(*corner) for corner in robot.footprint)
    if settings.limits and settings.cruise_speed is None:
        robot.cruise_speed *= _top_speed_ratio(robot)


def _footprint(points: Any) -> Corners:
    try:
        return checked_footprint(points) or ()
    except InputError as error:
        raise InputError(f"footprint: {error}") from None


def _top_speed_ratio(robot: Robot) -> float:
    """A cruise speed that is the upper limit of a state follows that limit when it changes."""
    for name, (_, high) in type(robot).limits.items():
        if name in robot.states and math.isclose(high, robot.cruise_speed):
            return robot.limits[name][1] / high if robot.limits[name][1] > 0 else 1.0
    return 1.0


def _robot_class(system: str) -> type[Robot]:
    if system.lower().endswith(".py"):
        return subclass_in_file(Path(system), Robot)
    if system.lower() not in SYSTEMS:
        raise unknown("system", system, [*SYSTEMS, "a robot's .py file"])
    return only_subclass(vars(import_module(f"{__package__}.{system.lower()}")), Robot)
