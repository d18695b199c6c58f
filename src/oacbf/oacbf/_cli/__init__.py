"""The `oacbf` command. Each subcommand is the function of that name in the module of that name."""

import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import typer

from oacbf_controller.errors import InputError, OacbfError

COMMANDS = tuple(m.name for m in iter_modules(__path__) if not m.name.startswith("_"))
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

# Typer exports this class only through a subclass, and its home differs between versions.
_UsageError: Any = typer.BadParameter.__base__


def make_app(commands: tuple[str, ...] = COMMANDS) -> typer.Typer:
    """The application with these subcommands. Only their modules are imported."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def oacbf() -> None:
        """Keep a robot safe without making it timid: control barrier functions adapted online."""

    for name in commands:
        app.command(name)(getattr(import_module(f"{__name__}.{name}"), name))
    return app


def invoke(arguments: list[str]) -> int:
    """Run a command line and return its exit status. A user's mistake prints one line."""
    app = make_app((arguments[0],) if arguments and arguments[0] in COMMANDS else COMMANDS)
    try:
        return app(arguments or ["--help"], prog_name="oacbf", standalone_mode=False) or 0
    except OacbfError as error:
        return _fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except _UsageError as error:
        return _fail(error.format_message(), BAD_INPUT)


def main() -> None:
    """The entry point."""
    sys.exit(invoke(sys.argv[1:]))


def _fail(message: str, status: int) -> int:
    print(f"oacbf: {' '.join(message.splitlines())}", file=sys.stderr)
    return status
