"""A floor on which a Pilot drives a robot that need not be as it was told."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest

from oacbf import Pilot
from oacbf_controller.geometry.obstacles import Obstacles
from oacbf_sim.lidar import cast

STATED = {"limits": {"v": (-0.6, 0.9), "a": (-0.9, 0.9), "omega": (-1.3, 1.3)}, "margin": 0.04}
STATED |= {"command_delay": 0.1, "method": "fixed-best", "guard": True}


class Floor:
    """Change its attributes between runs. `spoil` and `report` are for the sensors' faults."""

    def __init__(self, discs=(), **settings):
        self.pilot = Pilot(settings.pop("system", "unicycle"), **STATED | settings)
        self.discs, self.rng = list(discs), np.random.default_rng(0)
        self.time, self.place, self.heading, self.speed, self.rate = 0.0, 0j, 0.0, 0.0, 0.0
        self.speeding = self.braking = 0.9
        self.delay, self.dead_band, self.held, self.view, self.clock = (
            0.1,
            0.0,
            False,
            math.tau,
            0.0,
        )
        self.spoil, self.report = (lambda ranges: ranges), (lambda pose, twist: (pose, twist))
        self.sense, self.sent, self.answers, self.gap = (
            (lambda: None),
            [(0, 0, 0)] * 20,
            [],
            math.inf,
        )

    @staticmethod
    def wall(start, end):
        return [
            (p.real, p.imag, 0.02) for p in np.linspace(start, end, int(abs(end - start) / 0.02))
        ]

    def run(self, seconds, command=None, each=lambda: None):
        """Until then, or until the pilot has arrived. Returns what happened meanwhile."""
        first, places = len(self.answers), []
        for _ in range(round(seconds / 0.05)):
            self._step(command, each)
            places.append(self.place)
            if self.answers[-1].arrived:
                break
        assert self.gap > 0
        said = " | ".join({answer.reason for answer in self.answers[first:]})
        sent, arrived = np.array(self.sent[first + 20 :]), self.answers[-1].arrived
        return SimpleNamespace(said=said, sent=sent, arrived=arrived, places=np.array(places))

    def _step(self, command, each):
        pilot, time, discs = self.pilot, self.time, Obstacles.checked(self.discs).after(self.time)
        origin, step = np.array([self.place.real, self.place.imag]), self.view / 360
        pilot.on_odometry(time, *self.report((*origin, self.heading), (self.speed, 0, self.rate)))
        if len(self.answers) % 2 == 0:
            ranges = cast(discs, origin, self.heading - self.view / 2, step, 360, 6.0)
            if (ranges := self.spoil(ranges + self.rng.normal(0, 0.004, 360))) is not None:
                pilot.on_scan(time + self.clock, ranges, -self.view / 2, step, 0.05, 6.0)
            self.sense()
        if command:
            pilot.on_command(time, command)
        each()
        self.answers.append(pilot.step(time))
        self.sent.append(self.answers[-1].twist or self.sent[-1])
        wanted, _, self.rate = (0, 0, 0) if self.held else self.sent[-1 - round(self.delay / 0.05)]
        change = wanted * (abs(wanted) >= self.dead_band) - self.speed
        most = 0.05 * (self.braking if change * self.speed < 0 else self.speeding)
        change = min(max(change, -most), most)
        self.place += (
            0.05 * (self.speed + change / 2) * cmath.exp(1j * (self.heading + self.rate / 40))
        )
        self.speed, self.heading, self.time = (
            self.speed + change,
            self.heading + self.rate / 20,
            time + 0.05,
        )
        x = np.array([self.place.real, self.place.imag, self.heading])
        self.gap = pilot._loop.robot._gaps(x, discs.after(0.05)).min(initial=self.gap)


@pytest.fixture
def floor():
    return Floor
