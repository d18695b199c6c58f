"""Whole adapter updates along closed-loop runs, and how their cost grows with the obstacles."""

import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from oacbf_adapter.adapter import Decision
from oacbf_adapter.loop import Loop
from oacbf_adapter.methods import make_controller
from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.controller import Controller
from oacbf_controller.solver.task import Task
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import controller_for, robot_for, simulate
from oacbf_sim.speed.figure import Figure, scenes_for

_COUNTS = (100, 1_000, 10_000)
_SCENES_FOR_A_TAIL = 8  # times the usual count: a 99th percentile needs many updates


def measure(settings: Settings, scenes: int) -> Iterator[Figure]:
    """The default method, beside the gates alone. Their ratio is to the control period."""
    period = Figure("control period", "us", robot_for(settings).period * 1e6)
    for method, name in (("oacbf", "Adapter update"), ("oacbf-net", "Its network and gates")):
        chosen = settings.updated(method=method)
        layouts = scenes_for(robot_for(chosen), settings.system, scenes * _SCENES_FOR_A_TAIL)
        updates, runs = zip(*(_drive(chosen, scene) for scene in layouts), strict=True)
        yield Figure.of(name, np.concatenate(updates)).against(period)
        if method == "oacbf":
            yield Figure.of("Controller step, adapted", np.concatenate([r.seconds for r in runs]))
            if runs[0].notice:
                return


def measure_growth(settings: Settings, _scenes: int) -> Iterator[Figure]:
    """One scene, with more and more small discs in the plane above it."""
    controller = controller_for(settings)
    scene = scenes_for(controller.robot, settings.system, 1)[0]
    for count in _COUNTS:
        row, column = np.divmod(np.arange(count - len(scene.obstacles)), 100)
        above = scene.obstacles.centers[:, 1].max() + 10 * controller.robot.radius
        clutter = Obstacles.of(np.column_stack([column / 2, row / 2 + above]), 0.1)
        crowded = replace(scene, obstacles=scene.obstacles + clutter)
        updates, run = _drive(settings, crowded)
        yield Figure.of(f"Controller step, {count:,} obstacles", run.seconds)
        yield Figure.of(f"Adapter update, {count:,} obstacles", updates)
        yield Figure(f"Working memory, {count:,} obstacles", "MB", _peak(settings, crowded))


def _peak(settings: Settings, scene: Scene) -> float:
    """All that a new controller's first second allocates. The compiled code allocates nothing."""
    controller = make_controller(settings)
    tracemalloc.start()
    try:
        _drive(settings, replace(scene, time_limit=1.0), controller)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class _TimedLoop(Loop):
    updates: list[float]

    def decide(self, x: np.ndarray, obstacles: Obstacles, task: Task) -> Decision:
        began = perf_counter()
        decision = super().decide(x, obstacles, task)
        self.updates.append(perf_counter() - began)
        return decision


def _drive(
    settings: Settings, scene: Scene, controller: Controller | None = None
) -> tuple[list[float], Run]:
    """The seconds of each update, and the run."""
    loop = _TimedLoop(settings, controller=controller or controller_for(settings))
    loop.updates = []
    return loop.updates, simulate(scene, settings, loop)
