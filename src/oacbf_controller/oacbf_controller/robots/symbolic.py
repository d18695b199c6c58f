"""A robot's model, barrier and constraints in the form that the barrier chains take."""

import inspect
import math
from collections.abc import Callable
from itertools import product, starmap
from typing import Any

import casadi as ca

from oacbf_controller.barriers.chains import Barrier, System
from oacbf_controller.geometry import footprint
from oacbf_controller.geometry.obstacles import Obstacle
from oacbf_controller.robots.base import Robot


def system_of(robot: Robot) -> System:
    """The controller's model, in new symbols for the state and the input."""
    x, u = ca.SX.sym("x", len(robot.states)), ca.SX.sym("u", len(robot.inputs))
    low, high = zip(*(robot.live.limits[name] for name in robot.inputs), strict=True)
    box = ca.vertcat(*low), ca.vertcat(*high)
    return System(x, u, robot.flow(x, u), lambda state: robot.predict(state, u), robot._stage, box)


def sides_of(robot: Robot) -> list[list[Any]]:
    """The footprint's sides as `footprint.signed_distance` takes them. A disc has none."""
    if not robot.footprint:
        return []
    if robot._symbols:
        return [ca.vertsplit(side) for side in ca.vertsplit(robot._symbols.sides, 5)]
    return footprint.sides_of(robot.footprint).tolist()


def obstacle_barrier(robot: Robot, disc: ca.SX, clearance: Any) -> Barrier:
    """The barrier for an obstacle's five symbols, with its radius grown by `clearance`, m.

    For a footprint it is grown only as far as the body reaches towards it. The distance between
    the centres less that radius is then the true gap, so any barrier for a disc serves.
    """
    grown = Obstacle(*ca.vertsplit(disc))._replace(radius=disc[2] + clearance)

    def value(x: ca.SX, seconds: float) -> ca.SX:
        obstacle = grown.after(seconds)
        if robot.footprint:
            dx, dy, angle = obstacle.x - x[0], obstacle.y - x[1], robot._angle(x)
            cos, sin, box = ca.cos(angle), ca.sin(angle), footprint.is_box(robot.footprint)
            apart = footprint.signed_distance(
                sides_of(robot), box, cos * dx + sin * dy, cos * dy - sin * dx
            )
            unused = robot.live.radius - (ca.sqrt(dx**2 + dy**2 + 1e-18) - apart)
            obstacle = obstacle._replace(radius=obstacle.radius - unused)
        return robot.barrier(robot.named_state(x), obstacle)

    return Barrier(value, disc[:2], disc[3:])


def constraints_of(robot: Robot) -> list[Callable[..., Any]]:
    """The robot's own constraints, a fence for each limit on its position, and its wheels'."""

    def fence(name: str, side: int) -> Callable[..., Any]:
        def a_limit_on_the_position(x: Any) -> Any:
            return (1 - 2 * side) * (getattr(x, name) - robot.live.limits[name][side])

        return a_limit_on_the_position

    def wheel(forward: int, left: int) -> Callable[..., Any]:
        def max_wheel_speed(x: Any, u: Any) -> Any:
            speed = robot.predict(ca.vertcat(*x), ca.vertcat(*u), robot.period)[robot._speeds[0]]
            turning = u[robot._turning_input] * robot.live.wheel_separation / 2
            return 10 * (1 - (forward * speed + left * turning) / robot.live.max_wheel_speed)

        return max_wheel_speed

    limited = ((name, robot.limits[name]) for name in robot.position if name in robot.limits)
    ends = [(name, side) for name, pair in limited for side in (0, 1) if math.isfinite(pair[side])]
    signs = product((1, -1), repeat=2) if robot.max_wheel_speed else ()
    return [*robot.constraints, *starmap(fence, ends), *starmap(wheel, signs)]


def constraint_barrier(
    robot: Robot, constraint: Callable[..., Any], u: ca.SX, origin: Any = 0.0
) -> Barrier:
    """One of `robot.constraints`, for states whose position is measured from `origin` (2,)."""
    parameters = inspect.signature(constraint).parameters.values()
    inputs = [robot.named_input(u)] * (sum(p.default is p.empty for p in parameters) > 1)

    def value(x: ca.SX, _seconds: float) -> ca.SX:
        state = robot.named_state(ca.vertcat(x[:2] + origin, *ca.vertsplit(x)[2:]))
        return ca.SX(constraint(state, *inputs))

    return Barrier(value)
