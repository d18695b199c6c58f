"""A first pass over a recording: what the robot is like, and what is wrong with the data."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from oacbf_bridge.odometry import MOVING
from oacbf_bridge.options import SourceOptions
from oacbf_bridge.reckoner import Reckoner
from oacbf_bridge.response import Response
from oacbf_bridge.sources.laser import Laser, Scan
from oacbf_bridge.space.sweep import lay_out
from oacbf_controller.errors import InputError
from oacbf_sim.replay.fit import Fit
from oacbf_sim.replay.stream import Input, Stream

SLOWEST = {"odom": 3.0, "scan": 3.0, "cloud": 2.0}  # Hz
GAP = 0.5  # s, and at least four periods
CLOCK = 0.25  # s by which a sensor's stamps may lie behind their arrival
FAILED = 0.1  # share of the readings
_BODY = (0.6, 0.04, 0.9)  # m within which, in cells of which size, and in what share of scans
_BINS = np.geomspace(1e-3, 1e3, 241)  # s


@dataclass
class Topic:
    """What one topic's messages were like."""

    count: int = 0
    last: float = math.nan
    periods: np.ndarray = field(default_factory=lambda: np.zeros(len(_BINS) + 1, int))
    longest: tuple[float, float] = (0.0, 0.0)  # the longest gap, and when it began
    lag: float = 0.0  # of its stamps, summed
    errors: Counter[str] = field(default_factory=Counter)
    readings: Counter[str] = field(default_factory=Counter)
    cells: Counter[complex] = field(default_factory=Counter)  # with a near return while moving
    ranges: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def period(self) -> float:
        """The median time between messages, s."""
        middle = np.searchsorted(self.periods.cumsum(), self.periods.sum() / 2)
        return float(_BINS[min(middle, len(_BINS) - 1)]) / 1.03

    @property
    def clock(self) -> float:
        """By how much its stamps lie behind on average, s."""
        return self.lag / max(self.count, 1)

    @property
    def body(self) -> float:
        """How far from the robot's origin its own body is seen, m."""
        moving = self.readings["moving"]
        near = (0, 1, -1, 1j, -1j, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)
        own = [
            c
            for c, n in self.cells.items()
            if n > moving / 4 and sum(self.cells.get(c + d, 0) for d in near) >= _BODY[2] * moving
        ]
        return _BODY[1] * (max(map(abs, own)) + 1) if own and moving >= 20 else 0.0


