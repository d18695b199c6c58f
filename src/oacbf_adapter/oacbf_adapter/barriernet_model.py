"""BarrierNet's network: what it sees, what it computes, and its file.

A shared encoder reads each of the five nearest obstacles and gives that obstacle's gains. A head
reads the pooled encodings and the robot's state, and gives a residual on the nominal input.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from oacbf_controller.barriers.chains import time_derivative
from oacbf_controller.config.files import write_atomically
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot, Target
from oacbf_controller.robots.symbolic import obstacle_barrier, system_of

FORMAT = 1
KIND = "barriernet"
NEAREST = 5
TOP_GAIN = 4.0
SLACK_WEIGHT = 1e4
_FAR = 5.0  # m; features saturate here, so that the network never sees a distance it has not met


class Observation(NamedTuple):
    """One control step's data; in training each field has a leading batch axis.

    Obstacle i's constraint is `input_gradients[i] @ u + offset(terms[i], gains[i]) >= 0`.
    """

    features: Any  # (NEAREST, 5): x, y and bearing in the robot's frame, clearance, speed
    context: Any  # the goal in the robot's frame, and the states other than its pose
    nominal: Any  # (m,)
    terms: Any  # (NEAREST, order + 1): h and its derivatives along the drift
    input_gradients: Any  # (NEAREST, m)
    present: Any  # (NEAREST,): 0 where the scene has fewer obstacles


class Observer:
    """Turns a state, a waypoint and the obstacles into an `Observation`."""

    def __init__(self, robot: Robot) -> None:
        self._function = _observation(robot)
        self._buffer, self._evaluate = self._function.buffer()
        self._given = [np.zeros(len(robot.states)), np.zeros(3), np.zeros((NEAREST, 5))]
        self._found = [np.zeros(self._function.size_out(i)[::-1]) for i in range(5)]
        for index, array in enumerate(self._given):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self._found):
            self._buffer.set_res(index, array.reshape(-1).data)

    def __call__(self, x: np.ndarray, goal: np.ndarray, obstacles: Obstacles) -> Observation:
        nearest = obstacles.rows[np.argsort(obstacles.gaps(x), kind="stable")[:NEAREST]]
        state, target, discs = self._given
        state[:], target[:] = x, goal[:3]
        discs[: len(nearest)], discs[len(nearest) :] = nearest, (x[0] + _FAR, x[1], 0, 0, 0)
        self._evaluate()
        features, context, nominal, terms, input_gradients = (array.copy() for array in self._found)
        present = (np.arange(NEAREST) < len(nearest)).astype(float)
        return Observation(features, context[0], nominal[0], terms, input_gradients, present)


def layer_shapes(robot: Robot) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each layer."""
    context = len(robot.states) - bool(robot.heading)
    return {
        "encode1": (5, 256),
        "encode2": (256, 64),
        "gains": (64, robot.tuning.order),
        "steer1": (64 + context + len(robot.inputs), 64),
        "steer2": (64, len(robot.inputs)),
    }


def half_range(robot: Robot) -> np.ndarray:
    """The unit of each input's residual and error."""
    return (robot.input_max - robot.input_min) / 2


def input_costs(robot: Robot) -> np.ndarray:
    """The QP's weight on each input, which is that of the plain CBF-QP."""
    return np.array(robot.tuning.input_weights or half_range(robot) ** -2, dtype=float)


def forward(
    weights: dict[str, Any], seen: Observation, rest: Any, unit: Any, xp: Any = np
) -> tuple[Any, Any]:
    """The reference input and each obstacle's gains. `xp` is NumPy or torch."""

    def layer(name: str, values: Any) -> Any:
        return values @ weights[f"{name}.weight"] + weights[f"{name}.bias"]

    codes = layer("encode2", layer("encode1", seen.features).clip(min=0)).clip(min=0)
    gains = TOP_GAIN * (1 + xp.tanh(layer("gains", codes) / 2)) / 2  # a sigmoid
    pooled = (codes * seen.present[..., None]).sum(-2) / NEAREST
    summary = xp.concatenate([pooled, seen.context, (seen.nominal - rest) / unit], -1)
    return seen.nominal + unit * layer("steer2", layer("steer1", summary).clip(min=0)), gains


def offsets(terms: Any, gains: Any) -> Any:
    """The chain's last barrier at zero input: (d/dt + gain_r) ... (d/dt + gain_1) h."""
    for order in range(gains.shape[-1]):
        terms = terms[..., 1:] + gains[..., order, None] * terms[..., :-1]
    return terms[..., 0]


