"""The whole robot path in one process: the simulated driver and a Pilot."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from oacbf_bridge.odometry import Twist
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.setup import behind_a_driver
from oacbf_bridge.sources.laser import Scan
from oacbf_controller.config.settings import Settings
from oacbf_sim.driver import Driver
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import robot_for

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
    each_step: Callable[[Pilot, Driver, Scan | None, Run], bool] | None = None,
) -> Trip:
    """Drive to the scene's waypoints or, with an operator, follow it until the time limit.

    The robot has no prior map: it knows the scene's discs and map only through its laser.
    `each_step` is called after every step. While it returns True, the trip goes on.
    """
    options = options.model_copy(update={"mode": "filter" if operator else "navigate"})
    settings = behind_a_driver(settings, options.mode)
    pilot = Pilot._of(settings, options, _AIM * robot_for(settings).goal_tolerance)
    loop, scans = pilot._loop, []
    loop.navigator.go_to(scene.waypoints)
    driver = Driver(scene, loop.robot, world)
    run = Run(scene, loop.robot, settings.method, [driver.state], notice=loop.adapter.notice)
    while not run.ended:
        now, (odometry, scan) = driver.time, driver.sense()
        if odometry:
            pilot._take_odometry(odometry)
        if scan:
            started = perf_counter()
            pilot.on_reading(scan.stamp, scan, "scan")
            scans.append(perf_counter() - started)
        if operator:
            pilot._bridge.on_desired(next(operator), now, now)
        pilot.step(now)
        if pilot._twist:
            driver.command(pilot._twist)
        applied = pilot._command._replace(input=driver.advance())
        if driver.time <= scene.time_limit + loop.robot.period:
            run.record(driver.state, applied, loop.seconds, driver.clearance)
        run.passed *= operator is None  # an operator has no goal
        if not (each_step and each_step(pilot, driver, scan, run)):
            run.judge(loop.navigator.status, strict=False)
    arrived = run.outcome == "reached"
    if run.outcome != "collision" and not scene.tracks and set(run.statuses) != {"ok"}:
        run.outcome = "infeasible"
    return Trip(run, arrived, 1e6 * float(np.median(scans or [0.0])))
