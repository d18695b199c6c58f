"""Whether a Pilot keeps up with dense sensors, and what it holds after a long way."""

import cmath
from collections.abc import Iterator
from time import process_time

import numpy as np

from oacbf_bridge.options import BridgeOptions
from oacbf_bridge.pilot import Pilot
from oacbf_bridge.setup import behind_a_driver
from oacbf_controller.config.settings import Settings
from oacbf_controller.errors import InputError
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.lidar import cast
from oacbf_sim.simulator import robot_for
from oacbf_sim.speed.figure import Figure

_HALF_WIDTH, _POST_SPACING, _LEG = 2.5, 2.0, 30.0  # m: an endless hall, and a goal that far ahead
_FLAT = 1e7  # m: the radius of a disc that stands for a wall
_CAMERA_HEIGHT = 0.4  # m


class _Hall:
    """A differential drive that is sent ever further along a hall with posts in it."""

    def __init__(self, settings: Settings, rays: int, pixels: tuple[int, int]) -> None:
        if robot_for(settings).drive != "differential":
            raise InputError("it drives a differential drive")
        options = BridgeOptions(observation_sources=("scan", "camera"), max_obstacle_height=1.0)
        self._pilot = Pilot._of(behind_a_driver(settings, "navigate"), options)
        self._rays, self._pixels, self._rng = rays, pixels, np.random.default_rng(0)
        self._time, self._heading, self._twist, self._goal = 0.0, 0.0, (0.0, 0.0, 0.0), 0.0
        self.place = 0j
        self.costs: dict[str, list[float]] = {"scan": [], "cloud": [], "step": []}

    def run(self, seconds: float) -> None:
        """Scans come at 15 Hz and clouds at 10 Hz. `costs` gets the processor's time for each."""
        pilot, period = self._pilot, self._pilot._loop.robot.period
        self.costs = {name: [] for name in self.costs}
        for _ in range(round(seconds / period)):
            before, self._time = self._time, self._time + period
            due = [int(self._time * hz + 1e-6) > int(before * hz + 1e-6) for hz in (15, 10)]
            ranges = self._cast(-np.pi, 2 * np.pi, self._rays) if due[0] else None
            points = self._points() if due[1] else None
            started = process_time()
            pilot.on_odometry(
                self._time, (self.place.real, self.place.imag, self._heading), self._twist
            )
            if self.place.real > self._goal - _LEG / 3:
                self._goal += _LEG
                pilot.go_to(self._goal + _POST_SPACING / 2, 0.0)
            spent, started = process_time() - started, process_time()
            if ranges is not None:
                pilot.on_scan(self._time, ranges, -np.pi, 2 * np.pi / self._rays, 0.05, 12.0)
                self.costs["scan"].append(-started + (started := process_time()))
            if points is not None:
                pilot.on_points(self._time, points, (0, 0, _CAMERA_HEIGHT))
                self.costs["cloud"].append(-started + (started := process_time()))
            speed, _, rate = self._twist = pilot.step(self._time).twist or (0.0, 0.0, 0.0)
            self.costs["step"].append(spent + process_time() - started)
            self.place += speed * period * cmath.exp(1j * (self._heading + rate * period / 2))
            self._heading += rate * period

    def _cast(self, first: float, view: float, count: int) -> np.ndarray:
        numbers = np.arange(-7, 8) + round(self.place.real / _POST_SPACING)
        posts = [(k * _POST_SPACING, 1.8 * np.sin(k * k), 0.15) for k in numbers if k > 0]
        walls = [(0, side * (_FLAT + _HALF_WIDTH), _FLAT) for side in (-1, 1)]
        origin = np.array([self.place.real, self.place.imag])
        discs = Obstacles.checked(posts + walls)
        ranges = cast(discs, origin, self._heading + first, view / count, count, 12.0)
        return np.asarray(ranges + self._rng.normal(0, 0.005, count))

    def _points(self) -> np.ndarray:
        """Each pixel meets a post, a wall or the floor, or is NaN."""
        columns, rows = self._pixels
        slopes = np.linspace(-0.55, 0.55, rows, dtype=np.float32)[:, None]
        floor = np.where(slopes < 0, -_CAMERA_HEIGHT / np.minimum(slopes, -1e-6), np.inf)
        ahead = np.minimum(self._cast(-0.75, 1.5, columns).astype(np.float32), floor)
        ahead[ahead > 6] = np.nan
        bearings = (-0.75 + 1.5 / columns * np.arange(columns)).astype(np.float32)
        parts = ahead * np.cos(bearings), ahead * np.sin(bearings), _CAMERA_HEIGHT + ahead * slopes
        return np.stack(parts, axis=-1).reshape(-1, 3)


def measure(settings: Settings, scenes: int) -> Iterator[Figure]:
    """1,440 rays at 15 Hz and 307,200 points at 10 Hz, for eight seconds a scene."""
    hall, seconds = _Hall(settings, 1440, (640, 480)), 8 * scenes
    hall.run(seconds)
    names = {"scan": "A scan of 1,440 rays", "cloud": "A cloud of 307,200 points", "step": "A step"}
    yield from (Figure.of(names[kind], costs) for kind, costs in hall.costs.items())
    load = sum(map(sum, hall.costs.values())) / seconds
    yield Figure("All of Pilot", "% of a core", 100 * load, None, "real time", 1 / load)


def measure_endurance(settings: Settings, scenes: int) -> Iterator[Figure]:
    """The peak memory after six simulated minutes and after an hour, with small sensors."""
    from resource import RUSAGE_SELF, getrusage

    hall = _Hall(settings, 360, (64, 48))
    for minute in range(1, 61):
        hall.run(60)
        if minute in (6, 60):
            name = f"Peak memory after {minute} min and {hall.place.real:.0f} m"
            yield Figure(name, "MB", getrusage(RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
