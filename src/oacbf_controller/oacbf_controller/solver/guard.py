"""The guard's mathematics, as CasADi functions. The engines only loop over them.

An input goes out only if, from the state that it leads to, a backup reaches a set that the robot
can stay in, with the whole body clear of every obstacle and within every limit on the way.
Otherwise the nearest input that passes goes out, and in the end the backup of the step before.
"""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from oacbf_controller.geometry import footprint
from oacbf_controller.robots.base import Backup, Robot
from oacbf_controller.robots.symbolic import constraint_barrier, sides_of
from oacbf_controller.solver.arc import stopping
from oacbf_controller.solver.layout import VIEWS
from oacbf_controller.solver.symbols import Symbols

STANDING = 0.05
"""The speed, of any point of the body, up to which a robot counts as standing, m/s."""
_WALKING = 1.4  # m/s; the same turn takes a faster mover further off its course
FAR = 1e9
"""The gap to what is not looked at, m."""
SWEEP = ("allowance", "stride", "bounds", "lawful", "standing", "lift")
"""What `swept_features` says of a step besides its features:

allowance  by how much the body can leave the straight sweep that `swept_value` measures, m
stride     how far any point of it moves, m
bounds     the gap to the ground, and to the fence plus the level, m
lawful     whether the step ends within the limits and constraints
standing   whether it ends standing
lift       what is added to a gap that needs no margin, as to a fence or to unseen space, m
"""
_HERMITE = 0.15  # a cubic leaves its chord by at most 4/27 of its end slopes' errors


def backups_of(robot: Robot, state: Any = None) -> Sequence[Backup]:
    """The robot's backups, unless it inherits them from a class with other dynamics."""
    for kind in type(robot).__mro__:
        if "backups" in vars(kind):
            return robot.backups(state or robot.named_state(ca.SX.sym("x", len(robot.states))))
        if "dynamics" in vars(kind):
            break
    return ()


def can_stop(robot: Robot) -> bool:
    """Whether its backups end in rest, so that it can be passively safe among movers."""
    backups = backups_of(robot)
    return bool(backups) and all(backup.center is None for backup in backups)


def guard_functions(s: Symbols) -> list[ca.Function]:
    """`backups`, `swept_features` and `swept_value`."""
    return [_backups(s), *_sweep(s)]


def _backups(s: Symbols) -> ca.Function:
    """(x, reserve, command) -> each backup's control, and the centre and reach of its region.

    A robot that keeps its arc has one backup: its first, bent onto the command's arc.
    """
    p, count, reserve, command = s.p, s.u.numel(), ca.SX.sym("reserve"), ca.SX.sym("command", 3)
    low, high = (
        (p.rest + (1 - reserve) * (end - p.rest))[:count] for end in (p.control_min, p.control_max)
    )
    robot = s.within(s.robot, low - s.trim, high - s.trim)
    swing = p.radius if robot.footprint else 0.0

    def laws(state: Any) -> Sequence[Backup]:
        return backups_of(robot, state) or [Backup(u) for u in robot.evasions(state)]

    def control(index: int) -> ca.SX:
        return s.control(lambda state: laws(state)[index].input, low, high)

    backups = laws(robot.named_state(s.x - s.lean))
    controls = list(map(control, range(len(backups))))
    if robot.keep_arc:
        bent, curvature = stopping(s, command, controls[0])
        turn = backups[0].turn + curvature * ca.fmin(backups[0].reach, FAR)
        controls, backups = [bent], [backups[0]._replace(turn=turn)]
    regions = [
        ca.vertcat(*(b.center or ca.vertsplit(s.x[:2])), b.reach + swing * ca.fmin(b.turn, 2))
        for b in backups
    ]
    return s.function(
        "backups", [s.x, reserve, command], ca.horzcat(*controls), ca.horzcat(*regions)
    )


