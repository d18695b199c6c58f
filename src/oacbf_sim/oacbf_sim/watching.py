"""Simulations in real time, with the live view. They go on until Ctrl-C."""

import time
from collections import deque

import numpy as np

from oacbf_adapter.loop import Loop
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.view.picture import Shape, Sight, draw
from oacbf_bridge.view.server import LiveView
from oacbf_controller.robots.base import Robot
from oacbf_sim.scene import Scene

_TRAIL = 1000  # points


class Trail:
    """Where a robot has lately been."""

    def __init__(self, robot: Robot) -> None:
        self._spacing = robot.radius / 3
        self._places: deque[np.ndarray] = deque(maxlen=_TRAIL)

    def extend(self, x: np.ndarray) -> None:
        """Notes that it is at the state x."""
        if not self._places or np.hypot(*(x[:2] - self._places[-1])) > self._spacing:
            self._places.append(x[:2])

    @property
    def places(self) -> np.ndarray:
        """(k, 2)"""
        return np.reshape(self._places, (-1, 2))


class Pace:
    """Holds a simulation back to real time."""

    def __init__(self) -> None:
        self._offset = np.inf

    def wait(self, simulated: float) -> None:
        """Until it is this many seconds. Time that was lost is not made up for."""
        now = time.monotonic()
        self._offset = (
            now - simulated if self._offset == np.inf else max(self._offset, now - simulated - 0.1)
        )
        time.sleep(max(simulated + self._offset - now, 0))


def obey(view: LiveView, scene: Scene, now: float) -> np.ndarray | None:
    """Moves the scene's obstacles as they were dragged, and returns the goal that was clicked."""
    goal = None
    for index, place in view.orders():
        if index is None:
            goal = np.append(place, scene.waypoints[-1, 2:])
        else:
            scene.obstacles.centers[index] = place - now * scene.obstacles.velocities[index]
    return goal


class Watcher:
    """Shows one robot of a scene, and passes the browser's orders on to its loop."""

    def __init__(self, scene: Scene, takes_goals: bool = True) -> None:
        self._view, self._scene, self._takes_goals = LiveView(scene.name, True), scene, takes_goals
        self._pace = Pace()
        self._trail: Trail | None = None

    def step(self, loop: Loop, now: float, x: np.ndarray, pilot: Pilot | None = None) -> bool:
        """Call it after each step, with the true state. Returns True, for the run to go on."""
        trail = self._trail = self._trail or Trail(loop.robot)
        discs, command = self._scene.obstacles.after(now), loop.last[2]
        trail.extend(x)

        def picture() -> list[Shape]:
            sight = pilot._sight() if pilot else Sight.of(loop, *loop.last)
            arrived = "arrived" * (loop.navigator.status == "arrived")
            shapes = draw(
                loop.robot, sight._replace(trail=trail.places, reason=sight.reason or arrived)
            )
            truth = self._scene.discs(now).rows[:, :3]
            return [Shape("scene", "discs", truth), *shapes] if pilot else shapes

        self._view.show(now, command, picture, discs)
        if (goal := obey(self._view, self._scene, now)) is not None and self._takes_goals:
            loop.navigator.go_to(goal)
        self._pace.wait(now)
        return True
