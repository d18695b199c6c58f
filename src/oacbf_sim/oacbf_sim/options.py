"""The settings of a run, from a system or a scene, a parameter file and flags."""

import re
from pathlib import Path
from typing import Any

from oacbf_adapter.methods import find_method
from oacbf_controller.config.parameters import (
    default_settings,
    locate,
    locate_model,
    named_file,
    read_settings,
)
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_sim.scene import Scene


def settings_for(scene: Scene, params: Path | None = None, **flags: Any) -> Settings:
    """The system's defaults, then the parameter file, the scene and the flags. The last wins."""
    return _with_flags(scene.settings(_read(scene.system, params)), **flags)


def system_settings(system: str, params: Path | None = None, **flags: Any) -> Settings:
    """The same for a system that is named on the command line."""
    system = locate(system, Path.cwd())
    settings = _read(system, params)
    if settings.system != system:
        raise InputError(f"{params}: system: the file is for {settings.system!r}, not {system!r}")
    return _with_flags(settings, **flags)


def numbers(flag: str, text: str) -> list[float]:
    """The numbers in a flag's value."""
    try:
        return [float(part) for part in re.split(r"\s*[,\s]\s*", text.strip())]
    except ValueError:
        raise InputError(f"{flag}: expected numbers such as 0.1,0.2, got {text!r}") from None


def _read(system: str, params: Path | None) -> Settings:
    settings = default_settings(system)
    return read_settings(named_file(params), settings) if params else settings


def _with_flags(
    settings: Settings, alpha: str | None = None, model: Path | None = None, **flags: Any
) -> Settings:
    gains = None
    if alpha is not None:
        gains = numbers("--alpha", alpha)
        flags["method"] = flags.get("method") or "fixed"
    flags["method"] = flags.get("method") and locate(flags["method"], Path.cwd())
    file = model and locate_model(str(model), Path.cwd())
    settings = settings.updated("command line", alpha=gains, model=file, **flags)
    if not find_method(settings.method).takes_gains and gains:
        raise InputError(f"--alpha: method {settings.method!r} has its own gains; use 'fixed'")
    return settings
