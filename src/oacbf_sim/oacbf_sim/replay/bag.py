"""A recording's topics, and its messages in the order in which they came."""

import heapq
import io
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from oacbf_controller.config.extras import needs_extra
from oacbf_controller.errors import InputError
from oacbf_sim.replay import containers
from oacbf_sim.replay.containers import CutShort

TYPES = {
    "scan": ("sensor_msgs/msg/LaserScan",),
    "cloud": ("sensor_msgs/msg/PointCloud2",),
    "odom": ("nav_msgs/msg/Odometry",),
    "cmd": ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"),
    "tf": ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"),
}
"""The message types of each role. A role's flag has its name."""
_SUFFIXES = (".db3", ".mcap", ".bag", ".zstd", ".active")


class Message(NamedTuple):
    """`time` is when it was received, s."""

    time: float
    role: str
    topic: str
    body: Any


class Bag:
    """A ROS 2 bag's folder or one of its files, or a ROS 1 bag. It unpacks into `scratch`."""

    def __init__(self, path: Path, scratch: Path) -> None:
        if not (find_spec("rosbags") and find_spec("zstandard")):
            raise InputError(f"reading bags {needs_extra('replay')}")
        from rosbags.typesys import Stores, get_typestore

        self.path, self.cut_short = path, False
        self._files = [self._unpacked(file, scratch) for file in _files(path)]
        self.types: dict[str, str] = {}
        """Of each topic that has a message."""
        self.unreadable: Counter[str] = Counter()
        """Messages of each topic that the last pass could not decode."""
        for file in self._files:
            try:
                self.types.update(record[:2] for record in containers.records(file))
            except CutShort:
                self.cut_short = True
        if not self.types:
            cut = " before it is cut short" * self.cut_short
            raise InputError(f"{path}: the bag holds no message{cut}")
        self._ros1 = containers.kind_of(self._files[0]) == containers.ROS1
        self._store = get_typestore(Stores.ROS1_NOETIC if self._ros1 else Stores.LATEST)
        if TYPES["tf"][0] not in self._store.fielddefs:
            from rosbags.typesys import get_types_from_msg

            self._store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TYPES["tf"][0])
            )

    def choose(self, asked: dict[str, list[str]], preferred: list[str]) -> dict[str, str]:
        """Each topic's role: those `asked` for by role, or else the only or the preferred."""
        roles = {topic: "tf" for topic, kind in self.types.items() if kind in TYPES["tf"]}
        for role in ("odom", "scan", "cloud", "cmd"):
            have = sorted(topic for topic, kind in self.types.items() if kind in TYPES[role])
            chosen = _named(have, preferred) or have
            if names := asked.get(role):
                chosen = _named(have, names)
                if len(chosen) < len(set(names) - {"none"}):
                    raise InputError(
                        f"--{role}: no such topic of that type; the bag has {_listed(have)}"
                    )
            elif len(chosen) > 1 and (role in ("odom", "cmd") or not _named(have, preferred)):
                again = ", once for each" * (role in ("scan", "cloud"))
                raise InputError(
                    f"{self.path}: several topics could be the {role}: {_listed(chosen)}; "
                    f"choose with --{role} TOPIC{again}"
                )
            roles |= dict.fromkeys(chosen, role)
        for needed in (("odom",), ("scan", "cloud")):
            if not set(needed) & set(roles.values()):
                kinds, flags = (
                    " or ".join(each)
                    for each in ([TYPES[r][0] for r in needed], [f"--{r}" for r in needed])
                )
                topics = _listed(
                    [f"{topic} ({kind})" for topic, kind in sorted(self.types.items())]
                )
                raise InputError(
                    f"{self.path}: no topic of type {kinds} for {flags}; the bag has {topics}"
                )
        return roles

    def messages(self, roles: dict[str, str]) -> Iterator[Message]:
        """Each topic is read on its own, so the file may hold them in any order."""
        self.unreadable.clear()
        streams = (self._stream(topic, role) for topic, role in roles.items())
        return heapq.merge(*streams, key=lambda message: message.time)

    def _stream(self, topic: str, role: str) -> Iterator[Message]:
        decode = self._store.deserialize_ros1 if self._ros1 else self._store.deserialize_cdr
        for file in self._files:
            with suppress(CutShort):
                for _, kind, time, data in containers.records(file, topic):
                    try:
                        if not self._ros1 and data.startswith(containers.ZSTD):
                            data = containers.decompressed("zstd", io.BytesIO(data)).read(
                                containers.MAX_RECORD
                            )
                        body = decode(data, TYPES["tf"][0] if role == "tf" else kind)
                    except Exception:  # bytes from a file can fail the decoder in any way
                        self.unreadable[topic] += 1
                    else:
                        yield Message(time, role, topic, body)

    def _unpacked(self, file: Path, scratch: Path) -> Path:
        if containers.kind_of(file) != containers.ZSTD:
            return file
        with (
            file.open("rb") as packed,
            (target := scratch / file.stem).open("wb") as plain,
            suppress(CutShort),  # what it held will say so
        ):
            shutil.copyfileobj(containers.decompressed("zstd", packed), plain)
        if containers.kind_of(target) == containers.ZSTD:
            raise InputError(f"{file}: it is compressed twice; unpack it once")
        return target


def _files(path: Path) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    files = [file for file in folder.iterdir() if file.suffix in _SUFFIXES and file.is_file()]
    files = [file for file in files if file.stat().st_size and file.with_suffix("") not in files]
    if not files:
        raise InputError(f"{path}: the folder holds no .db3, .mcap or .bag file")
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)])


def _named(topics: list[str], names: list[str]) -> list[str]:
    return [topic for topic in topics if topic.lstrip("/") in {name.lstrip("/") for name in names}]


def _listed(names: list[str]) -> str:
    text = ", ".join(names[:30]) + " and more" * (len(names) > 30) or "none"
    return printable(text)


def printable(text: str) -> str:
    """Text from a bag, without what a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
