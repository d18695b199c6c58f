import csv
import json
import subprocess
import sys

import pytest
from PIL import Image

from oacbf._cli import COMMANDS, invoke
from oacbf_controller.solver.command import ANSWERS

SCENE = "system: unicycle\nwaypoints: [[3, 0]]\nobstacles: [{center: [1.5, 0.7], radius: 0.3}]\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mes scènes").mkdir()
    (tmp_path / "mes scènes" / "a $x^$.yaml").write_text(SCENE)
    (tmp_path / "mes scènes" / "b.yaml").write_text(SCENE + "time_limit: 0.5\n")
    return tmp_path


def test_a_folder_gives_one_object_and_one_log_a_scene(folder):
    words = ["run", "mes scènes", "--alpha", "0.1,0.2", "--json", "--out", "logs", "--jobs", "2"]
    done = subprocess.run([sys.executable, "-m", "oacbf", *words], capture_output=True)
    first, second = map(json.loads, done.stdout.splitlines())
    assert done.returncode == 1
    assert (first["outcome"], second["outcome"], second["time"]) == ("reached", "timeout", 0.5)
    assert first["min_clearance"] > 0
    assert first["control_us"] > 0
    with open(folder / "logs" / "b.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == [
        "t",
        "x",
        "y",
        "theta",
        "v",
        "a",
        "omega",
        "alpha1",
        "alpha2",
        "status",
        *ANSWERS,
    ]
    assert [float(row[0]) for row in rows] == pytest.approx([k / 20 for k in range(11)])
    assert rows[0][7:12] == ["0.1", "0.2", "ok", "0.0", "none"]
    assert rows[-1][5:] == [""] * 9


def test_a_picture_and_an_animation(folder):
    words = ["run", "mes scènes/a $x^$.yaml", "--method", "Fixed-Best", "--plot", "--gif"]
    assert invoke(words) == 0
    with Image.open(folder / "a $x^$.png") as picture:
        assert len(picture.getcolors(10**6)) > 100
    with Image.open(folder / "a $x^$.gif") as animation:
        assert animation.n_frames > 10


def test_a_parameter_file_takes_effect(folder, capsys):
    (folder / "slow.yaml").write_text("/**: {ros__parameters: {radius: 0.1, method: fixed-high}}")
    assert invoke(["run", "mes scènes/b.yaml", "--params", "slow.yaml", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert result["method"] == "fixed-high"
    assert result["min_clearance"] == pytest.approx(1.2, abs=0.05)


def test_a_model_that_does_not_fit_is_mentioned_once(folder, capsys):
    (folder / "wide.yaml").write_text("/**: {ros__parameters: {radius: 0.07}}")
    invoke(["run", "mes scènes", "--params", "wide.yaml", "--jobs", "1"])
    assert capsys.readouterr().err.count("oacbf: note:") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run"], "Missing argument"),
        (["rnu"], "No such command"),
        (["run", "unicycle", "--bogus"], "No such option"),
        (["run", "unicyle"], "did you mean 'unicycle'"),
        (["run", "absent.yaml"], "absent.yaml: cannot read it"),
        (["run", "broken"], "broken: line"),
        (["run", "unicycle", "--params", "broken"], "broken: line"),
        (["run", "unicycle", "--model", "broken"], "broken"),
        (["run", "unicycle", "--method", "barriernet", "--model", "broken"], "broken"),
        (["run", "unicycle", "--method", "fixd"], "did you mean 'fixed'"),
        (["run", "unicycle", "--method", "fixed"], "alpha"),
        (["run", "unicycle", "--alpha", "high"], "--alpha: expected numbers"),
        (["run", "unicycle", "--alpha", "-1"], "greater than 0"),
        (["run", "unicycle", "--alpha", "0.1", "--method", "oacbf"], "has its own gains"),
        (["run", "unicycle", "--solver", "magic"], "solver"),
        (["run", "unicycle", "--jobs", "0"], "--jobs"),
        (["run", "quad3d", "--method", "od-qp"], "od-qp"),
        (["run", "unicycle", "--alpha", "0.1", "--out", "broken"], "cannot write"),
        (["run", "unicycle", "unicycle.yaml", "--out", "logs"], "would write the same files"),
        (["bench", "unicycle", "--suite", "dens"], "did you mean 'dense'"),
        (["bench", "unicycle", "--method", "fixed"], "as in fixed:0.1"),
        (["bench", "unicycle", "--method", "fixed:x"], "valid number"),
        (["bench", "quad3d", "--method", "barriernet"], "does not apply"),
        (["tune", "unicycle", "--method", "oacbf"], "unknown method to tune"),
    ],
    ids=str,
)
def test_bad_input_gives_one_line_and_status_2(folder, capsys, words, message):
    (folder / "broken").write_text("{[")
    (folder / "unicycle.yaml").write_text(SCENE)
    assert invoke(words) == 2
    out, err = capsys.readouterr()
    lines = [line for line in err.splitlines() if not line.startswith("oacbf: note:")]
    assert out == ""
    assert len(lines) == 1
    assert message in lines[0]


def test_help_lists_every_command(capsys):
    assert invoke([]) == 0
    listed = capsys.readouterr().out.split("Commands:")[1].split()
    assert set(COMMANDS) <= set(listed)
