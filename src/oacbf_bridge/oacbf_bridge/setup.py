"""The settings and the bridge's options of a robot behind a driver, from wherever they come."""

from pathlib import Path
from typing import Any

from oacbf_bridge.options import BridgeOptions
from oacbf_controller.config.parameters import (
    given_settings,
    named_file,
    preset_file,
    read_parameters,
    read_section,
)
from oacbf_controller.config.settings import Settings
from oacbf_controller.robots.loading import load_robot

_TRACKING_ERROR = 0.2  # m/s by which a tracked velocity is off, beside what the mover does


def robot_setup(
    caller: str, system: str | Path, params: str | Path | None, keywords: dict[str, Any]
) -> tuple[Settings, BridgeOptions]:
    """From a system or a preset, then a parameter file, then keywords. Errors name `caller`."""
    own = {k: v for k, v in keywords.items() if k not in Settings.model_fields}
    settings = given_settings(
        caller, system, params, {k: keywords[k] for k in keywords.keys() - own}
    )
    preset, file = preset_file(system), named_file(params) if params else None
    base = read_parameters(preset, "bridge") if preset else {}
    options = read_section(BridgeOptions, file, "bridge", caller, base, **own)
    return behind_a_driver(settings, options.mode), options


def behind_a_driver(settings: Settings, mode: str) -> Settings:
    """With the defaults of a real robot: routes, tracked movers, and a filter that keeps arcs."""
    settings = settings.updated(route=settings.route is not False)
    if settings.stray_speed is None:
        settings = settings.updated(stray_speed=load_robot(settings).stray_speed + _TRACKING_ERROR)
    if mode == "filter" and settings.keep_arc is None:
        return settings.updated(keep_arc=load_robot(settings)._turning_input is not None)
    return settings
