"""A bag's messages as a Pilot's inputs: on one clock, and placed on the robot by tf."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oacbf_bridge.odometry import Odometry, Twist, rotation
from oacbf_bridge.sources.placing import reading_of
from oacbf_controller.errors import InputError
from oacbf_sim.replay.bag import Bag

_MOST_FRAMES = 1000
_LEAP = 1.0  # s by which the odometry's clock leaps against the recorder's


class Input(NamedTuple):
    """`now` and `stamp` are seconds since the first message, by the odometry's clock."""

    now: float
    stamp: float
    role: str
    topic: str
    value: Any
    """An Odometry, a Twist or a sensor's reading, or the InputError of one that cannot be used."""


class Stream:
    """A sensor is taken to stay where tf first has it."""

    def __init__(self, bag: Bag, roles: dict[str, str]) -> None:
        self.bag, self.roles = bag, roles
        self.odom_frame = self.base_frame = ""
        self.frames: dict[str, str] = {}
        """Of each sensor's topic."""
        self.fallbacks: dict[str, np.ndarray] = {}
        """Where each sensor is if tf does not say."""
        self.clock_leaps = 0
        self._links: dict[str, tuple[str, np.ndarray]] = {}
        self._learn_frames()

    def mount(self, topic: str) -> np.ndarray | None:
        """The transform (4, 4) from a sensor's frame to the robot's, if tf gives it."""
        if self.frames.get(topic, "") in ("", self.base_frame):
            return np.eye(4)
        ours, theirs = self._upwards(self.base_frame), self._upwards(self.frames[topic])
        shared = next((frame for frame in theirs if frame in ours), None)
        return None if shared is None else np.linalg.inv(ours[shared]) @ theirs[shared]

    def placed(self, topic: str) -> np.ndarray:
        """The same, or else its fallback, or else the robot's origin."""
        own = self.frames.get(topic, "") in ("", self.base_frame)
        mount = None if own else self.mount(topic)
        return self.fallbacks.get(topic, np.eye(4)) if mount is None else mount

    def _learn_frames(self) -> None:
        """Reads tf, and the first message of each other topic."""
        for message in self.bag.messages(
            {t: role for t, role in self.roles.items() if role == "tf"}
        ):
            self._note_links(message.body)
        for topic, role in self.roles.items():
            if role in ("odom", "scan", "cloud") and (
                first := next(self.bag.messages({topic: role}), None)
            ):
                self.frames[topic] = first.body.header.frame_id.lstrip("/")
                if role == "odom":
                    self.odom_frame = self.frames.pop(topic)
                    self.base_frame = first.body.child_frame_id.lstrip("/") or "base_link"

    def __iter__(self) -> Iterator[Input]:
        now, start, offset, self.clock_leaps = 0.0, math.nan, math.nan, 0
        leapt = 0.0  # by how much the stamps have, so far
        used = {topic: role for topic, role in self.roles.items() if role != "tf"}
        mounts = {topic: self.placed(topic) for topic in self.frames}
        for time, role, topic, body in self.bag.messages(used):
            header = getattr(body, "header", None)
            stamp = header.stamp.sec + 1e-9 * header.stamp.nanosec if header else 0.0
            if role == "odom":
                # The recorder's clock may be another, and a simulation's runs at its own pace.
                late = time - (stamp - leapt) if stamp else 0.0
                if abs(late - offset) > _LEAP:
                    leapt, late, self.clock_leaps = (
                        leapt + offset - late,
                        offset,
                        self.clock_leaps + 1,
                    )
                offset, start = late, time - late if math.isnan(start) else start
            if math.isnan(start):
                continue
            now = max(now, time - offset - start)
            stamp = stamp - leapt - start if stamp and role != "cmd" else now
            try:
                value = _value(role, body, stamp, mounts.get(topic))
            except InputError as error:
                value = error
            yield Input(now, stamp, role, topic, value)

    def _note_links(self, message: Any) -> None:
        for link in message.transforms:
            child, q, at = (
                link.child_frame_id.lstrip("/"),
                link.transform.rotation,
                link.transform.translation,
            )
            if (
                child not in self._links
                and len(self._links) < _MOST_FRAMES
                and math.isfinite(at.x + at.y + at.z)
            ):
                matrix = np.eye(4)
                try:
                    matrix[:3, :3], matrix[:3, 3] = (
                        rotation((q.x, q.y, q.z, q.w)),
                        (at.x, at.y, at.z),
                    )
                except InputError:
                    continue
                self._links[child] = link.header.frame_id.lstrip("/"), matrix

    def _upwards(self, frame: str) -> dict[str, np.ndarray]:
        """The transform from this frame to itself and to each frame above it."""
        found = {frame: np.eye(4)}
        while frame in self._links and self._links[frame][0] not in found:
            parent, matrix = self._links[frame]
            found[parent], frame = matrix @ found[frame], parent
        return found


def _value(role: str, body: Any, stamp: float, mount: Any) -> Any:
    if role in ("scan", "cloud"):
        return reading_of("scan" if role == "scan" else "pointcloud", body, mount)
    twist = body.twist.twist if role == "odom" else getattr(body, "twist", body)
    linear = twist.linear.x, twist.linear.y, twist.linear.z
    if role == "cmd":
        if not all(abs(value) < 1e3 for value in (*linear, twist.angular.z)):
            raise InputError("it holds NaN or Inf")
        return Twist(*linear, twist.angular.z)
    p, q = body.pose.pose.position, body.pose.pose.orientation
    return Odometry(stamp, (p.x, p.y, p.z), (q.x, q.y, q.z, q.w), linear, twist.angular.z)
