"""oacbf train"""

import math
from pathlib import Path
from typing import Annotated

from rich.table import Table
from typer import Argument, Option

from oacbf._cli._options import Jobs, Out, Params, Scheduler, show, tell
from oacbf_adapter import family
from oacbf_adapter.model import Description, own_model_path, save_model
from oacbf_adapter.network import ENCODERS
from oacbf_adapter.training.pipeline import Recipe, Training
from oacbf_controller.config.cache import cache_folder
from oacbf_controller.errors import InputError, unknown
from oacbf_controller.robots.loading import SYSTEMS
from oacbf_sim.options import system_settings


def train(
    system: Annotated[
        str, Argument(help="A built-in name, a robot's .py file, or bases for the family.")
    ],
    params: Params = None,
    out: Out = None,
    rollouts: Annotated[
        int | None, Option(min=10, metavar="N", help="Rollouts to learn from and validate on.")
    ] = None,
    calibration: Annotated[
        int | None, Option(min=1, metavar="N", help="Held-out trajectories to calibrate on.")
    ] = None,
    epochs: Annotated[int, Option(min=1, metavar="N", help="Passes over the data.")] = 30,
    rounds: Annotated[
        int, Option(min=1, max=10, metavar="N", help="Rounds of driving, labelling and training.")
    ] = 3,
    encoder: Annotated[
        list[str] | None, Option(metavar="E", help="gat (the default), or fc for oacbf-fc.")
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="K", help="Seeds the data and the network.")] = 0,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Where rollouts are kept; the cache by default.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Roll out, train and calibrate a model. After an interruption, the same command resumes."""
    shared = system.lower() == family.NAME
    if shared and params:
        raise InputError(f"{family.NAME} draws its own robots; --params needs a robot's name")
    settings = system_settings(family.KINDS[0].name if shared else system, params)
    encoders = [name.lower() for name in encoder or ENCODERS[:1]]
    for name in encoders:
        if name not in ENCODERS:
            raise unknown("encoder", name, ENCODERS)
    recipe = Recipe(rollouts, calibration, epochs, seed, rounds, shared)
    training = Training(settings, recipe, data or cache_folder() / "training", jobs, scheduler)
    tell(f"{sum(training.counts.values()):,} rollouts go to {training.folder}")
    training.roll_out()
    if training.resumed:
        tell(f"{training.resumed} shards of them were there already")
    for name in encoders:
        own = own_model_path(family.NAME if shared else settings.system, name)
        # A shipped model is never replaced unasked, nor a robot's own by one for other settings.
        folder = out or (Path() if settings.system in SYSTEMS or params else own.parent)
        stem = Path(settings.system).stem
        path = folder / (params.stem + own.name.removeprefix(stem) if params else own.name)
        model = training.fit(name)
        if path.is_file():
            path.replace(path.with_name(f"{path.name}.previous"))
        save_model(model, path)
        show(_report(model.description))
        automatic = path.resolve() == own.resolve()
        print(f"Wrote {path}" + ("" if automatic else f"; use it with --model {path}"))


def _report(about: Description) -> Table:
    calibration, quality = about.calibration, about.provenance["validation"]
    counts = calibration["trajectories"], calibration["fresh_trajectories"]
    target = calibration["target_coverage"]
    error = 1.96 * math.sqrt(target * (1 - target) * sum(1 / count for count in counts))
    table = Table(title=f"{about.system}, {about.encoder}", show_header=False)
    table.add_row("Threshold on the divergence", f"{about.threshold:.4f} from {counts[0]:,} runs")
    table.add_row(
        f"Coverage of {counts[1]:,} fresh runs",
        f"{calibration['fresh_coverage']:.2%} (expected {target:.0%} ± {error:.2%})",
    )
    table.add_row("Safe rollouts that pass both gates", f"{quality['safe_passed']:.1%}")
    table.add_row("Failing rollouts that pass both gates", f"{quality['failing_passed']:.1%}")
    table.add_row("Error of the safety loss, RMS", f"{quality['safety_loss_rmse']:.3f}")
    table.add_row("Error of the time lost, on its log scale", f"{quality['time_lost_rmse']:.3f}")
    return table
