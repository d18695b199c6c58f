"""Starts and ends a set of nodes where `ros2 launch` is absent."""

import ctypes
import fcntl
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import yaml

from oacbf_controller.errors import InputError, OacbfError
from oacbf_sim.ros.stack import NodeSpec
from oacbf_sim.ros.workspace import node_environment

_DOMAINS = range(102)  # those whose ports Linux never hands out for other use
_GRACE = 5.0  # s for a node to end by itself
_PR_SET_PDEATHSIG = 1


class Nodes:
    """Running nodes, by name."""

    def __init__(self, domain: int) -> None:
        self.domain = domain
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def check(self) -> None:
        """Raise if a node has ended, unless it is the adapter and was ended from outside."""
        for name, process in self.processes.items():
            status = process.poll()
            if status == 2:
                raise InputError(f"the {name} node refused its input, as it says above")
            if status is not None and (not name.endswith("adapter") or status > 0):
                raise OacbfError(f"the {name} node ended early, with status {status}")

    def peak_memory(self) -> dict[str, float]:
        """The most resident memory that each running node has held, MB. Empty outside Linux."""
        peaks = {}
        for name, process in self.processes.items():
            with suppress(OSError):
                for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                    if line.startswith("VmHWM:"):
                        peaks[name] = round(int(line.split()[1]) * 1024 / 1e6, 1)
        return peaks


@contextmanager
def claim_domain(candidates: Iterable[int]) -> Iterator[int]:
    """The first ROS domain that no other simulation of this user is running in."""
    folder = Path(tempfile.gettempdir(), f"oacbf-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    for domain in candidates:
        with (folder / f"domain-{domain}").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise InputError("another simulation is running in this ROS_DOMAIN_ID; unset or change it")


@contextmanager
def running(specs: list[NodeSpec], simulated: bool = True) -> Iterator[Nodes]:
    """The nodes. They end with the block, or if this process is killed.

    A simulation stays on loopback, in a domain of its own. A real robot's follow the environment.
    """
    environment = node_environment()
    if simulated:
        environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        environment |= (
            {"ROS_LOCALHOST_ONLY": "1"} if environment.get("ROS_DISTRO") == "humble" else {}
        )
    environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    wanted = environment.get("ROS_DOMAIN_ID", "").strip()
    if wanted and not (wanted.isdecimal() and int(wanted) <= 232):
        raise InputError(f"ROS_DOMAIN_ID must be a number from 0 to 232, got {wanted!r}")
    with ExitStack() as stack:
        nodes = Nodes(int(wanted or 0))
        if simulated:
            nodes.domain = stack.enter_context(claim_domain([nodes.domain] if wanted else _DOMAINS))
        environment["ROS_DOMAIN_ID"] = str(nodes.domain)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="oacbf-")))
        stack.callback(_end, nodes)
        for spec in specs:
            nodes.processes[spec.full_name] = subprocess.Popen(
                _command(spec, folder),
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=2,  # Standard output is kept for the result.
                start_new_session=True,
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )
        yield nodes


def _command(spec: NodeSpec, folder: Path) -> list[str]:
    file = folder / f"{spec.namespace}-{spec.name}.yaml"
    document = {"/**": {"ros__parameters": spec.parameters}}
    file.write_text(yaml.safe_dump(document, allow_unicode=True), encoding="utf-8")
    command = [sys.executable, "-m", spec.module, "--ros-args", "--params-file", str(file)]
    for old, new in (*spec.remappings, *[("__ns", f"/{spec.namespace}")] * bool(spec.namespace)):
        command += ["--remap", f"{old}:={new}"]
    return command


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _end(nodes: Nodes) -> None:
    for process in nodes.processes.values():
        process.terminate()
    for process in nodes.processes.values():
        try:
            process.wait(_GRACE)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            process.kill()
            process.wait()
