"""A trained model: one safetensors file of weights, with its description as metadata."""

import hashlib
import json
from copy import copy
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from oacbf_adapter import family
from oacbf_adapter.gates import RISK_LIMIT
from oacbf_adapter.graph import BARRIERS, own_states
from oacbf_adapter.network import ENCODERS, weight_shapes
from oacbf_controller.config.files import write_atomically
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, explain
from oacbf_controller.robots.base import DT, Robot
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_controller.solver.layout import flat
from oacbf_controller.solver.problem import Problem

FORMAT_VERSION = 2
MAX_BYTES = 64 << 20
MODELS = Path(__file__).parent / "models"
_KEY = "oacbf"
_SIZES = ("radius", "margin", "limits", "cruise_speed")
_FITTED = (
    *_SIZES,
    *("controller", "horizon", "state_weights", "rate_weights", "input_weights", "order"),
    *("construction", "gain_range", "stop_check"),
)
_SHARED = {
    **dict.fromkeys(("unicycle", "omni", "turtlebot3"), family.NAME),
    **dict.fromkeys(("unicycle-fc", "omni-fc"), f"{family.NAME}-fc"),
}
"""Names of shipped models that the family's model answers to."""


class Description(BaseModel):
    """Everything about a model but its weights."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: Literal[1, 2] = 2
    system: str
    encoder: Literal["gat", "fc"]
    own_features: int = Field(ge=0, le=1000)
    gain_count: int = Field(ge=1, le=6)
    trained_for: dict[str, Any]
    """`closed_loop_settings`. The family's model has those of each `drive`, without the sizes."""
    threshold: float
    """The calibrated bound on the Jensen-Renyi divergence."""
    risk_limit: float = Field(default=RISK_LIMIT, gt=0, le=RISK_LIMIT)
    """The calibrated bound on the CVaR of the safety loss."""
    support: list[tuple[float, float]]
    """The range of each input that the network is trusted on, as `graph.extent` orders them."""
    calibration: dict[str, Any]
    provenance: dict[str, Any]


class Model(NamedTuple):
    """Weights, as `network.forward` takes them, and what they are for."""

    weights: dict[str, np.ndarray]
    description: Description

    @property
    def is_shared(self) -> bool:
        """Whether it is the model of a whole family of bases."""
        return self.description.format_version > 1 and self.description.system == family.NAME

    def is_for(self, robot: Robot) -> bool:
        """Whether it was trained for this kind of robot."""
        return family.is_base(robot) if self.is_shared else self.description.system == robot.name

    def can_read(self, problem: Problem) -> bool:
        """Whether the network has inputs for this robot's state and gains."""
        robot, about = problem.robot, self.description
        own = family.OWN_FEATURES if self.is_shared else len(own_states(robot))
        shape = own, robot.tuning.gain_count
        return self.is_for(robot) and shape == (about.own_features, about.gain_count)

    def misfits(self, problem: Problem) -> list[str]:
        """The settings in which a controller differs from those that made the training data."""
        robot, now, then = (
            problem.robot,
            closed_loop_settings(problem),
            self.description.trained_for,
        )
        if self.is_shared:
            then = then.get(robot.drive or "", {})
            now = {name: v for name, v in now.items() if name != "barrier" or not robot.footprint}
        return (family.outside(robot) if self.is_shared else []) + [
            name
            for name, value in then.items()
            if name in now and value != now[name] and not _close(value, now[name])
        ]


def family_settings() -> dict[str, Any]:
    """What the family's model is `trained_for`."""
    problems = [Problem(load_robot(kind.name)) for kind in family.KINDS]
    return {
        str(p.robot.drive): {k: v for k, v in closed_loop_settings(p).items() if k not in _SIZES}
        for p in problems
    }


def _close(a: Any, b: Any) -> bool:
    try:
        return np.shape(a) == np.shape(b) and bool(np.allclose(a, b, rtol=1e-6))
    except (TypeError, ValueError):
        return False