def _sweep(s: Symbols) -> list[ca.Function]:
    """The least gap to a disc while the robot goes from one state to another under an input.

    `span` is the time at the start and the duration, s, an index into VIEWS, and the radius of
    a circle about the position that the robot goes round, or zero. In the guarded
    view of a robot that can stop, a mover's disc grows at `stray_speed`, and counts only while the
    robot moves, and only with the part of it that is not behind the robot: passive safety.
    """
    robot, p, before, u = s.robot, s.p, s.x, s.u
    after, span, disc = ca.SX.sym("after", before.numel()), ca.SX.sym("span", 4), ca.SX.sym("o", 5)
    start, seconds, view, ring = ca.vertsplit(span)
    shown = {name: view == index for index, name in enumerate(VIEWS)}
    size = robot.dimensions
    rates = [robot.flow(x, u, true=True) for x in (before, after)]
    step, velocities = (after - before)[:2], [rate[:2] for rate in rates]
    length, swing = ca.norm_2(step), p.radius if robot.footprint else 0.0
    # An angle that is driven by a torque can swing out and back within the step.
    turn = robot._angle(after) - robot._angle(before)
    sway = _HERMITE * sum(ca.fabs(turn - seconds * robot._angle(rate)) for rate in rates)
    turned = swing * (ca.fabs(turn) + 2 * sway)

    # The path bows to the side of its chord, and runs past the chord's ends only if it reverses.
    unit = step / ca.fmax(length, 1e-12)
    bow = _HERMITE * sum(ca.norm_2(step - seconds * v) for v in velocities)
    aside = _HERMITE * seconds * sum(ca.fabs(unit[0] * v[1] - unit[1] * v[0]) for v in velocities)
    onwards = ca.fmin(*(ca.dot(unit, v) for v in velocities))
    allowance = ca.if_else((onwards < -1e-9) + (length < 1e-12), bow, aside) + turned / 2

    offset, drift = disc[:2] + start * disc[3:] - before[:2], seconds * disc[3:] - step
    gap = _gap(robot, (robot._angle(before) + robot._angle(after)) / 2, offset, drift) - disc[2]
    gap -= 0.0 if robot.footprint else p.radius
    if backups_of(robot) and not can_stop(robot):
        gap = ca.if_else(ring > 0, ca.fabs(ca.norm_2(offset) - ring) - disc[2] - p.radius, gap)
    speeds = [ca.norm_2(v) for v in velocities]
    spins = turned > STANDING * seconds
    to_mover = gap - bow
    if can_stop(robot):
        ends = zip((offset, offset + drift), velocities, speeds, strict=True)
        ahead = ca.fmax(
            *(ca.dot(o, v / ca.fmax(speed, 1e-6)) - 1e3 * (speed < 1e-6) for o, v, speed in ends)
        )
        excused = FAR * ((ca.fmax(*speeds) <= STANDING) * (1 - spins))
        doubt = p.reserve * disc[2]  # a mover beside the robot may be a little ahead of its report
        passive = ca.fmax(to_mover, p.level - ahead - doubt - swing - FAR * spins) + excused
        haste = ca.fmax(ca.norm_2(disc[3:]) / _WALKING, 1)
        strayed = p.stray_speed * (start + seconds) * haste
        to_mover = ca.if_else(shown["guarded"], passive - strayed, to_mover)
    moves = ca.fabs(disc[3]) + ca.fabs(disc[4]) > 0
    value = ca.if_else(moves, to_mover + FAR * shown["standing"], gap + FAR * shown["moving"])

    origin = ca.vertcat(p.origin, ca.SX(before.numel() - 2, 1))
    there, bounds = [x + origin for x in (before, after)], ca.SX(FAR)
    lift = ca.if_else(shown["standing"] + shown["guarded"], p.level, FAR)
    for i, name in enumerate(robot.position):
        if name in robot.limits:
            room = ca.fmin(
                ca.fmin(*(x[i] for x in there)) - p.lowest[i],
                p.highest[i] - ca.fmax(*(x[i] for x in there)),
            )
            bounds = ca.fmin(bounds, room + lift)
    if robot.ground is not None:
        bounds = ca.fmin(
            bounds, ca.fmin(*(x[1] for x in there)) - robot.ground + FAR * shown["moving"]
        )
    climb = ca.fabs(after[2] - before[2]) if size == 3 else 0.0
    said = (
        allowance,
        length + climb + 2 * bow + turned,
        bounds - ring,
        _lawful(s, after),
        speeds[1] <= STANDING,
        lift,
    )
    return s.for_each_disc("swept", [before, after, u, span], disc, value, list(said))


def _gap(robot: Robot, angle: Any, offset: ca.SX, drift: ca.SX) -> ca.SX:
    """From the body, held at this angle, to a point that goes from `offset` to `offset + drift`."""
    if robot.footprint:
        turn = ca.blockcat([[ca.cos(angle), ca.sin(angle)], [-ca.sin(angle), ca.cos(angle)]])
        offset, drift = turn @ offset, turn @ drift
    box = footprint.is_box(robot.footprint or ())
    return footprint.distance_to_segment(
        sides_of(robot), box, ca.vertsplit(offset), ca.vertsplit(drift)
    )


def _lawful(s: Symbols, after: ca.SX) -> ca.SX:
    """Evasions were never asked to keep to the limits, so only backups are held to them."""
    robot, p, slacks = s.robot, s.p, [ca.SX(1)]
    if backups_of(robot):
        for i, name in list(enumerate(robot.states))[robot.dimensions :]:
            if any(map(math.isfinite, robot.limits.get(name, ()))):
                slacks += [after[i] - p.lowest[i], p.highest[i] - after[i]]
        for index, constraint in enumerate(robot.constraints):
            value = constraint_barrier(robot, constraint, s.u, p.origin).value(after, 0.0)
            slacks.append(value + 1.01 * p.deficits[index])
    return ca.mmin(ca.vertcat(*slacks)) >= -1e-6
