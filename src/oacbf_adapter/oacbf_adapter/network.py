"""The encoder and the probabilistic ensemble, for inference in NumPy.

`forward` is written once, for NumPy and for torch, and takes the array library as an argument.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oacbf_adapter.graph import BARRIERS, EDGE_FEATURES, GAP, OFFSET, RADIUS, VELOCITY, Graphs

ENCODERS = ("gat", "fc")
MEMBERS = 3
DEVIATIONS = (0.02, 1.5)
"""The range of a deviation. Without a cap it would hide disagreement far from the data."""
_EDGE_INPUTS = {1: BARRIERS.start, 2: EDGE_FEATURES + 14}  # by the model's format
_HEADS = 4

Weights = Mapping[str, Any]


class Prediction(NamedTuple):
    """Each member's Gaussian over (safety loss, time lost): both are (members, ..., 2)."""

    mean: Any
    deviation: Any


def _layer_sizes(encoder: str, own: int, gains: int, version: int) -> dict[str, tuple[int, ...]]:
    """The widths of each perceptron. Every member has a `trunk` and a `member` of its own."""
    edge = _EDGE_INPUTS[version]
    attention: dict[str, tuple[int, ...]]
    members: dict[str, tuple[int, ...]]
    if version == 1:
        seen = own + 2 * edge if encoder == "fc" else 16
        attention = {
            "edge": (own + edge, 48, 32),
            "attention": (32, 16, 1),
            "message": (32, 32, 16),
        }
        members = {"member": (seen + gains, 40, 80, 120, 40, 4)}
    else:
        seen = own + edge + (edge if encoder == "fc" else 64)
        attention = {"edge": (own + edge, 64, 64, 64), "attention": (64, _HEADS)}
        members = {"trunk": (seen, 96, 48), "member": (48 + gains, 64, 48, 32, 4)}
    return members if encoder == "fc" else attention | members


def weight_shapes(encoder: str, own: int, gains: int, version: int) -> dict[str, tuple[int, ...]]:
    """Every array of a model. Inputs are divided by the scales, after the gains' log."""
    shapes: dict[str, tuple[int, ...]] = {
        "scale.own": (own,),
        "scale.edges": (_EDGE_INPUTS[version],),
        "scale.gains": (2,),  # the mean and the deviation of the log
    }
    for name, sizes in _layer_sizes(encoder, own, gains, version).items():
        copies = (MEMBERS,) if name in ("trunk", "member") else ()
        for layer in range(len(sizes) - 1):
            shapes[f"{name}.{layer}.weight"] = (*copies, sizes[layer], sizes[layer + 1])
            shapes[f"{name}.{layer}.bias"] = (*copies, 1, sizes[layer + 1])
    return shapes


def in_own_units(graphs: Graphs) -> Graphs:
    """With 14 more numbers an edge: its bearing, and the encounter in the robot's own units."""
    edges, (speed, braking, size) = graphs.edges, graphs.units.T[..., None]
    offset, velocity = (
        edges[..., p.start] + 1j * edges[..., p.start + 1] for p in (OFFSET, VELOCITY)
    )
    towards = offset / (np.abs(offset) + 1e-6)
    approach = -velocity * towards.conj()
    on_course = -offset * velocity.conj() / (np.abs(velocity) + 0.05 * speed)
    on_the_way = offset * towards[:, :1].conj()
    gap, width = np.maximum(edges[..., GAP], 0) + 0.1 * size, edges[..., RADIUS] + size
    ratios = [
        *(gap / size, size / gap, gap * braking / speed**2),
        *(approach.real / speed, np.abs(approach.imag) / speed, 2 * approach.real / gap),
        2 * approach.real * np.abs(approach.real) / (gap * braking),
        *(on_course.imag / width, 2 * (np.abs(on_course.imag) - width) / size),
        *(
            on_the_way.real / size,
            on_the_way.imag / width,
            2 * (np.abs(on_the_way.imag) - width) / size,
        ),
    ]
    more = np.stack([towards.real, towards.imag, *np.arcsinh(ratios)], -1, dtype=np.float32)
    return graphs._replace(edges=np.concatenate([edges, more], -1))


def _relu(values: Any, xp: Any) -> Any:
    return np.maximum(values, 0) if xp is np else values.relu()


def _perceptron(weights: Weights, name: str, values: Any, xp: Any, layer: int = 0) -> Any:
    """From this layer on. One that the model does not have passes its values through."""
    while f"{name}.{layer}.weight" in weights:
        values = _relu(values, xp) if layer else values
        values = values @ weights[f"{name}.{layer}.weight"] + weights[f"{name}.{layer}.bias"]
        layer += 1
    return values


def _context(weights: Weights, graphs: Graphs, xp: Any) -> Any:
    own, scale = graphs.own / weights["scale.own"], weights["scale.edges"]
    edges, (batch, count) = graphs.edges[..., : len(scale)] / scale, graphs.present.shape
    if "edge.0.weight" not in weights:
        nearest = edges[:, 1] * graphs.present[:, 1:2] if count > 1 else 0 * edges[:, 0]
        return xp.concatenate([own, edges[:, 0], nearest], -1)
    repeated = xp.broadcast_to(own[:, None], (batch, count, own.shape[1]))
    pairs = xp.concatenate([repeated, edges], -1).reshape(batch * count, -1)
    encoded = _perceptron(weights, "edge", pairs, xp)
    scores = _perceptron(weights, "attention", encoded, xp).reshape(batch, count, -1, 1)
    scores = xp.where(graphs.present[..., None, None], scores, -np.inf)
    attention = xp.exp(scores - xp.amax(scores, 1)[:, None])
    messages = _perceptron(weights, "message", encoded, xp).reshape(*scores.shape[:3], -1)
    pooled = ((attention * messages).sum(1) / attention.sum(1)).reshape(batch, -1)
    return xp.concatenate([own, edges[:, 0], pooled], -1) if "trunk.0.weight" in weights else pooled


def forward(weights: Weights, graphs: Graphs, gains: Any, xp: Any = np) -> Prediction:
    """For graphs `in_own_units` and C gains for each, (B, C, g). Arrays are float32."""
    context = _perceptron(weights, "trunk", _context(weights, graphs, xp), xp)
    scaled = (xp.log(gains) - weights["scale.gains"][0]) / weights["scale.gains"][1]
    # The first layer is applied in two parts, so that the context's is computed once a graph.
    first, (batch, count, size) = weights["member.0.weight"], gains.shape
    shared = context @ first[:, :-size] + weights["member.0.bias"]
    each = (scaled.reshape(-1, size) @ first[:, -size:]).reshape(MEMBERS, batch, count, -1)
    hidden = (shared[:, :, None] + each).reshape(MEMBERS, batch * count, -1)
    outputs = _perceptron(weights, "member", hidden, xp, 1).reshape(MEMBERS, batch, count, 4)
    share = (1 + xp.tanh(outputs[..., 2:] / 2 - 1)) / 2
    return Prediction(outputs[..., :2], DEVIATIONS[0] + (DEVIATIONS[1] - DEVIATIONS[0]) * share)


def predict(weights: Weights, graphs: Graphs, gains: np.ndarray) -> Prediction:
    """(members, B, C, 2), for graphs as they are built and gains (B, C, g)."""
    return forward(weights, in_own_units(graphs), gains.astype(np.float32))
