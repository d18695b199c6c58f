"""What takes other processes to measure: start-up, and the ROS 2 nodes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from time import perf_counter

from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, OacbfError
from oacbf_sim.scene_file import load_scene
from oacbf_sim.speed.figure import Figure

_FIRST_COMMAND = """
import sys, oacbf
safety = oacbf.SafetyFilter(sys.argv[1])
safety.step(safety.robot.baselines.suite_start, [], goal=[5.0] * safety.robot.dimensions)
"""


def measure_start(settings: Settings, _scenes: int) -> Iterator[Figure]:
    """From starting Python to the first command, with an empty cache and then a full one."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", _FIRST_COMMAND, settings.system]
        for state in ("cold", "warm"):
            began = perf_counter()
            done = subprocess.run(
                command, env=os.environ | {"OACBF_CACHE": cache}, capture_output=True, text=True
            )
            if done.returncode:
                raise OacbfError(f"start-up failed: {done.stderr.strip().splitlines()[-1:]}")
            yield Figure(f"Start-up, {state} cache", "s", perf_counter() - began)


def measure_nodes(settings: Settings, _scenes: int) -> Iterator[Figure]:
    """The built-in scene through the three nodes, in real time."""
    if settings.system.endswith(".py"):
        raise InputError("this robot has no built-in scene; `oacbf up SCENE` gives the latency")
    from oacbf_sim.ros.trip import drive

    scene = load_scene(settings.system)
    (trip,) = drive(scene, scene.settings(settings))
    if not len(trip.latency_us):
        raise OacbfError(f"the nodes' run ended at once: {trip.run.describe()}")
    yield Figure.of("State to command, through the nodes", trip.latency_us / 1e6)
    for node, size in trip.memory_mb.items():
        yield Figure(f"Peak memory of the {node} node", "MB", size)
