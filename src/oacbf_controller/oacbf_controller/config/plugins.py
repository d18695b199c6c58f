"""Finds the class that a user's Python file defines: a robot, or a way to choose gains."""

import inspect
import runpy
import traceback
from pathlib import Path
from typing import Any

from oacbf_controller.errors import InputError


def subclass_in_file(path: Path, base: type) -> Any:
    """Runs the file, and returns its one subclass of `base`. A mistake is named with its line."""
    if not path.is_file():
        raise InputError(f"{path}: no such {base.__name__.lower()} file")
    try:
        names = runpy.run_path(str(path), run_name="oacbf_user_file")
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f", line {f.lineno}" for f in frames[::-1] if f.filename == str(path)), "")
        raise InputError(f"{path}{line}: {type(error).__name__}: {error}") from None
    return only_subclass(names, base)


def only_subclass(names: dict[str, Any], base: type) -> Any:
    """The most derived subclass of `base` that a module, given by its names, defines itself."""
    classes = [value for value in names.values() if inspect.isclass(value)]
    own = [c for c in classes if issubclass(c, base) and c.__module__ == names["__name__"]]
    leaves = [c for c in own if not set(c.__subclasses__()) & set(own)]
    if len(leaves) != 1:
        wanted = f"one subclass of oacbf.{base.__name__}"
        raise InputError(f"{names['__file__']}: expected {wanted}, got {len(leaves)}")
    return leaves[0]
