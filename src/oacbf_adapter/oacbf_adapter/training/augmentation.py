"""Changes to a batch of examples: mirror images, noise, and states that no robot meets."""

import numpy as np

from oacbf_adapter.graph import BARRIERS, OFFSET, RADIUS, VELOCITY, Graphs
from oacbf_adapter.network import MEMBERS

_NOISE = 0.005
_FAR = (1.5, 40.0)  # times an input's usual bound in the data
_USUAL = 99.5  # percentile; a few training trips run away
_FAR_MEANS, _FAR_DEVIATION = np.linspace(-1, 3, MEMBERS), 0.25


def jittered(graphs: Graphs, sideways: list[int] | None, rng: np.random.Generator) -> Graphs:
    """With noise, and half of them mirrored. `sideways` are own features that then change sign.

    It is None for a robot that is not known to be the same on both sides.
    """
    own, edges = (
        values * (1 + _NOISE * (rng.random(values.shape, dtype=np.float32) * 4 - 2))
        for values in graphs[:2]
    )
    if sideways is not None:
        signs = rng.choice(np.array([-1, 1], np.float32), (len(own), 1))
        own[:, sideways] *= signs
        edges[..., [OFFSET.start + 1, VELOCITY.start + 1]] *= signs[..., None]
    return graphs._replace(own=own, edges=edges)


def far_labels(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """What each member is taught far from the data, (members, examples, gains, 2): to disagree.

    Members that only ever see the data agree beyond it too. This is a noise contrastive prior
    (Hafner, Tran, Lillicrap, Irpan and Davidson, arXiv 1807.09289). All get the same deviation,
    since between very unequal ones the divergence is low wherever the means lie.
    """
    return rng.normal(_FAR_MEANS[:, None, None, None], _FAR_DEVIATION, shape)


def usual_sizes(graphs: Graphs) -> np.ndarray:
    """A bound on nearly all values of each own feature, and then of each of an edge's."""
    parts = graphs.own, graphs.edges[graphs.present]
    return np.hstack([np.percentile(np.abs(part), _USUAL, axis=0) for part in parts]).clip(0.1)


def carried(graphs: Graphs) -> np.ndarray:
    """How every edge's velocity changes with each of the robot's own features, (features, 2)."""
    return np.asarray(np.linalg.lstsq(graphs.own, graphs.edges[:, 0, VELOCITY], rcond=1e-3)[0])


def far_away(
    graphs: Graphs, sizes: np.ndarray, slopes: np.ndarray, rng: np.random.Generator
) -> Graphs:
    """Each with one or more inputs far beyond `sizes`, which are the `usual_sizes`.

    Most of the robot's changes reach the edges by `slopes`, which are `carried`. Otherwise the
    members would learn to spot graphs that contradict themselves, and pass a robot that is fast.
    """
    own, edges, count = graphs.own.copy(), graphs.edges.copy(), graphs.own.shape[1]
    places = [*range(count), count + VELOCITY.start, count + VELOCITY.start + 1, count + RADIUS]
    for row, present in enumerate(graphs.present.sum(axis=1)):
        of_edges = present > 1 and rng.random() < 0.5
        among = places[count:] if of_edges or not count else places[:count]
        for place in rng.choice(among, rng.integers(1, 3)):
            value = sizes[place] * _FAR[0] * (_FAR[1] / _FAR[0]) ** rng.random()
            value *= 1 if place == places[-1] else rng.choice([-1, 1])
            if place < count:
                change = (value - own[row, place]) * (rng.random() < 0.8)
                edges[row, :present, VELOCITY] += change * slopes[place]
                own[row, place] = value
            else:
                some = (
                    rng.integers(1, present) if present > 1 and rng.random() < 0.5 else slice(None)
                )
                edges[row, some, place - count] = value
        if rng.random() < 0.5:  # the barriers would be anywhere too
            edges[row, 1:, BARRIERS] *= rng.uniform(-2.5, 2.5, (edges.shape[1] - 1, 1))
    return graphs._replace(own=own, edges=edges)
