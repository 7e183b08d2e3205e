"""JSON and msgpack, whose values name their own fields and may bring Connect's schema along."""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Callable, Container, Mapping
from typing import Any

import msgspec

from streamclean import DataError
from streamclean._inner import jsonedit, locate, quote
from streamclean_kafka._codecs import logical, msgpack
from streamclean_kafka._codecs.fields import (
    ENVELOPE_KEYS,
    MISFITS,
    NoRecord,
    Parts,
    Record,
    Wanted,
    misfit,
    whole,
)

Schema = Mapping[str, Any]
"""A schema as Connect's JSON converter writes it."""

_SCHEMAS_KEPT = 256
_BITS = {"int8": 8, "int16": 16, "int32": 32, "int64": 64}
_TYPES: dict[object, Any] = {"string": str, "boolean": bool}
_TYPES |= dict.fromkeys(["float", "double"], int | float)


@dataclasses.dataclass(frozen=True)
class Syntax:
    fields: Callable[[tuple[str, ...]], jsonedit.JsonFields | msgpack.MsgpackFields]
    members: Callable[[bytes], dict[Any, msgspec.Raw]]
    with_values: Callable[[bytes, Mapping[str, Any]], bytes]
    decode: Callable[[bytes], Any]
    openings: Container[int]
    null: bytes


JSON = Syntax(
    jsonedit.JsonFields, jsonedit.members, jsonedit.with_values, json.loads, b"{", b"null"
)
MSGPACK = Syntax(
    msgpack.MsgpackFields,
    msgpack.members,
    msgpack.with_values,
    msgpack.decode,
    msgpack.MAP_OPENINGS,
    b"\xc0",
)


class MapFields:
    """Fields that mean what they say, as nothing is known of their types."""

    def __init__(self, syntax: Syntax, wanted: Wanted) -> None:
        self._syntax, self._wanted = syntax, wanted
        plain = syntax.fields(wanted.names)
        self.read: Callable[[bytes], Record] = plain.read
        self.read_many = plain.read_many
        self.replace: Callable[[bytes, Mapping[str, Any]], bytes] = plain.replace
        self._described = functools.lru_cache(_SCHEMAS_KEPT)(self._describe)

    def parts(self, data: bytes) -> Parts:
        syntax, parts = self._syntax, Parts()
        found = syntax.members(data)
        for key in ENVELOPE_KEYS:
            if key in found:
                part = bytes(found[key])
                if part[0] not in syntax.openings:
                    parts[key] = NoRecord.NULL if part == syntax.null else NoRecord.OTHER
                elif key == "payload" and isinstance(schema := parts.get("schema"), tuple):
                    parts[key] = self._described(schema[1]), part
                else:
                    parts[key] = self, part
        return parts

    def join(self, data: bytes, parts: Mapping[str, bytes]) -> bytes:
        return self._syntax.with_values(data, {k: msgspec.Raw(part) for k, part in parts.items()})

    def described_by(self, schema: Schema) -> TypedFields:
        return TypedFields(self, self._wanted, schema, self._syntax is JSON)

    def _describe(self, schema: bytes) -> TypedFields:
        try:
            return self.described_by(self._syntax.decode(schema))
        except (*MISFITS, RecursionError):
            raise DataError('its "schema" is not a schema of Kafka Connect') from None


class TypedFields:
    """Fields that mean what a schema of Connect says, and take only what it allows."""

    def __init__(self, plain: MapFields, wanted: Wanted, schema: Schema, is_json: bool) -> None:
        self._plain, self._is_json = plain, is_json
        self.join = plain.join
        self._types: dict[str, str] = {}
        self._logical: dict[str, logical.Logical] = {}
        fields = _fields(schema)
        for name in wanted.names:
            if found := locate(fields, name, _fields):
                field, as_number = found[1], name in wanted.as_numbers
                self._types[name] = str(field.get("type"))
                if kind := logical.named(field.get("name"), field.get("parameters", {}), as_number):
                    self._logical[name] = kind
        self._inner = {
            key: plain.described_by(fields[key]) for key in ENVELOPE_KEYS if key in fields
        }

    def read(self, data: bytes) -> Record:
        record = self._plain.read(data)
        for name, kind in self._logical.items():
            if (stored := record.get(name)) is not None:
                try:
                    record[name] = kind.read(stored)
                except MISFITS:
                    raise DataError(
                        f"field {quote(name)} is not of the type that its schema gives it"
                    ) from None
        return record

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        old = {} if self._logical.keys().isdisjoint(changes) else self._plain.read(data)
        stored = {}
        for name, value in changes.items():
            try:
                stored[name] = self._stored(name, value, old.get(name))
            except MISFITS:
                raise misfit(name, "Connect") from None
        return self._plain.replace(data, stored)

    def parts(self, data: bytes) -> Parts:
        parts = self._plain.parts(data)
        for key, fields in self._inner.items():
            if isinstance(part := parts.get(key), tuple):
                parts[key] = fields, part[1]
        return parts

    def _stored(self, name: str, value: Any, old: Any) -> Any:
        if name in self._logical:
            value = self._logical[name].write(value, old)
            if isinstance(value, logical.Numeral) and self._is_json:
                return value.as_json()
        # Connect's converter would read a value of the wrong type as 0 or null, in silence.
        kind = self._types.get(name, "")
        if kind in _BITS:
            return whole(value, -(2 ** (_BITS[kind] - 1)), 2 ** (_BITS[kind] - 1))
        if not isinstance(value, _TYPES.get(kind, object)):
            raise TypeError(kind)
        return value


def _fields(schema: Schema) -> dict[str, Schema]:
    return {field["field"]: field for field in schema.get("fields", ())}


def from_json_schema(schema: Any) -> Schema:
    """The names of Connect's types in a JSON Schema, where its converter has left them."""
    if not isinstance(schema, dict):
        return {}
    branches = [
        b for b in map(from_json_schema, schema.get("oneOf", ())) if b.get("type") != "null"
    ]
    if len(branches) == 1:
        return branches[0]
    properties = schema.get("properties", {}).items()
    return {
        "type": "null" if schema.get("type") == "null" else None,
        "name": schema.get("title") if "." in str(schema.get("title")) else None,
        "parameters": schema.get("connect.parameters", {}),
        "fields": [{**from_json_schema(inner), "field": name} for name, inner in properties],
    }
