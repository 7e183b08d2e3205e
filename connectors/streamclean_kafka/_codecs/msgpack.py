"""Fields of msgpack maps. All other bytes stay as they are."""

from __future__ import annotations

import struct
import typing
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

import msgpack
import msgspec

from streamclean import DataError
from streamclean._inner import by_key, limits, locate, quote
from streamclean_kafka._codecs.fields import (
    MISFITS,
    Record,
    check_size,
    float32,
    misfit,
    spliced,
)

_open_map = msgspec.msgpack.Decoder(dict[Any, msgspec.Raw]).decode
_encode = msgspec.msgpack.Encoder().encode
_MALFORMED = (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError)
_SCALARS = frozenset([str, int, float, bool, bytes, datetime, type(None)])
_FLOAT32 = b"\xca"

decode = msgspec.msgpack.Decoder().decode
MAP_OPENINGS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


class MsgpackFields:
    """A dotted name leads where it does in JSON."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._is_flat = all(name.isascii() and "." not in name for name in self.names)
        typed_dict: Any = typing.TypedDict
        plain = dict.fromkeys(self.names, str | int | float | bool | None)
        self._decode = msgspec.msgpack.Decoder(typed_dict("Fields", plain, total=False)).decode

    def read(self, data: bytes) -> Record:
        if self._is_flat and _FLOAT32[0] not in data and len(data) <= limits.RECORD_BYTES:
            try:
                record: Record = self._decode(data)
                return record
            except _MALFORMED:
                pass
        fields, record = members(data), {}
        for name in self.names:
            if name in fields:
                raw = fields[name]
            elif found := locate(fields, name, _inside):
                raw = found[1]
            else:
                continue
            try:
                value = record[name] = decode(raw)
            except _MALFORMED:
                value = raw
            if type(value) not in _SCALARS:
                raise DataError(
                    f"field {quote(name)} must be text, a number, a boolean, a timestamp or nil"
                )
            if type(value) is float and len(raw) == 5:
                record[name] = float32(bytes(raw)[:0:-1])
        return record

    def read_many(self, values: Iterable[bytes]) -> list[Record]:
        return list(map(self.read, values))

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        return with_values(data, changes)


def members(data: bytes | msgspec.Raw) -> dict[Any, msgspec.Raw]:
    """The bytes of each value of a map."""
    check_size(data)
    try:
        return _open_map(data)
    except _MALFORMED:
        raise DataError("not a msgpack map") from None


def with_values(data: bytes, changes: Mapping[str, Any]) -> bytes:
    """A valid map with new values for some of its fields. A ``Raw`` goes in as it is."""
    fields = members(data)
    flat = changes.keys() <= fields.keys()
    own, inner = (changes, {}) if flat else by_key(fields, changes, _inside)

    def new(key: str, old: bytes) -> bytes:
        if key in own:
            return _written(key, own[key], old)
        return with_values(old, inner[key]) if old[0] in MAP_OPENINGS else old

    if _encode(fields) == data:  # Its keys are distinct and written as we would write them.
        edited: dict[Any, Any] = fields
        for key in (*own, *inner):
            is_text = type(value := own.get(key)) is str
            edited[key] = value if is_text else msgspec.Raw(new(key, bytes(fields[key])))
        return _encode(edited)
    spans = (span for span in _scan(data) if span[0] in own or span[0] in inner)
    return spliced(data, ((start, end, new(key, data[start:end])) for key, start, end in spans))


def _inside(raw: msgspec.Raw) -> dict[Any, msgspec.Raw] | None:
    return members(raw) if memoryview(raw)[0] in MAP_OPENINGS else None


def _written(name: str, value: Any, old: bytes) -> bytes:
    try:
        if isinstance(value, Decimal):
            value = float(value)
        if isinstance(value, float) and old.startswith(_FLOAT32):
            return _FLOAT32 + struct.pack(">f", value)
        if isinstance(value, date):  # msgpack has only instants.
            moment = value if isinstance(value, datetime) else datetime.combine(value, time())
            value = moment.replace(tzinfo=moment.tzinfo or UTC)
        return _encode(value)
    except MISFITS:
        raise misfit(name, "msgpack") from None


def _scan(data: bytes) -> Iterator[tuple[Any, int, int]]:
    """Each key of a valid map, if it is text, and where its value starts and ends."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    unpacker.feed(data)
    try:
        for _ in range(unpacker.read_map_header()):
            at = unpacker.tell()
            unpacker.skip()
            start = unpacker.tell()
            unpacker.skip()
            key = decode(data[at:start])
            yield key if isinstance(key, str) else None, start, unpacker.tell()
    except _MALFORMED:
        raise DataError("not a msgpack map") from None
