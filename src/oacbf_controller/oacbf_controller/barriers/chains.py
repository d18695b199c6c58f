"""Chains b_0, ..., b_r that bring the input into a barrier. The constraint is b_r >= 0.

Each takes one gain for each order, and returns CasADi expressions of the state and the input.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca

from oacbf_controller.barriers.infimum import infimum

MAX_ORDER = 6


class System(NamedTuple):
    """A robot's model in symbols: x' = flow, and `predict` takes a state on by `step` seconds."""

    x: ca.SX
    u: ca.SX
    flow: ca.SX
    predict: Callable[[ca.SX], ca.SX]
    step: float
    input_box: tuple[Any, Any]


class Barrier(NamedTuple):
    """`value(x, t)` is at least zero where a state is safe, t seconds from now.

    Time enters through the symbols `center`, which move at `velocity`.
    """

    value: Callable[[ca.SX, float], ca.SX]
    center: ca.SX = ca.SX(0, 1)
    velocity: ca.SX = ca.SX(0, 1)


def time_derivative(system: System, barrier: Barrier, value: ca.SX) -> ca.SX:
    """How fast `value` changes as the robot and the barrier's centre move."""
    where = ca.vertcat(system.x, barrier.center)
    return ca.jtimes(value, where, ca.vertcat(system.flow, barrier.velocity))


def relative_degree(system: System, barrier: Barrier) -> int | None:
    """The derivative of the barrier at which the input first appears, or None if it never does."""
    value = barrier.value(system.x, 0.0)
    for degree in range(MAX_ORDER + 1):
        if ca.depends_on(value, system.u):
            return degree
        value = time_derivative(system, barrier, value)
    return None


def held_chain(system: System, barrier: Barrier, gains: Sequence[ca.SX]) -> list[ca.SX]:
    """b_i = (b_(i-1) a step on - (1 - gain_i) b_(i-1)) / step, with the input held for r steps.

    Order 1 is the paper's Runge-Kutta barrier. The division keeps b_i near the i-th derivative.
    """
    values, x = [], system.x
    for k in range(len(gains) + 1):
        values.append(barrier.value(x, k * system.step))
        x = system.predict(x)
    chain, rate = [values[0]], 1 / system.step
    for gain in gains:
        values = [(later - (1 - gain) * now) * rate for now, later in pairwise(values)]
        chain.append(values[0])
    return chain


def infimum_chain(system: System, barrier: Barrier, gains: Sequence[ca.SX]) -> list[ca.SX]:
    """The same difference, with the worst input at each order below r: the paper's ICCBF."""
    now = ca.vertcat(system.x, barrier.center)
    later = ca.vertcat(system.predict(system.x), barrier.center + system.step * barrier.velocity)
    rate = 1 / system.step
    return _input_constrained(
        system, barrier, gains, lambda b, g: (ca.substitute(b, now, later) - (1 - g) * b) * rate
    )


def continuous_chain(system: System, barrier: Barrier, gains: Sequence[ca.SX]) -> list[ca.SX]:
    """b_i = d/dt b_(i-1) + gain_i b_(i-1), with gains in 1/s and the worst input below order r."""
    return _input_constrained(
        system, barrier, gains, lambda b, gain: time_derivative(system, barrier, b) + gain * b
    )


def _input_constrained(
    system: System, barrier: Barrier, gains: Sequence[ca.SX], link: Callable[..., ca.SX]
) -> list[ca.SX]:
    chain = [barrier.value(system.x, 0.0)]
    for order, gain in enumerate(gains, start=1):
        value = link(chain[-1], gain)
        chain.append(value if order == len(gains) else infimum(value, system.u, system.input_box))
    return chain
