"""The QP solver alone, against DAQP. Each solve starts from a random guess of the active set."""

import ctypes
import subprocess
from pathlib import Path

import daqp
import numpy as np
import pytest
from scipy.optimize import minimize

from oacbf_controller.solver.native import build

SIZE, MAX_ROWS = 7, 24
HOPELESS = 1e5  # as in sqp.c


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("qp")
    (folder / "problem.h").write_text(f"#define VARIABLES {SIZE}\n#define MAX_ROWS {MAX_ROWS}\n")
    source, library = Path(__file__).with_name("solve_qp.c"), folder / "qp.so"
    flags = [*build.FLAGS, "-march=native", "-shared", "-fPIC", f"-I{folder}", f"-I{build.SOURCES}"]
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    function = ctypes.CDLL(str(library)).solve_qp
    function.restype = ctypes.c_double

    def call(rng, *arrays):
        step, sides = np.zeros(SIZE), rng.integers(-1, 2, SIZE, dtype=np.intc)
        norm = function(*(a.ctypes for a in arrays), len(arrays[-1]), sides.ctypes, step.ctypes)
        return step, norm

    return call


def feasible_problem(rng, degenerate):
    root = rng.normal(size=(SIZE, SIZE))
    hessian = root @ root.T + 10 ** rng.uniform(-3, 1) * np.eye(SIZE)
    low, high = -rng.uniform(0.1, 2, SIZE), rng.uniform(0.1, 2, SIZE)
    inside, rows = rng.uniform(low, high), rng.integers(4 * degenerate, MAX_ROWS + 1)
    normals, slack = rng.normal(size=(rows, SIZE)), rng.exponential(0.5, rows)
    if degenerate:  # more rows through one point than there are variables, and rows that repeat
        normals *= np.sign(normals @ rng.normal(size=SIZE))[:, None]
        slack *= rng.random(rows) < 0.3
        normals[1], slack[1] = 3 * normals[0], 3 * slack[0]
        normals[2], slack[2] = np.eye(SIZE)[0], inside[0] - low[0]
        normals[3] = 0
    return hessian, 10 * rng.normal(size=SIZE), low, high, normals, slack - normals @ inside


def by_daqp(hessian, gradient, low, high, normals, constants):
    upper, lower = np.append(high, np.full(len(constants), 1e30)), np.append(low, -constants)
    step, _, status, _ = daqp.solve(hessian, gradient, normals, upper, lower, primal_tol=1e-9)
    return step, status


@pytest.mark.parametrize("degenerate", [False, True])
def test_it_finds_daqp_s_optimum(solve, degenerate):
    rng = np.random.default_rng(degenerate)
    for _ in range(1000):
        problem = feasible_problem(rng, degenerate)
        (step, norm), (expected, status) = solve(rng, *problem), by_daqp(*problem)
        assert status > 0
        assert step == pytest.approx(expected, abs=2e-4)
        assert (problem[4] @ step + problem[5]).min(initial=0) > -1e-5
        assert norm < HOPELESS


def test_an_infeasible_problem_is_told_by_its_multipliers_and_violated_least(solve):
    rng, excess = np.random.default_rng(2), []
    for _ in range(200):
        *start, normals, constants = feasible_problem(rng, True)
        normals[1], constants[1] = -normals[0], -constants[0] - rng.uniform(0.01, 3)
        step, norm = solve(rng, *start, normals, constants)
        assert by_daqp(*start, normals, constants)[1] < 0
        assert norm > HOPELESS
        assert step == pytest.approx(step.clip(*start[2:]), abs=1e-6)

        def violation(d, normals=normals, constants=constants):
            return (np.minimum(normals @ d + constants, 0) ** 2).sum()

        least = minimize(violation, step, bounds=np.transpose(start[2:]), tol=1e-12).fun
        excess.append(violation(step) / least - 1)
    assert np.quantile(excess, 0.9) < 1e-6
    assert max(excess) < 0.2
