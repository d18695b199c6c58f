"""Errors that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class OacbfError(Exception):
    """Base class of every error that oacbf raises on purpose."""


class InputError(OacbfError, ValueError):
    """A file, argument or message is wrong. The text is one line and names the fix."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest suggested."""
    names = list(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}; {hint}valid: {', '.join(names)}")


def explain(error: ValidationError, source: str, valid: Iterable[str] = ()) -> InputError:
    """One line for the first problem that pydantic found in `source`."""
    problems = error.errors()
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    field = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return InputError(f"{source}: {unknown('key', field, valid)}")
    message = problem["msg"].removeprefix("Value error, ")
    if field and problem["type"] != "missing" and "; " not in message:
        message += f", got {problem['input']!r:.60}"
    return InputError(": ".join(part for part in (source, field, message) if part))
