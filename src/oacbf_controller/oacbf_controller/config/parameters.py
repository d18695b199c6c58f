"""ROS 2 parameter files, read without ROS."""

from collections.abc import Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from oacbf_controller.config.files import lower_keys, read_yaml
from oacbf_controller.config.settings import Settings
from oacbf_controller.config.share import share_path
from oacbf_controller.errors import InputError, explain, unknown

Model = TypeVar("Model", bound=BaseModel)

_SECTION = "ros__parameters"
_OF_EVERY_NODE = ("use_sim_time", "qos_overrides", "start_type_description_service")
_SETTINGS_NODES = ("controller", "adapter")


def read_parameters(path: str | Path, node_name: str) -> dict[str, Any]:
    """What the file gives a node of this name, in any namespace. Later sections win.

    Dotted names come back nested. A robot file or a model is found relative to the file.
    """
    result: dict[str, Any] = {}
    for node, values in _sections(path):
        if fnmatchcase(node_name, node):
            _merge(result, values)
    return result


def read_settings(path: str | Path, base: Settings | None = None) -> Settings:
    """`base` with what the file sets for every node, the controller and the adapter.

    A section for every node holds settings only. A node's own section may also hold that node's
    other parameters, which are passed over unless they look like a misspelled setting.
    """
    known = list(Settings.model_fields)
    changes: dict[str, Any] = {}
    for node, values in _sections(path):
        if not any(fnmatchcase(name, node) for name in _SETTINGS_NODES):
            continue
        for key in values:
            if key in known or key in _OF_EVERY_NODE:
                continue
            if get_close_matches(key, known, cutoff=0.8):
                raise InputError(f"{path}: {unknown('parameter', key, known)}")
            if node not in _SETTINGS_NODES:
                problem = unknown("parameter", key, known)
                raise InputError(f"{path}: {problem} (a node's own parameters go under its name)")
        _merge(changes, {key: value for key, value in values.items() if key in known})
    return (base or Settings()).updated(str(path), **changes)


def default_settings(system: str) -> Settings:
    """The settings in a built-in system's parameter file, or bare ones for any other robot."""
    base = Settings(system=system)
    if system.isidentifier() and (path := share_path("config", f"{system}.yaml")).is_file():
        return read_settings(path, base)
    return base


def given_settings(
    caller: str, system: str | Path, params: str | Path | None, keywords: dict[str, Any]
) -> Settings:
    """The system's or the preset's defaults, then the parameter file, then a call's keywords."""
    preset, shipped = (
        preset_file(system),
        sorted(f.stem for f in share_path("config").glob("*.yaml")),
    )
    if shipped and str(system).isidentifier() and str(system).lower() not in shipped:
        raise unknown("system", str(system), [*shipped, "a robot's .py file"])
    system = read_settings(preset).system if preset else system
    settings = default_settings(str(system))
    for file in filter(None, (preset, params and named_file(params))):
        settings = read_settings(file, settings)
    plain = {k: str(v) if isinstance(v, Path) else v for k, v in keywords.items()}
    return settings.updated(caller, system=str(system), **plain)


def preset_file(name: str | Path) -> Path | None:
    """The shipped parameter file of a real robot, such as `jackal`, if this names one."""
    file = share_path("config", f"{str(name).lower()}.yaml")
    shipped = str(name).isidentifier() and file.is_file()
    return file if shipped and read_settings(file).system != file.stem else None


def named_file(params: str | Path) -> Path:
    """A parameter file by its path, or one that ships by its name, such as `turtlebot3`."""
    path = Path(params).expanduser()
    shipped = share_path("config", f"{path.name}.yaml") if str(params).isidentifier() else path
    return shipped if shipped.is_file() and not path.is_file() else path


def read_section(
    kind: type[Model],
    file: Path | None,
    node: str,
    caller: str = "command line",
    base: dict[str, Any] | None = None,
    /,
    **flags: Any,
) -> Model:
    """A node's own options: `base`, then a parameter file, then every flag that is not None."""
    values = (base or {}) | (read_parameters(file, node) if file else {})
    others = (*Settings.model_fields, *_OF_EVERY_NODE, "scene", "real_time_factor", "view")
    values = {key: value for key, value in values.items() if key not in others}
    flagged = values | {key: value for key, value in flags.items() if value is not None}
    for source, given in ((f"{file}: {node}", values), (caller, flagged)):
        try:
            options = kind.model_validate(given)
        except ValidationError as error:
            raise explain(error, source, kind.model_fields) from None
    return options


def locate(name: str, folder: Path) -> str:
    """A built-in name in lower case, or the absolute path of a .py file named from `folder`."""
    name = name.strip()
    if name.lower().endswith(".py"):
        return str((folder / Path(name).expanduser()).resolve())
    return name.lower()


def locate_model(model: str, folder: Path) -> str:
    """The absolute path of a model named from `folder`, or the bare name of a shipped one."""
    path = (folder / Path(model).expanduser()).resolve()
    return model if path.name == path.stem == model and not path.is_file() else str(path)


def _sections(path: str | Path) -> list[tuple[str, dict[str, Any]]]:
    """Each section's node name or pattern, without its namespace, and its parameters."""
    document = read_yaml(path)
    try:
        sections = list(_walk(document, ""))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    folder = Path(path).parent
    for _, values in sections:
        for key in ("system", "method"):
            if isinstance(values.get(key), str):
                values[key] = locate(values[key], folder)
        if isinstance(values.get("model"), str) and values["model"]:
            values["model"] = locate_model(values["model"], folder)
    return sections


def _walk(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict) or not tree:
        where = f"{name.lstrip('/')!r} has no {_SECTION!r}" if name else "not a parameter file"
        raise InputError(f"{where}; write '/**:', under it '{_SECTION}:', and the values in that")
    for key, value in tree.items():
        if key.strip().lower() != _SECTION:
            if get_close_matches(key.lower(), [_SECTION], cutoff=0.8):
                raise unknown("key", key, [_SECTION])
            yield from _walk(value, f"{name}/{key.strip().strip('/')}")
        elif not name:
            raise InputError(f"{_SECTION!r} must stand under a node's name, or under '/**'")
        elif isinstance(value, dict):
            yield name.rsplit("/", 1)[1].lower(), _nested(lower_keys(value))
        elif value is not None:
            raise InputError(f"{_SECTION!r} must hold lines of the form 'name: value'")


def _nested(values: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in values.items():
        head, _, rest = key.partition(".")
        _merge(result, {head: {rest: value} if rest else value})
    return result


def _merge(target: dict[str, Any], changes: dict[str, Any]) -> None:
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(target.get(key), dict)
        target[key] = {**target[key], **value} if both else value
