"""A recording through a Pilot that filters its commands. The robot goes on as it was recorded."""

import heapq
import json
import math
from dataclasses import dataclass

import numpy as np

from oacbf_bridge.pilot import Pilot
from oacbf_bridge.view.picture import Shape, draw
from oacbf_bridge.view.server import LiveView, moment
from oacbf_controller.errors import InputError
from oacbf_sim.replay.stream import Input
from oacbf_sim.replay.survey import CLOCK, Survey
from oacbf_sim.watching import Pace

MOST_FRAMES, MOST_EVENTS, MOST_CELLS = 1200, 200, 60_000
_SHOWN = 150  # discs of a kind in a frame
_ONE_EVENT = 1.0  # s between interventions that are one
_NOTICEABLE = 0.02  # m/s, and thrice that in rad/s
_LONGEST_SILENCE = 5.0  # s of no message at all that are stepped through


@dataclass(order=True)
class Event:
    """A stretch of steps in which the pilot would have slowed the robot."""

    steps: int
    start: float
    end: float
    reason: str
    frame: str


class Playback:
    """What it keeps is thinned as it goes, so it does not grow with the recording."""

    def __init__(
        self, pilot: Pilot, survey: Survey, sources: dict[str, str], view: LiveView | None
    ) -> None:
        self._pilot, self._survey, self._sources, self._view = pilot, survey, sources, view
        self.steps = self.scans = self.interventions = 0
        self.least_clearance = math.inf
        self.frames: list[str] = []
        """Each is the JSON of a step's entry in the chart and its shapes."""
        self.events: list[Event] = []
        self.cell, self.cells = 0.05, np.zeros(0, complex)
        """The map: the side of a cell, m, and the indices x + iy of those with an obstacle."""
        self._every, self._event, self._pace = 2, Event(0, 0, -math.inf, "", ""), Pace()
        self._commanded_at = -math.inf
        pilot._bridge.shadows = True
        tick, period = 0, pilot._loop.robot.period
        for each in survey.stream:
            tick = max(tick, math.floor((each.now - _LONGEST_SILENCE) / period))
            while tick * period < each.now - 1e-6:
                self._step(tick * period)
                tick += 1
            self._take(each)
        self._end_event()
        self.events.sort(key=lambda event: event.start)

    def _take(self, each: Input) -> None:
        pilot, clock = self._pilot, self._survey.topics[each.topic].clock
        if isinstance(each.value, InputError):
            return
        if each.role == "odom":
            pilot._take_odometry(each.value)
        elif each.role == "cmd":
            self._commanded_at = each.now
            pilot.on_command(each.now, (each.value.x, each.value.y, each.value.yaw_rate))
        else:
            self.scans += each.role == "scan"
            stamp = each.stamp + clock * (not -CLOCK / 2 < clock < CLOCK)
            pilot.on_reading(stamp, each.value, self._sources[each.topic])

    def _step(self, now: float) -> None:
        pilot, bridge, robot = self._pilot, self._pilot._bridge, self._pilot._loop.robot
        answer, (_, obstacles, command), motion = (
            pilot.step(now),
            pilot._loop.last,
            bridge.reckoner.latest,
        )
        if motion is None:
            return
        self.steps += 1
        here = bridge.drive.state(motion, None)
        discs = obstacles.after(-bridge.response.delay)
        near = discs[discs.gaps(here) < robot.radius + self.least_clearance]
        self.least_clearance = float(robot._gaps(here, near).min(initial=self.least_clearance))
        if self._steps_in(now, answer.twist):
            self.interventions += 1
            if now - self._event.end > _ONE_EVENT:
                self._end_event()
                self._event = Event(0, now, now, answer.reason, self._frame(now))
            self._event.steps, self._event.end = self._event.steps + 1, now
        if self.steps % 10 == 1:
            fresh = obstacles[obstacles.speeds == 0].centers @ [1, 1j]
            self._map(fresh)
        if (self.steps - 1) % self._every == 0:
            self.frames.append(self._frame(now))
            if len(self.frames) > MOST_FRAMES:
                self.frames, self._every = self.frames[::2], 2 * self._every
        if self._view:
            self._view.show(now, command, lambda: self._picture(2000))
            self._pace.wait(now)

    def _steps_in(self, now: float, twist: tuple[float, float, float] | None) -> bool:
        """Whether it held a command back for safety, and not just to keep to its acceleration."""
        bridge, command = self._pilot._bridge, self._pilot._command
        wanted, sent = bridge.desired, twist or (0.0, 0.0, 0.0)
        if now - self._commanded_at > bridge.options.timeout or now < bridge.options.timeout:
            return False
        less = (
            math.hypot(wanted.x, wanted.y) - math.hypot(*sent[:2]),
            (abs(wanted.yaw_rate) - abs(sent[2])) / 3,
        )
        held_back = command.obstacle is not None or command._guarded or command.status == "braking"
        return held_back and max(less) > _NOTICEABLE

    def _picture(self, most: int) -> list[Shape]:
        return draw(self._pilot._loop.robot, self._pilot._sight(), most)

    def _frame(self, now: float) -> str:
        shapes = [shape.plain() for shape in self._picture(_SHOWN)]
        return json.dumps(
            {"step": moment(now, self._pilot._command), "shapes": shapes}, separators=(",", ":")
        )

    def _end_event(self) -> None:
        if self._event.steps:
            (heapq.heappush if len(self.events) < MOST_EVENTS else heapq.heappushpop)(
                self.events, self._event
            )

    def _map(self, places: np.ndarray) -> None:
        cells = np.unique(np.round(places / self.cell))
        at = np.searchsorted(self.cells, cells)
        new = np.append(self.cells, np.nan)[at] != cells
        self.cells = np.insert(self.cells, at[new], cells[new])
        while len(self.cells) > MOST_CELLS:
            self.cell, self.cells = 2 * self.cell, np.unique(np.round(self.cells / 2))
