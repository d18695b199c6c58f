import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file

from oacbf_adapter.graph import Graphs, build_graph
from oacbf_adapter.methods import make_adapter, make_controller
from oacbf_adapter.model import MODELS, load_model, model_path, save_model
from oacbf_adapter.network import in_own_units
from oacbf_adapter.network import predict as predict_graphs
from oacbf_adapter.screening import Screen, candidate_gains
from oacbf_adapter.training.calibration import risk_limit, trajectory_scores, validate
from oacbf_adapter.training.shards import Job, make_shard
from oacbf_controller.config.parameters import read_settings
from oacbf_controller.config.settings import Settings
from oacbf_controller.config.share import share_path
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.solver.task import Task
from oacbf_sim.simulator import controller_for
from oacbf_sim.suites import TUNING_SEED, make_scene

BENCHMARKED = ("unicycle", "quad2d", "quad3d", "bicycle")
SHIPPED = sorted(path.stem for path in MODELS.glob("*") if "barriernet" not in path.name)
UNICYCLE = MODELS / "bases.safetensors"
X, GOAL = np.array([0.0, 0.0, 0.1, 0.6]), np.array([8.0, 0.0])
DISCS = np.array([[4, 1.2, 0.4, 0, 0], [3, -1.6, 0.3, 0, 0], [6, 0.3, 0.5, 0, 0]], dtype=float)


def graph_of(x=X, discs=DISCS, goal=GOAL):
    return build_graph(controller_for(Settings()), x, Obstacles(discs), goal, shared=True)


def predict(*situation, **named):
    gains = candidate_gains(controller_for(Settings()).robot)[None]
    return np.array(
        predict_graphs(load_model(UNICYCLE).weights, graph_of(*situation, **named), gains)
    )


def ungated(model, **changes):
    wide = [(-1e30, 1e30)] * len(model.description.support)
    return model._replace(
        description=model.description.model_copy(update={"support": wide, **changes})
    )


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_fits_its_robot_and_covers_fresh_trajectories(name):
    model, system = load_model(MODELS / f"{name}.safetensors"), name.removesuffix("-fc")
    settings = Settings(system="omni" if model.is_shared else system)
    assert model.can_read(problem := controller_for(settings).problem)
    assert model.misfits(problem) == []
    count, robot = (
        20 if name == "vtol" else 250,
        None if model.is_shared else settings.model_dump_json(),
    )
    shard = make_shard(Job(robot, 2024, "check", 0, count, ungated(model, threshold=1e30)))
    scores = trajectory_scores(model.weights, shard)
    error = np.sqrt(0.95 * 0.05 * (1 / count + 1 / model.description.calibration["trajectories"]))
    assert np.mean(scores <= model.description.threshold) == pytest.approx(0.95, abs=3.3 * error)


@pytest.mark.parametrize(
    "preset", ["turtlebot3", "turtlebot3_waffle", "turtlebot4", "jackal", "omni"]
)
def test_the_family_s_model_fits_every_preset(preset):
    settings = read_settings(share_path("config", f"{preset}.yaml"))
    assert model_path(settings) == UNICYCLE
    assert make_adapter(settings, make_controller(settings)).notice is None


def test_the_names_of_released_models_still_find_one():
    assert {model_path(Settings(model=name)) for name in ("unicycle", "turtlebot3")} == {UNICYCLE}
    assert model_path(Settings(model="unicycle-fc")).is_file()


def test_a_wall_of_small_discs_leaves_edges_for_what_else_is_near():
    wall = [(x, 0.6, 0.03, 0, 0) for x in np.arange(-2, 2, 0.05)]
    edges = graph_of(discs=np.array([*wall, (3, -0.2, 0.4, 0, 0)])).edges[0]
    assert edges[:, 7].max() == pytest.approx(0.4)
    assert edges[1, 6] == pytest.approx(0.27, abs=1e-3)


@pytest.mark.parametrize("count", [0, 3, 40])
def test_the_order_of_the_obstacles_does_not_matter(count):
    rng = np.random.default_rng(count)
    discs = rng.uniform([1, -4, 0.1, -0.2, -0.2], [9, 4, 0.4, 0.2, 0.2], (count, 5))
    expected = predict(discs=discs)
    assert np.isfinite(expected).all()
    assert predict(discs=rng.permutation(discs)) == pytest.approx(expected, abs=1e-5)


def test_moving_and_turning_the_whole_scene_changes_nothing():
    def moved(point):
        turned = (point @ [1, 1j]) * np.exp(2j) + complex(5e5, 5e6)
        return np.stack([turned.real, turned.imag], axis=-1)

    x = np.array([*moved(X[:2]), X[2] + 2, X[3]])
    discs = np.hstack([moved(DISCS[:, :2]), DISCS[:, 2:]])
    assert predict(x, discs, moved(GOAL)) == pytest.approx(predict(), abs=1e-4)


