"""The registry of methods: for each name, its controller and how its gains are chosen."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from oacbf_adapter import barriernet
from oacbf_adapter.adapter import Adapter, Fixed
from oacbf_adapter.learned import CertifiedAdapter, NetworkAdapter, SearchAdapter
from oacbf_adapter.model import model_path
from oacbf_controller.config.plugins import subclass_in_file
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.controller import Controller


class Method(NamedTuple):
    """One entry of the registry."""

    adapter: Callable[[Settings, Controller], Adapter]
    controller: Callable[[Robot, Settings], Controller] = lambda r, s: Controller(r, s.solver)
    applies_to: Callable[[Robot], bool] = lambda robot: True
    model: Callable[[Settings], Path | None] = lambda settings: None
    """The file of weights that it loads."""
    takes_gains: bool = False
    """Whether it reads the setting `alpha`."""
    needs_gains: bool = False
    model_is_optional: bool = False
    guarded: bool = False
    """Whether the guard is on unless the settings say otherwise."""
    headline: bool = True
    """Whether a benchmark gives it `--trials` scenes, and not `--other-trials`."""


def _constant(attribute: str) -> Callable[[Settings, Controller], Adapter]:
    """Keeps the gains of `alpha`, or else the robot's gain of this name."""
    return lambda s, controller: Fixed(
        s, controller, s.alpha or getattr(controller.robot, attribute)
    )


def _as_qp(settings: Settings) -> Robot:
    return load_robot(settings.updated(controller="qp"))


METHODS = {
    "oacbf": Method(CertifiedAdapter, model=model_path, model_is_optional=True, guarded=True),
    "oacbf-search": Method(SearchAdapter, guarded=True),
    "oacbf-net": Method(NetworkAdapter, model=model_path),
    "oacbf-fc": Method(
        partial(NetworkAdapter, encoder="fc"),
        applies_to=lambda robot: robot.baselines.suites,
        model=partial(model_path, kind="fc"),
        headline=False,
    ),
    "fixed": Method(_constant("fixed_best"), takes_gains=True, needs_gains=True),
    "fixed-best": Method(_constant("fixed_best")),
    "fixed-low": Method(_constant("fixed_low")),
    "fixed-high": Method(_constant("fixed_high")),
    "od-qp": Method(
        _constant("decay_gain"),
        lambda _, settings: Controller(_as_qp(settings), settings.solver, decay=True),
        lambda robot: robot.baselines.qp_baselines,
        takes_gains=True,
        headline=False,
    ),
    "od-mpc": Method(
        _constant("decay_gain"),
        lambda robot, settings: Controller(robot, settings.solver, decay=True),
        lambda robot: robot.tuning.controller == "mpc",
        takes_gains=True,
        headline=False,
    ),
    "barriernet": Method(
        _constant("decay_gain"),
        lambda _, settings: barriernet.BarrierNet(_as_qp(settings), settings),
        lambda robot: robot.baselines.qp_baselines,
        partial(model_path, kind="barriernet"),
        takes_gains=True,
        headline=False,
    ),
}


def find_method(name: str) -> Method:
    """A built-in method, a user's subclass of Adapter by its name, or the one in a .py file."""
    own = Adapter._registered
    if name.lower().endswith(".py"):
        return Method(subclass_in_file(Path(name), Adapter), guarded=True)
    if name in METHODS and name in own:
        raise InputError(
            f"{own[name].__name__}: {name!r} is a built-in method; choose another name"
        )
    if name not in METHODS | own:
        raise unknown("method", name, METHODS | own)
    return METHODS.get(name) or Method(own[name], guarded=True)


def is_guarded(settings: Settings) -> bool:
    """Whether the guard is on: as the settings say, or else as the method has it."""
    return find_method(settings.method).guarded if settings.guard is None else settings.guard


def make_controller(settings: Settings) -> Controller:
    """The controller that `settings.method` runs on."""
    method = find_method(settings.method)
    robot = load_robot(settings := settings.updated(guard=is_guarded(settings)))
    if not method.applies_to(robot):
        valid = ", ".join(name for name, other in METHODS.items() if other.applies_to(robot))
        raise InputError(
            f"method {settings.method!r} is not defined for {robot.name}; valid: {valid}"
        )
    return method.controller(robot, settings)


def make_adapter(settings: Settings, controller: Controller) -> Adapter:
    """The adapter of `settings.method`, for this controller."""
    method = find_method(settings.method)
    if settings.alpha and not method.takes_gains:
        raise InputError(
            f"method {settings.method!r} has its own gains; alpha needs method 'fixed'"
        )
    if method.needs_gains and not settings.alpha:
        raise InputError(
            f"method {settings.method!r} needs its gains: give alpha, such as --alpha 0.1"
        )
    return method.adapter(settings, controller)
