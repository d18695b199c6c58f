"""The three kinds of file that bags come in, each read from its start to wherever it ends.

The `rosbags` library refuses a file whose index is missing, as after a power cut, and holds a ROS 1
bag's index in memory. These readers need no index.
"""

import bz2
import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, NamedTuple

from oacbf_controller.errors import InputError

MAX_RECORD = 1 << 29  # bytes, also once decompressed
MCAP, ROS1, SQLITE, ZSTD = (
    b"\x89MCAP0\r\n",
    b"#ROSBAG V2.0\n",
    b"SQLite format 3\0",
    b"\x28\xb5\x2f\xfd",
)


class Record(NamedTuple):
    """One message, still serialised."""

    topic: str
    type: str
    time: float  # when it was received, s
    data: bytes


class CutShort(Exception):
    """The file ends, or stops making sense, before its last record."""


def kind_of(path: Path) -> bytes:
    """The bytes that files of its kind begin with."""
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    for magic in (MCAP, ROS1, SQLITE, ZSTD):
        if start.startswith(magic):
            return magic
    raise InputError(f"{path}: not a bag; expected a ROS 2 .db3 or .mcap file, or a ROS 1 .bag")


def records(path: Path, topic: str | None = None) -> Iterator[Record]:
    """The messages of one topic, or of all but without their data. Raises CutShort at damage."""
    try:
        yield from {MCAP: _mcap, ROS1: _ros1, SQLITE: _sqlite}[kind_of(path)](path, topic)
    except InputError:
        raise
    except (struct.error, sqlite3.Error, KeyError, ValueError, OSError, EOFError, RuntimeError):
        raise CutShort from None


def decompressed(method: str, source: IO[bytes]) -> IO[bytes]:
    """A stream of what was compressed by zstd, lz4, bz2 or nothing."""
    import lz4.frame
    import zstandard

    if method == "zstd":
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        return io.BufferedReader(_Guarded(reader, zstandard.ZstdError))
    if method not in ("", "none", "lz4", "bz2"):
        raise InputError(f"the bag is compressed by {method!r:.20}; zstd, lz4 and bz2 can be read")
    return {"lz4": lz4.frame.open, "bz2": bz2.open}.get(method, lambda same: same)(source)  # type: ignore[no-any-return,operator]


class _Guarded(io.RawIOBase):
    """Reports a library's own kind of error as damage."""

    def __init__(self, stream: IO[bytes], error: type[Exception]) -> None:
        self._stream, self._error = stream, error

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        try:
            return int(self._stream.readinto(buffer))  # type: ignore[attr-defined]
        except self._error:
            raise CutShort from None


def _take(file: IO[bytes], size: int) -> bytes:
    if size > MAX_RECORD or len(data := file.read(size)) < size:
        raise CutShort
    return data


def _text(file: IO[bytes]) -> str:
    return _take(file, *struct.unpack("<I", _take(file, 4))).decode(errors="replace")


def _sqlite(path: Path, topic: str | None) -> Iterator[Record]:
    damaged = False
    with closing(
        sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)
    ) as base:
        base.execute("PRAGMA writable_schema = ON")  # so that a file which is too short still opens
        base.execute("PRAGMA cache_size = -256")
        for number, name, kind in base.execute("SELECT id, name, type FROM topics").fetchall():
            if topic in (None, name):
                column = "data" if topic else "x''"
                query = f"SELECT timestamp, {column} FROM messages NOT INDEXED WHERE topic_id = ?"
                try:
                    for time, data in base.execute(query, (number,)):
                        yield Record(str(name), str(kind), time * 1e-9, data)
                except sqlite3.DatabaseError:
                    damaged = True
    if damaged:
        raise CutShort


def _mcap(path: Path, topic: str | None) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}

    def read(file: IO[bytes], chunked: bool) -> Iterator[Record]:
        while (head := file.read(9)) or not chunked:
            code, size = struct.unpack("<BQ", head)
            if code in (0x02, 0x0F):  # the footer, or the end of the data
                return
            # What there is of a last chunk is still read.
            body = io.BytesIO(
                file.read(min(size, MAX_RECORD)) if code == 0x06 else _take(file, size)
            )
            if code == 0x03:
                number = struct.unpack("<H", body.read(2))[0]
                schemas[number] = _text(body)
            elif code == 0x04:
                number, schema = struct.unpack("<HH", body.read(4))
                channels[number] = _text(body), schemas.get(schema, "")
            elif code == 0x05:
                number, _, time, _ = struct.unpack("<HIQQ", body.read(22))
                if topic in (None, channels[number][0]):
                    yield Record(*channels[number], time * 1e-9, body.read() if topic else b"")
            elif code == 0x06 and not chunked:
                body.seek(28)
                method = _text(body)
                body.seek(8, io.SEEK_CUR)
                yield from read(decompressed(method, body), chunked=True)

    with path.open("rb") as file:
        file.seek(len(MCAP))
        yield from read(file, chunked=False)


def _ros1(path: Path, topic: str | None) -> Iterator[Record]:
    connections: dict[bytes, tuple[str, str]] = {}

    def fields(data: bytes) -> dict[bytes, bytes]:
        file, found = io.BytesIO(data), {}
        while size := file.read(4):
            name, _, value = _take(file, *struct.unpack("<I", size)).partition(b"=")
            found[name] = value
        return found

    def read(file: IO[bytes], chunked: bool) -> Iterator[Record]:
        indexed = chunked
        while size := file.read(4):
            head = fields(_take(file, *struct.unpack("<I", size)))
            code, length = head[b"op"][0], struct.unpack("<I", _take(file, 4))[0]
            if code == 0x05 and not chunked:
                # A chunk that was never closed says that it is empty, and its records follow it.
                body = io.BytesIO(file.read(min(length, MAX_RECORD)))
                yield from read(decompressed(head[b"compression"].decode(), body), chunked=True)
                continue
            data, indexed = _take(file, length), indexed or code == 0x06
            if code == 0x07:
                kind = fields(data)[b"type"].decode(errors="replace")
                connections[head[b"conn"]] = (
                    head[b"topic"].decode(errors="replace"),
                    kind.replace("/", "/msg/"),
                )
            elif code == 0x02 and topic in (None, (known := connections[head[b"conn"]])[0]):
                seconds, nanoseconds = struct.unpack("<II", head[b"time"])
                yield Record(*known, seconds + 1e-9 * nanoseconds, data if topic else b"")
        if not indexed and connections:
            raise CutShort

    with path.open("rb") as file:
        file.seek(len(ROS1))
        yield from read(file, chunked=False)
