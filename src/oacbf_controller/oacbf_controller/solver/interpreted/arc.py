"""The line search of solver/arc.py. native/arc.c does the same."""

import numpy as np

from oacbf_controller.solver.interpreted.plan import Instance, Plan
from oacbf_controller.solver.problem import CONSTANTS


def slow_on_arc(instance: Instance) -> Plan:
    """The control nearest to the desired one, on the way to a stop on its arc, that holds."""
    around, fast = instance.around, instance.desired[0]

    def holding(control: np.ndarray) -> Plan:
        return instance.evaluate(np.tile(control, (around.problem.horizon, 1)), stages=1)

    if (wanted := holding(fast)).feasible:
        return wanted
    best = holding(around.calls("backups", around.x, 0.0, around.parameters["command"])[0][0])
    if not best.feasible:
        return wanted if wanted.violation <= best.violation + 1e-12 else best
    for _ in range(CONSTANTS["ARC_BISECTIONS"]):
        middle = holding((best.controls[0] + fast) / 2)
        best, fast = (middle, fast) if middle.feasible else (best, middle.controls[0])
    return best._replace(rows=wanted.rows)  # which name what held it back
