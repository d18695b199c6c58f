"""Hostile operators against the guard, judged by plants and geometry that are written out here.

`python tests/promise.py 1000000` runs that many steps. test_promise.py runs a few.
"""

import logging
import math
import sys
from collections import Counter

import numpy as np

from oacbf import SafetyFilter

FINE = 0.005  # s
PLANTS = {
    "unicycle": lambda x, u: (x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), u[1], u[0]),
    "omni": lambda x, u: (
        x[3] * math.cos(x[2]) - x[4] * math.sin(x[2]),
        x[3] * math.sin(x[2]) + x[4] * math.cos(x[2]),
        u[2],
        u[0],
        u[1],
    ),
    "bicycle": lambda x, u: (
        x[3] * (math.cos(x[2]) - u[1] * math.sin(x[2])),
        x[3] * (math.sin(x[2]) + u[1] * math.cos(x[2])),
        5 * x[3] * u[1],
        u[0],
    ),
    "quad2d": lambda x, u: (
        *x[3:],
        -math.sin(x[2]) * sum(u),
        math.cos(x[2]) * sum(u) - 9.81,
        6 * (u[0] - u[1]),
    ),
    "quad3d": lambda x, u: (
        *x[6:],
        9.8 * x[4],
        -9.8 * x[3],
        sum(u) / 3,
        0.6 * (u[0] - u[2]),
        0.6 * (u[1] - u[3]),
        0.2 * (u[0] - u[1] + u[2] - u[3]),
    ),
}
ROBOTS = [  # system, period, and the number of corners; each is compiled once
    *(("unicycle", 0.05, corners) for corners in (0, 4)),
    ("omni", 0.05, 4),
    ("bicycle", 0.05, 0),
    ("quad2d", 0.05, 0),
    ("quad3d", 0.05, 0),
    ("unicycle", 0.2, 5),
    ("unicycle", 0.01, 0),
    ("omni", 0.13, 3),
    ("bicycle", 0.1, 4),
    ("quad2d", 0.1, 4),
    ("quad2d", 0.02, 0),
    ("quad3d", 0.2, 0),
    ("quad2d", 0.2, 0),
]


def draw_settings(rng, system, period, corners):
    speed, push, turn = np.exp(rng.uniform(np.log([0.3, 0.2, 0.2]), np.log([2.5, 3, 2.5])))
    limits = {
        "unicycle": {"v": (-speed / 2, speed), "a": (-push, 1.5 * push), "omega": (-turn, turn)},
        "omni": {
            "vx": (-speed, speed),
            "vy": (-0.5, 0.8),
            "ax": (-push, push),
            "omega": (-turn, turn),
        },
        "bicycle": {"v": (0.2, 1 + speed), "a": (-2 * push, 2 * push)},
        "quad2d": dict.fromkeys(("thrust_right", "thrust_left"), (2.5, rng.uniform(5.3, 7))),
        "quad3d": dict.fromkeys(("u1", "u2", "u3", "u4"), (-rng.uniform(1, 4), 5)),
    }[system]
    settings = {"period": period, "limits": limits, "margin": rng.choice([0, 0.02, 0.1])}
    settings |= {"reserve": rng.choice([0, 0, 0.3]), "radius": rng.uniform(0.1, 0.5)}
    front, rear, side = rng.uniform((0.2, 0.05, 0.1), (0.9, 0.4, 0.35))
    box = [(front, side), (-rear, side), (-rear, -side), (front, -side)]
    shapes = {3: [(front, 0), *box[1:3]], 4: box, 5: [*box, (front + 0.2, 0)]}
    return settings | ({"footprint": shapes[corners]} if corners else {})


def draw_discs(rng):
    """Posts, some as thin as a rod, a wall, and at times movers."""
    places = rng.uniform(1.6, 6, 25) * np.exp(2j * np.pi * rng.random(25))
    discs = np.column_stack(
        [places.real, places.imag, rng.uniform(0, 0.8, 25) ** 2, np.zeros((25, 2))]
    )
    discs[:3, 3:] = rng.normal(0, 0.4, (3, 2)) * (rng.random() < 0.3)
    discs[-1, :3] = 104, 0, 100
    return discs


def gaps(settings, states, discs, times):
    """(states, discs), negative on contact."""
    centres = (discs[:, :2] + times[:, None, None] * discs[:, 3:] - states[:, None, :2]) @ [1, 1j]
    if "footprint" not in settings:
        return abs(centres) - discs[:, 2] - settings["radius"]
    start = np.array(settings["footprint"]) @ [1, 1j]
    side = np.roll(start, -1) - start
    share = ((centres * np.exp(-1j * states[:, 2:3]))[..., None] - start) / side
    distance = (abs(share - share.real.clip(0, 1)) * abs(side)).min(axis=2)
    return np.where((share.imag > 0).all(axis=2), -distance, distance) - discs[:, 2]


def follow(plant, x, u, period):
    states, count = [], round(period / FINE)
    for _ in range(count):
        first = np.array(plant(x, u))
        second = np.array(plant(x + FINE / 2 * first, u))
        third = np.array(plant(x + FINE * (2 * second - first), u))
        states.append(x := x + FINE / 6 * (first + 4 * second + third))
    return np.array(states)


def episode(seed, robot, seconds=12.0, guard=True):
    """Counts of steps, promises for ever, interventions, contacts and broken promises."""
    rng, (system, period, _) = np.random.default_rng(seed), robot
    settings, discs = draw_settings(rng, *robot), draw_discs(rng)
    safety = SafetyFilter(system, method="fixed-high", guard=guard, **settings)
    x, until, counts = safety.robot.state(**safety.robot.baselines.suite_start), 0.0, Counter()
    inputs, times = (
        (safety.robot.input_min, safety.robot.input_max),
        FINE * np.arange(1, round(period / FINE) + 1),
    )
    for step in range(round(seconds / period)):
        if step == 0 or rng.random() < period / 1.5:
            nearest = discs[np.argsort(np.hypot(*(discs[:, :2] - x[:2]).T))[rng.integers(3)], :2]
            beyond = [*(x[:2] + 3 * (nearest - x[:2])), 0.0][: safety.robot.dimensions]
            task = [
                {"goal": beyond},
                {"goal": beyond},
                {"desired": np.where(rng.random(len(inputs[0])) < 0.6, *inputs[::-1])},
                {"velocity": rng.normal(1, 2, 3)[: 2 + (system in ("omni", "quad3d"))]},
            ][rng.integers(4)]
        command = safety.step(x, discs, **task)
        until = max(until, step * period + command.safe_for)
        counts.update(steps=1, for_ever=command.safe_for == math.inf, guarded=command._guarded)
        states = follow(PLANTS[system], x, command.input, period)
        touching = gaps(settings, states, discs, times).min(axis=1) < -1e-9
        if touching.any():
            broken = step * period + times[touching.argmax()] <= until + 1e-9
            standing = gaps(settings, states, discs[3:], times).min() < -1e-9
            counts.update(contacts=1, with_standing=int(standing), broken=int(broken))
            break
        x, discs[:, :2] = states[-1], discs[:, :2] + period * discs[:, 3:]
    return counts


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    total, seed = Counter(), int(sys.argv[2]) if sys.argv[2:] else 1000
    while total["steps"] < int(sys.argv[1]):
        total.update(counts := episode(seed := seed + 1, ROBOTS[seed % len(ROBOTS)], 40.0))
        if counts["broken"] or counts["with_standing"]:
            print(seed, ROBOTS[seed % len(ROBOTS)], dict(counts), flush=True)
    print({name: int(count) for name, count in total.items()})
    sys.exit(bool(total["broken"]))
