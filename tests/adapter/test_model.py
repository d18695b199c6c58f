import json
import pickle

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file

from oacbf_adapter.graph import Graphs, build_graphs
from oacbf_adapter.methods import make_adapter, make_controller
from oacbf_adapter.model import MODELS, load_model, save_model
from oacbf_adapter.network import forward
from oacbf_adapter.screening import candidate_gains, screen
from oacbf_adapter.training.calibration import trajectory_scores
from oacbf_adapter.training.shards import Job, make_shard
from oacbf_controller.config.parameters import read_settings
from oacbf_controller.config.settings import Settings
from oacbf_controller.config.share import share_path
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.simulator import controller_for

BENCHMARKED = ("unicycle", "quad2d", "quad3d", "bicycle")
SHIPPED = (*BENCHMARKED, *(f"{name}-fc" for name in BENCHMARKED), "vtol", "turtlebot3")
UNICYCLE = MODELS / "unicycle.safetensors"
X, GOAL = np.array([0.0, 0.0, 0.1, 0.6]), np.array([8.0, 0.0])
DISCS = np.array([[4, 1.2, 0.4, 0, 0], [3, -1.6, 0.3, 0, 0], [6, 0.3, 0.5, 0, 0]], dtype=float)


def settings_of(name):
    return read_settings(share_path("config", f"{name.removesuffix('-fc')}.yaml"))


def predict(x=X, discs=DISCS, goal=GOAL):
    robot = controller_for(Settings()).robot
    graphs = build_graphs(robot, x[None], Obstacles(discs[None]), goal[None])
    return np.array(forward(load_model(UNICYCLE).weights, graphs, candidate_gains(robot)))


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_fits_its_robot_and_covers_fresh_trajectories(name):
    settings, model = settings_of(name), load_model(MODELS / f"{name}.safetensors")
    controller = controller_for(settings)
    assert model.can_read(controller.problem)
    assert model.misfits(controller.problem) == []
    count = 60 if name == "vtol" else 1500
    shard = make_shard(Job(settings.model_dump_json(), 2024, "check", 0, count))
    scores = trajectory_scores(controller.robot, model.weights, shard)
    error = np.sqrt(0.95 * 0.05 * (1 / count + 1 / model.description.calibration["trajectories"]))
    assert np.mean(scores <= model.description.threshold) == pytest.approx(0.95, abs=3.5 * error)


@pytest.mark.parametrize("count", [0, 3, 40])
def test_the_order_of_the_obstacles_does_not_matter(count):
    rng = np.random.default_rng(count)
    discs = rng.uniform([1, -4, 0.1, -0.2, -0.2], [9, 4, 0.4, 0.2, 0.2], (count, 5))
    expected = predict(discs=discs)
    assert np.isfinite(expected).all()
    assert predict(discs=rng.permutation(discs)) == pytest.approx(expected, abs=1e-6)


def test_moving_and_turning_the_whole_scene_changes_nothing():
    def moved(point):
        turned = (point @ [1, 1j]) * np.exp(2j) + complex(5e5, 5e6)
        return np.stack([turned.real, turned.imag], axis=-1)

    x = np.array([*moved(X[:2]), X[2] + 2, X[3]])
    discs = np.hstack([moved(DISCS[:, :2]), DISCS[:, 2:]])
    assert predict(x, discs, moved(GOAL)) == pytest.approx(predict(), abs=1e-4)


def test_numpy_inference_equals_torch_layers():
    torch = pytest.importorskip("torch")
    weights = {name: torch.tensor(w) for name, w in load_model(UNICYCLE).weights.items()}
    robot = controller_for(Settings()).robot
    graphs, gains = (
        build_graphs(robot, X[None], Obstacles(DISCS[None]), GOAL[None]),
        candidate_gains(robot),
    )
    tensors = Graphs._make(map(torch.tensor, graphs))
    expected = forward(weights, tensors, torch.tensor(gains, dtype=torch.float32), torch)
    assert predict() == pytest.approx(torch.stack(list(expected)).numpy(), abs=1e-4)


def test_the_epistemic_gate_rejects_states_far_outside_the_training_data():
    controller, model = controller_for(Settings()), load_model(UNICYCLE)
    gains, rng = candidate_gains(controller.robot), np.random.default_rng(0)

    def certain_share(speeds, disc_speed):
        shares = []
        for _ in range(50):
            x, discs = np.array([0, 0, np.pi, rng.uniform(*speeds)]), DISCS.copy()
            discs[:, 3] = disc_speed  # all move apart, so the inner safe sets hold the state
            scores = screen(controller, model, gains, x, Obstacles(discs), -GOAL)
            shares.append(scores.certain.sum() / scores.inside.sum())
        return np.mean(shares)

    assert certain_share((0, 1), 0) > 0.9
    assert certain_share((10, 30), 0) < 0.1
    assert certain_share((0, 1), 30) < 0.1


def rewritten(path, weights=None, **changes):
    with safe_open(UNICYCLE, "numpy") as file:
        about = json.loads(file.metadata()["oacbf"]) | changes
    save_file(weights or load_model(UNICYCLE).weights, path, {"oacbf": json.dumps(about)})


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


DAMAGE = {
    "empty": (lambda p: p.write_bytes(b""), "not an oacbf model"),
    "cut short": (lambda p: p.write_bytes(UNICYCLE.read_bytes()[:-9]), "cut short"),
    "changed": (lambda p: p.write_bytes(UNICYCLE.read_bytes()[:-4] + b"1234"), "damaged"),
    "pickle": (lambda p: p.write_bytes(pickle.dumps(Trap(p.with_name("ran")))), "not an oacbf"),
    "foreign": (lambda p: save_file({"w": np.ones(3)}, p), "not an oacbf model"),
    "other layers": (lambda p: rewritten(p, {"w": np.ones(3)}), "damaged"),
    "newer": (lambda p: rewritten(p, format_version=2), "upgrade oacbf"),
    "no threshold": (lambda p: rewritten(p, threshold=None), "threshold"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_broken_model_is_refused_and_never_run(kind, tmp_path):
    damage, words = DAMAGE[kind]
    damage(path := tmp_path / "model.safetensors")
    with pytest.raises(InputError, match=words):
        load_model(path)
    assert not (tmp_path / "ran").exists()


def test_a_saved_model_reads_back_whole(tmp_path):
    model = load_model(UNICYCLE)
    save_model(model, tmp_path / "copy.safetensors")
    again = load_model(tmp_path / "copy.safetensors")
    assert again.description == model.description
    np.testing.assert_equal(again.weights, model.weights)


def test_a_model_for_other_settings_or_another_robot_is_named():
    settings = Settings(radius=0.5, limits={"v": (-1, 2)})
    controller = make_controller(settings)
    notice = make_adapter(settings, controller).notice
    assert all(word in notice for word in ("radius", "limits", "oacbf train unicycle"))
    with pytest.raises(InputError, match="the model is for 'quad2d'"):
        make_adapter(settings.updated(model="quad2d"), controller)
