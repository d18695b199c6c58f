"""What the certificate tries after the network's shortlist."""

from collections.abc import Iterator

import numpy as np

from oacbf_adapter.certificate import Search
from oacbf_controller.solver.schedule import Phase, Schedule

SPEED_SCALES = (
    1.0,
    0.85,
    0.7,
    0.5,
    0.3,
)  # none above 1: a route's speeds let the robot stop at its end
_NEARBY = 0.7, 0.4  # share of the tries that stay close to a safe schedule; in a rugged search
_STRIDE = 0.5  # deviation of such a try's change in the logarithm of a gain
_LONGEST_DETOUR = 5.0  # s
_MIX = (0.5, 0.4, 0.1)  # of a short search: the shortlist, a bold start, and any variation
_BOLD_FOR = (0.05, 0.5)  # shares of the best rollout's time


def variations(
    search: Search, gains: np.ndarray, inside: np.ndarray, on_route: bool, rng: np.random.Generator
) -> Iterator[Schedule]:
    """Endless schedules: other constants, and the best so far with one of its phases changed.

    Among moving obstacles there is often no safe constant gain, but a safe pair of them. Where
    two discs close in from both sides there is neither, since each barrier steers into the gap.
    So while nothing is safe, and only then, a first phase may also aim away from the goal.
    """
    now, span = gains[inside], (gains.min(), gains.max())

    def speed_scale() -> float:
        return SPEED_SCALES[rng.integers(len(SPEED_SCALES))] if on_route else 1.0

    def any_of(rows: np.ndarray) -> Phase:
        return Phase(tuple(rows[rng.integers(len(rows))].tolist()), speed_scale())

    def near(phase: Phase) -> Phase:
        change = _STRIDE * (rng.normal() + rng.normal(size=len(phase.gains)) / 2)
        changed = np.clip(phase.gains * np.exp(change), *span).tolist()
        speed = phase.speed_scale if rng.random() < 0.5 else speed_scale()
        return Phase(tuple(sorted(changed, reverse=True)), speed, phase.detour)

    while len(now):
        best, kind = search.best, rng.integers(4)
        if best is None:
            yield Schedule(first := any_of(now), 0, first)
            continue
        first, kept, then = best.schedule
        hold = 1 + int(rng.random() ** 2 * 0.8 * best.lasts / search.period)
        if not best.safe and search.may_detour and rng.random() < 0.5:
            detour = rng.uniform(0.3, np.pi) * rng.choice([-1, 1]) % (2 * np.pi)
            seconds = rng.uniform(0.3, _LONGEST_DETOUR)
            yield Schedule(
                any_of(now)._replace(detour=detour), round(seconds / search.period), any_of(gains)
            )
            continue
        nearby = _NEARBY[search.rugged]
        if rng.random() < (nearby if best.safe and not best.stalled else 1 - nearby):
            other, later, both = near(first), near(then), Schedule(near(first), kept or hold, then)
        else:
            other, later = any_of(now), any_of(gains)
            both = Schedule(other, hold, later)
        yield (
            Schedule(straight := other._replace(detour=0.0), 0, straight),
            Schedule(other, hold, then),
            Schedule(first, kept if kept and rng.random() < 0.5 else hold, later),
            both,
        )[kind]


def guided(
    search: Search,
    inside: np.ndarray,
    shortlist: list[Schedule],
    others: Iterator[Schedule],
    rng: np.random.Generator,
) -> Iterator[Schedule]:
    """Endless schedules for a short search, most of them drawn from the head of the shortlist.

    The network judges a gain that is held. The fastest schedules start bolder than any gain that
    could be held, so many tries put one of the boldest of `inside` first.
    """
    while len(inside):
        listed = shortlist[int(len(shortlist) * rng.random() ** 3)]
        kind, best = rng.choice(len(_MIX), p=_MIX), search.best
        if kind == 0 or best is None:
            yield listed
        elif kind == 1:
            bold = Schedule.constant(inside[-1 - int(len(inside) * rng.random() ** 2 / 2)])
            hold = 1 + int(rng.uniform(*_BOLD_FOR) * best.lasts / search.period)
            yield Schedule(bold.first, hold, (listed if rng.random() < 0.5 else best.schedule).then)
        else:
            yield next(others)
