"""Thrift's compact protocol, in which Parquet describes itself.

Thrift's libraries work from a schema and drop the fields that it lacks. This keeps every field,
so that what a later Parquet adds to a footer passes through a repair.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT, UUID = range(1, 14)
_WIDTHS = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8, UUID: 16}


class Struct(dict[int, Any]):
    """Values by field number. ``kinds`` has their types, which for a boolean is its value."""

    def __init__(self) -> None:
        self.kinds: dict[int, int] = {}

    def put(self, field: int, kind: int, value: Any) -> None:
        self[field], self.kinds[field] = value, kind

    def without(self, *fields: int) -> Struct:
        """A shallow copy that lacks ``fields``."""
        copy = Struct()
        copy.update((field, value) for field, value in self.items() if field not in fields)
        copy.kinds.update(self.kinds)
        return copy

    def adopt(self, other: Struct, *fields: int) -> None:
        """Make ``fields`` as they are in ``other``."""
        for field in fields:
            if field in other:
                self.put(field, other.kinds[field], other[field])
            else:
                self.pop(field, None)


class List(list[Any]):
    """Values of one kind."""

    def __init__(self, kind: int, values: Iterable[Any]) -> None:
        super().__init__(values)
        self.kind = kind


def decode(read: Callable[[int], bytes]) -> Struct:
    r"""The struct that comes next from ``read``. Raises ``ValueError`` if there is none.

    >>> import io
    >>> data = b"\x15\x01\x19\x18\x02hi\x01\x50\x00"
    >>> decode(io.BytesIO(data).read)
    {1: -1, 2: [b'hi'], 40: None}
    >>> encode(_) == data
    True
    """
    try:
        return _read_struct(read)
    except (IndexError, RecursionError):
        raise ValueError("its metadata breaks off") from None


def encode(struct: Struct) -> bytes:
    """The bytes that :func:`decode` reads."""
    out = bytearray()
    _write(out, STRUCT, struct)
    return bytes(out)


def _read_struct(read: Callable[[int], bytes]) -> Struct:
    struct, field = Struct(), 0
    while head := read(1)[0]:
        step, kind = divmod(head, 16)
        field = field + step if step else _read(read, I16)
        struct.put(field, kind, None if kind in (TRUE, FALSE) else _read(read, kind))
    return struct


def _read(read: Callable[[int], bytes], kind: int) -> Any:
    if kind in (I16, I32, I64):
        folded = _read_varint(read)
        return (folded >> 1) ^ -(folded & 1)
    if kind == STRUCT:
        return _read_struct(read)
    if kind in (LIST, SET):
        length, inner = divmod(read(1)[0], 16)
        length = _read_varint(read) if length == 15 else length
        return List(inner, (_read(read, inner) for _ in range(length)))
    if kind != BINARY and kind not in _WIDTHS:
        raise ValueError(f"its metadata has a field of the unknown type {kind}")
    size = _WIDTHS.get(kind) or _read_varint(read)
    if size >= 2**31 or len(data := read(size)) < size:
        raise IndexError
    return data


def _read_varint(read: Callable[[int], bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            return number
    raise IndexError


def _write(out: bytearray, kind: int, value: Any) -> None:
    if kind in (I16, I32, I64):
        _write_varint(out, (value << 1) ^ (value >> 63))
    elif kind == STRUCT:
        last = 0
        for field in sorted(value):
            own, near = value.kinds[field], 0 < field - last < 16
            out.append((field - last) * 16 + own if near else own)
            if not near:
                _write(out, I16, field)
            if own not in (TRUE, FALSE):
                _write(out, own, value[field])
            last = field
        out.append(0)
    elif kind in (LIST, SET):
        out.append(min(len(value), 15) * 16 + value.kind)
        if len(value) >= 15:
            _write_varint(out, len(value))
        for item in value:
            _write(out, value.kind, item)
    else:
        if kind == BINARY:
            _write_varint(out, len(value))
        out += value


def _write_varint(out: bytearray, number: int) -> None:
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
