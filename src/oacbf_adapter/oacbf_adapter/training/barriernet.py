"""Train BarrierNet, through a differentiable QP, to imitate CBF-QP runs that reached the goal."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from oacbf_adapter import barriernet_model as network
from oacbf_adapter.barriernet_model import SLACK_WEIGHT, Observation, Observer
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import DT, Robot

_BATCH = 256
_HELD_OUT = 0.1
_SAMPLES_IN_A_RUN = 60


class Demonstration(NamedTuple):
    """A teacher's run to one goal: k + 1 states, k inputs, and the obstacles at its start."""

    states: np.ndarray
    inputs: np.ndarray
    goal: np.ndarray
    obstacles: Obstacles


def solve_softly(
    reference: torch.Tensor,
    weights: torch.Tensor,
    input_gradients: torch.Tensor,
    offsets: torch.Tensor,
) -> torch.Tensor:
    """argmin |u - reference|^2_weights + SLACK_WEIGHT |s|^2 with G u + offsets + s >= 0.

    G is `input_gradients`.
    The optimum solves the linear system of the rows that it violates. With so few rows, every
    subset is tried, and the best one's system is solved again for its gradient.
    """

    def solve(active: torch.Tensor) -> torch.Tensor:
        pull = SLACK_WEIGHT * (input_gradients * active[..., None]).mT
        right = weights * reference - (pull @ offsets[..., None])[..., 0]
        return torch.linalg.solve(torch.diag(weights) + pull @ input_gradients, right[..., None])[
            ..., 0
        ]

    with torch.no_grad():
        subsets = reference.new_tensor(list(product((0.0, 1.0), repeat=offsets.shape[-1])))
        tries = solve(subsets[:, None])
        slack = ((input_gradients @ tries[..., None])[..., 0] + offsets).clip(max=0)
        costs = (weights * (tries - reference) ** 2).sum(-1) + SLACK_WEIGHT * (slack**2).sum(-1)
    return solve(subsets[costs.argmin(0)])


def train(
    robot: Robot,
    demonstrations: Sequence[Demonstration],
    path: Path,
    steps: int,
    provenance: dict[str, Any],
) -> dict[str, Any]:
    """Fit the network, write it to `path`, and return the provenance that was stored with it.

    Errors are mean squares in units of each input's half range, on runs that were held out.
    """
    generator = torch.Generator().manual_seed(0)
    split = max(1, int(_HELD_OUT * len(demonstrations)))
    held_out = _samples(robot, demonstrations[:split])
    seen, targets = _samples(robot, demonstrations[split:])
    rest, half = (torch.tensor(a) for a in (robot.rest_input, network.half_range(robot)))
    costs = torch.tensor(network.input_costs(robot))
    weights = _initial_weights(robot, provenance["teacher_gain"], generator)

    def loss(batch: Observation, wanted: torch.Tensor) -> torch.Tensor:
        reference, gains = network.forward(weights, batch, rest, half, torch)
        offsets = torch.where(batch.present > 0, network.offsets(batch.terms, gains), 1.0)
        inputs = solve_softly(
            reference, costs, batch.input_gradients * batch.present[..., None], offsets
        )
        return (((inputs - wanted) / half) ** 2).mean()

    optimiser = torch.optim.AdamW(weights.values())
    rates = torch.optim.lr_scheduler.OneCycleLR(optimiser, 2e-3, total_steps=steps + 1)
    for _ in range(steps):
        rows = torch.randint(len(targets), (_BATCH,), generator=generator)
        optimiser.zero_grad()
        loss(Observation(*(field[rows] for field in seen)), targets[rows]).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
        optimiser.step()
        rates.step()
    with torch.no_grad():
        provenance = {
            **provenance,
            "samples": len(targets),
            "steps": steps,
            "held_out_error": float(loss(*held_out)),
            "nominal_error": float((((held_out[0].nominal - held_out[1]) / half) ** 2).mean()),
        }
    arrays = {name: value.detach().numpy() for name, value in weights.items()}
    network.save_weights(path, robot, arrays, provenance)
    return provenance


def _samples(robot: Robot, runs: Sequence[Demonstration]) -> tuple[Observation, torch.Tensor]:
    observe, rng = Observer(robot), np.random.default_rng(0)
    observations, inputs = [], []
    for run in runs:
        for step in rng.permutation(len(run.inputs))[:_SAMPLES_IN_A_RUN]:
            observations.append(observe(run.states[step], run.goal, run.obstacles.after(step * DT)))
            inputs.append(run.inputs[step])
    fields = (torch.tensor(np.array(field)) for field in zip(*observations, strict=True))
    return Observation(*fields), torch.tensor(np.array(inputs))


def _initial_weights(
    robot: Robot, gain: float, generator: torch.Generator
) -> dict[str, torch.Tensor]:
    """The two output layers start as the teacher: its gain, and no residual."""
    weights = {}
    for name, (inputs, outputs) in network.layer_shapes(robot).items():
        spread = 0.0 if name in ("gains", "steer2") else inputs**-0.5
        noise = torch.randn(inputs, outputs, generator=generator, dtype=torch.float64)
        weights[f"{name}.weight"] = spread * noise
        weights[f"{name}.bias"] = torch.zeros(outputs, dtype=torch.float64)
    weights["gains.bias"] += np.log(gain / (network.TOP_GAIN - gain))
    return {name: value.requires_grad_() for name, value in weights.items()}
