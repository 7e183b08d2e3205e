"""Fields of Avro records, found by walking the bytes so that all others stay as they are.

fastavro's reader tells no positions, and a deeply nested record crashes its process.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterable, Mapping
from typing import Any

import fastavro

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote

Schema = Any
Span = tuple[int, int, Schema]

_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}


class AvroFields:
    """The named fields of records written with one schema, which fastavro has parsed."""

    def __init__(self, names: Iterable[str], schema: Schema, named: Mapping[str, Schema]) -> None:
        self._names = frozenset(names)
        self._parents = {n[:i] for n in self._names for i, char in enumerate(n) if char == "."}
        self._schema = schema
        self._named = named

    def read(self, data: bytes) -> dict[str, Any]:
        spans = self._spans(data).items()
        try:
            return {name: self._scalar(data, name, *span) for name, span in spans}
        except (IndexError, UnicodeError):
            raise DataError("not Avro of the schema that its prefix names") from None

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        spans = self._spans(data)
        for name in sorted(changes, key=lambda name: -spans[name][0]):
            start, end, schema = spans[name]
            data = (
                data[:start] + self._encode(name, schema, changes[name], data, start) + data[end:]
            )
        return data

    def _spans(self, data: bytes) -> dict[str, Span]:
        if len(data) > _limits.RECORD_BYTES:
            raise LimitError(f"a record is above the limit of {_limits.RECORD_BYTES} bytes")
        spans: dict[str, Span] = {}
        try:
            if self._resolve(data, 0, self._schema)[1] != "record":
                raise DataError("an Avro value must be a record")
            if self._walk(data, 0, self._schema, 0, "", spans) == len(data):
                return spans
        except IndexError:
            pass
        raise DataError("not Avro of the schema that its prefix names")

    def _resolve(self, data: bytes, at: int, schema: Schema) -> tuple[int, str, Schema]:
        """Follow a union's branch and a name: the value's position, its type and its schema."""
        if isinstance(schema, list):
            branch, at = _size(data, at)
            schema = schema[branch]
        if isinstance(schema, str):
            schema = self._named.get(schema, schema)
        return at, schema if isinstance(schema, str) else schema["type"], schema

    def _walk(
        self, data: bytes, at: int, schema: Schema, depth: int, path: str | None, spans: Any
    ) -> int:
        """Return where the value ends. In a record under ``path``, note the named fields."""
        at, kind, schema = self._resolve(data, at, schema)
        if kind in ("string", "bytes"):
            size, at = _size(data, at)
            return at + size
        if kind in ("int", "long", "enum"):
            return _long(data, at)[1]
        if kind in _WIDTHS or kind == "fixed":
            return at + int(_WIDTHS[kind] if kind in _WIDTHS else schema["size"])
        if depth >= _limits.NESTING:
            raise LimitError(
                f"a record is nested deeper than the limit of {_limits.NESTING} levels"
            )
        if kind in ("array", "map"):
            return self._walk_blocks(data, at, schema, depth + 1)
        for field in schema["fields"]:
            name, start = None if path is None else path + field["name"], at
            inner = f"{name}." if name in self._parents else None
            at = self._walk(data, at, field["type"], depth + 1, inner, spans)
            if name in self._names:
                spans[name] = start, at, field["type"]
        return at

    def _walk_blocks(self, data: bytes, at: int, schema: Schema, depth: int) -> int:
        parts = [schema["items"]] if schema["type"] == "array" else ["string", schema["values"]]
        while True:
            count, at = _long(data, at)
            if not count:
                return at
            if count < 0:  # The block states its size in bytes.
                size, at = _size(data, at)
                at += size
            for _ in range(count):
                start = at
                for part in parts:
                    at = self._walk(data, at, part, depth, None, None)
                if at > len(data):
                    raise IndexError
                if at == start:
                    break  # Items such as nulls take no room, however many there are.

    def _scalar(self, data: bytes, name: str, at: int, end: int, schema: Schema) -> Any:
        at, kind, schema = self._resolve(data, at, schema)
        if kind == "string":
            return data[_size(data, at)[1] : end].decode()
        if kind == "enum":
            return schema["symbols"][_size(data, at)[0]]
        if kind in ("int", "long"):
            return _long(data, at)[0]
        if kind in ("float", "double"):
            return struct.unpack_from("<f" if kind == "float" else "<d", data, at)[0]
        if kind in ("boolean", "null"):
            return None if kind == "null" else bool(data[at])
        raise DataError(f"field {quote(name)} is of the Avro type {kind}, which has no levels")

    def _encode(self, name: str, schema: Schema, value: Any, data: bytes, start: int) -> bytes:
        """The new value, in the same branch of a union as the old one."""
        at, kind, branch = self._resolve(data, start, schema)
        plain = branch if kind == "enum" else kind  # Logical types are read as what they rest on.
        if not fastavro.validate(value, plain, raise_errors=False):
            raise DataError(f"the repaired value of field {quote(name)} does not fit its Avro type")
        stream = io.BytesIO()
        fastavro.schemaless_writer(stream, plain, value)
        return data[start:at] + stream.getvalue()


def _long(data: bytes, at: int) -> tuple[int, int]:
    zigzag = 0
    for shift in range(0, 70, 7):
        byte = data[at]
        at += 1
        zigzag |= (byte & 0x7F) << shift
        if byte < 0x80:
            return (zigzag >> 1) ^ -(zigzag & 1), at
    raise IndexError


def _size(data: bytes, at: int) -> tuple[int, int]:
    size, at = _long(data, at)
    if size < 0:
        raise IndexError
    return size, at
