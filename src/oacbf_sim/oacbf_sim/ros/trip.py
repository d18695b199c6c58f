"""One scene, driven through the three nodes."""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import OacbfError
from oacbf_controller.solver.command import Command
from oacbf_sim.crowds.contacts import Contact
from oacbf_sim.ros.stack import prepare, result_of, simulation, with_view
from oacbf_sim.ros.supervisor import running
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import robot_for


class Trip(NamedTuple):
    run: Run
    latency_us: np.ndarray
    """For each step but the first, from publishing the state to receiving its command."""
    memory_mb: dict[str, float]
    """Each node's peak resident memory."""

    def summary(self) -> dict[str, Any]:
        """The run's summary with the latencies and the memory, for JSON."""
        timed = len(self.latency_us) > 0
        median, tail = np.percentile(self.latency_us, [50, 99]).round() if timed else (None, None)
        return self.run.summary() | {
            "latency_us": median,
            "latency_p99_us": tail,
            "late_commands": int((self.latency_us > self.run.robot.period * 1e6).sum()),
            "memory_mb": self.memory_mb,
        }


def drive(
    scene: Scene,
    settings: Settings,
    params_file: Path | None = None,
    lockstep: bool = False,
    before_ending: Callable[[list[Trip], Callable[[], None]], None] | None = None,
    view: bool = False,
) -> list[Trip]:
    """Start the nodes, wait until each robot arrives, fails or runs out of time, and end them.

    `before_ending` gets the trips and a function that raises once a node has died.
    """
    for member in scene.members():
        member.start_state(robot_for(settings))
    prepare(settings)
    with tempfile.TemporaryDirectory(prefix="oacbf-") as folder:
        file = Path(folder, "result.json")
        specs = simulation(scene, settings, params_file, lockstep, file)
        files = [result_of(member, file) or file for member in scene.members()]
        with running(with_view(specs) if view else specs) as nodes:
            while not all(each.exists() for each in files):
                nodes.check()
                alone = any(process.poll() is not None for process in nodes.processes.values())
                if alone and specs[0].parameters.get("lockstep"):
                    nodes.check()
                    raise OacbfError("the adapter node ended early, and lockstep waits for it")
                time.sleep(0.05)
            trips = [
                _read(each, member, settings, nodes.peak_memory())
                for each, member in zip(files, scene.members(), strict=True)
            ]
            if before_ending:
                before_ending(trips, nodes.check)
    return trips


def _read(file: Path, scene: Scene, settings: Settings, memory: dict[str, float]) -> Trip:
    result = json.loads(file.read_text())
    latency, contacts = np.array(result.pop("latency_us")), result.pop("_contacts")
    result["commands"] = [Command(*each) for each in result["commands"]]
    for command, said in zip(result["commands"], result.pop("said"), strict=True):
        vars(command).update(said)
    run = Run(**result | {"scene": scene, "robot": robot_for(settings)})
    run.contacts.extend(Contact(*each) for each in contacts)
    own = {
        name.rpartition("/")[2]: size
        for name, size in memory.items()
        if name.startswith(f"{scene.member}/".lstrip("/"))
    }
    return Trip(run, latency, own)
