import shutil
from pathlib import Path

import numpy as np
import pytest

from oacbf._cli import invoke
from oacbf_adapter.model import load_model
from oacbf_adapter.training import labels, shards
from oacbf_adapter.training.pipeline import Recipe, Training
from oacbf_adapter.training.sampling import Situation
from oacbf_adapter.training.scenes import draw_scene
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

    monkeypatch.setattr(shards, "SHARD_SIZE", 10)
    recipe = Recipe(400, 20, 3, rounds=2)
    whole, broken = (
        Training(Settings(), recipe, tmp_path / name, jobs) for name, jobs in (("a", 1), ("b", 2))
    )
    whole.roll_out()
    assert whole.resumed == 0
    shutil.copytree(whole.folder, broken.folder)
    lost, cut, *kept = sorted(broken.folder.glob("*.npz"))
    assert len({path.name.split("-")[1] for path in (lost, *kept)}) == 2  # two drivers
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    broken.roll_out()
    assert broken.resumed == len(kept)

    def interrupt(self, path, epochs, save=Fit._save):
        save(self, path, epochs)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Fit, "_save", interrupt)
        broken.fit()
    expected, resumed = whole.fit(), broken.fit()
    np.testing.assert_equal(resumed.weights, expected.weights)
    assert resumed.description.threshold == expected.description.threshold


def test_a_released_shard_becomes_examples_with_its_own_safety_losses(tmp_path):
    stored = Path(__file__).parents[1] / "released/stored"
    old = next(stored.glob("shards/*/training-*"))
    settings = Settings(system=str(stored / "hovercraft.py")).model_dump_json()
    shards.migrate(settings, old, tmp_path / "new.npz")
    new = shards.read_shard(tmp_path / "new.npz")
    with np.load(old) as then:
        np.testing.assert_equal(new.labels[:, 0, 0], then["labels"][:, 0])
        np.testing.assert_equal(new.gains[:, 0], then["gains"])


def test_training_scenes_hold_walls_and_people():
    robot, rng = controller_for(Settings()).robot, np.random.default_rng(0)
    drawn = [draw_scene(robot, rng) for _ in range(200)]
    assert sum((discs.radii < 0.13).sum() > 15 for _, discs, _ in drawn) > 10
    assert sum((discs.speeds > 0.8).any() for _, discs, _ in drawn) > 5
    assert all(discs.gaps(x).min(initial=9) > robot.radius for x, discs, _ in drawn)


def test_a_shard_of_another_format_is_refused(tmp_path):
    shard = shards.make_shard(shards.Job(Settings().model_dump_json(), 0, "training", 0, 2))
    np.savez(tmp_path / "new.npz", format_version=3, **shard._asdict())
    with pytest.raises(InputError, match="data format 3"):
        shards.read_shard(tmp_path / "new.npz")


def test_labels_rank_a_careful_gain_safe_and_slow_and_a_reckless_one_as_failing():
    controller, task = controller_for(Settings(guard=False)), Task.waypoints([10, 0], 0.3)
    x, discs, gains = np.array([0, 0, 0, 0.5]), Obstacles.checked([(3, 0, 1)]), (0.03, 0.06, 0.35)
    controller.reset()
    runs = [controller.rollout(x, discs, task, 80, Schedule.constant([g] * 2)) for g in gains]
    situation = Situation(x, discs, task, controller.memory, np.array(gains))
    loss, lost = labels.targets(labels.outcomes(controller, situation, runs)).T
    assert loss[0] < 1
    assert loss[2] == labels.PENALTY
    assert lost[2] > lost[0] > lost[1] == 0


def test_the_safety_loss_weighs_heading_and_the_gap_between_surfaces():
    controller = controller_for(Settings(guard=False, risk_decay=1e-9, risk_eta=1.5))
    controller.reset()
    schedule, start = Schedule.constant([0.35] * 2), np.array([0, 0, 0, 0.01])
    run = controller.rollout(
        start, Obstacles.checked(None), Task.waypoints([9, 0], 0.3), 1, schedule
    )

    def loss(*disc):
        return labels.safety_loss(controller, run, Obstacles.checked([disc]))

    assert loss(2.8, 0, 2) == pytest.approx(1.5 / (0.674 * 0.5**2 + 1), abs=1e-4)
    assert loss(0, 2.4, 2) == pytest.approx(1.5 / (0.674 * np.exp(2.5) * 0.1**2 + 1), abs=1e-3)
    assert loss(-2.8, 0, 2) == pytest.approx(1, abs=1e-4)
