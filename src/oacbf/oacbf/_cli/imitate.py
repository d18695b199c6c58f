"""`oacbf imitate`: train the BarrierNet baseline."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from oacbf._cli import _options as options
from oacbf_adapter.parallel import run_tasks
from oacbf_controller.config.extras import needs_extra
from oacbf_controller.errors import InputError, OacbfError
from oacbf_sim.options import system_settings
from oacbf_sim.suites import IMITATION_SEED, SUITES, make_scene

_TEACHER_GAINS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 3.8)
_SCENES_TO_CHOOSE_BY = 100


def imitate(
    system: Annotated[str, Argument(metavar="SYSTEM", help="A built-in name or a .py file.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="SYSTEM-barriernet.safetensors by default.")
    ] = None,
    scenes: Annotated[int, Option(min=2, metavar="N", help="Scenes in each suite.")] = 600,
    steps: Annotated[int, Option(min=1, metavar="N", help="Steps of the optimiser.")] = 3000,
    params: options.Params = None,
) -> None:
    """Train the BarrierNet baseline on CBF-QP runs that reached their goal. Needs torch."""
    if find_spec("torch") is None:
        raise InputError(f"training {needs_extra('train')}")
    from oacbf_adapter.model import own_model_path
    from oacbf_adapter.training.barriernet import Demonstration, train
    from oacbf_controller.solver.task import Task
    from oacbf_sim.simulator import robot_for, simulate

    base = system_settings(system, params)
    if not robot_for(base).baselines.qp_baselines:
        raise InputError(f"{system}: BarrierNet needs a CBF-QP; set qp_baselines in a robot's file")
    teacher = base.updated(method="fixed", controller="qp", route=False)
    robot = robot_for(teacher)

    def demonstrate(gain: float, count: int) -> list[Demonstration]:
        seeds = range(IMITATION_SEED, IMITATION_SEED + count)
        stages = [make_scene(robot, suite, seed) for seed in seeds for suite in SUITES]
        settings = teacher.updated(alpha=gain)
        runs = run_tasks(lambda s: simulate(s, settings), stages, 1, label=f"gain {gain}")
        return [
            Demonstration(run.states, run.inputs, goal, scene.obstacles)
            for scene, run in runs
            if run.outcome == "reached"
            for goal in Task.waypoints(scene.waypoints, robot.goal_tolerance).points
        ]

    sample = min(scenes, _SCENES_TO_CHOOSE_BY)
    gain = max(reversed(_TEACHER_GAINS), key=lambda gain: len(demonstrate(gain, sample)))
    runs = demonstrate(gain, scenes)
    if len(runs) < 2:
        raise OacbfError(f"{system}: the CBF-QP reached too few goals to imitate; add --scenes")
    beside = own_model_path(base.system, "barriernet")
    path = out or (beside if base.system.lower().endswith(".py") else Path(beside.name))
    provenance = {
        "teacher_gain": gain,
        "first_seed": IMITATION_SEED,
        "scenes": scenes * len(SUITES),
        "reached": len(runs),
    }
    print(json.dumps(train(robot, runs, path, steps, provenance)))
    print(f"Wrote {path}")
