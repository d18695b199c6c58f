"""A robot's model, barrier and constraints in the form that the barrier chains take."""

import inspect
from collections.abc import Callable
from typing import Any

import casadi as ca

from oacbf_controller.barriers.chains import Barrier, System
from oacbf_controller.geometry.obstacles import Obstacle
from oacbf_controller.robots.base import DT, Robot


def system_of(robot: Robot) -> System:
    """The controller's model, in new symbols for the state and the input."""
    x, u = ca.SX.sym("x", len(robot.states)), ca.SX.sym("u", len(robot.inputs))
    low, high = zip(*(robot.live.limits[name] for name in robot.inputs), strict=True)
    box = ca.vertcat(*low), ca.vertcat(*high)
    return System(x, u, robot.flow(x, u), lambda state: robot.predict(state, u), DT, box)


def obstacle_barrier(robot: Robot, disc: ca.SX, clearance: Any) -> Barrier:
    """The barrier for an obstacle's five symbols, with its radius grown by `clearance`, m."""
    grown = Obstacle(*ca.vertsplit(disc))._replace(radius=disc[2] + clearance)
    return Barrier(
        lambda x, t: robot.barrier(robot.named_state(x), grown.after(t)), disc[:2], disc[3:]
    )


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
