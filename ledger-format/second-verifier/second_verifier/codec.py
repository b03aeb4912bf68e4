"""Section 1's bytes and section 13's JSON, both derived from a type's annotations.

A dataclass is a struct, a union of dataclasses an enum, a tuple a list, a frozenset a set and a dict a map.
A variant's JSON name is its class's name with hyphens; a lone field called `value` has no name.
A field with the metadata `FORMAT_2_ONLY` has no bytes where the struct's `version` is 1.
"""

import dataclasses
import datetime
import enum
import itertools
import re
import types
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from .failure import Invalid, NewerRelease, require

T = TypeVar("T")
TIME_MAX = 253_402_300_799_999
DAY_MS = 86_400_000
FORMAT_1, FORMAT_2 = 1, 2
FORMAT_2_MARKER = "lazaret-format-2"
FORMAT_2_ONLY = {"version": FORMAT_2}


class Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.offset = data, 0

    def take(self, count: int) -> bytes:
        start, self.offset = self.offset, self.offset + count
        require(self.offset <= len(self.data), "encoding", "a value runs past the end of its bytes")
        return self.data[start : self.offset]

    def number(self, width: int) -> int:
        return int.from_bytes(self.take(width), "little")

    def choice(self, width: int, count: int) -> int:
        number = self.number(width)
        require(number < count, "encoding", "a variant or a flag has an unknown value")
        return number


@dataclasses.dataclass(frozen=True)
class Codec:
    read: Callable[[Reader], Any]
    write: Callable[[Any], bytes]
    show: Callable[[Any], object] = lambda value: value
    rank: Callable[[Any], Any] = lambda value: value  # A set is sorted by this.


_codecs: dict[object, Codec] = {}


def decode(kind: type[T], data: bytes) -> T:
    reader = Reader(data)
    value = codec_of(kind).read(reader)
    require(reader.offset == len(data), "encoding", "bytes follow the end of a value")
    return cast(T, value)


def encode(value: object, kind: object = None) -> bytes:
    return codec_of(kind or type(value)).write(value)


def as_json(value: object, kind: object = None) -> object:
    return codec_of(kind or type(value)).show(value)


def later(time: int, period_ms: int) -> int:
    return min(time + period_ms, TIME_MAX)


def is_ascending(items: Sequence[Any]) -> bool:
    """Strictly so. Python orders strings by code point, which is also the order of their UTF-8."""
    return all(left < right for left, right in itertools.pairwise(items))


def variant_name(kind: type) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", "-", kind.__name__).lower()


def require_version(version: int, known: tuple[int, ...] = (FORMAT_1, FORMAT_2)) -> int:
    require(version >= 1, "version", "there is no format version 0")
    if version not in known:
        raise NewerRelease(version)
    return version


def _integer(width: int) -> Codec:
    return Codec(lambda reader: reader.number(width), lambda value: value.to_bytes(width, "little"))


def _fixed(width: int) -> Codec:
    return Codec(lambda reader: reader.take(width), bytes, bytes.hex)


def _read_time(reader: Reader) -> int:
    time = reader.number(8)  # A negative time reads as one above the maximum.
    require(time <= TIME_MAX, "encoding", "a time is out of range")
    return time


def _show_time(time: int) -> str:
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moment = epoch + datetime.timedelta(milliseconds=time)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _read_bytes(reader: Reader) -> bytes:
    return reader.take(reader.number(8))


def _read_string(reader: Reader) -> str:
    try:
        return _read_bytes(reader).decode()
    except UnicodeDecodeError:
        raise Invalid("encoding", "a string is not UTF-8") from None


U8 = Annotated[int, _integer(1)]
U16 = Annotated[int, _integer(2)]
U32 = Annotated[int, _integer(4)]
U64 = Annotated[int, _integer(8)]
Version = Annotated[int, Codec(lambda reader: require_version(reader.number(2)), _integer(2).write)]
Time = Annotated[int, Codec(_read_time, _integer(8).write, _show_time)]
Bytes = Annotated[bytes, Codec(_read_bytes, lambda data: encode(len(data), U64) + data, bytes.hex)]
Uuid = Annotated[bytes, _fixed(16)]
Hash = Annotated[bytes, _fixed(32)]
PublicKey = Hash
Signature = Annotated[bytes, _fixed(64)]


