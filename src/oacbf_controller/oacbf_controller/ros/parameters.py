"""Declares the fields of the settings and of a node's options as ROS parameters."""

from array import array
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from oacbf_controller.config.parameters import default_settings, locate
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import explain, unknown

Model = TypeVar("Model", bound=BaseModel)


def declare(node: Node, options: type[Model]) -> tuple[Settings, Model]:
    """Declare every parameter, read-only and with its description, and validate the values."""
    source = f"parameters of {node.get_name()}"
    given = node._parameter_overrides
    system = locate(str(given["system"].value), Path()) if "system" in given else "unicycle"
    base = default_settings(system)
    settings = base.updated(source, **_declare_fields(node, base) | {"system": system})
    values = _declare_fields(node, options.model_construct())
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


def _declare_fields(node: Node, defaults: BaseModel) -> dict[str, Any]:
    """The values that were given for the model's fields. A dotted name is an entry of a table."""
    values: dict[str, Any] = {}
    for name, field in type(defaults).model_fields.items():
        default = getattr(defaults, name, None)
        value = _declare(node, name, default, field.description)
        for entry in node._parameter_overrides:
            if entry.startswith(f"{name}."):
                value = value if isinstance(value, dict) else {}
                value[entry.partition(".")[2]] = _declare(node, entry, None, field.description)
        if value is not None:
            values[name] = value
    return values


def _declare(node: Node, name: str, default: Any, description: str | None) -> Any:
    # Dynamic typing lets `1` stand for `1.0`. The models check the types.
    descriptor = ParameterDescriptor(
        description=description or "", read_only=True, dynamic_typing=True
    )
    if isinstance(default, tuple | list):
        default = [float(v) if isinstance(v, int) else v for v in default] or None
    elif not isinstance(default, bool | int | float | str):
        default = None
    value = node.declare_parameter(name, default, descriptor).value
    if name not in node._parameter_overrides or value == "":
        return None
    return list(value) if isinstance(value, array) else value
