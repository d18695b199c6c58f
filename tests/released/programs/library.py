"""A user's own loops round the documented library."""

import math
import sys
from pathlib import Path

import numpy as np

import oacbf
from oacbf import DT, Command, InputError, OacbfError, Robot, SafetyFilter

STORED = Path(sys.argv[1])
DISCS = [(2.0, 0.2, 0.4), (3.0, -3.0, 0.3, 0.0, 0.1)]


def advance(x, u):
    return x + DT * np.array([x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), u[1], u[0]])


def drive(safety, steps, **task):
    x, statuses = np.zeros(4), set()
    for _ in range(steps):
        u, gains, status = command = safety.step(x, DISCS, **task)
        assert isinstance(command, Command) and isinstance(command, tuple) and len(command) == 3
        assert (command.input is u, command[1], command.status) == (True, gains, status)
        assert len(gains) == 2 and math.dist(x[:2], DISCS[0][:2]) > 0.7
        x = advance(x, u)
        statuses.add(status)
    return x, statuses


assert DT == 0.05 and issubclass(InputError, OacbfError) and issubclass(InputError, ValueError)
assert set(oacbf.__all__) >= {"DT", "Command", "InputError", "OacbfError", "Robot", "SafetyFilter"}
assert Command._fields == ("input", "gains", "status")
assert Command([0.0], (0.1,), "ok")._replace(status="margin")._asdict()["status"] == "margin"

safety = SafetyFilter("unicycle")
x, statuses = drive(safety, 220, goal=[5.0, 0.0])
assert math.dist(x[:2], (5, 0)) < 0.35 and statuses == {"ok"}
safety.reset()
x, _ = drive(safety, 400, goal=[[1.0, -1.0], [4.0, -1.0]])
assert math.dist(x[:2], (4, -1)) < 0.35
assert drive(SafetyFilter("unicycle", route=True), 220, goal=(5, 0))[0][0] > 4.5
assert drive(SafetyFilter("unicycle"), 100, desired=[0.5, 0.0])[0][0] > 0.8
assert drive(SafetyFilter("unicycle"), 100, velocity=(1.0, 0.0))[0][0] > 0.8
assert safety.step({"x": 1.0, "v": 0.2}, None, velocity=[0.2, 0.1]).status == "ok"
assert safety.step(state=[0, 0, 0, 0], obstacles=[], goal=[1, 1]).status == "ok"

tuned = SafetyFilter(system="unicycle", params=STORED / "parameters.yaml", margin=0.03)
robot = tuned.robot
assert isinstance(robot, Robot) and robot.states == ("x", "y", "theta", "v")
assert (robot.radius, robot.margin, robot.limits["v"]) == (0.22, 0.03, (-0.2, 0.6))
assert (robot.horizon, robot.order, robot.gain_count, robot.controller) == (10, 2, 2, "mpc")
assert (robot.gain_range, robot.update_period) == ((0.01, 0.35), 0.1)
assert robot.state(v=1).tolist() == [0, 0, 0, 1] and robot.input_max.tolist() == [0.5, 0.5]
assert robot.fixed_low < robot.fixed_best < robot.fixed_high and robot.suite_start == {}

every_setting = SafetyFilter(
    "unicycle",
    method="fixed",
    alpha=(0.2, 0.1),
    solver="daqp",
    route=False,
    radius=0.25,
    margin=0.04,
    limits={"a": [-1, 1]},
    goal_tolerance=0.2,
    cruise_speed=0.8,
    controller="mpc",
    horizon=6,
    state_weights=[9, 9, 1, 1],
    rate_weights=[1, 1],
    input_weights=[1, 2],
    order=2,
    construction="infimum",
    stop_check=True,
    gain_range=[0.02, 0.4],
    update_period=0.3,
    certificate_horizon=3,
    risk_decay=3,
    risk_eta=2,
    risk_beta=[1, 2],
)
assert every_setting.step([0, 0, 0, 0], DISCS, [5, 0])[1:] == ((0.2, 0.1), "ok")
assert (every_setting.robot.horizon, every_setting.robot.risk_eta) == (6, 2)

for method in [
    "oacbf-net",
    "oacbf-fc",
    "fixed-low",
    "fixed-high",
    "fixed-best",
    "od-qp",
    "od-mpc",
    "barriernet",
]:
    assert SafetyFilter("unicycle", method=method).step([0, 0, 0, 0], DISCS, [5, 0]).input[0] > 0

hovercraft = SafetyFilter(STORED / "hovercraft.py", method="oacbf-net")
assert hovercraft.step([0, 0, 0, 0, 0], DISCS, [5, 0]).status == "ok"
assert hovercraft.robot.gain_range == type(hovercraft.robot).gain_range == (0.02, 0.5)

for bad in ({"goal": [1, 1], "desired": [0, 0]}, {"desired": [0.1]}, {"goal": [math.nan, 0]}):
    try:
        safety.step([0, 0, 0, 0], [], **bad)
    except InputError:
        continue
    raise AssertionError(bad)
print("done")
