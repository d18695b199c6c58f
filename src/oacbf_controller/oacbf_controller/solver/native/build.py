"""Compiles the engine for one robot, once, into a cache that processes can share."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from oacbf_controller.config.cache import cache_folder
from oacbf_controller.errors import OacbfError

SOURCES = Path(__file__).parent
FLAGS = (
    *("-O3", "-std=gnu11", "-fopenmp-simd"),
    *("-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing"),
)
_LIBRARY = ("-shared", "-fPIC", "-fvisibility=hidden", "-w")
_TARGETS = ("-march=native -mprefer-vector-width=512", "-mcpu=native", "")
_PROCESSOR = ("model name", "flags", "CPU implementer", "CPU part", "Features", "isa")


class CompilerError(OacbfError):
    """The engine is not in the cache and cannot be compiled."""


def _processor() -> list[object]:
    """This processor's make and features, by the kernel and by asking it, as NumPy does.

    A cache may be shared or copied between machines, and code for another one could crash here.
    """
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.is_file() else []
    described = sorted({line for line in lines if line.startswith(_PROCESSOR)})
    core = sys.modules.get("numpy._core._multiarray_umath") or np.core._multiarray_umath  # type: ignore[attr-defined]
    return [platform.system(), platform.machine(), described, core.__cpu_features__]


@cache
def _fingerprint() -> bytes:
    sources = [path.read_text() for path in sorted(SOURCES.glob("*.[ch]"))]
    return repr([_processor(), FLAGS, _LIBRARY, sources]).encode()


def _targets() -> Sequence[str]:
    """The flags that name the processor to compile for, in the order in which they are tried."""
    given = os.environ.get("OACBF_CFLAGS")
    return _TARGETS if given is None else [given]


def write_sources(header: str, folder: Path) -> list[str]:
    """Writes problem.h, and one file that includes every .c so that calls between them inline.

    Returns the compiler's arguments for them.
    """
    (folder / "problem.h").write_text(header)
    lines = [f'#include "{path.name}"\n' for path in sorted(SOURCES.glob("*.c"))]
    (folder / "all.c").write_text("".join(lines))
    return [f"-I{folder}", f"-I{SOURCES}", str(folder / "all.c")]


def _compiler() -> list[str]:
    wanted = os.environ.get("CC")
    for command in [shlex.split(wanted)] if wanted else [["cc"], ["gcc"], ["clang"]]:
        if command and shutil.which(command[0]):
            return command
    raise CompilerError("no C compiler was found (sudo apt install gcc)")


def _compile(header: str, folder: Path) -> Path:
    library, sources = folder / "engine.so", write_sources(header, folder)
    logging.getLogger("oacbf").info(
        "compiling the solver for this robot, once; it may take a minute"
    )
    for target in _targets():
        flags = [*FLAGS, *_LIBRARY, *shlex.split(target), *sources, "-o", str(library), "-lm"]
        done = subprocess.run([*_compiler(), *flags], capture_output=True)
        if done.returncode == 0:
            return library
    lines = done.stderr.decode(errors="replace").splitlines()
    raise CompilerError(f"the C compiler failed: {next((s for s in lines if 'error' in s), '')}")


@contextmanager
def announcing(say: Callable[[str], object]) -> Iterator[None]:
    """Within the block, a compilation is announced through `say` before it starts."""
    logger, handler = logging.getLogger("oacbf"), logging.Handler()
    handler.emit = lambda record: say(record.getMessage())  # type: ignore[assignment,method-assign]
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def load_library(header: str) -> ctypes.CDLL:
    """The engine built with this problem.h."""
    options = [word for word in shlex.split(os.environ.get("CC", "")) if word.startswith("-")]
    digest = hashlib.sha256(
        _fingerprint() + repr([options, _targets(), header]).encode()
    ).hexdigest()[:24]
    cached = cache_folder() / "engines" / f"{digest}.so"
    try:
        return ctypes.CDLL(str(cached))
    except OSError:
        pass
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=cached.parent)
    except OSError:  # A home folder that cannot be written costs a compilation at each start.
        with tempfile.TemporaryDirectory() as folder:
            return ctypes.CDLL(str(_compile(header, Path(folder))))
    with scratch as folder:
        # The rename is atomic, so a process that compiles alongside never sees half a file.
        _compile(header, Path(folder)).replace(cached)
    return ctypes.CDLL(str(cached))
