import shutil
from pathlib import Path

import numpy as np
import pytest

from oacbf._cli import invoke
from oacbf_adapter.model import load_model
from oacbf_adapter.training import labels, shards
from oacbf_adapter.training.pipeline import Recipe, Training
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.schedule import Schedule
from oacbf_controller.solver.task import Task
from oacbf_sim.simulator import controller_for

pytest.importorskip("torch")
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_robot_goes_from_its_file_to_a_model_that_drives_it(tmp_path, capsys):
    for name in ("hovercraft.py", "hovercraft.yaml"):
        shutil.copy(EXAMPLES / name, tmp_path)
    sizes = ["--rollouts=300", "--calibration=40", "--epochs=2", "--jobs=1"]
    assert invoke(["train", str(tmp_path / "hovercraft.py"), *sizes, f"--data={tmp_path}"]) == 0
    about = load_model(tmp_path / "hovercraft.safetensors").description
    assert (about.system, about.calibration["trajectories"]) == ("hovercraft", 40)
    capsys.readouterr()
    assert invoke(["run", str(tmp_path / "hovercraft.yaml")]) == 0
    assert "model" not in capsys.readouterr().err


def test_an_interrupted_training_resumes_to_the_same_model(tmp_path, monkeypatch):
    from oacbf_adapter.training.fitting import Fit

    monkeypatch.setattr(shards, "SHARD_SIZE", 50)
    whole, broken = (Training(Settings(), Recipe(200, 40, 3), tmp_path / n) for n in "ab")
    assert whole.roll_out(jobs=1) == 0
    shutil.copytree(whole.folder, broken.folder)
    lost, cut, *kept = sorted(broken.folder.glob("*.npz"))
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    assert broken.roll_out(jobs=2) == len(kept)

    def interrupt(epochs):
        raise KeyboardInterrupt

    fit = Fit(broken.robot, "gat", sorted(broken.folder.glob("training-*")), 0)
    with pytest.raises(KeyboardInterrupt):
        fit.run(3, broken.folder / "gat-140-3.checkpoint", interrupt)
    expected, resumed = whole.fit(), broken.fit()
    np.testing.assert_equal(resumed.weights, expected.weights)
    assert resumed.description.threshold == expected.description.threshold


def test_a_shard_of_another_format_is_refused(tmp_path):
    shard = shards.make_shard(shards.Job(Settings().model_dump_json(), 0, "training", 0, 2))
    np.savez(tmp_path / "new.npz", format_version=2, **shard._asdict())
    with pytest.raises(InputError, match="data format 2"):
        shards.read_shard(tmp_path / "new.npz")


def test_labels_rank_a_careful_gain_safe_and_slow_and_a_reckless_one_as_failing():
    controller, task = controller_for(Settings()), Task.waypoints([10, 0], 0.3)
    x, discs = np.array([0, 0, 0, 0.5]), Obstacles.checked([(3.5, 0, 1)])
    controller.reset()
    found = {}
    for gain in (0.03, 0.06, 0.35):
        schedule = Schedule.constant([gain] * 2)
        run = controller.rollout(x, discs, task, 80, schedule)
        lost = labels.time_lost(controller.robot, run, task.points[0, :2])
        found[gain] = labels.safety_loss(controller, run, discs), lost
    assert found[0.03][0] < 1
    assert found[0.03][1] > found[0.06][1]
    assert found[0.35][0] == labels.PENALTY
