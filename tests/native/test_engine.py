"""The engine's C outside Python: under sanitizers, with each vector width, and on aarch64."""

import platform
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.loading import SYSTEMS, load_robot
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.layout import flat
from oacbf_controller.solver.native import build
from oacbf_controller.solver.native.codegen import problem_header
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import KINDS, STOP, Task

STRICT = ("-Wall", "-Wextra", "-Werror")
SANITIZERS = ("-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
STEPS = 30


@cache
def controller_of(system, solver="native"):
    return Controller(load_robot(system), solver)


def trips(robot, counts):
    """(state, obstacles, task, schedule): each kind of task among each number of discs."""
    rng = np.random.default_rng(0)
    schedule = Schedule.constant([robot.fixed_best] * robot.tuning.gain_count)
    for count in counts:
        x = robot.state(
            **{n: rng.uniform(*span) / 2 + span[1] / 4 for n, span in robot.training.starts.items()}
        )
        places = rng.uniform(3, 14, count) * robot.radius * np.exp(1j * rng.uniform(-3, 3, count))
        centers = x[:2] + np.column_stack([places.real, places.imag])
        discs = Obstacles.of(centers, 0.2, rng.uniform(-0.1, 0.1, (count, 2)) * (count % 2))
        line = np.linspace(x[:2], x[:2] + np.array([6, 1]), 60)
        for task in (
            Task.waypoints(line[[30, 59]], 0.3),
            Task.route(line, robot.cruise_speed, 0.3),
            Task.input(robot.input_max),
            Task.velocity([1.0, 0.2, 0.0]),
            STOP,
        ):
            yield x, discs, task, schedule


def replay(folder, controller, cases, compiler, flags, runner=()):
    """Each case's log, from a program that is built with these flags."""
    sources = build.write_sources(problem_header(controller.problem), folder)
    program, main = folder / "replay", Path(__file__).with_name("replay.c")
    command = [compiler, *build.FLAGS, *STRICT, *flags, *sources, main, "-o", program, "-lm"]
    subprocess.run(command, check=True)
    numbers = []
    for x, discs, task, schedule in cases:
        sizes = [len(discs), len(task.points), KINDS.index(task.kind), STEPS, task.tolerance]
        numbers += [sizes, flat(controller.memory), schedule.as_array(), x, discs.rows, task.points]
    given = np.concatenate(list(map(np.ravel, numbers))).tobytes()
    done = subprocess.run([*runner, program], input=given, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return np.frombuffer(done.stdout, controller.problem.layout.log_row).reshape(-1, STEPS)


def assert_same(logs, controller, cases, tolerance, steps=STEPS):
    for log, (x, discs, task, schedule) in zip(logs, cases, strict=True):
        expected = controller.rollout(x, discs, task, steps, schedule).log
        assert log["status"][: len(expected)].tolist() == expected["status"].tolist()
        assert log["state"][: len(expected)] == pytest.approx(expected["state"], abs=tolerance)


@pytest.mark.parametrize("system", SYSTEMS)
def test_each_file_compiles_alone_with_no_warning(system, tmp_path):
    folders = build.write_sources(problem_header(controller_of(system).problem), tmp_path)[:2]
    files = build.SOURCES.glob("*.c")
    subprocess.run(["cc", *build.FLAGS, *STRICT, "-fsyntax-only", *folders, *files], check=True)


@pytest.mark.parametrize("system", ["unicycle", "bicycle"])
def test_the_sanitizers_find_nothing(system, tmp_path):
    controller = controller_of(system)
    cases = list(trips(controller.robot, [0, 1, 2, 7, 8, 9, 60, 501]))
    x, _, *rest = cases[0]
    cases.append((x, Obstacles.checked([(*x[:2], 0.1)]), *rest))  # inside a disc
    logs = replay(tmp_path, controller, cases, "cc", SANITIZERS)
    assert logs["status"].any()
    assert_same(logs[:25], controller, cases[:25], 1e-6)


@pytest.mark.parametrize(
    ("feature", "flags"),
    [("sse2", ["-march=x86-64"]), ("avx2", ["-march=haswell"]), ("avx512f", ["-mavx512f"])],
    ids=["sse2", "avx2", "avx512"],
)
def test_each_vector_width_gives_the_same_trips(feature, flags, tmp_path):
    if platform.machine() != "x86_64":
        pytest.skip("needs x86-64")
    if feature not in Path("/proc/cpuinfo").read_text().split():
        flags = [
            "-D__AVX512F__" if "512" in feature else "-D__AVX__",
            "-Wno-psabi",
        ]  # the same lanes
    controller = controller_of("unicycle")
    cases = list(trips(controller.robot, [0, 3, 9]))
    assert_same(replay(tmp_path, controller, cases, "cc", flags), controller, cases, 1e-6)


@pytest.mark.parametrize("system", ["unicycle", "bicycle"])
def test_on_aarch64_it_equals_this_processor_and_the_reference(system, tmp_path):
    compiler, emulator = "aarch64-linux-gnu-gcc", "qemu-aarch64"
    if not (shutil.which(compiler) and shutil.which(emulator)):
        pytest.skip("needs `apt install gcc-aarch64-linux-gnu qemu-user`")
    controller = controller_of(system)
    cases = list(trips(controller.robot, [0, 3, 9]))
    logs = replay(tmp_path, controller, cases, compiler, ["-static"], [emulator])
    assert_same(logs, controller, cases, 1e-6)
    assert_same(logs, controller_of(system, "daqp"), cases, 0.01, steps=10)
