"""Writes problem.h: a problem's sizes, records, constants and functions in C."""

import re
from typing import Any

import casadi as ca
import numpy as np

from oacbf_controller.solver.guard import FAR, SWEEP
from oacbf_controller.solver.layout import CALL, CAUSES, OUTCOMES, STATUSES, UNSEEN, VIEWS, Layout
from oacbf_controller.solver.problem import CONSTANTS, Problem
from oacbf_controller.solver.task import KINDS

_ROWS_A_STAGE = 4  # the worst obstacles' rows of a stage that one evaluation reports
_CASADI = """
#pragma once
#include "inline_math.h"
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-function"
#define CASADI_SYMBOL_EXPORT static inline
{}
#pragma GCC diagnostic pop
"""


def _literal(value: Any) -> str:
    if np.ndim(value):
        return "{" + ", ".join(map(_literal, value)) + "}"
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    return repr(float(value)).replace("inf", "INFINITY")


def _dimensions(shape: tuple[int, ...]) -> str:
    return "".join(f"[{size}]" for size in shape)


def _array(name: str, values: Any) -> str:
    table = np.asarray(values)
    kind = "double" if table.dtype.kind == "f" else "int"
    return f"static const {kind} {name}{_dimensions(table.shape)} = {_literal(table)};"


def _records(layout: Layout) -> list[str]:
    names = {kind: name.title().replace("_", "") for name, kind in layout._asdict().items()}
    bodies = {
        name: [f"{names.get(r[f], 'double')} {f}{_dimensions(r[f].shape)};" for f in r.names]
        for r, name in names.items()
    }
    bodies["Sweep"] = [f"double {name};" for name in SWEEP]
    bodies["Call"] = [f"{kind}{name};" for name, kind in CALL.items()]
    return [f"typedef struct {{ {' '.join(body)} }} {name};" for name, body in bodies.items()]


def _wrapper(function: ca.Function) -> str:
    """A call with plain pointers, inlined so that loops over the obstacles vectorise."""
    inputs = [f"in{i}" for i in range(function.n_in())]
    outputs = [f"out{i}" for i in range(function.n_out())]
    arguments = [*(f"const double *{n}" for n in inputs), *(f"double *{n}" for n in outputs)]
    if not function.name().endswith("_value"):
        arguments[len(inputs) - 1], inputs[-1] = "const Parameters *p", "(const double *)p"
    return (
        f"static inline __attribute__((flatten)) void {function.name()}"
        f"({', '.join(arguments)}) {{\n"
        f"    const double *in[] = {{{', '.join(inputs)}}};\n"
        f"    double *out[] = {{{', '.join(outputs)}}};\n"
        f"    generated_{function.name()}(in, out, 0, 0, 0);\n}}"
    )


def _constants(problem: Problem) -> dict[str, Any]:
    robot, functions = problem.robot, problem.functions
    near = problem.horizon * (_ROWS_A_STAGE + len(problem.limited) + len(problem.constraints))
    enumerations = {
        "TASK": KINDS,
        "STATUS": STATUSES,
        "OUTCOME": OUTCOMES,
        "CAUSE": CAUSES,
        "VIEW": VIEWS,
    }
    return {
        **CONSTANTS,
        **{f"{k}_{n.upper()}": i for k, names in enumerations.items() for i, n in enumerate(names)},
        **{n.upper(): f.numel_out(0) for n, f in functions.items() if n.endswith("_features")},
        "PERIOD": float(robot.period),
        "STAGE": float(robot._stage),
        "STATES": len(robot.states),
        "INPUTS": len(robot.inputs),
        "CONTROLS": problem.controls,
        "GAINS": robot.tuning.gain_count,
        "CONSTRAINTS": len(problem.constraints),
        "OWN_CONSTRAINTS": len(robot.constraints),
        "HORIZON": problem.horizon,
        "VARIABLES": problem.horizon * problem.controls,
        "ROWS_A_STAGE": _ROWS_A_STAGE,
        "MAX_NEAR": near,
        "MAX_ROWS": near + 2 * problem.horizon + 12,
        "PREDICTIVE": problem.predictive,
        "DIMENSIONS": robot.dimensions,
        "PLANT_STEPS": problem.plant_steps,
        "BACKUP_STEPS": problem.backup_steps,
        "LIMITED": len(problem.limited),
        "EVASIONS": functions["evasions"].size2_out(0),
        "BACKUPS": functions["backups"].size2_out(0),
        "HAS_BACKUPS": problem.has_backups,
        "CAN_STOP": problem.can_stop,
        "HAS_FOOTPRINT": bool(robot.footprint),
        "KEEPS_ARC": robot.keep_arc,
        "UNSEEN": UNSEEN,
        "STOP_TIME": float(robot.tuning.stop_time),
        "FAR": FAR,
        "REACH": float(robot.tuning.reach),
        "LOOK_AHEAD": float(robot.tuning.look_ahead),
    }


def _arrays(problem: Problem) -> dict[str, Any]:
    predict = problem.functions["predict"]
    names = "state_weights rate_weights barrier_backoff limit_backoff fading first_gains"
    return {
        **{name.upper(): getattr(problem, name) for name in names.split()},
        "LIMITED_STATES": [*problem.limited, 0],  # C has no empty arrays
        # Which next states depend on which states and controls.
        "COUPLED": np.hstack([ca.DM(predict.jac_sparsity(0, i), 1).full() for i in (0, 1)]) > 0,
    }


def problem_header(problem: Problem) -> str:
    """The text of problem.h."""
    generator = ca.CodeGenerator("robot")
    for name, function in problem.functions.items():
        symbols = function.sx_in()
        generator.add(ca.Function(f"generated_{name}", symbols, function.call(symbols)))
    code = re.sub(r"(?m)^(?=casadi_real casadi_)", "static inline ", generator.dump())
    # No argument is ever absent, and a test for that keeps a loop from being vectorised.
    code = re.sub(r"arg\[\d+\] ?\? ?(arg\[\d+\]\[\d+\]) : 0", r"\1", code)
    return "\n".join(
        [
            _CASADI.format(code),
            *(f"#define {name} ({_literal(value)})" for name, value in _constants(problem).items()),
            *_records(problem.layout),
            *(_array(name, values) for name, values in _arrays(problem).items()),
            *map(_wrapper, problem.functions.values()),
            "",
        ]
    )
