"""Fits the encoder and the ensemble in torch. A restart goes on from the last epoch."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save

from oacbf_adapter.graph import Graphs
from oacbf_adapter.model import FORMAT_VERSION
from oacbf_adapter.network import MEMBERS, Prediction, forward, in_own_units, weight_shapes
from oacbf_adapter.training.augmentation import carried, far_away, far_labels, jittered, usual_sizes
from oacbf_adapter.training.labels import PENALTY, targets
from oacbf_adapter.training.shards import Shard, read_shard
from oacbf_controller.config.files import write_atomically

_BATCH = 192
_FAR_IN_A_BATCH = 6
_SORTED_TOGETHER = 4  # batches that are sorted by their edges, so that they need less padding
_PEAK_RATE = 4e-3
_RANKING = 4.0  # weight of the error in the differences between a situation's gains
_FAILING = 40  # the most that a failing rollout weighs; a good driver meets few
_SHARDS_IN_MEMORY = 600
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")

Tensors = dict[str, torch.Tensor]


def _load_examples(paths: Sequence[Path]) -> Shard:
    shard = Shard(*map(np.concatenate, zip(*map(read_shard, paths), strict=True)))
    return shard._replace(labels=targets(shard.labels))


def _initial_weights(encoder: str, examples: Shard, seed: int) -> Tensors:
    """Random layers, and input scales that are measured on these examples."""
    rng, logs = np.random.default_rng(seed), np.log(examples.gains)
    graphs = in_own_units(Graphs._make(part[:: len(logs) // 5000 + 1] for part in examples.graphs))
    shapes = weight_shapes(encoder, graphs.own.shape[1], logs.shape[2], FORMAT_VERSION)
    weights = {
        name: rng.normal(0, math.sqrt(1 / shape[-2]), shape) * name.endswith("weight")
        for name, shape in shapes.items()
        if not name.startswith("scale")
    }
    weights["member.0.weight"][:, -logs.shape[2] :] *= 4  # a few gains beside a wide context
    for name, values in (("own", graphs.own), ("edges", graphs.edges[graphs.present])):
        weights[f"scale.{name}"] = np.maximum(np.sqrt(np.mean(values**2, axis=0)), 0.05)
    weights["scale.gains"] = np.array([logs.mean(), max(logs.std(), 0.05)])
    return {
        name: torch.tensor(values, dtype=torch.float32, requires_grad=not name.startswith("scale"))
        for name, values in weights.items()
    }


def _loss(prediction: Prediction, labels: torch.Tensor, failing: int) -> torch.Tensor:
    """The Gaussian NLL times the deviation, so that easy examples do not drown the hard ones.

    Only differences between gains decide which is chosen, so their error is added.
    """
    known, deviation = labels.isfinite(), prediction.deviation
    error = (labels.nan_to_num() - prediction.mean) * known
    weight = known * (1 + (failing - 1) * (labels[..., :1] == PENALTY))
    likelihood = deviation.detach() * weight * ((error / deviation) ** 2 / 2 + deviation.log())
    timed = known[..., 1]
    usual = error[..., 1].sum(-1, keepdim=True) / timed.sum(-1, keepdim=True).clamp(min=1)
    ranking = (error[..., 1] - usual) * timed
    loss: torch.Tensor = likelihood.mean() + _RANKING * (ranking**2).mean()
    return loss


def _rate(share: float) -> float:
    """One cycle: up over the first twentieth, then down in a line."""
    return _PEAK_RATE * min(0.02 + 20 * share, 1.001 - share)


class Fit:
    """One network's training on the shards at `paths`. `sideways` is as `jittered` takes it."""

    def __init__(
        self, encoder: str, paths: Sequence[Path], seed: int, sideways: list[int] | None
    ) -> None:
        count = math.ceil(len(paths) / _SHARDS_IN_MEMORY)
        self._groups = [tuple(paths[first::count]) for first in range(count)]
        self._load = lru_cache(maxsize=1)(_load_examples)
        self._seed, self._sideways = seed, sideways
        examples = self._load(self._groups[0])
        self._sizes = usual_sizes(examples.graphs)
        self._slopes = carried(examples.graphs)
        failed = np.mean(examples.labels[..., 0] == PENALTY)
        # All the failures weigh no more than all the rest.
        self._failing = int(np.clip(round((1 - failed) / max(failed, 1e-9)), 1, _FAILING))
        self._weights = _initial_weights(encoder, examples, seed)
        self._learned = {name: w for name, w in self._weights.items() if w.requires_grad}
        self._optimiser = torch.optim.AdamW(
            self._learned.values(), betas=(0.9, 0.99), weight_decay=0.05, fused=True
        )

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
                    _loss(prediction, labels, self._failing).backward()  # type: ignore[no-untyped-call]
                    torch.nn.utils.clip_grad_norm_(self._learned.values(), 1.0, foreach=True)
                    self._optimiser.step()
                self._save(checkpoint, epoch + 1)
                report(epoch + 1)
        finally:
            torch.set_num_threads(threads)
        return {name: w.detach().numpy().copy() for name, w in self._weights.items()}

    def _batches(self, epoch: int) -> Iterator[tuple[float, Graphs, torch.Tensor, torch.Tensor]]:
        rng = np.random.default_rng([self._seed, epoch])
        for done, group in enumerate(rng.permutation(len(self._groups))):
            examples = self._load(self._groups[group])
            count, edges = len(examples.gains), examples.present.sum(axis=1)
            order = rng.permutation(count)
            order = order[
                np.lexsort((edges[order], np.arange(count) // (_SORTED_TOGETHER * _BATCH)))
            ]
            batches = np.array_split(order, math.ceil(count / _BATCH))
            for number, which in enumerate(rng.permutation(len(batches))):
                share = (done + number / len(batches)) / len(self._groups)
                yield share, *self._batch(examples, rng.permutation(batches[which]), rng)

    def _batch(
        self, examples: Shard, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[Graphs, torch.Tensor, torch.Tensor]:
        """Inputs, gains and each member's labels. The first few examples are made far-fetched."""
        far = len(rows) * _FAR_IN_A_BATCH // _BATCH
        own, edges, present, units, gains, labels, _ = (part[rows] for part in examples)
        most = present.sum(axis=1).max()
        graphs = jittered(
            Graphs(own, edges[:, :most], present[:, :most], units), self._sideways, rng
        )
        graphs.own[:far], graphs.edges[:far] = far_away(
            Graphs._make(p[:far] for p in graphs), self._sizes, self._slopes, rng
        )[:2]
        labels = np.repeat(labels[None], MEMBERS, axis=0)
        labels[:, :far] = far_labels(labels[:, :far].shape, rng)
        batch = Graphs._make(map(torch.from_numpy, in_own_units(graphs)))
        return batch, torch.from_numpy(gains), torch.from_numpy(labels)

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
