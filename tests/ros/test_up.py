"""`oacbf up` and `./run demo`: all three nodes, started as a user starts them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

pytest.importorskip("oacbf_msgs", reason="needs ROS 2 and the built messages: ./run test")

from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from oacbf import SafetyFilter
from oacbf._cli import invoke
from oacbf_msgs.msg import Alpha, Command, ControllerStatus
from oacbf_sim.scene_file import load_scene

ROOT = Path(__file__).resolve().parents[2]
CLI = "oacbf"
SHORT = """
system: unicycle
start: {v: 0.5}
waypoints: [[2.5, 0.0]]
obstacles: [{center: [1.6, 0.9], radius: 0.3, velocity: [0.1, 0.0]}]
"""


@pytest.fixture
def scene(tmp_path):
    path = tmp_path / "é short.yaml"
    path.write_text(SHORT)
    return path


def nodes_of(process):
    return {
        child.cmdline()[2].partition(".")[0].removeprefix("oacbf_"): child
        for child in psutil.Process(process.pid).children()
    }


def survivors():
    """The processes that this test started, known by their own temporary folder."""
    found = psutil.process_iter(["environ", "cmdline"])
    return [
        process.info["cmdline"]
        for process in found
        if (process.info["environ"] or {}).get("TMPDIR") == os.environ["TMPDIR"]
    ]


def numbers(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1)


def test_the_demo_arrives_in_lockstep_just_as_it_does_in_process(domain, tmp_path):
    if Path(sys.prefix, "workspace.done").exists():
        command = ["env", f"OACBF_VENV={sys.prefix}", ROOT / "run", "demo", "--lockstep"]
    else:
        command = [sys.executable, "-m", CLI, "up", "unicycle", "--lockstep", "--plot", "--out=out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "unicycle: reached" in done.stdout
    assert (tmp_path / "out/unicycle.png").read_bytes().startswith(b"\x89PNG")
    assert not survivors()

    assert invoke(["run", "unicycle", "--out", str(tmp_path / "direct")]) == 0
    nodes, direct = (numbers(tmp_path / f"{name}/unicycle.csv") for name in ("out", "direct"))
    assert nodes.shape == direct.shape
    np.testing.assert_allclose(nodes, direct, rtol=0, atol=1e-6)

    # A user's own loop, fed the logged states, gets the logged inputs.
    safety, scene = SafetyFilter("unicycle"), load_scene("unicycle")
    for row in direct[:-1]:
        command = safety.step(row[1:5], scene.obstacles.after(row[0]).rows, scene.waypoints)
        np.testing.assert_allclose(command.input, row[5:7], rtol=0, atol=1e-6)


def test_the_referee_accepts_a_published_layout(spawn, data_dir, tmp_path):
    scene = data_dir / "scenes/published/unicycle_narrow.yaml"
    assert spawn(CLI, "up", scene, "--lockstep", "--out", tmp_path).wait(600) == 0
    referee = [sys.executable, data_dir / "referee.py", scene, tmp_path / f"{scene.stem}.csv"]
    assert json.loads(subprocess.check_output(referee))["outcome"] == "reached"


def test_in_real_time_the_trip_goes_on_when_the_adapter_is_killed(probe, spawn, scene):
    alphas, statuses = (
        probe.record(Alpha, "alpha"),
        probe.record(ControllerStatus, "controller/status"),
    )
    markers, poses = probe.record(MarkerArray, "markers"), probe.record(Odometry, "odom")
    scene.write_text(SHORT.replace("2.5, 0.0", "8.0, 0.0"))  # long enough for a busy machine
    process = spawn(CLI, "up", scene, "--json")
    probe.until(lambda: len(alphas) > 1 and markers and poses)
    assert alphas[-1].verified == "certificate"
    nodes = nodes_of(process)
    nodes["adapter"].kill()
    probe.until(lambda: process.poll() is not None)

    summary = json.loads(process.output().splitlines()[-1])
    assert (process.returncode, summary["outcome"]) == (0, "reached")
    assert summary["latency_us"] > 0
    assert max(summary["memory_mb"].values()) < 250
    assert any("adapter is silent" in status.detail for status in statuses)
    assert poses[-1].pose.pose.position.x > 2
    assert not any(node.is_running() for node in nodes.values())


@pytest.mark.parametrize("how", ["interrupt", "kill"])
def test_ending_it_stops_the_robot_and_leaves_no_process(probe, spawn, scene, how):
    commands = probe.record(Command, "command")
    process = spawn(CLI, "up", scene, "--method", "fixed-best", "--stay")
    probe.until(lambda: commands and commands[-1].header.stamp.nanosec)
    nodes = nodes_of(process)
    assert set(nodes) == {"sim", "adapter", "controller"}
    getattr(process, how)()
    probe.until(lambda: commands[-1].status == "braking", timeout=30)
    gone = lambda node: not node.is_running() or node.status() == psutil.STATUS_ZOMBIE  # noqa: E731
    probe.until(lambda: all(map(gone, nodes.values())), timeout=30)
    assert "Traceback" not in process.output()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--method", "fxed"], "fixed"), (["--model", "missing.safetensors"], "missing")],
)
def test_bad_input_is_refused_before_any_node_starts(scene, capfd, arguments, words):
    assert invoke(["up", str(scene), *arguments]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert words in line


def test_four_robots_swap_places_each_with_its_own_nodes(probe, spawn):
    up = spawn("oacbf", "up", "fleet", "--json", "--method", "fixed-high", "--guard")
    names = {
        (name, f"/{robot}")
        for name in ("simulator", "adapter", "controller")
        for robot in ("east", "south")
    }
    probe.until(lambda: names <= set(probe.node.get_node_names_and_namespaces()))
    assert up.wait(240) == 0
    runs = [json.loads(line) for line in up.output().splitlines() if line.startswith("{")]
    assert [run["outcome"] for run in runs] == ["reached"] * 4
    assert min(run["min_clearance"] for run in runs) > 0
