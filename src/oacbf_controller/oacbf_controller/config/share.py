"""Where the files that ship beside the code are, however it was installed."""

from pathlib import Path


def share_path(*parts: str) -> Path:
    """The path of a shipped file, given from the repository's root. It need not exist."""
    return _root().joinpath(*parts)


def _root() -> Path:
    package = Path(__file__).resolve().parents[1]
    if (package / "_share").is_dir():  # a wheel
        return package / "_share"
    if (package.parent / "package.xml").is_file():  # a checkout: src/<package>/<package>
        return package.parents[2]
    installed = (prefix / "share" / package.name for prefix in package.parents)  # by colcon
    return next((folder for folder in installed if folder.is_dir()), package)
