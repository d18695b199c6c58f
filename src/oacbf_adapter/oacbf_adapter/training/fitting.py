"""Fits the encoder and the ensemble in torch. A restart goes on from the last epoch."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save

from oacbf_adapter.graph import Graphs, build_graphs
from oacbf_adapter.network import Prediction, forward, weight_shapes
from oacbf_adapter.training.shards import Shard, read_shard
from oacbf_controller.config.files import write_atomically
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_controller.robots.base import Robot

_BATCH = 256
_PEAK_RATE = 3e-3
_NOISE = 0.03
_SHARDS_IN_MEMORY = 100
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")

Tensors = dict[str, torch.Tensor]


def load_examples(robot: Robot, paths: Sequence[Path]) -> tuple[Graphs, np.ndarray, np.ndarray]:
    """The graph at the start of each trajectory, its gains and its labels."""
    shard = Shard(*map(np.concatenate, zip(*map(read_shard, paths), strict=True)))
    graphs = build_graphs(robot, shard.states[:, 0], Obstacles(shard.obstacles), shard.goals)
    return graphs, shard.gains, shard.labels


def initial_weights(encoder: str, graphs: Graphs, gains: np.ndarray, seed: int) -> Tensors:
    """Random layers, and input scales that are measured on these examples."""
    rng = np.random.default_rng(seed)
    weights = {
        name: rng.normal(0, math.sqrt(1.5 / shape[-2]), shape) * name.endswith("weight")
        for name, shape in weight_shapes(encoder, graphs.own.shape[1], gains.shape[1]).items()
        if not name.startswith("scale")
    }
    for name, values in (("own", graphs.own), ("edges", graphs.edges[graphs.present])):
        weights[f"scale.{name}"] = np.maximum(np.sqrt(np.mean(values**2, axis=0)), 0.05)
    weights["scale.gains"] = np.array([np.log(gains).mean(), max(np.log(gains).std(), 0.05)])
    return {
        name: torch.tensor(values, dtype=torch.float32, requires_grad=not name.startswith("scale"))
        for name, values in weights.items()
    }


def weighted_likelihood(prediction: Prediction, labels: torch.Tensor) -> torch.Tensor:
    """The Gaussian NLL times the deviation, so that easy examples do not drown the hard ones."""
    mean, deviation = prediction
    likelihood = ((labels - mean) / deviation) ** 2 / 2 + deviation.log()
    loss: torch.Tensor = (deviation.detach() * likelihood).mean()
    return loss


def _rate(share: float) -> float:
    """One cycle: up over the first tenth, then down along a cosine."""
    return _PEAK_RATE * min(0.02 + 10 * share, (1 + math.cos(math.pi * share)) / 2 + 1e-3)


class Fit:
    """One network's training on the shards at `paths`."""

    def __init__(self, robot: Robot, encoder: str, paths: Sequence[Path], seed: int) -> None:
        starts = range(0, len(paths), _SHARDS_IN_MEMORY)
        self._groups = [tuple(paths[at : at + _SHARDS_IN_MEMORY]) for at in starts]
        self._load = lru_cache(maxsize=1)(lambda group: load_examples(robot, group))
        self._seed = seed
        self._weights = initial_weights(encoder, *self._load(self._groups[0])[:2], seed)
        self._learned = {name: w for name, w in self._weights.items() if w.requires_grad}
        self._optimiser = torch.optim.AdamW(self._learned.values(), weight_decay=0.02, fused=True)

    def run(
        self, epochs: int, checkpoint: Path, report: Callable[[int], None]
    ) -> dict[str, np.ndarray]:
        """The weights after the last epoch. `report` gets the number of epochs that are done."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # as fast at this size, and the same result on any machine size
        try:
            for epoch in range(self._restore(checkpoint), epochs):
                for share, graphs, gains, labels in self._batches(epoch):
                    self._optimiser.param_groups[0]["lr"] = _rate((epoch + share) / epochs)
                    self._optimiser.zero_grad()
                    prediction = forward(self._weights, graphs, gains, torch)
                    weighted_likelihood(prediction, labels).backward()  # type: ignore[no-untyped-call]
                    torch.nn.utils.clip_grad_norm_(self._learned.values(), 1.0, foreach=True)
                    self._optimiser.step()
                self._save(checkpoint, epoch + 1)
                report(epoch + 1)
        finally:
            torch.set_num_threads(threads)
        return {name: w.detach().numpy().copy() for name, w in self._weights.items()}

    def _batches(self, epoch: int) -> Iterator[tuple[float, Graphs, torch.Tensor, torch.Tensor]]:
        rng = np.random.default_rng([self._seed, epoch])

        def noisy(values: np.ndarray) -> np.ndarray:
            return values * (1 + _NOISE * rng.standard_normal(values.shape, dtype=np.float32))

        for done, group in enumerate(rng.permutation(len(self._groups))):
            graphs, gains, labels = self._load(self._groups[group])
            batches = np.array_split(rng.permutation(len(gains)), math.ceil(len(gains) / _BATCH))
            for number, rows in enumerate(batches):
                parts = noisy(graphs.own[rows]), noisy(graphs.edges[rows]), graphs.present[rows]
                batch = Graphs._make(map(torch.from_numpy, parts))
                share = (done + number / len(batches)) / len(self._groups)
                yield share, batch, torch.from_numpy(gains[rows]), torch.from_numpy(labels[rows])

    def _save(self, path: Path, epochs: int) -> None:
        tensors = {"epochs": torch.tensor(epochs)}
        for name, weight in self._learned.items():
            tensors[name] = weight.detach()
            tensors |= {f"{name}/{key}": self._optimiser.state[weight][key] for key in _MOMENTS}
        write_atomically(path, save(tensors))

    def _restore(self, path: Path) -> int:
        if not path.is_file():
            return 0
        tensors = load_file(path)
        for name, weight in self._learned.items():
            weight.data.copy_(tensors[name])
            self._optimiser.state[weight] = {k: tensors[f"{name}/{k}"].clone() for k in _MOMENTS}
        return int(tensors["epochs"])
