"""A CBF-QP call against cbfpy's, on the same problems.

The problem: change the unicycle's input least, within its limits, subject to a second-order
barrier for each of eight discs. Both get NumPy arrays and give one back.
"""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

from oacbf_adapter.safety_filter import SafetyFilter
from oacbf_controller.config.extras import needs_extra
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError, OacbfError
from oacbf_controller.robots.base import Robot
from oacbf_sim.speed.figure import Figure, scenes_for, thinned

_GAIN = 1.0  # 1/s
_PROBLEMS = 500
_AGREEMENT = 0.02  # between nine in ten inputs; cbfpy stops at its default tolerance of 1e-3
# What cbfpy recommends for its best speed on a CPU.
_ENVIRONMENT = {
    "JAX_ENABLE_X64": "1",
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}

_Filter = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def measure(settings: Settings, _scenes: int) -> Iterator[Figure]:
    """Against cbfpy's default solver, and against its optional one where that is installed."""
    if settings.system != "unicycle":
        return
    if find_spec("cbfpy") is None:
        raise InputError(f"the comparison with cbfpy {needs_extra('cbfpy')}")
    safety = SafetyFilter(
        "unicycle", method="fixed", alpha=_GAIN, controller="qp", input_weights=(1, 1)
    )
    problems = list(_problems(safety))
    seconds, answers = _time(lambda x, u, discs: safety.step(x, discs, desired=u).input, problems)
    ours = Figure.of("SafetyFilter.step as a CBF-QP", seconds)
    for backend in filter(find_spec, ("qpax", "elastiqp")):
        seconds, theirs = _time(_cbfpy(safety.robot, backend, problems[0][2]), problems)
        if (apart := np.percentile(np.abs(answers - theirs).max(axis=1), 90)) > _AGREEMENT:
            raise OacbfError(f"cbfpy's inputs are {apart:.3f} from ours: the problems differ")
        yield (baseline := Figure.of(f"cbfpy with {backend}", seconds))
        yield ours.against(baseline)


def _problems(safety: SafetyFilter) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Feasible ones, well inside the speed limit that cbfpy is not given."""
    rng, left = np.random.default_rng(0), _PROBLEMS
    discs = thinned(scenes_for(safety.robot, "unicycle", 1)[0]).obstacles.rows
    while left:
        x, u = rng.uniform([0, -2, -1, 0], [10, 2, 1, 0.9]), rng.uniform(-0.5, 0.5, 2)
        if safety.step(x, discs, desired=u).status == "ok":
            left -= 1
            yield x, u, discs


def _time(call: _Filter, problems: list[Any]) -> tuple[list[float], np.ndarray]:
    answers, seconds = np.array([call(*problem) for problem in problems]), []  # compiles, too
    for x, u, discs in problems * 5:
        began = perf_counter()
        call(x, u, discs)
        seconds.append(perf_counter() - began)
    return seconds, answers


def _cbfpy(robot: Robot, backend: str, example: np.ndarray) -> _Filter:
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import jax
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    jax.config.update("jax_enable_x64", True)  # in case JAX was imported before
    # The parts that follow fork only to run another program, which JAX's threads cannot disturb.
    warnings.filterwarnings("ignore", r"os\.fork\(\) was called")

    class Unicycle(CBFConfig):
        def f(self, z: Any, discs: Any) -> Any:
            return jnp.array([z[3] * jnp.cos(z[2]), z[3] * jnp.sin(z[2]), 0.0, 0.0])

        def g(self, z: Any, discs: Any) -> Any:
            return jnp.array([[0.0, 0.0], [0.0, 0.0], [0.0, 1.0], [1.0, 0.0]])

        def h_2(self, z: Any, discs: Any) -> Any:
            reach = discs[:, 2] + robot.radius + robot.margin
            return jnp.sum((z[:2] - discs[:, :2]) ** 2, axis=1) - reach**2

        def alpha(self, h: Any, discs: Any) -> Any:
            return _GAIN * h

        alpha_2 = alpha

    # Hard constraints are the same problem as ours, and the faster of qpax's two forms.
    options = {"backend": backend, "relax_qp": backend != "qpax", "init_args": (example,)}
    with redirect_stdout(None):  # it prints advice
        rival = CBF.from_config(Unicycle(4, 2, robot.input_min, robot.input_max, **options))
    return lambda x, u, discs: np.asarray(rival.safety_filter(x, u, discs))
