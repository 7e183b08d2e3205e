"""Single Avro values: what they mean, and how to write another of the same type."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from streamclean import DataError
from streamclean._inner import quote
from streamclean_kafka._codecs import logical
from streamclean_kafka._codecs.fields import MISFITS, float32, symbol_numbers, whole
from streamclean_kafka._codecs.varints import signed, unsigned, write_signed

Schema = Any
Named = Mapping[str, Schema]


class Scalar(NamedTuple):
    """``read`` gives the value at a position and its end. ``write`` is also given the old one's."""

    read: Callable[[bytes, int], tuple[Any, int]]
    write: Callable[[Any, bytes, int], bytes]


def resolve(schema: Schema, named: Named) -> tuple[str, Schema]:
    """A schema's type, and its definition if it is only a name."""
    if isinstance(schema, list):
        return "union", schema
    if isinstance(schema, str):
        return resolve(named[schema], named) if schema in named else (schema, {})
    kind = schema["type"]
    return "record" if kind == "error" else kind, schema


def size(data: bytes, at: int) -> tuple[int, int]:
    """A length or an index, and where it ends."""
    number = data[at]
    if number & 0x80:
        number, at = unsigned(data, at)
    else:
        at += 1
    if number & 1:
        raise IndexError
    return number >> 1, at


def scalar(schema: Schema, named: Named, name: str, as_number: bool) -> Scalar:
    """For the field ``name``, of this schema."""
    kind, schema = resolve(schema, named)
    if kind == "union":
        return _union([scalar(branch, named, name, as_number) for branch in schema])
    label = schema.get("logicalType") or schema.get("connect.name") or schema.get("name")
    meaning = logical.named(label, {**schema.get("connect.parameters", {}), **schema}, as_number)
    if kind == "enum":
        return _enum(schema["symbols"])
    if kind == "fixed":
        plain = _fixed(schema["size"])
    elif kind == "record" and isinstance(meaning, logical.OwnScale):
        plain = _record({f["name"]: scalar(f["type"], named, name, True) for f in schema["fields"]})
    else:
        plain = _PLAIN.get(kind) or _no_levels(name, kind)
    return _converted(plain, meaning) if kind in _RESTS_ON.get(type(meaning), ()) else plain


def _read_bytes(data: bytes, at: int) -> tuple[bytes, int]:
    length, at = size(data, at)
    return data[at : at + length], at + length


def _read_string(data: bytes, at: int) -> tuple[str, int]:
    length, at = size(data, at) if data[at] & 0x81 else (data[at] >> 1, at + 1)
    return data[at : at + length].decode(), at + length


def _as_bytes(value: str | bytes) -> bytes:
    return value if isinstance(value, bytes) else value.encode()


def _sized(data: bytes) -> bytes:
    return write_signed(len(data)) + data


def _write_null(value: Any, *_: Any) -> bytes:
    raise TypeError("a repair never empties a field")


def _integer(bits: int) -> Scalar:
    limit = 2 ** (bits - 1)
    return Scalar(signed, lambda value, *_: write_signed(whole(value, -limit, limit)))


_PLAIN = {
    "null": Scalar(lambda data, at: (None, at), _write_null),
    "boolean": Scalar(
        lambda data, at: (bool(data[at]), at + 1), lambda value, *_: whole(value, 0, 2).to_bytes()
    ),
    "int": _integer(32),
    "long": _integer(64),
    "float": Scalar(
        lambda data, at: (float32(data[at : at + 4]), at + 4),
        lambda value, *_: struct.pack("<f", value * 1.0),
    ),
    "double": Scalar(
        lambda data, at: (struct.unpack_from("<d", data, at)[0], at + 8),
        lambda value, *_: struct.pack("<d", value * 1.0),
    ),
    "string": Scalar(_read_string, lambda value, *_: _sized(value.encode())),
    "bytes": Scalar(_read_bytes, lambda value, *_: _sized(_as_bytes(value))),
}

_RESTS_ON: dict[type, tuple[str, ...]] = {
    logical.Ticks: ("int", "long"),
    logical.Decimals: ("bytes", "fixed"),
    logical.OwnScale: ("record",),
    logical.Uuid: ("fixed",),
}


def _fixed(length: int) -> Scalar:
    def write(value: Any, *_: Any) -> bytes:
        if len(data := _as_bytes(value)) != length:
            raise ValueError("another length")
        return data

    return Scalar(lambda data, at: (data[at : at + length], at + length), write)


def _enum(symbols: list[str]) -> Scalar:
    numbers = symbol_numbers({symbol: number for number, symbol in enumerate(symbols)})

    def read(data: bytes, at: int) -> tuple[str, int]:
        number, at = size(data, at)
        return symbols[number], at

    def write(value: Any, *_: Any) -> bytes:
        return write_signed(numbers[value if value in numbers else value.casefold()])

    return Scalar(read, write)


def _union(branches: list[Scalar]) -> Scalar:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        if not data[at] & 0x81:  # What `size` does for a small one, without a call.
            return branches[data[at] >> 1].read(data, at + 1)
        branch, at = size(data, at)
        return branches[branch].read(data, at)

    def write(value: Any, data: bytes, at: int) -> bytes:
        old, start = size(data, at)
        try:
            return data[at:start] + branches[old].write(value, data, start)
        except MISFITS:
            for number, branch in enumerate(branches):
                try:
                    return write_signed(number) + branch.write(value, bytes(16), 0)
                except MISFITS:
                    continue
            raise

    return Scalar(read, write)


def _record(fields: dict[str, Scalar]) -> Scalar:
    def read(data: bytes, at: int) -> tuple[dict[str, Any], int]:
        record = {}
        for name, field in fields.items():
            record[name], at = field.read(data, at)
        return record, at

    def write(value: Any, data: bytes, at: int) -> bytes:
        written = b""
        for name, field in fields.items():
            written += field.write(value[name], data, at)
            at = field.read(data, at)[1]
        return written

    return Scalar(read, write)


def _converted(plain: Scalar, meaning: Any) -> Scalar:
    def read(data: bytes, at: int) -> tuple[Any, int]:
        stored, at = plain.read(data, at)
        return meaning.read(stored), at

    def write(value: Any, data: bytes, at: int) -> bytes:
        return plain.write(meaning.write(value, plain.read(data, at)[0]), data, at)

    return Scalar(read, write)


def _no_levels(name: str, kind: str) -> Scalar:
    def refuse(*_: Any) -> Any:
        raise DataError(f"field {quote(name)} is of the Avro type {kind}, which has no levels")

    return Scalar(refuse, refuse)
