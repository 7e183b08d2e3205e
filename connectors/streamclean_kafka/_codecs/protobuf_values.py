"""Single Protobuf values: what they mean, and how to write another of the same type."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping
from datetime import date, time
from decimal import Decimal
from typing import Any, NamedTuple

from streamclean_kafka._codecs import logical
from streamclean_kafka._codecs.fields import float32, symbol_numbers, whole
from streamclean_kafka._codecs.varints import signed, unsigned, write_signed, write_unsigned

VARINT, EIGHT_BYTES, SIZED, OPEN_GROUP, CLOSE_GROUP, FOUR_BYTES = range(6)

Item = tuple[int, int, int, int, int]
"""A field as written: its number, its wire type, and where it starts, its value starts, it ends."""


class Scalar(NamedTuple):
    """Between a value and its bytes, less tag and length. ``write`` is also given the old ones.

    ``zero`` is the bytes that an absent field stands for, where it stands for any.
    """

    wire: int
    read: Callable[[bytes], Any]
    write: Callable[[Any, bytes], bytes]
    zero: bytes | None


def items(data: bytes) -> Iterator[Item]:
    """The fields of a message. Raises ``IndexError`` if it is damaged."""
    end, groups, total = 0, 0, len(data)
    while end < total:
        start = end
        tag = data[start]
        if tag < 0x80:
            at = start + 1
        else:
            tag, at = unsigned(data, start)
        wire = tag & 7
        if wire == SIZED:
            length, at = (data[at], at + 1) if data[at] < 0x80 else unsigned(data, at)
            end = at + length
        elif wire == VARINT:
            end = at + 1 if data[at] < 0x80 else unsigned(data, at)[1]
        elif wire in (OPEN_GROUP, CLOSE_GROUP):
            groups += 1 if wire == OPEN_GROUP else -1
            end = at
        else:
            end = at + (8 if wire == EIGHT_BYTES else 4)
        if end > total or tag < 8 or wire > FOUR_BYTES or groups < 0:
            raise IndexError
        if groups == (wire == OPEN_GROUP) and wire != CLOSE_GROUP:  # Not inside a group.
            yield tag >> 3, wire, start, at, end
    if groups:
        raise IndexError


def tagged(number: int, wire: int, value: bytes) -> bytes:
    length = write_unsigned(len(value)) if wire == SIZED else b""
    return write_unsigned(number << 3 | wire) + length + value


def _varint(low: int, high: int) -> Scalar:
    def read(data: bytes) -> int:
        return (unsigned(data, 0)[0] - low) % (high - low) + low

    return Scalar(VARINT, read, lambda v, _: write_unsigned(whole(v, low, high) % 2**64), b"\0")


def _zigzag(limit: int) -> Scalar:
    return Scalar(
        VARINT, lambda d: signed(d, 0)[0], lambda v, _: write_signed(whole(v, -limit, limit)), b"\0"
    )


def _fixed(size: int, low: int) -> Scalar:
    return Scalar(
        FOUR_BYTES if size == 4 else EIGHT_BYTES,
        lambda data: int.from_bytes(data, "little", signed=low < 0),
        lambda v, _: whole(v, low, low + 256**size).to_bytes(size, "little", signed=low < 0),
        bytes(size),
    )


PLAIN = {
    "int32": _varint(-(2**31), 2**31),
    "int64": _varint(-(2**63), 2**63),
    "uint32": _varint(0, 2**32),
    "uint64": _varint(0, 2**64),
    "sint32": _zigzag(2**31),
    "sint64": _zigzag(2**63),
    "fixed32": _fixed(4, 0),
    "fixed64": _fixed(8, 0),
    "sfixed32": _fixed(4, -(2**31)),
    "sfixed64": _fixed(8, -(2**63)),
    "bool": Scalar(
        VARINT, lambda d: bool(unsigned(d, 0)[0]), lambda v, _: whole(v, 0, 2).to_bytes(), b"\0"
    ),
    "float": Scalar(FOUR_BYTES, float32, lambda v, _: struct.pack("<f", v * 1.0), bytes(4)),
    "double": Scalar(
        EIGHT_BYTES,
        lambda data: struct.unpack("<d", data)[0],
        lambda value, _: struct.pack("<d", value * 1.0),
        bytes(8),
    ),
    "string": Scalar(SIZED, bytes.decode, lambda value, _: value.encode(), b""),
    "bytes": Scalar(SIZED, bytes, lambda v, _: v if isinstance(v, bytes) else v.encode(), b""),
}


def enum(symbols: Mapping[str, int]) -> Scalar:
    """A number that the schema has no symbol for is read as that number."""
    plain, numbers = PLAIN["int32"], symbol_numbers(symbols)
    names = {number: symbol for symbol, number in reversed(list(symbols.items()))}

    def read(data: bytes) -> str | int:
        return names.get(number := plain.read(data), number)

    def write(value: Any, old: bytes) -> bytes:
        if isinstance(value, str):
            value = numbers[value if value in numbers else value.casefold()]
        return plain.write(value, old)

    return Scalar(VARINT, read, write, plain.zero)


def _message(kinds: str, read: Callable[..., Any], write: Callable[..., tuple[Any, ...]]) -> Scalar:
    """A message of fields 1, 2 and so on, that stands for one value."""
    fields = {number: PLAIN[kind] for number, kind in enumerate(kinds.split(), 1)}

    def values(data: bytes) -> list[Any]:
        found = {number: data[at:end] for number, _, _, at, end in items(data)}
        return [field.read(found.get(n, field.zero or b"")) for n, field in fields.items()]

    def written(value: Any, old: bytes) -> bytes:
        pairs = zip(fields.items(), write(value, *values(old)), strict=True)
        parts = ((number, field, field.write(part, b"")) for (number, field), part in pairs)
        return b"".join(tagged(n, field.wire, new) for n, field, new in parts if new != field.zero)

    return Scalar(SIZED, lambda data: read(*values(data)), written, None)


def _write_duration(value: Any, *_: int) -> tuple[int, int]:
    nanos = logical.DURATION_NANOS.write(value, 0)
    seconds, rest = divmod(abs(nanos), 10**9)
    return (-seconds, -rest) if nanos < 0 else (seconds, rest)


def _write_decimal(value: Any, old: bytes, precision: int, scale: int) -> tuple[bytes, int, int]:
    new = logical.OwnScale().write(value, {"value": old, "scale": scale})
    digits = Decimal(int.from_bytes(new["value"], signed=True)).adjusted() + 1
    return new["value"], precision and max(precision, digits), new["scale"]


_WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")

WELL_KNOWN = {
    **{
        f"google.protobuf.{kind}Value": _message(kind.lower(), lambda v: v, lambda v, _: (v,))
        for kind in _WRAPPERS
    },
    "google.protobuf.Timestamp": _message(
        "int64 int32",
        lambda seconds, nanos: logical.INSTANT_NANOS.read(seconds * 10**9 + nanos),
        lambda value, *_: divmod(logical.INSTANT_NANOS.write(value, 0), 10**9),
    ),
    "google.protobuf.Duration": _message(
        "int64 int32",
        lambda seconds, nanos: logical.DURATION_NANOS.read(seconds * 10**9 + nanos),
        _write_duration,
    ),
    "google.type.Date": _message(
        "int32 int32 int32",
        lambda *parts: date(*parts) if all(parts) else None,
        lambda value, *_: (value.year, value.month, value.day),
    ),
    "google.type.TimeOfDay": _message(
        "int32 int32 int32 int32",
        lambda hours, minutes, seconds, nanos: time(hours, minutes, seconds, nanos // 1_000),
        lambda value, *_: (value.hour, value.minute, value.second, value.microsecond * 1_000),
    ),
    "google.type.Decimal": _message("string", lambda v: v, lambda v, _: (str(v),)),
    "confluent.type.Decimal": _message(
        "bytes uint32 int32",
        lambda value, _, scale: logical.Decimals(scale).read(value),
        _write_decimal,
    ),
}
