"""Read YAML and JSON as people really save them, within stated limits."""

import codecs
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from oacbf_controller.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = str.maketrans({"\ufeff": None, "\u200b": None, "\xa0": " ", "\u202f": " "})
_FENCE = re.compile(r"^(```|// ).*$", re.MULTILINE)  # pasted from Markdown, or a JSON comment
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9][0-9.]*,[0-9]+([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")},
}


def read_text(path: str | Path) -> str:
    """A file's text. Bytes that its encoding does not explain become U+FFFD."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES >> 20} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, errors="replace").translate(_LOOK_ALIKES)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_yaml(path: str | Path) -> Any:
    """The one document in a YAML or JSON file, as dicts with text keys, lists and scalars."""
    text = _FENCE.sub("", read_text(path))
    try:
        return _parse_with_tabs(text) if "\t" in text else _parse(text)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{path}: {line}not valid YAML or JSON: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file; expected YAML or JSON") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def lower_keys(mapping: Any) -> Any:
    """A dict with its own keys trimmed and in lower case. Anything else comes back as it is."""
    if not isinstance(mapping, dict):
        return mapping
    result = {}
    for key, value in mapping.items():
        name = str(key).strip().lower()
        if name in result:
            raise InputError(f"key {name!r} is given twice, in different letter case; keep one")
        result[name] = value
    return result


def write_atomically(path: Path, data: str | bytes) -> None:
    """Write a file so that it is either whole or as it was before, making its folder."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data.encode() if isinstance(data, str) else data)
        partial.replace(path)
    except OSError as error:
        if os.path.exists(partial):
            partial.unlink()
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _parse_with_tabs(text: str) -> Any:
    """YAML forbids tabs as indentation. Accept them where their width does not matter."""
    readings, errors = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse(text.expandtabs(width)))
        except (yaml.MarkedYAMLError, InputError) as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(repr(reading) != repr(readings[0]) for reading in readings[1:]):
        raise InputError("tabs and spaces are mixed, so the nesting is unclear; indent with spaces")
    return readings[0]


@dataclass
class _Open:
    """A list or mapping whose end has not been read yet."""

    start: Any
    values_before: int
    items: list[Any] = field(default_factory=list)
    events: list[Any] = field(default_factory=list)

    @property
    def wants_key(self) -> bool:
        return isinstance(self.start, yaml.MappingStartEvent) and len(self.items) % 2 == 0


def _parse(text: str) -> Any:
    """Build the document from parser events, so that a limit stops the work when it is passed."""
    stack = [_Open(None, 0)]
    anchors: dict[str, tuple[Any, int]] = {}
    count = 0
    for event in yaml.parse(text, Loader=_LOADER):
        before = count
        if isinstance(event, yaml.ScalarEvent):
            value, count = _scalar(event, stack[-1].wants_key), count + 1
        elif isinstance(event, yaml.CollectionStartEvent):
            if len(stack) > MAX_DEPTH:
                raise _at(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
            stack.append(_Open(event, count))
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            done = stack.pop()
            event, before, count = done.start, done.values_before, count + 1
            _refuse_decimal_commas(done)
            value = _mapping(done) if isinstance(event, yaml.MappingStartEvent) else done.items
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise _at(event, f"*{event.anchor} refers to no earlier anchor")
            value, size = anchors[event.anchor]
            count += size
        else:
            continue
        if count > MAX_VALUES:
            raise _at(event, f"more values than the limit of {MAX_VALUES:,}")
        if event.anchor:
            anchors[event.anchor] = (value, count - before)
        stack[-1].items.append(value)
        stack[-1].events.append(event)
    documents = [document for document in stack[0].items if document is not None]
    if len(documents) > 1:
        raise InputError("the file holds several documents; keep one")
    return documents[0] if documents else None


def _scalar(event: Any, is_key: bool) -> Any:
    """Numbers are decimal and `1e-3` is one, as in YAML 1.2 and JSON."""
    text: str = event.value
    if "\ufffd" in text:
        raise _at(event, f"{text!r:.40} is not UTF-8; save the file as UTF-8")
    if is_key or event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    number = text.replace("\u2212", "-")
    if _FLOAT.fullmatch(number):
        return int(number) if _INTEGER.fullmatch(number) else float(number)
    if _COMMA_NUMBER.fullmatch(number):
        raise _comma(event, text)
    return _WORDS.get(text.lower(), text)


def _mapping(done: _Open) -> dict[str, Any]:
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value, event in zip(done.items[::2], done.items[1::2], done.events[::2], strict=True):
        if not isinstance(key, str):
            raise _at(event, "a key must be a name")
        if key in own:
            raise _at(event, f"key {key!r} is given twice; keep one")
        if key != "<<":
            own[key] = value
            continue
        for source in value if isinstance(value, list) else [value]:
            if not isinstance(source, dict):
                raise _at(event, "<< merges mappings only")
            merged = {**source, **merged}
    return {**merged, **own}


def _refuse_decimal_commas(done: _Open) -> None:
    """Between brackets, `3,5` parses as two values. Catch it where it was meant as one."""
    if not done.start.flow_style:
        return
    pairs = list(zip(done.events, done.events[1:], strict=False))
    for index, (left, right) in enumerate(pairs):
        if not (
            isinstance(left, yaml.ScalarEvent)
            and isinstance(right, yaml.ScalarEvent)
            and _gap(left, right) == 1
            and not (left.style or right.style)
            and _INTEGER.fullmatch(left.value)
            and right.value[:1].isdigit()
            and "." not in right.value
        ):
            continue
        if isinstance(done.start, yaml.MappingStartEvent):
            suspect = index % 2 == 1
        else:
            suspect = ";" in right.value or any(_gap(*pair) > 1 for pair in pairs)
        if suspect:
            raise _comma(left, f"{left.value},{right.value.split(';')[0]}")


def _gap(left: Any, right: Any) -> int:
    return int(right.start_mark.index - left.end_mark.index)


def _comma(event: Any, text: str) -> InputError:
    return _at(event, f"{text!r} looks like a decimal comma; write numbers with a point, as 0.5")


def _at(event: Any, problem: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {problem}")
