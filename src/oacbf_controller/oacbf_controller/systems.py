"""Released name of the built-in robots' package, so that a robot's file can subclass one."""

import sys
from importlib import import_module

from oacbf_controller.robots.loading import SYSTEMS, load_robot

__all__ = ["SYSTEMS", "load_robot"]
__path__: list[str] = []

for _name in SYSTEMS:
    globals()[_name] = import_module(f"oacbf_controller.robots.{_name}")
    sys.modules[f"{__name__}.{_name}"] = globals()[_name]
