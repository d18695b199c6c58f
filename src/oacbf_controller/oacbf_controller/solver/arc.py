"""An operator's intent: a commanded velocity may be slowed, but it keeps its arc.

The controls that do so lie on a line, from the one that stops on the arc to the one that follows
the command. The engines take the one nearest to the command that meets every barrier.
"""

import casadi as ca

from oacbf_controller.robots.base import clip
from oacbf_controller.solver.symbols import Symbols

_NO_SPEED = 1e-3  # m/s below which a command is a turn on the spot


def following(s: Symbols, command: ca.SX) -> ca.SX:
    """The control that gains on the command, (v, omega) or (vx, vy, omega), along its arc."""
    speeds, rate = _within_limits(s, command)
    control = s.control(lambda x: s.robot.track(x, [*ca.vertsplit(speeds), rate]))
    on_the_spot = ca.norm_2(speeds) < _NO_SPEED
    return s.turning(control, rate * ca.if_else(on_the_spot, 1, _share(s, control, speeds)))


def stopping(s: Symbols, command: ca.SX, straight: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The control `straight`, bent onto the command's arc, and that arc's curvature, rad/m."""
    speeds, rate = _within_limits(s, command)
    rate *= ca.norm_2(speeds) >= _NO_SPEED
    curvature = ca.fabs(rate) / ca.fmax(ca.norm_2(speeds), _NO_SPEED)
    return s.turning(straight, rate * _share(s, straight, speeds)), curvature


def _share(s: Symbols, control: ca.SX, speeds: ca.SX) -> ca.SX:
    """How much of the commanded speed the robot has after the control."""
    square = ca.fmax(ca.sumsqr(speeds), _NO_SPEED**2)
    return clip(ca.dot(s.speeds_after(control), speeds) / square, 0, 1)


def _within_limits(s: Symbols, command: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The command's speeds and yaw rate, all scaled down alike until each is within its limit."""
    robot, p, count = s.robot, s.p, len(s.robot._speeds)
    names = [*(robot.states[i] for i in robot._speeds), robot.inputs[robot._turning_input or 0]]
    values, scale = ca.vertsplit(command[: count + 1]), ca.SX(1)
    bounds = [
        (
            ca.fabs(value),
            ca.if_else(value > 0, robot.live.limits[name][1], -robot.live.limits[name][0]),
        )
        for name, value in zip(names, values, strict=True)
    ]
    if robot.max_wheel_speed:
        bounds.append((bounds[0][0] + bounds[1][0] * p.wheel_separation / 2, p.max_wheel_speed))
    for size, limit in bounds:
        scale = ca.fmin(scale, ca.if_else(size > 0, (1 - 1e-6) * ca.fmax(limit, 0) / size, 1))
    return scale * command[:count], scale * command[count]
