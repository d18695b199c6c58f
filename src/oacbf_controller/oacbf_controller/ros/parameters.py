"""Declares the fields of the settings and of a node's options as ROS parameters."""

from array import array
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from oacbf_controller.config.parameters import default_settings, locate
from oacbf_controller.config.settings import LIVE, Settings
from oacbf_controller.errors import explain, unknown
from oacbf_controller.robots.loading import load_robot

Model = TypeVar("Model", bound=BaseModel)


def declare(node: Node, options: type[Model], live: bool) -> tuple[Settings, Model]:
    """Declare every parameter with its description, and validate the values.

    All are read-only, but with `live` for the LIVE settings.
    """
    source = f"parameters of {node.get_name()}"
    given = node._parameter_overrides
    system = locate(str(given["system"].value), Path()) if "system" in given else "unicycle"
    base = default_settings(system)
    settings = base.updated(source, **_declare_fields(node, base, live) | {"system": system})
    values = _declare_fields(node, options.model_construct())
    sources = values.get("observation_sources", ["scan"] * ("sources" in options.model_fields))
    for name in sources.split() if isinstance(sources, str) else sources:
        for spelling in {name, name.lower()}:
            if entries := _declare_entries(node, spelling, "An option of this source"):
                values[name] = entries
    if live:
        robot = load_robot(settings)
        # Their values are shown with no event, which the other nodes would take for a change.
        node._parameters.update({n: Parameter(n, value=float(getattr(robot, n))) for n in LIVE[1:]})
        for name, pair in robot.limits.items():
            if not node.has_parameter(f"limits.{name}"):
                _declare(node, f"limits.{name}", pair, "Its lowest and highest value", live)
    known = [*Settings.model_fields, *options.model_fields]
    for name in given:
        if not node.has_parameter(name) and not name.startswith("qos_overrides."):
            if get_close_matches(name.lower(), known, cutoff=0.8):
                raise unknown("parameter", name, known)
            node.get_logger().warning(f"the parameter {name!r} is unknown and has no effect")
    try:
        return settings, options.model_validate(values)
    except ValidationError as error:
        raise explain(error, source, options.model_fields) from None


def as_settings(values: dict[str, Any]) -> dict[str, Any]:
    """The LIVE settings among some parameters' values, by their dotted names."""
    settings: dict[str, Any] = {name: values[name] for name in LIVE if name in values}
    for name, value in values.items():
        if name.startswith("limits."):
            pair = list(value) if isinstance(value, array) else value
            settings["limits"] = {name.partition(".")[2]: pair} | settings.get("limits", {})
    return settings


def _declare_fields(node: Node, defaults: BaseModel, live: bool = False) -> dict[str, Any]:
    """The values that were given for the model's fields. A dotted name is an entry of a table."""
    values: dict[str, Any] = {}
    for name, field in type(defaults).model_fields.items():
        default, changes = getattr(defaults, name, None), live and name in LIVE
        value = _declare(node, name, default, field.description, changes and name != "limits")
        value = _declare_entries(node, name, field.description, changes) or value
        if value is not None:
            values[name] = value
    return values


def _declare_entries(node: Node, name: str, text: str | None, live: bool = False) -> dict[str, Any]:
    entries = (entry for entry in node._parameter_overrides if entry.startswith(f"{name}."))
    return {entry.partition(".")[2]: _declare(node, entry, None, text, live) for entry in entries}


def _declare(node: Node, name: str, default: Any, description: str | None, live: bool) -> Any:
    # Dynamic typing lets `1` stand for `1.0`. The models check the types.
    descriptor = ParameterDescriptor(
        description=description or "", read_only=not live, dynamic_typing=True
    )
    if isinstance(default, tuple | list):
        default = [float(v) if isinstance(v, int) else v for v in default] or None
    elif not isinstance(default, bool | int | float | str):
        default = None
    value = node.declare_parameter(name, default, descriptor).value
    if name not in node._parameter_overrides or value == "":
        return None
    return list(value) if isinstance(value, array) else value