class Survey:
    """Reads the whole stream. What it keeps does not grow with that."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.seconds = stream, 0.0
        self.topics: dict[str, Topic] = defaultdict(Topic)
        self.speeds = np.zeros((2, 3))
        """The lowest and the highest vx, vy and yaw rate."""
        self._fit, self._response = Fit(), Response(1.0, 0.4, sideways=True, learns=False)
        self._reckoner, self._smooth = Reckoner("omni", self._response), np.zeros(3)
        self._jumps, self._held, self._complaint = [0, 0.0], 0.0, ""
        for each in stream:
            self._take(each)
        self.fitted = self._fit.result()

    def _take(self, each: Input) -> None:
        topic, self.seconds = self.topics[each.topic], each.now
        if topic.count:
            topic.periods[np.searchsorted(_BINS, each.now - topic.last)] += 1
            topic.longest = max(topic.longest, (each.now - topic.last, topic.last))
        topic.count, topic.last, topic.lag = (
            topic.count + 1,
            each.now,
            topic.lag + each.now - each.stamp,
        )
        try:
            if isinstance(each.value, InputError):
                raise each.value
            if each.role == "odom":
                self._take_odometry(each)
            elif each.role == "cmd":
                self._fit.command(each.now, each.value.x)
                self._response.note(each.now, each.value)
            elif isinstance(each.value, Scan):
                self._take_scan(topic, each.value)
            else:
                topic.readings.update(
                    messages=1, blank=not np.isfinite(each.value.points).all(axis=1).any()
                )
        except InputError as error:
            known = str(error) in topic.errors or len(topic.errors) < 3
            topic.errors[str(error) if known else next(iter(topic.errors))] += 1

    def _take_odometry(self, each: Input) -> None:
        reckoner, last = self._reckoner, self._reckoner.latest
        reckoner.add(each.value)
        if (motion := reckoner.latest) is last or motion is None:
            self.topics[each.topic].readings["repeated"] += 1
            return
        span, sent = motion.time - last.time if last else 0.0, self._response.sent
        if reckoner.jump[0] == motion.time:
            self._jumps = [self._jumps[0] + 1, self._jumps[1] or motion.time]
        held = self._response.held[0] and bool(sent) and each.now - sent[-1][0] < GAP
        self._held += span * held
        self._complaint = reckoner.speedometer.complaint or self._complaint
        self._fit.measure(motion.time, motion.twist.x, not held)
        twist = np.array([motion.twist.x, motion.twist.y, motion.twist.yaw_rate])
        self._smooth += min(span / 0.15, 1) * (twist - self._smooth)
        self.speeds = np.array(
            [np.minimum(self.speeds[0], self._smooth), np.maximum(self.speeds[1], self._smooth)]
        )

    def _take_scan(self, topic: Topic, scan: Scan) -> None:
        seen, ranges = Laser(SourceOptions()).observe(scan), scan.ranges
        moving = bool(np.abs(self._smooth).max() > 5 * MOVING)
        repeats = (
            np.array_equal(ranges, topic.ranges, equal_nan=True) and len(np.unique(seen.free)) > 5
        )
        topic.ranges = ranges
        topic.readings.update(
            messages=1,
            blank=not seen.free.any() and not len(seen.points),
            frozen=moving and repeats,
            rays=len(ranges),
            zeros=int((ranges == 0).sum()),
            nans=int(np.isnan(ranges).sum()),
        )
        if moving and not repeats and seen.free.any():
            sweep, topic.readings["moving"] = (
                lay_out(seen, 0.0, 0j, 0.0),
                topic.readings["moving"] + 1,
            )
            near = sweep.returns[(abs(sweep.returns) < _BODY[0]) & (sweep.widths < 1.5 * _BODY[0])]
            topic.cells.update(np.unique(np.round(near / _BODY[1])).tolist())

    def findings(self) -> list[str]:
        """One line for each thing that is wrong."""
        stream, said = self.stream, []
        if stream.bag.cut_short:
            said.append(
                f"the bag is cut short; it was read as far as it goes, {self.seconds:.1f} s"
            )
        if stream.clock_leaps:
            said.append(
                f"the odometry's clock leaps against the recorder's, {stream.clock_leaps} times"
            )
        for name, role in stream.roles.items():
            said += [f"{name}: {line}" for line in self._about(name, role)]
        return said

    def _about(self, name: str, role: str) -> list[str]:
        topic, stream = self.topics[name], self.stream
        said = [f"{count} messages cannot be used: {why}" for why, count in topic.errors.items()]
        if count := stream.bag.unreadable[name]:
            said.append(f"{count} messages are damaged")
        if role in ("tf", "cmd"):
            return said
        if topic.count > 2 and topic.period > 1 / SLOWEST[role]:
            said.append(f"its rate is only {1 / topic.period:.1f} Hz")
        gap, since = max(topic.longest, (self.seconds - topic.last, topic.last))
        if gap > (limit := max(GAP, 4 * topic.period)):
            count = max(topic.periods[np.searchsorted(_BINS, limit) + 1 :].sum(), 1)
            said.append(f"{count} gaps with no message, the longest {gap:.1f} s from {since:.1f} s")
        return said + (self._about_odometry(topic) if role == "odom" else self._about_sensor(name))

    def _about_odometry(self, topic: Topic) -> list[str]:
        said = [self._complaint] if self._complaint else []
        if self._jumps[0]:
            said.append(
                f"the odometry jumps {self._jumps[0]} times, first at {self._jumps[1]:.1f} s"
            )
        if topic.readings["repeated"] > max(5, 0.02 * topic.count):
            said.append(f"{topic.readings['repeated']} messages are frozen or out of order")
        if self._held > GAP:
            said.append(f"the wheels do not follow the commands for {self._held:.1f} s")
        return said

    def _about_sensor(self, name: str) -> list[str]:
        topic, said = self.topics[name], []
        readings, period = topic.readings, min(topic.period, 1)
        if self.stream.mount(name) is None and name not in self.stream.fallbacks:
            said.append(
                f"tf does not place its frame {self.stream.frames[name]!r}; "
                "it is taken to sit at the robot's origin"
            )
        if not -CLOCK / 2 < topic.clock < CLOCK + period:
            side = "behind" if topic.clock > 0 else "ahead of"
            said.append(
                f"its clock is {abs(topic.clock):.2f} s {side} the odometry's; "
                "the replay allows for that"
            )
        if readings["blank"]:
            said.append(f"{readings['blank']} messages have only failed readings")
        if readings["frozen"] > 2:
            said.append(
                f"{readings['frozen']} scans are frozen: they repeat exactly while the robot moves"
            )
        for kind, word in (
            ("zeros", "0; set zero_is_no_return if that means nothing in range"),
            ("nans", "NaN"),
        ):
            if readings[kind] > FAILED * readings["rays"]:
                said.append(
                    f"{readings[kind] / readings['rays']:.0%} of its readings failed, as {word}"
                )
        if topic.body:
            said.append(
                f"it has returns from the robot's own body, "
                f"up to {topic.body:.2f} m from its origin"
            )
        return said
