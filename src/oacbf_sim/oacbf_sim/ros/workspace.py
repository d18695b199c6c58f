"""Builds ROS packages with colcon: the workspace for `./run`, the messages after `pip install`."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from oacbf_controller.config.cache import cache_folder
from oacbf_controller.config.extras import needs_extra
from oacbf_controller.config.share import share_path
from oacbf_controller.errors import InputError


def has_ros() -> bool:
    """Whether this interpreter can run nodes."""
    return find_spec("rclpy") is not None


def node_environment() -> dict[str, str]:
    """The environment in which a node finds the messages. They are built on first use."""
    if not has_ros():
        raise InputError(
            "ROS 2 is missing: source its setup.bash. With none installed, on Linux x86-64, this "
            f"{needs_extra('ros')}"
        )
    environment = dict(os.environ)
    if find_spec("oacbf_msgs") is None:
        prefix = _cached_messages()
        _prepend(environment, "AMENT_PREFIX_PATH", prefix)
        _prepend(environment, "LD_LIBRARY_PATH", prefix / "lib")
        _prepend(environment, "PYTHONPATH", next(prefix.glob("**/*-packages")))
    return environment


def build(sources: Path, folder: Path, *options: str) -> None:
    """Build the packages under `sources` into `folder`/install."""
    _check_tools()
    environment = dict(os.environ)
    if find_spec("ros_wheels_bootstrapper") is not None:
        _repair_wheels()
        _prepend(environment, "AMENT_PREFIX_PATH", Path(sys.prefix))
        _prepend(environment, "CMAKE_PREFIX_PATH", Path(sys.prefix))
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "colcon", "build", "--merge-install", *options]
    command += ["--base-paths", str(sources), "--cmake-args", "-DBUILD_TESTING=OFF"]
    command += [f"-DPython3_EXECUTABLE={sys.executable}", f"-DPYTHON_EXECUTABLE={sys.executable}"]
    log = folder / "colcon.txt"
    with log.open("w") as output:
        done = subprocess.run(command, cwd=folder, env=environment, stdout=output, stderr=output)
    if done.returncode:
        raise InputError(f"colcon could not build {sources}; its output is in {log}")


def _cached_messages() -> Path:
    sources = share_path("src", "oacbf_msgs")
    key = hashlib.sha256(f"{sys.prefix} {sys.version} {os.environ.get('ROS_DISTRO')}".encode())
    for message in sorted(sources.glob("msg/*.msg")):
        key.update(message.read_bytes())
    folder = cache_folder() / f"messages-{key.hexdigest()[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            print(f"Building the ROS messages, once, in {folder}", file=sys.stderr)
            build(sources, folder)
            (folder / "done").touch()
    return folder / "install"


def _check_tools() -> None:
    tools = {"cc": "build-essential", "c++": "build-essential", "make": "make", "cmake": "cmake"}
    missing = {tool: package for tool, package in tools.items() if not shutil.which(tool)}
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing["Python.h"] = f"python{sysconfig.get_python_version()}-dev"
    if missing:
        packages = " ".join(sorted(set(missing.values())))
        raise InputError(
            f"building the ROS messages needs {', '.join(missing)}: sudo apt install {packages}"
        )


def _repair_wheels() -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    for file in Path(sys.prefix).glob("share/*/cmake/export_*_pyExport.cmake"):
        text = file.read_text()
        repaired = re.sub(
            r'/opt/python/cp3[^;"]*',
            lambda old: np.get_include() if "numpy" in old[0] else sysconfig.get_path("include"),
            text,
        )
        if repaired != text:
            file.unlink()  # An installer may have linked it to a cache that others share.
            file.write_text(repaired)


def _prepend(environment: dict[str, str], name: str, path: Path) -> None:
    environment[name] = os.pathsep.join(filter(None, [str(path), environment.get(name)]))


if __name__ == "__main__":
    try:
        build(share_path("src"), Path(sys.argv[1]).resolve(), "--symlink-install")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
