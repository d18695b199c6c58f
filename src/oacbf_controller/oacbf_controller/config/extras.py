"""What to tell a user who lacks one of the optional extras."""

from importlib.metadata import distributions


def needs_extra(extra: str) -> str:
    """Names the extra, and the command that installs it.

    pip reads an installed oacbf's own list, so it needs neither a clone nor oacbf in a registry.
    A workspace that colcon built has no such list.
    """
    listed = any(
        extra in each.metadata.get_all("Provides-Extra", []) for each in distributions(name="oacbf")
    )
    command = f"'oacbf[{extra}]'" if listed else f"'.[{extra}]' in a clone of oacbf"
    return f"needs the `{extra}` extra: pip install {command}"
