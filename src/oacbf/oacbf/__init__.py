"""Online adaptive control barrier functions. These names are the whole public Python interface."""

from oacbf_adapter.adapter import Adapter
from oacbf_adapter.safety_filter import SafetyFilter
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.sources.base import Observation, Source
from oacbf_controller.errors import InputError, OacbfError
from oacbf_controller.robots.base import DT, Backup, Robot
from oacbf_controller.robots.groups import Adaptation, Baselines, Training, Tuning
from oacbf_controller.solver.command import Command

__all__ = [
    "DT",
    "Adaptation",
    "Adapter",
    "Backup",
    "Baselines",
    "Command",
    "InputError",
    "OacbfError",
    "Observation",
    "Pilot",
    "Robot",
    "SafetyFilter",
    "Source",
    "Training",
    "Tuning",
]
