"""The whole robot path in one process: the simulated driver, the bridge and the loop."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_bridge.odometry import Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.pilot import Stack
from oacbf_controller.config.settings import Settings
from oacbf_sim.driver import Driver
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import controller_for

_AIM = 0.7  # share of the goal tolerance to aim for: the true position decides on arrival


class Trip(NamedTuple):
    """A run that, like a real robot, went on after steps whose status was not "ok"."""

    run: Run
    arrived: bool
    scan_us: float  # median time to turn a scan into discs


def drive(
    scene: Scene,
    settings: Settings,
    world: DriverOptions,
    options: BridgeOptions,
    operator: Iterator[Twist] | None = None,
) -> Trip:
    """Drive to the scene's waypoints or, with an operator, follow it until the time limit.

    The robot has no prior map: it knows the scene's discs and map only through its laser.
    """
    controller, routed = (
        controller_for(settings),
        settings.updated(route=settings.route is not False),
    )
    loop = Loop(routed, tolerance=_AIM * controller.robot.goal_tolerance, controller=controller)
    stack = Stack(loop, options.model_copy(update={"mode": "filter" if operator else "navigate"}))
    loop.navigator.go_to(scene.waypoints)
    driver, bridge, scans = Driver(scene, loop.robot, world), stack.bridge, []
    run = Run(scene, loop.robot, settings.method, [driver.state], notice=loop.adapter.notice)
    while not run.ended:
        now, (odometry, scan) = driver.time, driver.sense()
        if odometry:
            bridge.on_odometry(odometry, now)
        if scan:
            started = perf_counter()
            bridge.on_reading(options.scan_topic, scan.stamp, scan, now)
            scans.append(perf_counter() - started)
        if operator:
            bridge.on_desired(next(operator), now, now)
        twist, command = stack.step(now)
        if twist:
            driver.command(twist)
        applied = command._replace(input=driver.advance())
        run.record(driver.state, applied, loop.seconds, driver.clearance)
        run.passed *= operator is None  # an operator has no goal
        run.judge(loop.navigator.status, strict=False)
    arrived = run.outcome == "reached"
    if run.outcome != "collision" and set(run.statuses) != {"ok"}:
        run.outcome = "infeasible"
    return Trip(run, arrived, 1e6 * float(np.median(scans or [0.0])))
