"""Write a finished benchmark into its folder."""

import json
import shlex
from pathlib import Path

from oacbf_controller.config.files import write_atomically
from oacbf_sim.benchmark.report import Picture, render
from oacbf_sim.benchmark.tables import Table, as_json, as_markdown
from oacbf_sim.benchmark.trials import Row, file_name
from oacbf_sim.scene_file import save_scene

SCENES_IN_A_ROW = 20


def write_results(folder: Path, tables: list[Table], params: Path | None) -> None:
    """The JSON, the Markdown tables, and the first scenes that each row did not reach."""
    write_atomically(folder / "results.json", json.dumps(as_json(tables, with_trials=True)))
    write_atomically(folder / "tables.md", as_markdown(tables))
    for table in tables:
        for row in table.rows:
            for trial in [trial for trial in row.trials if not trial.reached][:SCENES_IN_A_ROW]:
                name = file_name(table.system, row.suite, trial.seed)
                path = folder / "failures" / file_name(row.label) / f"{name}.yaml"
                comment = f"{trial.outcome} at {trial.time} s. Replay: {_replay(row, path, params)}"
                save_scene(row.scene(trial.seed), path, comment)


def write_report(folder: Path, command: str, tables: list[Table], pictures: list[Picture]) -> Path:
    """The HTML report, and its figures as files of their own."""
    for picture in pictures:
        name = file_name(picture.system, picture.name)
        write_atomically(folder / "figures" / f"{name}.png", picture.png)
    write_atomically(folder / "report.html", render(command, tables, pictures))
    return folder / "report.html"


def _replay(row: Row, path: Path, params: Path | None) -> str:
    words = ["oacbf", "run", str(path), "--plot", "--method", row.settings.method]
    alpha = row.settings.alpha and ",".join(map(str, row.settings.alpha))
    for flag, value in (("--alpha", alpha), ("--model", row.settings.model), ("--params", params)):
        words += [flag, str(value)] if value else []
    if row.settings.guard is not None:
        words.append("--guard" if row.settings.guard else "--no-guard")
    return shlex.join(words)