def codec_of(kind: object) -> Codec:
    if kind not in _codecs:
        _codecs[kind] = _derive(kind)
    return _codecs[kind]


def _derive(kind: Any) -> Codec:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return cast(Codec, arguments[1])
    if origin in (Union, types.UnionType):
        variants = tuple(each for each in arguments if each is not types.NoneType)
        inner = _enum(variants) if len(variants) > 1 else codec_of(variants[0])
        return _option(inner) if types.NoneType in arguments else inner
    if origin is tuple:
        return _list(codec_of(arguments[0]))
    if origin is frozenset:
        return _set(codec_of(arguments[0]))
    if origin is dict:
        return _map(codec_of(arguments[0]), codec_of(arguments[1]))
    if kind is str:
        return Codec(_read_string, lambda text: encode(len(text.encode()), U64) + text.encode())
    if kind is bool:
        return Codec(lambda reader: reader.choice(1, 2) == 1, lambda flag: bytes([flag]))
    if issubclass(kind, enum.Enum):
        return Codec(
            lambda reader: kind(reader.choice(4, len(kind))),
            lambda member: encode(member.value, U32),
            lambda member: member.name.lower(),
        )
    return _struct(kind)


def _option(inner: Codec) -> Codec:
    return Codec(
        lambda reader: inner.read(reader) if reader.choice(1, 2) else None,
        lambda value: b"\0" if value is None else b"\1" + inner.write(value),
        lambda value: None if value is None else inner.show(value),
    )


def _list(item: Codec) -> Codec:
    # Every item takes at least a byte, so a false count soon runs out of input.
    return Codec(
        lambda reader: tuple(item.read(reader) for _ in range(reader.number(8))),
        lambda items: encode(len(items), U64) + b"".join(map(item.write, items)),
        lambda items: [item.show(each) for each in items],
    )


def _set(item: Codec) -> Codec:
    listed = _list(item)

    def read(reader: Reader) -> frozenset[object]:
        items = listed.read(reader)
        require(is_ascending(list(map(item.rank, items))), "encoding", "a set is unsorted or repeats an item")
        return frozenset(items)

    return Codec(
        read,
        lambda items: listed.write(sorted(items, key=item.rank)),
        lambda items: listed.show(sorted(items, key=item.rank)),
    )


def _map(key: Codec, value: Codec) -> Codec:
    def read(reader: Reader) -> dict[object, object]:
        pairs = [(key.read(reader), value.read(reader)) for _ in range(reader.number(8))]
        require(is_ascending([name for name, _ in pairs]), "encoding", "a map is unsorted or repeats a key")
        return dict(pairs)

    def write(items: dict[str, object]) -> bytes:
        pairs = (key.write(name) + value.write(items[name]) for name in sorted(items))
        return encode(len(items), U64) + b"".join(pairs)

    return Codec(read, write, lambda items: {name: value.show(each) for name, each in items.items()})


def _struct(kind: type) -> Codec:
    fields = [(name, codec_of(hint)) for name, hint in get_type_hints(kind, include_extras=True).items()]
    newer = {each.name for each in dataclasses.fields(kind) if each.metadata == FORMAT_2_ONLY}

    def read(reader: Reader) -> object:
        values: dict[str, object] = {}
        for name, codec in fields:
            if name not in newer or values["version"] != FORMAT_1:
                values[name] = codec.read(reader)
        return kind(**values)

    def write(value: Any) -> bytes:
        absent = newer if newer and value.version == FORMAT_1 else ()
        return b"".join(codec.write(getattr(value, name)) for name, codec in fields if name not in absent)

    return Codec(
        read,
        write,
        lambda value: {name.rstrip("_"): codec.show(getattr(value, name)) for name, codec in fields},
        lambda value: [codec.rank(getattr(value, name)) for name, codec in fields],
    )


def _enum(variants: tuple[type, ...]) -> Codec:
    codecs = [codec_of(variant) for variant in variants]

    def show(value: object) -> object:
        name, fields = variant_name(type(value)), cast(dict[str, object], as_json(value))
        return {name: fields.get("value", fields)} if fields else name

    return Codec(
        lambda reader: codecs[reader.choice(4, len(codecs))].read(reader),
        lambda value: encode(variants.index(type(value)), U32) + encode(value),
        show,
        lambda value: (variants.index(type(value)), codec_of(type(value)).rank(value)),
    )
