import numpy as np
import pytest
from safetensors.numpy import load_file, save_file
from scipy.optimize import minimize

from oacbf._cli import invoke
from oacbf_adapter import barriernet_model as network
from oacbf_adapter.methods import make_controller
from oacbf_adapter.model import model_path
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.solver.task import Task
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import simulate

SETTINGS = Settings(system="unicycle", method="barriernet")


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


def test_the_qp_layer_finds_the_optimum_and_its_gradient(torch):
    from oacbf_adapter.training.barriernet import solve_softly

    rng = np.random.default_rng(0)
    weights = np.array([1.0, 4.0])
    data = [rng.normal(size=shape) for shape in ((8, 2), (8, 5, 2), (8, 5))]

    def layer(reference, input_gradients, offsets):
        return solve_softly(reference, torch.tensor(weights), input_gradients, offsets)

    def cost(u, reference, input_gradients, offsets):
        slack = np.minimum(input_gradients @ u + offsets, 0)
        return weights @ (u - reference) ** 2 + network.SLACK_WEIGHT * slack @ slack

    tensors = [torch.tensor(array, requires_grad=True) for array in data]
    for found, *problem in zip(layer(*tensors).detach().numpy(), *data, strict=True):
        best = minimize(cost, problem[0], tuple(problem), tol=1e-10)
        np.testing.assert_allclose(found, best.x, atol=1e-3)
    assert torch.autograd.gradcheck(layer, tensors, atol=1e-4, fast_mode=True)


def test_numpy_inference_equals_torch(torch):
    robot = make_controller(SETTINGS).robot
    weights = network.load_weights(model_path(SETTINGS, "barriernet"), robot, "")
    discs = Obstacles.checked([(2, 0.3, 0.4), (1, -1, 0.2)])
    seen = network.Observer(robot)(np.array([0, 0, 0.2, 0.5]), np.array([5.0, 0, 0]), discs)
    scales = robot.rest_input, network.half_range(robot)
    theirs = network.forward(
        {name: torch.tensor(value) for name, value in weights.items()},
        network.Observation(*(torch.tensor(field)[None] for field in seen)),
        *map(torch.tensor, scales),
        torch,
    )
    for ours, batch in zip(network.forward(weights, seen, *scales), theirs, strict=True):
        np.testing.assert_allclose(ours, batch[0].numpy(), atol=1e-10)


def test_ok_means_that_the_barrier_and_the_limits_hold():
    controller, rng = make_controller(SETTINGS), np.random.default_rng(1)
    clearance, statuses = controller.robot.radius + controller.robot.margin, set()
    for _ in range(200):
        theta, v, distance = rng.uniform([-1, 0, 0.85], [1, 1, 3])
        discs = Obstacles.checked([(distance, 0, 0.5)])
        command = controller.step(np.array([0, 0, theta, v]), discs, Task.waypoints([[6, 0]], 0.3))
        (a, omega), (first, second) = command.input, command.gains
        h = distance**2 - (0.5 + clearance) ** 2
        rate = -2 * distance * v * np.cos(theta)
        bend = 2 * v**2 - 2 * distance * (a * np.cos(theta) - v * omega * np.sin(theta))
        holds = bend + (first + second) * rate + first * second * h >= -1e-5
        assert np.abs(command.input).max() <= 0.5
        assert (command.status == "ok") == (holds and v + 0.05 * a <= 1 + 1e-6)
        statuses.add(command.status)
    assert statuses == {"ok", "infeasible"}


def test_a_cut_foreign_or_later_file_is_refused(tmp_path):
    shipped = model_path(SETTINGS, "barriernet")
    (tmp_path / "cut").write_bytes(shipped.read_bytes()[:-100])
    save_file({"w": np.zeros(2)}, tmp_path / "foreign")
    save_file(load_file(shipped), tmp_path / "later", {"kind": "barriernet", "format": "2"})
    cases = {
        tmp_path / "absent": "no such",
        tmp_path / "cut": "not a whole safetensors file",
        tmp_path / "foreign": "not a BarrierNet",
        tmp_path / "later": "format '2'",
        model_path(Settings(system="bicycle"), "barriernet"): "the model is for 'bicycle'",
    }
    for path, message in cases.items():
        with pytest.raises(InputError, match=f"{message}.*oacbf imitate unicycle"):
            make_controller(SETTINGS.updated(model=str(path)))


def test_a_tiny_training_gives_a_model_that_drives(torch, tmp_path):
    path = tmp_path / "tiny.safetensors"
    assert invoke(["imitate", "unicycle", "--scenes=4", "--steps=5", f"--out={path}"]) == 0
    assert load_file(path)["gains.weight"].any()  # the gradient came through the QP
    scene = Scene("open", "unicycle", {}, np.array([[2.0, 0], [4, 1]]), NO_OBSTACLES)
    run = simulate(scene, SETTINGS.updated(model=str(path)))
    assert run.outcome == "reached"
