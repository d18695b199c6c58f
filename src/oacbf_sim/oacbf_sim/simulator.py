"""Run a scene in this process, with the same loop as the library and the nodes."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import lru_cache

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_adapter.methods import make_controller
from oacbf_controller.config.settings import Settings
from oacbf_controller.geometry.obstacles import NO_OBSTACLES, Obstacles
from oacbf_controller.robots.base import Robot
from oacbf_controller.robots.loading import load_robot
from oacbf_controller.solver.command import Command
from oacbf_controller.solver.controller import Controller
from oacbf_sim.runlog import Run
from oacbf_sim.scene import Scene

_WALL_REACH = 1.0  # m beyond the robot within which all of a map's walls count for its clearance


class Simulation:
    """The true robot in its scene, and the record of its trip. `controller` lends its plant."""

    def __init__(self, scene: Scene, controller: Controller, method: str) -> None:
        self.x, self._own, self.steps = scene.start_state(controller.robot), scene.obstacles, 0
        self.run = Run(scene, controller.robot, method, [self.x])
        self.others = NO_OBSTACLES
        """The other robots, and anything else that the scene does not hold."""
        self.gap = math.inf
        """The least clearance over the last period, m."""
        self._grid = scene.grid
        self._plant, self._moving = controller.engine, scene.obstacles.velocities.any()

    @property
    def time(self) -> float:
        """Since the start, s."""
        return self.steps * self.run.robot.period

    @property
    def obstacles(self) -> Obstacles:
        """What the robot is told of now."""
        tracks, discs = self.run.scene.tracks, self._solid
        return discs + tracks.discs(self.time) if tracks else discs

    @property
    def _solid(self) -> Obstacles:
        return self._own + self.others if len(self.others) else self._own

    def advance(self, command: Command, seconds: float) -> None:
        """Applies a command that took `seconds` to compute. Only a trip under way is recorded."""
        run, obstacles = self.run, self._solid
        if self._grid:
            obstacles += self._grid.near(self.x, run.robot.radius + _WALL_REACH)
        self.x, self.gap = self._plant.advance(self.x, command.input, obstacles)
        self.steps += 1
        if self._moving:
            self._own = run.scene.obstacles.after(self.time)
        if not run.ended:
            run.record(self.x, command, seconds, self.gap)


def as_discs(robot: Robot, states: Sequence[np.ndarray]) -> Obstacles:
    """Robots of this kind at these states, as other robots see them."""
    table = np.reshape(states, (-1, len(robot.states)))
    return Obstacles.of(table[:, :2], robot.radius, robot.planar_velocity(table))


def simulate(scene: Scene, settings: Settings | None = None, loop: Loop | None = None) -> Run:
    """Drive until the robot arrives, fails or runs out of time.

    `settings` come from `scene.settings`, with any changes on top.
    """
    settings = settings or scene.settings()
    loop = loop or Loop(settings, scene.grid, controller=controller_for(settings))
    return simulate_all([scene], [loop])[0]


def loops_for(scene: Scene, settings: Settings) -> list[Loop]:
    """One for each of the scene's robots."""
    controller = controller_for(settings)
    controllers = [controller, *(deepcopy(controller) for _ in scene.fleet[1:])]
    return [Loop(settings, scene.grid, controller=each) for each in controllers]


def simulate_all(
    scenes: list[Scene],
    loops: list[Loop],
    each_step: Callable[[list[Simulation]], bool] | None = None,
) -> list[Run]:
    """Drives several robots at once, each with its own loop, until every trip has ended.

    `each_step` is called before every step, and keeps the simulation going by returning True.
    """
    worlds = [
        Simulation(s, k.controller, k.settings.method) for s, k in zip(scenes, loops, strict=True)
    ]
    for scene, loop in zip(scenes, loops, strict=True):
        loop.navigator.go_to(scene.waypoints)
    while True:
        for world in worlds * (len(worlds) > 1):
            world.others = as_discs(world.run.robot, [w.x for w in worlds if w is not world])
        if not (each_step and each_step(worlds)) and all(world.run.ended for world in worlds):
            break
        for world, loop in zip(worlds, loops, strict=True):
            judged = not world.run.ended
            world.advance(loop.step(world.x, world.obstacles, world.time), loop.seconds)
            if judged:
                world.run.judge(loop.navigator.status)
    for world, loop in zip(worlds, loops, strict=True):
        world.run.notice, world.run.rollout_steps = loop.adapter.notice, loop.rollout_steps
    return [world.run for world in worlds]


def controller_for(settings: Settings) -> Controller:
    """The controller of these settings, built once in each process."""
    return _controller(settings.model_dump_json(exclude_unset=True))


def robot_for(settings: Settings) -> Robot:
    """The robot of these settings, loaded once in each process."""
    return _robot(settings.model_dump_json(exclude_unset=True))


@lru_cache(maxsize=64)
def _robot(settings: str) -> Robot:
    return load_robot(Settings.model_validate_json(settings))


@lru_cache(maxsize=64)
def _controller(settings: str) -> Controller:
    return make_controller(Settings.model_validate_json(settings))
