"""The report's figures: which ones a system gets, and the runs behind them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from oacbf_adapter.methods import find_method
from oacbf_adapter.model import load_model, model_path
from oacbf_adapter.parallel import run_tasks
from oacbf_controller.config.settings import Settings
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_sim.benchmark.report import Picture
from oacbf_sim.benchmark.tables import Table
from oacbf_sim.plots import boundary, drawing, results, risk, trajectory
from oacbf_sim.scene_file import load_scene
from oacbf_sim.simulator import controller_for, robot_for, simulate

_Drawn = Iterator[tuple[str, str, Figure]]


class _Section(NamedTuple):
    number: int
    methods: dict[str, Settings]
    tables: list[Table]


def draw_all(
    contests: list[dict[str, Settings]], tables: list[Table], jobs: int | None
) -> list[Picture]:
    """The figures of each system, given its methods' settings by their labels."""
    sections = []
    for number, methods in enumerate(contests):
        system = next(iter(methods.values())).system
        own = [table for table in tables if table.rows[0].settings.system == system]
        sections.append(_Section(number, methods, own))
    drawn = {
        s.number: pictures for s, pictures in run_tasks(_draw, sections, jobs, label="figures")
    }
    return [picture for number in sorted(drawn) for picture in drawn[number]]


def _draw(section: _Section) -> list[Picture]:
    settings = next(iter(section.methods.values()))
    parts = (_of_results(section.tables), _of_runs(section), _of_the_model(section))
    return [
        Picture(robot_for(settings).name, name, caption, drawing.to_png(figure))
        for part in parts
        for name, caption, figure in part
    ]


def _of_results(tables: list[Table]) -> _Drawn:
    if not tables:
        return
    yield "overview", "The tables above, with 95 % intervals.", results.overview_figure(tables)
    rows = [row for table in tables for row in table.rows]
    learned = [row for row in rows if _model(row.settings)]
    if learned:
        caption = (
            "Failures against the number of obstacles. oacbf-net reads a graph of the obstacles "
            "and oacbf-fc only the nearest. Training scenes hold up to 18."
        )
        yield "crowding", caption, results.crowding_figure(learned)
    if any(row.settings.search_budget for row in tables[-1].rows):
        caption = f"Suite {tables[-1].suite} at each search budget, with paired 95 % intervals."
        yield "budget", caption, results.budget_figure(tables[-1])


def _model(settings: Settings) -> Path | None:
    """The file of the ensemble that chooses the method's gains, if one does."""
    method = find_method(settings.method)
    return None if method.takes_gains else method.model(settings)


def _of_runs(section: _Section) -> _Drawn:
    """The first trial of the last suite, so that nobody has picked the scene."""
    system = next(iter(section.methods.values())).system
    if section.tables:
        row = section.tables[-1].rows[0]
        scene, where = row.scene(row.seeds.start), f"Suite {row.suite}, seed {row.seeds.start}"
    elif system in SYSTEMS:
        scene, where = load_scene(system), "The built-in scene"
    else:
        return
    runs = [
        replace(simulate(scene, scene.settings(settings)), method=drawing.short_label(label))
        for label, settings in section.methods.items()
    ]
    caption = (
        f"{where}. Outlines are poses at equal intervals of time, and a cross marks a failure."
    )
    if scene.obstacles.velocities.any():
        caption += (
            " A moving disc is outlined at its start and filled where the robot came closest."
        )
    yield "trajectories", caption, trajectory.comparison_figure(runs, 3 if len(runs) > 6 else 2)
    if not section.tables:
        yield "inputs", "The inputs of those runs.", trajectory.inputs_figure(runs)
    if barrier := boundary.barrier_function(runs[0].robot):
        caption = (
            "The barrier's boundary for the three nearest discs. Each arrow is the robot's "
            "velocity relative to the disc of its colour, drawn as one second's travel. The "
            "barrier is negative for an arrow that ends in the shade of that colour."
        )
        yield "boundary", caption, boundary.boundary_figure(runs[0], barrier)


def _of_the_model(section: _Section) -> _Drawn:
    graph_rows = [s for s in section.methods.values() if _model(s) == model_path(s)]
    if not graph_rows or not risk.drawable(robot_for(graph_rows[0])):
        return
    controller, path = controller_for(graph_rows[0]), model_path(graph_rows[0])
    caption = (
        "The safety-loss density that labels the training data, at each position of a robot that "
        "drives along the arrow, near a disc of radius 1 m. On the line it is at its limit: "
        "no admissible input meets the barrier, or the robot heads for the disc from too near."
    )
    yield "density", caption, risk.density_figure(controller)
    if path and path.is_file() and (model := load_model(path)).can_read(controller.problem):
        caption = (
            "The ensemble's mean predicted risk against the gap to one disc, the robot's speed "
            "and the disc's bearing. The line is the limit of the risk gate. States "
            "outside a gain's inner safe set are not trained on, and never reach the network."
        )
        yield "risk", caption, risk.prediction_figure(controller, model)
