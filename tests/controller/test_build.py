import os
import platform
import re
import shutil
import subprocess
import sys

import pytest

from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.native import build
from oacbf_controller.solver.native.codegen import problem_header
from oacbf_controller.solver.problem import Problem

STEP = """
import oacbf
safety = oacbf.SafetyFilter("bicycle", method="fixed-best")
print(*safety.step([0, 0, 0, 2], [(3, 0.2, 0.5)], goal=[6, 0]).input.round(3))
"""


def start(cache, **variables):
    environment = os.environ | {"OACBF_CACHE": str(cache), **variables}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", STEP], env=environment, **pipes)


def test_the_cache_survives_a_race_and_damage_and_a_missing_compiler_is_named(tmp_path):
    racers = [start(tmp_path) for _ in range(3)]
    (expected,) = {racer.communicate() for racer in racers}
    assert (len(expected[0].split()), expected[1]) == (2, "")
    (library,) = (tmp_path / "engines").iterdir()
    assert start(tmp_path, CC="absent").communicate() == expected

    library.write_bytes(b"not a library")
    answer, warning = start(tmp_path, CC="absent").communicate()
    assert answer == expected[0]
    assert "no C compiler" in warning
    assert start(tmp_path).communicate() == expected


def test_a_cache_from_another_processor_is_rebuilt_and_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv("OACBF_CACHE", str(tmp_path))
    header = problem_header(Problem(load_robot("bicycle")))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(build, "_processor", lambda: ["another make"])
        elsewhere.setattr(build, "_fingerprint", build._fingerprint.__wrapped__)
        theirs = build.load_library(header)._name
    assert build.load_library(header)._name != theirs
    assert len(list((tmp_path / "engines").iterdir())) == 2


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("gcc"), reason="reads GCC's report on x86"
)
@pytest.mark.parametrize("system", ["bicycle", "omni"])
def test_every_loop_over_the_obstacles_is_vectorised(system, tmp_path):
    folders = build.write_sources(problem_header(Problem(load_robot(system))), tmp_path)[:2]
    source = build.SOURCES / "surroundings.c"
    flags = [*build.FLAGS, *folders, "-march=haswell", "-fopt-info-vec-optimized", "-c"]
    done = subprocess.run(["gcc", *flags, source], cwd=tmp_path, capture_output=True, text=True)
    found = re.findall(r"surroundings\.c:(\d+):\d+: optimized: +loop vectorized", done.stderr)
    lines = ["", "", *source.read_text().splitlines()]  # so that lines[n] is the one before line n
    loops = {
        n
        for n in range(1, len(lines) - 1)
        if lines[n + 1].startswith("DEFINE_FOR_EVERY_DISC") or lines[n] == "#pragma GCC ivdep"
    }
    assert len(loops) == 4
    assert loops <= set(map(int, found))
