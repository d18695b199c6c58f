"""Rates, mean times and paired times, each with a 95 % interval."""

from typing import NamedTuple

import numpy as np
from scipy import special

from oacbf_sim.benchmark.trials import Trial

_TAIL = 0.025


class Estimate(NamedTuple):
    """A value and its interval. One sample gives no interval."""

    value: float
    low: float | None
    high: float | None


class Summary(NamedTuple):
    """A row's figures. `ratio` is its time over the reference's on the `pairs` both reached."""

    trials: int
    fail: Estimate
    reach: Estimate
    time: Estimate | None
    ratio: Estimate | None
    pairs: int
    control_us: float
    guard_share: float | None
    rollout_steps: float
    """That were simulated for a trip, on average."""


def summarise(trials: list[Trial], reference: list[Trial]) -> Summary:
    """The figures of a row, with its times compared to those of another row."""
    own = {trial.seed: trial.time for trial in trials if trial.reached}
    pairs = np.array([(own[t.seed], t.time) for t in reference if t.reached and t.seed in own])
    guarded = [(t.guard_share, t.time) for t in trials if t.guard_share is not None]
    shares, weights = np.reshape(guarded, (-1, 2)).T
    return Summary(
        trials=len(trials),
        fail=rate(sum(trial.failed for trial in trials), len(trials)),
        reach=rate(len(own), len(trials)),
        time=mean(np.array(list(own.values()))) if own else None,
        ratio=ratio(pairs[:, 0], pairs[:, 1]) if len(pairs) else None,
        pairs=len(pairs),
        control_us=float(np.median([trial.control_us for trial in trials])),
        guard_share=float(np.average(shares, weights=weights)) if guarded else None,
        rollout_steps=float(np.mean([trial.rollout_steps for trial in trials])),
    )


def rate(count: int, total: int) -> Estimate:
    """A proportion with the exact (Clopper-Pearson) interval, which also holds near 0 and 1."""
    low = special.betaincinv(count, total - count + 1, _TAIL) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 1 - _TAIL) if count < total else 1.0
    return Estimate(count / total, float(low), float(high))


def mean(values: np.ndarray) -> Estimate:
    """A mean with Student's interval."""
    return _around(float(values.mean()), values)


def ratio(values: np.ndarray, reference: np.ndarray) -> Estimate:
    """The ratio of the means of paired samples, with the interval of the delta method."""
    value = float(values.mean() / reference.mean())
    return _around(value, (values - value * reference) / reference.mean())


def _around(value: float, influence: np.ndarray) -> Estimate:
    count = len(influence)
    if count < 2:
        return Estimate(value, None, None)
    half = float(special.stdtrit(count - 1, 1 - _TAIL) * influence.std(ddof=1) / np.sqrt(count))
    return Estimate(value, value - half, value + half)
