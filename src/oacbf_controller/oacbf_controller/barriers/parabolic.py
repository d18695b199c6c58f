"""The Dynamic Parabolic CBF, which bounds the closing speed by a parabola in the sideways one."""

import math
from typing import Any

import casadi as ca

from oacbf_controller.geometry.obstacles import Obstacle

INFLATION = 1.05
_SLOWEST = 1e-3  # m/s; keeps the parabola defined at zero relative speed
_ROUNDING = 1e-2  # m; the width over which the distance passes through zero


def parabolic_barrier(position: Any, velocity: Any, obstacle: Obstacle) -> Any:
    """h = v_along + k_lambda d / |v| v_across^2 + k_mu d, in m/s.

    v is the obstacle's velocity relative to the robot, along and across the line of sight. d is
    the length of the tangent to the inflated disc, and goes smoothly negative inside it: a
    distance clamped at zero would let the robot slide in.
    """
    dx, dy = obstacle.x - position[0], obstacle.y - position[1]
    vx, vy = obstacle.vx - velocity[0], obstacle.vy - velocity[1]
    distance = ca.sqrt(dx**2 + dy**2 + 1e-12)
    along, across = (dx * vx + dy * vy) / distance, (dx * vy - dy * vx) / distance
    inflated = INFLATION * obstacle.radius
    squared = dx**2 + dy**2 - inflated**2
    tangent = squared / ca.sqrt(ca.sqrt(squared**2 + _ROUNDING**4))
    k_mu = math.sqrt(INFLATION**2 - 1) / inflated
    speed = ca.sqrt(vx**2 + vy**2 + _SLOWEST**2)
    return along + k_mu * tangent * (0.5 * across**2 / speed + 1)
