"""The library, the command line and the stored files, as a user of release 0.1.0 has them."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

PROGRAMS, STORED = (Path(__file__).parent / name for name in ("programs", "stored"))
OACBF = Path(sys.executable).with_name("oacbf")
FLAGS = {
    "run": "method alpha solver route no-route params model out plot gif json jobs",
    "up": "method alpha solver route no-route params model lockstep stay out plot json",
    "drive": "suite trials seed operator noise delay loss lag command-delay method alpha route "
    "no-route params model out plot json jobs",
    "bench": "suite method trials other-trials seed params out fresh figures no-figures json jobs "
    "scheduler",
    "tune": "method gains suite trials params out fresh json jobs scheduler",
    "imitate": "out scenes steps params",
    "speed": "part scenes params json",
    "train": "params out rollouts calibration epochs encoder seed data jobs scheduler",
}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def call(*words, cwd=None, status=0):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_library():
    assert call(sys.executable, PROGRAMS / "library.py", STORED).stdout == "done\n"


def test_every_command_keeps_its_flags():
    for command, flags in FLAGS.items():
        words = call(OACBF, command, "--help").stdout.split()
        assert {f"--{flag}" for flag in flags.split()} <= set(words)


def test_the_exit_statuses(folder):
    call(sys.executable, "-m", "oacbf_sim.cli", "run", "nothing.yaml", status=2)
    (folder / "far.yaml").write_text("{system: unicycle, waypoints: [[50, 0]], time_limit: 1}")
    call(OACBF, "run", "far.yaml", cwd=folder, status=1)


def test_a_scene_and_a_parameter_file_give_the_stored_log(folder):
    words = ["scene.yaml", "--params", "parameters.yaml", "--alpha", "0.1", "--out", "logs"]
    summary = json.loads(call(OACBF, "run", *words, "--json", cwd=folder).stdout)
    assert summary.keys() >= {"scene", "system", "method", "time", "min_clearance", "control_us"}
    assert (summary["outcome"], summary["method"]) == ("reached", "fixed")
    then, now = table(folder / "scene.csv"), table(folder / "logs/scene.csv")
    assert list(now[0])[: len(then[0])] == list(then[0])
    assert len(now) == pytest.approx(len(then), abs=2)
    for old, new in zip(then[:-3], now, strict=False):
        assert (new["t"], new["status"], new["alpha1"]) == (old["t"], old["status"], old["alpha1"])
        assert float(new["x"]) == pytest.approx(float(old["x"]), abs=0.02)
    assert (now[-1]["a"], now[-1]["status"]) == ("", "")


def test_the_parameter_file_drives_a_simulated_robot(folder):
    words = ["scene.yaml", "--params", "parameters.yaml", "--json"]
    summary = json.loads(call(OACBF, "drive", *words, cwd=folder).stdout)
    assert summary["arrived"] and summary.keys() >= {"steps_not_ok", "scan_us", "outcome"}


def test_a_robot_file_runs_with_the_model_beside_it(folder):
    done = call(OACBF, "run", "hovercraft.yaml", "--json", cwd=folder)
    assert (json.loads(done.stdout)["outcome"], done.stderr) == ("reached", "")


@pytest.mark.parametrize("method", ["oacbf", "fixed-best", "od-qp"])
def test_a_robot_file_that_sets_every_attribute(folder, method):
    text = (folder / "scene.yaml").read_text().replace("unicycle", "rover.py")
    (folder / "rover.yaml").write_text(text)
    call(OACBF, "run", "rover.yaml", "--method", method, "--out", ".", cwd=folder)
    first = table(folder / "rover.csv")[0]
    assert "alpha2" not in first and 0.5 < float(first["a"]) <= 1
    assert method == "oacbf" or float(first["alpha1"]) == {"fixed-best": 0.1, "od-qp": 2}[method]


def test_barriernet_weights(folder):
    words = ["--method", "barriernet", "--model", "unicycle-barriernet.safetensors", "--out", "."]
    subprocess.run([OACBF, "run", "scene.yaml", *words], cwd=folder, check=False)
    assert float(table(folder / "scene.csv")[20]["x"]) > 0.1


def test_training_resumes_from_stored_shards(folder):
    pytest.importorskip("torch")
    shards = {path: path.read_bytes() for path in folder.glob("shards/*/*.npz")}
    words = ["--rollouts", 20, "--calibration", 20, "--epochs", 1, "--data", "shards", "--out", "."]
    done = call(OACBF, "train", "hovercraft.py", *words, "--jobs", 1, cwd=folder)
    assert f"{len(shards)} shards of them were there already" in done.stderr
    assert all(path.read_bytes() == content for path, content in shards.items())


def test_a_benchmark_resumes_from_stored_results(folder):
    then = json.loads((folder / "bench/results.json").read_text())["rows"]
    words = ["--suite", "paper", "--method", "fixed-best", "--method", "fixed:0.05"]
    words += ["--trials", 3, "--no-figures", "--out", "bench", "--jobs", 1]
    assert "4 trials were taken" in call(OACBF, "bench", "unicycle", *words, cwd=folder).stderr
    now = json.loads((folder / "bench/results.json").read_text())["rows"]
    for old, new in zip(then, now, strict=True):
        assert new.keys() >= old.keys() and len(new["runs"]) == 3
        assert [{key: run[key] for key in old["runs"][0]} for run in new["runs"][:2]] == old["runs"]


def test_the_example_that_writes_trips_across_a_map(tmp_path):
    image = np.full((50, 70), 254, np.uint8)
    image[25:, 33:37] = 0
    Image.fromarray(image).save(tmp_path / "room.pgm")
    keys = "resolution: 0.1, origin: [0, 0, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.2"
    (tmp_path / "room.yaml").write_text(f"{{image: room.pgm, {keys}}}")
    call(sys.executable, PROGRAMS / "map_trips.py", "room.yaml", "trips", "--count=1", cwd=tmp_path)
    call(OACBF, "run", "trips", "--method", "fixed-best", cwd=tmp_path)