def closed_loop_settings(problem: Problem) -> dict[str, Any]:
    """What the labels depend on, as JSON. Dynamics and barrier are sampled at one point."""
    if problem.robot.period != DT:  # gains mean the same at any period, and models learn at DT
        (usual := copy(problem.robot)).period = DT
        problem = Problem(usual, bool(problem.multipliers))
    robot, functions = problem.robot, problem.functions
    settings = {name: getattr(robot, name) for name in _FITTED}
    settings["limits"] = {name: [f"{v:g}" for v in pair] for name, pair in robot.limits.items()}
    x, disc = np.linspace(0.1, 0.5, len(robot.states)), [2.0, 1.0, 0.5, 0.1, -0.2]
    control, parameters = np.linspace(0.1, 0.2, problem.controls), flat(problem.parameters)
    row = functions["row_gradient"](x, control, 0.2, 0.3, disc, parameters)[0]
    settings["dynamics"] = np.array(functions["predict"](x, control, parameters)).ravel().tolist()
    settings["barrier"] = float(row)
    return dict(json.loads(json.dumps(settings)))


def own_model_path(system: str, kind: str = "gat") -> Path:
    """Where a robot's gat, fc or barriernet model is: in the package, or beside its file."""
    ending = ".safetensors" if kind == "gat" else f"-{kind}.safetensors"
    if system.lower() in (*SYSTEMS, family.NAME):
        return MODELS / f"{system.lower()}{ending}"
    return Path(system).with_name(Path(system).stem + ending)


def model_path(settings: Settings, kind: str = "gat") -> Path:
    """The file of `settings.model`, or else the robot's own, or else its family's.

    A bare name is a shipped model's.
    """
    if not settings.model:
        own = own_model_path(settings.system, kind)
        if kind in ENCODERS and not own.is_file() and _is_base(settings.system):
            return own_model_path(family.NAME, kind)
        return own
    given = Path(settings.model).expanduser()
    shipped = MODELS / f"{_SHARED.get(given.name, given.name)}.safetensors"
    return shipped if given.name == settings.model and shipped.is_file() else given


def _is_base(system: str) -> bool:
    built_in = system.lower() in SYSTEMS
    return system.lower() in _SHARED if built_in else family.is_base(load_robot(system))


def digest(weights: dict[str, np.ndarray]) -> str:
    """The SHA-256 of the weights, in hexadecimal."""
    return hashlib.sha256(b"".join(weights[name].tobytes() for name in sorted(weights))).hexdigest()


def save_model(model: Model, path: Path) -> None:
    """Writes the file whole or not at all."""
    about = {**model.description.model_dump(), "sha256": digest(model.weights)}
    write_atomically(path, save(model.weights, {_KEY: json.dumps(about)}))


def load_model(path: Path) -> Model:
    """Reads a model. Nothing in the file is executed, and anything else is refused."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file; `oacbf train` makes one")
    status = path.stat()
    if status.st_size > MAX_BYTES:
        raise InputError(f"{path}: a model file is at most {MAX_BYTES >> 20} MB")
    return _load(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=16)
def _load(path: Path, *_version: int) -> Model:
    remedy = "get the file again, or make one with `oacbf train`"
    try:
        with safe_open(path, "numpy") as file:
            about = dict(json.loads((file.metadata() or {})[_KEY]))
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, OSError, KeyError, ValueError, TypeError, RecursionError):
        raise InputError(f"{path}: not an oacbf model, or cut short; {remedy}") from None
    if (version := about.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: model format {version!r:.20}, but this release reads up to"
            f" {FORMAT_VERSION}; upgrade oacbf"
        )
    try:
        description = Description.model_validate(about)
    except ValidationError as error:
        raise explain(error, str(path)) from None
    shapes = weight_shapes(
        description.encoder,
        description.own_features,
        description.gain_count,
        description.format_version,
    )
    whole = {name: array.shape for name, array in weights.items()} == shapes
    whole &= len(description.support) == description.own_features + BARRIERS.start
    if not whole or about.get("sha256") != digest(weights):
        raise InputError(f"{path}: the model's weights are damaged; {remedy}")
    return Model(weights, description)