def test_inference_equals_torch_s_own_layers():
    torch = pytest.importorskip("torch")
    weights = {name: torch.tensor(w) for name, w in load_model(UNICYCLE).weights.items()}
    graph = Graphs._make(torch.tensor(part[0]) for part in in_own_units(graph_of()))

    def perceptron(name, values, member=...):
        for layer in range(sum(key.startswith(name) for key in weights) // 2):
            weight, bias = (weights[f"{name}.{layer}.{k}"][member] for k in ("weight", "bias"))
            values = torch.nn.functional.linear(
                values.relu() if layer else values, weight.T, bias[0]
            )
        return values

    own, edges = graph.own / weights["scale.own"], graph.edges / weights["scale.edges"]
    encoded = torch.stack([perceptron("edge", torch.cat([own, edge])) for edge in edges])
    heads = perceptron("attention", encoded).softmax(0).T
    pooled = [head @ part for head, part in zip(heads, encoded.chunk(4, 1), strict=True)]
    gains = torch.tensor(candidate_gains(controller_for(Settings()).robot), dtype=torch.float32)
    scaled = (gains.log() - weights["scale.gains"][0]) / weights["scale.gains"][1]
    mean, deviation = predict()[:, :, 0]
    for member in range(3):
        context = perceptron("trunk", torch.cat([own, edges[0], *pooled]), member)
        out = perceptron("member", torch.cat([context.expand(len(gains), -1), scaled], 1), member)
        assert mean[member] == pytest.approx(out[:, :2].numpy(), abs=1e-4)
        assert deviation[member] == pytest.approx(
            0.02 + 1.48 * (out[:, 2:] - 2).sigmoid().numpy(), abs=1e-4
        )


def rejected_share(system, model, kind):
    """Of the candidates whose inner safe set holds a state, with the range test off."""
    controller, rng, counts = (
        controller_for(Settings(system=system)),
        np.random.default_rng(0),
        np.zeros(2),
    )
    robot, screen = controller.robot, Screen(controller, model)
    for seed in range(60):
        scene = make_scene(robot, "dense", TUNING_SEED + seed)
        x, discs = scene.start_state(robot), scene.obstacles.after(0)
        if kind == "fast robot":  # away from the discs, so that the sets hold the state
            x[robot._speeds[0]] = rng.uniform(10, 30) * (1 if robot.heading else -1)
            x[2] += np.pi * bool(robot.heading)
        elif kind == "fast discs":
            discs.velocities[:, 0] = rng.uniform(10, 30, len(discs))
        elif kind == "huge disc":
            discs.rows[0, :3] = (radius := rng.uniform(10, 100)) + 1, 0, radius
        scores = screen.score(x, discs, scene.waypoints[0, :2])
        counts += scores.certain.sum(), scores.inside.sum()
    return 1 - counts[0] / counts[1]


@pytest.mark.parametrize("system", BENCHMARKED)
def test_the_divergence_alone_rejects_states_far_outside_the_training_data(system):
    model = ungated(load_model(model_path(Settings(system=system))))
    assert rejected_share(system, model, "usual") < 0.1
    for kind in ("fast robot", "fast discs", "huge disc"):
        assert rejected_share(system, model, kind) >= 0.9, kind
    assert rejected_share(system, ungated(model, threshold=1e30), "fast robot") == 0


def test_the_network_s_method_takes_the_verified_gain_that_loses_least_time():
    settings = Settings(method="oacbf-net")
    controller, task = make_controller(settings), Task.waypoints(GOAL, 0.3)
    discs = Obstacles.checked([(2.2, 0.1, 0.5)])
    screen = Screen(controller, load_model(UNICYCLE))
    scores = screen.score(X, discs, GOAL)
    assert 1 < scores.verified.sum() < scores.inside.sum()
    best = screen.gains[scores.verified][scores.time_lost[scores.verified].argmin()]
    decision = make_adapter(settings, controller)._decide(X, discs, task)
    assert (decision.schedule.gains, decision.verified) == (tuple(best), "network")


def test_the_risk_limit_is_lowered_until_few_failures_pass(tmp_path):
    weights = dict(load_model(MODELS / "bicycle.safetensors").weights)
    weights["member.3.bias"] = weights["member.3.bias"] - np.float32([1.6, 0, 0, 0])  # too hopeful
    shard = make_shard(Job(Settings(system="bicycle").model_dump_json(), 1, "validation", 0, 100))
    np.savez(path := tmp_path / "shard.npz", format_version=2, **shard._asdict())
    limit = risk_limit(weights, 1e30, [path])
    passed = [validate(weights, 1e30, each, [path])["failing_passed"] for each in (limit, 1.0)]
    assert limit < 1
    assert passed[0] < passed[1] / 2


def test_a_model_of_format_1_predicts_what_it_did():
    stored = Path(__file__).parents[1] / "released/stored"
    controller = make_controller(Settings(system=str(stored / "hovercraft.py")))
    x = np.linspace(0.1, 0.5, len(controller.robot.states))
    graph = build_graph(controller, x, Obstacles(DISCS), GOAL, shared=False)
    weights = load_model(stored / "hovercraft.safetensors").weights
    found = np.array(predict_graphs(weights, graph, np.array([[[0.2, 0.1]]])))[:, 0].ravel()
    assert found == pytest.approx(
        [0.42022, 1.32969, 0.57182, 1.22567], abs=1e-4
    )  # by commit 34c85b5's own code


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
    "newer": (lambda p: rewritten(p, format_version=3), "upgrade oacbf"),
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
    settings = Settings(radius=0.7, limits={"v": (-1, 2.5)}, horizon=8)
    controller = make_controller(settings)
    notice = make_adapter(settings, controller).notice
    assert all(
        word in notice
        for word in ("radius (0.1 to 0.6 m)", "top speed", "horizon", "oacbf train unicycle")
    )
    with pytest.raises(InputError, match="the model is for 'quad2d'"):
        make_adapter(settings.updated(model="quad2d"), controller)
