"""The worst and the best that an input within its limits can do to a barrier."""

from typing import Any

import casadi as ca


def infimum(value: ca.SX, u: ca.SX, box: tuple[Any, Any]) -> ca.SX:
    """The least `value` for box[0] <= u <= box[1]: exact if affine, a lower bound if convex."""
    centre, half = (box[1] + box[0]) / 2, (box[1] - box[0]) / 2
    slopes = ca.jacobian(value, u)
    spread = sum(
        (half[i] * ca.sqrt(slopes[i] ** 2 + 1e-18) for i in slopes.sparsity().get_col()), ca.SX(0)
    )
    return ca.substitute(value - spread, u, ca.SX(centre))


def supremum(value: ca.SX, u: ca.SX, box: tuple[Any, Any]) -> ca.SX:
    """The greatest `value` over the box: exact if affine in `u`, a lower bound if convex."""
    return -infimum(-value, u, box)
