"""A step's result, and its reason in words."""

from collections import namedtuple
from typing import Any

import numpy as np

from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.symbolic import constraints_of
from oacbf_controller.solver.layout import CAUSES, UNSEEN

ANSWERS = ("safe_for", "verified", "obstacle", "reason")


class Command(namedtuple("Command", "input gains status")):
    """The input (m,) to hold for one period, always finite and within its limits.

    It unpacks as `(input, gains, status)`, where `status` is one of
      ok          the state is within its limits, and this input meets every barrier
      infeasible  no input was found that does, or the state is outside its limits
      margin      the robot is inside its margin, and this input takes it no closer
      braking     the guard's input breaks a barrier, or there is no task or no fresh data
      unsafe      the robot overlaps an obstacle, or no gain's safe set holds the state
    """

    input: np.ndarray
    gains: tuple[float, ...]
    status: str
    safe_for: float = 0.0
    """Seconds from now for which no contact is promised, whatever is asked later. May be inf."""
    verified: str = "none"
    """How the gains were verified: certificate, network or none."""
    obstacle: int | None = None
    """The row of the obstacles that most changed or prevented the input."""
    reason: str = ""
    """One line for a person, or empty when nothing held the robot back."""
    _guarded: bool = False
    _unseen: bool = False

    def _replace(self, **changes: Any) -> "Command":
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


def reason_for(robot: Robot, cause: int, index: int, given: int) -> tuple[int | None, str]:
    """A command's `obstacle` and `reason`. Obstacles from row `given` on are a map's walls."""
    kind, states = CAUSES[cause], len(robot.states)
    own = [getattr(each, "__name__", "a constraint") for each in constraints_of(robot)]
    if kind == "constraint":
        return None, f"held back by {own[index].replace('_', ' ')}"
    if kind == "outside" and index < states:
        return None, f"{robot.states[index]} is outside its limits, and is being brought back"
    if kind == "outside":
        return None, f"the state breaks {own[index - states]}, and is being brought back"
    if kind == "guard" and index == UNSEEN:
        return None, "the guard stepped in to stop short of unseen space; turn a sensor towards it"
    thing = (
        "a limit" if index < 0 else f"obstacle {index}" if index < given else "a wall of the map"
    )
    text = {
        "barrier": f"held back by {thing}",
        "guard": f"the guard stepped in to keep clear of {thing}",
        "overlap": f"the robot overlaps {'the ground' if index < 0 else thing}",
        "no_gain": "no gain's safe set holds the state, so the robot brakes",
        "infeasible": f"no input keeps to the barrier of {thing}",
    }[kind]
    return index if 0 <= index < given else None, text
