"""Section 13: reads an export of either form, a frame or a line at a time."""

import base64
import codecs
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from .annexes import Annex
from .bodies import Body
from .codec import FORMAT_1, FORMAT_2, Reader, Time, as_json, decode, require_version
from .entries import Entry, Head
from .failure import Invalid, require

HEAD_BYTES_MAX = {FORMAT_1: 8192, FORMAT_2: 65_535}
ENTRY_BYTES_MAX = 65_535
CONTENT_BYTES_MAX = 64 << 20
LINE_BYTES_MAX = 89_479_507
_EXPORT_VERSIONS = (1,)  # The file keeps its own version, whatever the format of its entries.
_FRAME_BYTES_MAX = {
    b"S": 8 + HEAD_BYTES_MAX[FORMAT_2],
    b"E": ENTRY_BYTES_MAX,
    b"C": 32 + CONTENT_BYTES_MAX,
    b"Z": 8,
}
_FOREIGN = "it is not a Lazaret export"


@dataclass(frozen=True)
class Start:
    first: int
    head: Head


@dataclass(frozen=True)
class Content:
    digest: bytes
    data: bytes


@dataclass(frozen=True)
class End:
    contents: int


Record = Start | Entry | Content | End
_Versioned = TypeVar("_Versioned", Head, Entry)


def read_export(file: io.BufferedReader) -> Iterator[Record]:
    return _frames(file) if file.peek(1).startswith(b"\x89") else _lines(file)


def _exactly(file: io.BufferedReader, count: int) -> bytes:
    data = file.read(count)
    require(len(data) == count, "truncated", "the export is cut short")
    return data


def _little(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _decode(kind: type[_Versioned], data: bytes) -> _Versioned:
    """The version comes before the limit, which a newer format may raise."""
    version = require_version(Reader(data).number(2))
    bytes_max = HEAD_BYTES_MAX[version] if kind is Head else ENTRY_BYTES_MAX
    require(len(data) <= bytes_max, "encoding", "a record is too long")
    return decode(kind, data)


def _frames(file: io.BufferedReader) -> Iterator[Record]:
    require(_exactly(file, 8) == b"\x89LAZARET", "foreign", _FOREIGN)
    require_version(_little(_exactly(file, 2)), _EXPORT_VERSIONS)
    while tag := file.read(1):
        require(tag != b"B", "unsupported", "it is a bundle; check it with `lazaret verify`")
        require(tag in _FRAME_BYTES_MAX, "encoding", "a frame has an unknown tag")
        length = _little(_exactly(file, 4))
        require(length <= _FRAME_BYTES_MAX[tag], "encoding", "a frame is too long")
        data = _exactly(file, length)
        if tag == b"S":
            yield Start(_little(data[:8]), _decode(Head, data[8:]))
        elif tag == b"E":
            yield decode(Entry, data)
        elif tag == b"C":
            yield Content(data[:32], data[32:])
        else:
            require(length == 8, "encoding", "the last frame is too short")
            yield End(_little(data))


def _lines(file: io.BufferedReader) -> Iterator[Record]:
    number, started = 0, False
    while line := file.readline(LINE_BYTES_MAX + 1):
        number += 1
        require(len(line) <= LINE_BYTES_MAX, "encoding", f"line {number} is too long")
        wide = not started and line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        require(not wide, "foreign", "it is UTF-16; save it as UTF-8")
        if not (text := line.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n")):
            continue
        try:
            fields = json.loads(text.decode(), object_pairs_hook=_without_repeats)
            record, expected = _line(fields) if started else _first_line(fields)
            # As text, since Python holds 1, 1.0 and true equal.
            agrees = json.dumps(fields, sort_keys=True) == json.dumps(expected, sort_keys=True)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            require(started, "foreign", _FOREIGN)
            require(line.endswith(b"\n"), "truncated", f"the export is cut short in line {number}")
            expectation = "UTF-8" if isinstance(error, UnicodeDecodeError) else "a line of an export"
            raise Invalid("encoding", f"line {number} is not {expectation}") from None
        require(agrees, "encoding", f"the readable fields of line {number} disagree with its bytes")
        started = True
        yield record


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    require(len(fields) == len(pairs), "encoding", "a line repeats a field")
    return fields


def _bytes(fields: Any) -> bytes:
    data = base64.b64decode(fields["bytes"], validate=True)
    require(
        base64.b64encode(data).decode() == fields["bytes"], "encoding", "a line's base64 is not canonical"
    )
    return data


def _first_line(fields: Any) -> tuple[Record, dict[str, object]]:
    require(fields["export"] == "lazaret", "foreign", _FOREIGN)
    require_version(_integer(fields["version"]), _EXPORT_VERSIONS)
    start = Start(_integer(fields["first"]), _decode(Head, _bytes(fields["head"])))
    head = start.head
    shown = {
        "ledger": head.ledger.hex(),
        "size": head.size,
        "last": head.last.hex(),
        "log_root": head.log_root.hex(),
        "time": as_json(head.time, Time),
        "node": head.node.hex(),
        "cosignatures": head.cosigners,
        "bytes": fields["head"]["bytes"],
    }
    return start, {"export": "lazaret", "version": 1, "first": start.first, "head": shown}


def _line(fields: Any) -> tuple[Record, dict[str, object]]:
    """The record, and the fields that its line must have."""
    if "end" in fields:
        end = End(_integer(fields["contents"]))
        return end, {"end": True, "contents": end.contents}
    if "content" in fields:
        content = Content(bytes.fromhex(fields["content"]), _bytes(fields))
        require(len(content.data) <= CONTENT_BYTES_MAX, "encoding", "a line holds too many bytes")
        return content, {"content": content.digest.hex(), "bytes": fields["bytes"]}
    entry = _decode(Entry, _bytes(fields))
    return entry, {
        "index": entry.index,
        "time": as_json(entry.time, Time),
        "kind": entry.kind,
        "author": entry.statement.author.hex(),
        "body": as_json(entry.statement.body, Body),
        **({"finding": as_json(entry.finding)} if entry.finding else {}),
        **({"annex": as_json(entry.statement.annex, Annex)} if entry.statement.annex else {}),
        **({"classes": [key.hex() for key in entry.classes]} if entry.classes else {}),
        "hash": entry.hash.hex(),
        "bytes": fields["bytes"],
    }


def _integer(value: object) -> int:
    if type(value) is not int:
        raise TypeError("not an integer")
    return value
