"""The records that Python and C share. Both are made from the one description here."""

import ctypes
from typing import Any, ClassVar, NamedTuple

import numpy as np

from oacbf_controller.geometry.obstacles import Obstacle
from oacbf_controller.solver.task import KINDS

STATUSES = ("ok", "infeasible", "margin", "braking", "unsafe")
OUTCOMES = ("reached", "collision", "infeasible", "timeout")

CAUSES = ("none", "barrier", "constraint", "guard", "outside", "overlap", "no_gain", "infeasible")
"""Why an input is not the one that was wanted. `command.py` has a sentence for each."""
UNSEEN = -2
"""An answer's index for the edge of the space that has been seen. A limit's is -1."""
VIEWS = ("everything", "standing", "moving", "guarded")
"""Which obstacles a gap is measured to. The guard sees movers as `guard.py` says."""

CALL = {
    "work": "struct Workspace *",
    "memory": "Memory *",
    "offer": "Schedule *",
    "obstacles": "Obstacle *",
    "unseen": "Obstacle *",
    **dict.fromkeys(("scratch", "unseen_scratch", "state", "points", "input", "table"), "double *"),
    **dict.fromkeys(("tolerance", "task_key", "clearance"), "double "),
    **dict.fromkeys(("obstacle_count", "unseen_count", "point_count", "task_kind", "rows"), "int "),
}
"""The arguments and results of a call into C, with their types there."""


class Call(ctypes.Structure):
    """`CALL` for ctypes."""

    _fields_: ClassVar[Any] = [
        (name, {"double ": ctypes.c_double, "int ": ctypes.c_int}.get(kind, ctypes.c_void_p))
        for name, kind in CALL.items()
    ]


class Layout(NamedTuple):
    """Records of doubles, for one problem's sizes. Each may hold those before it."""

    obstacle: np.dtype
    parameters: np.dtype
    """The numbers of a problem that may change without compiling again."""
    phase: np.dtype
    schedule: np.dtype
    answer: np.dtype
    """What a step says besides its input and its status."""
    course: np.dtype
    """From `step` on: `controls` until `steps`, a backup, and backup `last` from any `arrival`."""
    memory: np.dtype
    """Everything that a controller's next step depends on."""
    log_row: np.dtype

    @classmethod
    def of(
        cls,
        states: int,
        inputs: int,
        controls: int,
        gains: int,
        horizon: int,
        constraints: int,
        sides: int,
    ) -> "Layout":
        """From the problem's sizes."""
        parameters = _record(
            "radius margin cruise_speed top_speed stray_speed guard stop_check reserve "
            "wheel_separation max_wheel_speed",
            **dict.fromkeys(("control_min", "control_max", "rest"), (controls,)),
            **dict.fromkeys(("state_min", "state_max", "state_span", "push"), (states,)),
            # While a lowered limit takes effect: how far each state may be outside it, and how
            # much it regains in a stage.
            **dict.fromkeys(("grace", "recovery"), (states,)),
            sides=(max(sides, 1), 5),
            control_weights=(len(KINDS), controls),
            # Set at each step: the robot's position, by how much it breaks each constraint, the
            # limits widened to hold its state, the gap that the guard asks for, and the velocity
            # that is commanded.
            origin=(2,),
            deficits=(constraints + 1,),
            lowest=(states,),
            highest=(states,),
            level=(),
            command=(3,),
        )
        phase = _record("", gains=(gains,), speed_scale=(), detour=())
        schedule = _record("", first=phase, hold=(), then=phase)
        answer = _record("safe_for cause index guarded")
        course = _record(
            "backup reserve step steps arrival last", command=(3,), controls=(horizon, controls)
        )
        memory = _record(
            "task_key progress planned stage_used",
            committed=course,
            answer=answer,
            schedule=schedule,
            previous=(controls,),
            plan=(horizon, controls),
            parameters=parameters,
        )
        row = _record("status microseconds", state=(states,), input=(inputs,), gains=(gains,))
        return cls(
            _record(" ".join(Obstacle._fields)),
            parameters,
            phase,
            schedule,
            answer,
            course,
            memory,
            row,
        )


def flat(record: np.ndarray) -> np.ndarray:
    """A record's numbers as one array that shares its memory."""
    return record.reshape(1).view(float)


def _record(numbers: str, **others: Any) -> np.dtype:
    """The fields that are single numbers, and then the shape or the record of each other one."""
    fields = dict.fromkeys(numbers.split(), ()) | others
    return np.dtype(
        [
            (n, kind) if isinstance(kind, np.dtype) else (n, float, kind)
            for n, kind in fields.items()
        ]
    )


def copy_of(record: np.ndarray) -> np.ndarray:
    """NumPy's own copy goes field by field, and takes longer than a short rollout."""
    return np.ndarray((), record.dtype, bytearray(record.tobytes()))