def save_weights(
    path: Path, robot: Robot, weights: dict[str, np.ndarray], provenance: dict[str, Any]
) -> None:
    """One safetensors file, with its format, its robot and how it was made as metadata."""
    about = {"kind": KIND, "format": str(FORMAT), "system": robot.name}
    tensors = {name: np.ascontiguousarray(value, np.float32) for name, value in weights.items()}
    write_atomically(path, save(tensors, {**about, "provenance": json.dumps(provenance)}))


def load_weights(path: Path, robot: Robot, retrain: str) -> dict[str, np.ndarray]:
    """The weights in a file, once it is found to be a BarrierNet for this robot."""

    def refuse(problem: str) -> InputError:
        return InputError(f"{path}: {problem}; make one with: {retrain}")

    if not path.is_file():
        raise refuse("there is no such BarrierNet model")
    expected: dict[str, tuple[int, ...]] = {}
    for name, shape in layer_shapes(robot).items():
        expected |= {f"{name}.weight": shape, f"{name}.bias": shape[1:]}
    try:
        with safe_open(path, "np") as file:
            about = file.metadata() or {}
            shapes = {name: tuple(file.get_slice(name).get_shape()) for name in list(file.keys())}
            if about.get("kind") != KIND:
                raise refuse("not a BarrierNet model")
            if about.get("format") != str(FORMAT):
                raise refuse(f"format {about.get('format')!r} is not one that this release reads")
            if about.get("system") != robot.name or shapes != expected:
                raise refuse(f"the model is for {about.get('system')!r} with other settings")
            weights = {name: file.get_tensor(name).astype(float) for name in expected}
    except (SafetensorError, OSError, TypeError):
        raise refuse("not a whole safetensors file") from None
    if not all(np.isfinite(value).all() for value in weights.values()):
        raise refuse("the weights are not finite")
    return weights


def _observation(robot: Robot) -> ca.Function:
    x, goal = ca.SX.sym("x", len(robot.states)), ca.SX.sym("goal", 3)
    discs = ca.SX.sym("discs", 5, NEAREST)
    angle = x[robot.states.index(robot.heading)] if robot.heading else ca.SX(0)
    local = _local_frame(x, angle)
    velocity = robot.flow(x, ca.SX(robot.rest_input))[:2]
    speed, facing = ca.norm_2(velocity), 0 if robot.heading else ca.atan2(velocity[1], velocity[0])
    lie, features, chains = _lie_terms(robot), [], []
    for disc in ca.horzsplit(discs):
        place = local(disc)
        bearing = ca.atan2(place[1], place[0]) - facing
        gap = ca.fmin(ca.norm_2(disc[:2] - x[:2]) - disc[2] - robot.radius, _FAR)
        features.append(ca.vertcat(place, ca.atan2(ca.sin(bearing), ca.cos(bearing)), gap, speed))
        chains.append(lie(x, disc))
    others = [x[i] for i, name in enumerate(robot.states) if i >= 2 and name != robot.heading]
    target = Target(goal[0], goal[1], goal[2], robot.cruise_speed)
    nominal = robot.nominal(robot.named_state(x), target) or []
    outputs = [
        ca.horzcat(*features),
        ca.vertcat(local(goal), *others),
        ca.fmin(ca.fmax(ca.vertcat(*nominal), robot.input_min), robot.input_max),
        *(ca.horzcat(*parts) for parts in zip(*chains, strict=True)),
    ]
    return ca.Function("observe", [x, goal, discs], [ca.densify(value) for value in outputs])


def _lie_terms(robot: Robot) -> ca.Function:
    """(x, obstacle) -> (L_f^k h for k = 0..r, L_g L_f^(r-1) h)."""
    system, disc = system_of(robot), ca.SX.sym("obstacle", 5)
    barrier = obstacle_barrier(robot, disc, robot.radius + robot.margin)
    terms = [barrier.value(system.x, 0.0)]
    for _ in range(robot.tuning.order):
        terms.append(time_derivative(system, barrier, terms[-1]))
    outputs = [ca.vertcat(*terms), ca.densify(ca.gradient(terms[-1], system.u))]
    return ca.Function("lie", [system.x, disc], ca.substitute(outputs, [system.u], [0 * system.u]))


def _local_frame(x: ca.SX, angle: ca.SX) -> Callable[[ca.SX], ca.SX]:
    def local(point: ca.SX) -> ca.SX:
        dx, dy = point[0] - x[0], point[1] - x[1]
        cos, sin = ca.cos(angle), ca.sin(angle)
        shrink = _FAR / ca.fmax(ca.hypot(dx, dy), _FAR)
        return shrink * ca.vertcat(cos * dx + sin * dy, cos * dy - sin * dx)

    return local
