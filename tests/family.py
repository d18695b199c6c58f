"""The shared model on robots drawn from its family. `python tests/family.py ROBOTS SCENES [SEED]`

Each drives `dense`, scaled to its radius and margin, so that every gap stays open. The better
method has fewer trips that do not arrive, and then less time over the scenes that both finished.
"""

import sys
from dataclasses import replace

import numpy as np

from oacbf_adapter.parallel import run_tasks
from oacbf_adapter.training.scenes import draw_base
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.simulator import robot_for, simulate
from oacbf_sim.suites import make_scene

SWEEP = (0.03, 0.05, 0.14, 0.22, 0.35)


def drive(settings, seeds, **method):
    """Each trip's time, or NaN, and the adapter's notice."""
    robot, runs = robot_for(settings), []
    scale = (robot.radius + robot.margin) / 0.32
    for seed in seeds:
        scene = make_scene(robot, "dense", seed)
        discs, limit = Obstacles(scale * scene.obstacles.rows), 30 + 30 * scale / robot.cruise_speed
        scene = replace(scene, waypoints=scale * scene.waypoints, obstacles=discs, time_limit=limit)
        runs.append(simulate(scene, settings.updated(**method)))
    return np.array([r.time if r.outcome == "reached" else np.nan for r in runs]), runs[0].notice


def beats(one, other):
    both = ~np.isnan(one + other)
    return (np.isnan(one).sum(), one[both].sum()) < (np.isnan(other).sum(), other[both].sum())


def compare(task):
    """Whether the model fits, and beats fixed-best and this robot's own best constant; a line."""
    settings, seeds = task
    net, notice = drive(settings, seeds, method="oacbf-net")
    fixed = own = drive(settings, seeds, method="fixed-best")[0]
    for gain in SWEEP:
        times = drive(settings, seeds, method="fixed", alpha=gain)[0]
        own = times if beats(times, own) else own
    robot = robot_for(settings)
    rate = robot.limits[robot.inputs[0]][1]
    line = f"{robot.name:8} {robot.cruise_speed:.2f} m/s {rate:.2f} m/s^2 {robot.radius:.2f} m"
    for name, times in (("net", net), ("fixed-best", fixed), ("swept", own)):
        arrived = times[~np.isnan(times)]
        line += f" | {name} {len(arrived)} in {arrived.sum() / max(len(arrived), 1):.2f} s"
    return notice is None, beats(net, fixed), beats(net, own), line


if __name__ == "__main__":
    count, scenes, first = [*map(int, sys.argv[1:]), 0][:3]
    rng = np.random.default_rng(first)
    drawn = [s for s in (draw_base(rng) for _ in range(3 * count + 9)) if s.limits][:count]
    totals = np.zeros(3, int)
    for _, (*held, line) in run_tasks(compare, [(s, range(first, first + scenes)) for s in drawn]):
        totals += held
        print(line, flush=True)
    print(
        "of {}: {} fit, {} beat fixed-best, {} beat their own best constant".format(count, *totals)
    )
