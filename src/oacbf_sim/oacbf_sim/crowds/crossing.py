"""One crossing of a crowd, by oacbf or by ORCA. People replay their tracks and do not react."""

import math
from collections.abc import Callable
from time import process_time
from typing import NamedTuple

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.sources.laser import Scan
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.solver.command import Command
from oacbf_sim import driving
from oacbf_sim.crowds.tracks import Tracks
from oacbf_sim.driver import Driver
from oacbf_sim.driver_options import DriverOptions
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene
from oacbf_sim.simulator import Simulation, controller_for

DRIVERS = ("oacbf", "ORCA", "laser", "legs")
"""The method told of each person; ORCA likewise; and Pilot, whose laser sees bodies or legs."""
TIME_LIMIT = 60.0  # s
SIGHT = 8.0  # m within which people are reported
NOTICE = (
    1.0,
    0.5,
)  # s for which a laser must have seen someone, with no longer gap than the second
_ORCA = (2.0, 0.2)  # its horizon, s, and what is added to the robot's radius, m


class Result(NamedTuple):
    """Of one crossing."""

    time: float  # of arrival, s; NaN for none
    contacts: int
    faults: int
    surprises: int  # faults with someone whom the laser had not yet seen for long enough
    steps: np.ndarray  # the processor's time for each, s
    guarded: int  # steps


def draw_crossings(tracks: Tracks, count: int, seed: int, name: str) -> list[Scene]:
    """Trips of 8 to 10 m through the busy part, with people about and nobody at the start."""
    rng, scenes = np.random.default_rng([8, seed]), []
    centre = np.median(np.vstack(tracks.tracks)[:, 1:], axis=0)
    first, last = tracks.begins.min() + 2, tracks.ends.max() - TIME_LIMIT
    for _ in range(1000 * count if first < last else 0):
        time, middle = rng.uniform(first, last), centre + rng.uniform(-1, 1, 2)
        angle = rng.uniform(-math.pi, math.pi)
        half = rng.uniform(4, 5) * np.array([math.cos(angle), math.sin(angle)])
        people, (x, y) = tracks.discs(time), middle - half
        if (people.gaps(middle) < 4).sum() >= 2 and people.gaps((x, y)).min() > 1:
            start, present = (
                {"x": x, "y": y, "theta": angle},
                tracks.between(time, time + TIME_LIMIT),
            )
            goal = (middle + half)[None]
            scenes.append(
                Scene(name, "unicycle", start, goal, NO_OBSTACLES, TIME_LIMIT, tracks=present)
            )
        if len(scenes) == count:
            return scenes
    raise InputError(
        f"{name}: too short or too empty; crossings need over {TIME_LIMIT:g} s of people"
    )


def cross(scene: Scene, settings: Settings, driver: str) -> Result:
    """The trip goes on after a contact."""
    if driver in DRIVERS[2:]:
        return _by_laser(scene, settings, driver == "legs")
    controller = controller_for(settings)
    world, steps = Simulation(scene, controller, driver), []
    if driver == "ORCA":
        step = _orca(controller.robot, scene.waypoints[0])
    else:
        loop = Loop(settings, controller=controller)
        loop.navigator.go_to(scene.waypoints)
        step = loop.step
    while not world.run.arrived and world.time < scene.time_limit:
        people = world.obstacles
        people, started = people[people.gaps(world.x) <= SIGHT], process_time()
        command = step(world.x, people, world.time)
        steps.append(process_time() - started)
        world.advance(command, 0.0)
    return _result(world.run, steps, 0)


def _result(run: Run, steps: list[float], surprises: int) -> Result:
    faults = sum(contact.at_fault for contact in run.contacts) - surprises
    time, guarded = run.time if run.arrived else math.nan, sum(c._guarded for c in run.commands)
    return Result(time, len(run.contacts), faults, surprises, np.array(steps), guarded)


def _by_laser(scene: Scene, settings: Settings, legs: bool) -> Result:
    """720 rays at 10 Hz with 1 cm of noise, as has the odometry, and 0.1 s of delay."""
    tracks, steps, clock = scene.tracks, list[float](), [process_time()]
    sightings: list[tuple[float, int]] = []

    def watch(pilot: Pilot, driver: Driver, scan: Scan | None, run: Run) -> bool:
        steps.append(-clock[0] + process_time())
        if scan:
            x, hit = driver.state, np.flatnonzero(np.isfinite(scan.ranges))
            bearings = x[2] + scan.angle_min + scan.angle_increment * hit
            returns = complex(*x[:2]) + scan.ranges[hit] * np.exp(1j * bearings)
            there = tracks.present(scan.stamp)
            apart = abs(tracks.places(there, scan.stamp)[:, None] - returns).min(axis=1, initial=9)
            sightings.extend((scan.stamp, i) for i in there[apart < tracks.radii[there] + 0.15])
        clock[0] = process_time()
        return driver.time < scene.time_limit and not run.arrived

    world = DriverOptions(noise=0.01, delay=0.1, rays=720, legs=legs, range_max=SIGHT)
    run = driving.drive(scene, settings, world, BridgeOptions(command_delay=0.1), None, watch).run
    surprises = 0
    for contact in (each for each in run.contacts if each.at_fault):
        seen = [time for time, i in sightings if i == contact.track and time <= contact.time]
        times = np.array([-math.inf, *seen, contact.time])
        since = times[1 + np.flatnonzero(np.diff(times) > NOTICE[1])[-1]]
        surprises += bool(contact.time - since < NOTICE[0])
    return _result(run, steps[1:], surprises)  # the first holds the set-up


def _orca(robot: Robot, goal: np.ndarray) -> Callable[[np.ndarray, Obstacles, float], Command]:
    """van den Berg and others' ORCA, whose velocity the robot turns and speeds towards."""
    import pyrvo

    (horizon, padding), top = _ORCA, robot.cruise_speed

    def step(x: np.ndarray, people: Obstacles, _: float) -> Command:
        planner, way = pyrvo.RVOSimulator(), goal - x[:2]
        planner.set_time_step(robot.period)
        own = tuple(robot.planar_velocity(x))
        planner.add_agent(
            tuple(x[:2]), SIGHT, 100, horizon, horizon, robot.radius + padding, top, own
        )
        for *place, radius, vx, vy in people.rows.tolist():
            planner.add_agent(tuple(place), 0.0, 0, horizon, horizon, radius, 3.0, (vx, vy))
        planner.set_agent_pref_velocity(0, tuple(top * way / np.hypot(*way)))
        planner.do_step()
        wanted = complex(*planner.get_agent_velocity(0).to_tuple()) * np.exp(-1j * x[2])
        speed = np.clip(wanted.real, *robot.limits["v"])
        u = np.clip(
            [(speed - x[3]) / robot.period, 4 * np.angle(wanted)], robot.input_min, robot.input_max
        )
        return Command(u, (0.0,), "ok")

    return step
