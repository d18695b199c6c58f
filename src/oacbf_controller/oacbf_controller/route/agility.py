"""How hard a robot can brake and turn, found from its dynamics, its limits and its evasion."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from oacbf_controller.robots.base import DT, Robot

LONGEST_STOP = 20.0  # s


class Agility(NamedTuple):
    """What a speed profile may ask of a robot."""

    acceleration: float  # m/s^2, averaged over a stop from cruise speed
    turn_rate: float | None  # rad/s on the spot; None for a robot that cannot turn there


@lru_cache(maxsize=16)
def measure_agility(robot: Robot) -> Agility:
    """Brake the robot's model from cruise speed, and try each input's limits at rest."""
    x, u = ca.SX.sym("x", len(robot.states)), ca.SX.sym("u", len(robot.inputs))
    flow = robot.flow(x, u)
    rates = ca.Function("rates", [x, u], [flow, ca.jacobian(flow[:2], x)])
    rest = np.zeros(len(robot.states))

    turn_rate = 0.0
    if robot.heading:
        extremes = np.diag(np.maximum(robot.input_max, -robot.input_min))
        turns = np.array(rates(rest, extremes)[0])[robot.states.index(robot.heading)]
        turn_rate = float(abs(turns).max())

    evasion = ca.vertcat(*robot.evasions(robot.named_state(x))[0])
    braking = ca.fmin(ca.fmax(evasion, robot.input_min), robot.input_max)
    step = ca.Function("brake", [x], [robot.predict(x, braking)])
    velocity_by_state = np.array(rates(rest, robot.rest_input)[1])
    cruising = np.linalg.pinv(velocity_by_state) @ [robot.cruise_speed, 0]
    states = np.vstack([cruising, np.array(step.mapaccum(round(LONGEST_STOP / DT))(cruising)).T])
    speeds = np.nan_to_num(robot.speed(states), nan=np.inf)
    end = int(np.argmax(speeds <= max(speeds.min(), 0.1 * robot.cruise_speed)))
    distance = np.linalg.norm(states[end, :2] - states[0, :2])
    slowing = (speeds[0] ** 2 - speeds[end] ** 2) / (2 * distance) if distance > 0 else 0.0
    return Agility(max(float(slowing), robot.cruise_speed / LONGEST_STOP), turn_rate or None)
