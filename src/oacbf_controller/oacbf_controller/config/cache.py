"""Where compiled code and other things that can be made again are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """$OACBF_CACHE, or else `oacbf` in the user's cache folder. It need not exist."""
    if folder := os.environ.get("OACBF_CACHE"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "oacbf"
