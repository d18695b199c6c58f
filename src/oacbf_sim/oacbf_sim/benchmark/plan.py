"""Which rows a benchmark has, from the names on a command line."""

import re
from pathlib import Path

from oacbf_adapter.methods import METHODS, find_method
from oacbf_controller.config.parameters import locate
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_sim.simulator import robot_for
from oacbf_sim.suites import SUITES


def choose_suites(names: list[str] | None) -> list[str]:
    """The suites asked for, or all of them."""
    suites = list(dict.fromkeys(name.strip().lower() for name in names or SUITES))
    for suite in suites:
        if suite not in SUITES:
            raise unknown("suite", suite, SUITES)
    return suites


def choose_methods(base: Settings, labels: list[str] | None) -> dict[str, Settings]:
    """The settings of each method asked for that applies to the robot, by its label.

    With none asked for: every method that applies and has the model that it needs.
    """
    robot = robot_for(base)
    usual = [name for name, method in METHODS.items() if not method.needs_gains]
    methods = {label: _parse(base, label) for label in labels or usual}
    return {
        label: settings
        for label, settings in methods.items()
        if find_method(settings.method).applies_to(robot) and (labels or _ready(settings))
    }


def _ready(settings: Settings) -> bool:
    method = find_method(settings.method)
    path = method.model(settings)
    return method.model_is_optional or path is None or path.is_file()


def _parse(base: Settings, label: str) -> Settings:
    """`METHOD`, `METHOD:GAIN[,GAIN]` or `METHOD:MODEL_FILE`. `METHOD@SHARE` has that budget."""
    name, _, argument = label.partition(":")
    if budgeted := re.fullmatch(r"(oacbf|oacbf-search)@(.*)", name):
        name, base = budgeted[1], base.updated(f"--method {label}", search_budget=budgeted[2])
    method = find_method(name := locate(name, Path.cwd()))
    source = f"--method {label}"
    # A parameter file's gains are those of its own method, and so is its model.
    own = {"alpha": base.alpha, "model": base.model} if name == base.method else {}
    settings = base.model_copy(update={"method": name, "alpha": None, "model": None, **own})
    if method.needs_gains and not (argument or settings.alpha):
        raise InputError(f"{source}: give the gains too, as in fixed:0.1")
    if not argument:
        return settings
    if method.takes_gains and not method.model(settings):
        return settings.updated(source, alpha=argument.split(","))
    if method.model(settings) is None:
        raise InputError(f"{source}: {name} takes no gains and no model; use fixed:{argument}")
    if not Path(argument).is_file():
        raise InputError(f"{source}: {argument} is not a model file")
    return settings.updated(source, model=str(Path(argument).resolve()))
