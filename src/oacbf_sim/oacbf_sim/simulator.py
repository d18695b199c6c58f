"""Run a scene in this process, with the same loop as the library and the nodes."""

import math
from functools import lru_cache

from oacbf_adapter.loop import Loop
from oacbf_adapter.methods import make_controller
from oacbf_controller.config.settings import Settings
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
        self.x, self.obstacles, self.steps = scene.start_state(controller.robot), scene.obstacles, 0
        self.run = Run(scene, controller.robot, method, [self.x])
        self.gap = math.inf
        """The least clearance over the last period, m."""
        self._grid = scene.grid
        self._plant, self._moving = controller.engine, scene.obstacles.velocities.any()

    @property
    def time(self) -> float:
        """Since the start, s."""
        return self.steps * self.run.robot.period

    def advance(self, command: Command, seconds: float) -> None:
        """Applies a command that took `seconds` to compute. Only a trip under way is recorded."""
        run, obstacles = self.run, self.obstacles
        if self._grid:
            obstacles += self._grid.near(self.x, run.robot.radius + _WALL_REACH)
        self.x, self.gap = self._plant.advance(self.x, command.input, obstacles)
        self.steps += 1
        if self._moving:
            self.obstacles = run.scene.obstacles.after(self.time)
        if not run.ended:
            run.record(self.x, command, seconds, self.gap)


def simulate(scene: Scene, settings: Settings | None = None, loop: Loop | None = None) -> Run:
    """Drive until the robot arrives, fails or runs out of time.

    `settings` come from `scene.settings`, with any changes on top.
    """
    settings = settings or scene.settings()
    loop = loop or Loop(settings, scene.grid, controller=controller_for(settings))
    world = Simulation(scene, loop.controller, settings.method)
    run, navigator = world.run, loop.navigator
    navigator.go_to(scene.waypoints)
    while not run.ended:
        command = loop.step(world.x, world.obstacles, world.time)
        world.advance(command, loop.seconds)
        run.judge(navigator.status)
    run.notice = loop.adapter.notice
    return run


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
