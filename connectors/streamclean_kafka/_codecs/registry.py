"""The Schema Registry's wire format: a schema's id, before the value or in a header."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import fastavro
from fastavro.schema import SchemaParseException

from streamclean import DataError, SpecError
from streamclean._inner import quote
from streamclean_kafka._clients import Message
from streamclean_kafka._codecs import protobuf_schemas
from streamclean_kafka._codecs.avro import AvroFields, later_names
from streamclean_kafka._codecs.fields import MISFITS, Fields, Parts, Record, Wanted
from streamclean_kafka._codecs.maps import JSON, MapFields, from_json_schema
from streamclean_kafka._codecs.protobuf import ProtobufFields
from streamclean_kafka._codecs.registry_client import Entry, Registry
from streamclean_kafka._codecs.varints import signed

ID_HEADER = "__value_schema_id"

_ID_BYTES = {b"\0": 5, b"\1": 17}  # By its first byte: a number or a GUID follows.
_REMEMBERED_SECONDS = 10.0
_MOST_REMEMBERED = 10_000
_DEEPEST_MESSAGE = 100
_INVALID = (SchemaParseException, RecursionError, *MISFITS)


@dataclasses.dataclass(frozen=True)
class _Prefixed:
    """Fields behind ``length`` bytes, which stay as they are."""

    fields: Fields
    length: int

    def read(self, data: bytes) -> Record:
        return self.fields.read(data[self.length :])

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        return data[: self.length] + self.fields.replace(data[self.length :], changes)

    def parts(self, data: bytes) -> Parts:
        return self.fields.parts(data[self.length :])

    def join(self, data: bytes, parts: Mapping[str, bytes]) -> bytes:
        return data[: self.length] + self.fields.join(data[self.length :], parts)


_Finder = Callable[[bytes, int], _Prefixed]
"""From what starts with a schema's id, and the id's length, to the fields behind it."""


class Schemas:
    """Finds the fields of each message by the schema that it names."""

    def __init__(self, registry: Registry, wanted: Wanted) -> None:
        self._registry, self._wanted = registry, wanted
        self._finders: dict[bytes, _Finder] = {}
        self._unusable: dict[bytes, tuple[float, str]] = {}

    def fields(self, message: Message) -> Fields:
        for name, header in reversed(message.headers or ()):
            if name == ID_HEADER and header is not None:
                return self._find(header, f"its header {ID_HEADER} holds no schema's id").fields
        return self._find(
            message.value or b"",
            f"the value does not start with a Schema Registry prefix, and has no {ID_HEADER}",
        )

    def _find(self, data: bytes, complaint: str) -> _Prefixed:
        length = _ID_BYTES.get(data[:1])
        if length is None or len(data) < length:
            raise DataError(complaint)
        return (self._finders.get(data[:length]) or self._learn(data[:length]))(data, length)

    def _learn(self, id: bytes) -> _Finder:
        # A run of messages with one bad id must not become a run of requests.
        until, reason = self._unusable.get(id, (0.0, ""))
        if time.monotonic() < until:
            raise DataError(reason)
        try:
            finder = self._finders[id] = self._fetch(id)
        except DataError as error:
            if len(self._unusable) >= _MOST_REMEMBERED:
                self._unusable.clear()
            self._unusable[id] = time.monotonic() + _REMEMBERED_SECONDS, str(error)
            raise
        return finder

    def _fetch(self, id: bytes) -> _Finder:
        label = uuid.UUID(bytes=id[1:]) if id[0] else int.from_bytes(id)
        if isinstance(label, uuid.UUID):
            entry = self._registry.by_guid(label)
        else:
            entry = self._registry.by_id(label) if label < 2**31 else None
        if entry is None:
            raise DataError(f"the Schema Registry has no schema {label}")
        kind = entry.get("schemaType") or "AVRO"
        try:
            if kind == "PROTOBUF":
                return self._protobuf(entry)
            if kind not in ("AVRO", "JSON"):
                raise DataError(f"it is {quote(kind)}, not Avro, JSON or Protobuf")
            prefixed = _Prefixed(
                self._avro(entry) if kind == "AVRO" else self._json(entry), len(id)
            )
        except SpecError:
            raise
        except DataError as error:
            raise DataError(f"schema {label} cannot be used: {error}") from None
        except _INVALID as error:
            raise DataError(
                f"schema {label} is not valid {kind.title()} ({type(error).__name__})"
            ) from None
        return lambda *_: prefixed

    def _with_references(self, entry: Entry, seen: set[Any]) -> Iterator[str]:
        """The text of all that a schema rests on, and last its own."""
        for reference in entry.get("references") or ():
            if (key := (reference["subject"], reference["version"])) not in seen:
                seen.add(key)
                if (found := self._registry.referenced(reference, entry)) is None:
                    raise DataError(f"the Schema Registry lacks its reference {quote(key[0], 250)}")
                yield from self._with_references(found, seen)
        yield entry["schema"]

    def _parse_avro(self, entry: Entry) -> tuple[Any, dict[str, Any]]:
        named: dict[str, Any] = {}
        texts = self._with_references(entry, set())
        return [fastavro.parse_schema(json.loads(text), named) for text in texts][-1], named

    def _avro(self, entry: Entry) -> Fields:
        return AvroFields(self._wanted, *self._parse_avro(entry), functools.cache(self._aliases))

    def _aliases(self) -> dict[str, list[str]]:
        if latest := self._registry.latest():
            with contextlib.suppress(*_INVALID):
                return later_names(self._parse_avro(latest)[1])
        return {}

    def _json(self, entry: Entry) -> Fields:
        plain = MapFields(JSON, self._wanted)
        with contextlib.suppress(*_INVALID):  # JSON can be read whatever its schema is like.
            if any(name in entry["schema"] for name in ("connect.data.", "io.debezium.")):
                return plain.described_by(from_json_schema(json.loads(entry["schema"])))
        return plain

    def _protobuf(self, entry: Entry) -> _Finder:
        types = protobuf_schemas.parse(self._with_references(entry, set()))

        @functools.lru_cache(_MOST_REMEMBERED)
        def prefixed(indexes: tuple[int, ...], length: int) -> _Prefixed:
            return _Prefixed(ProtobufFields(self._wanted, types, types.order[indexes]), length)

        def find(data: bytes, at: int) -> _Prefixed:
            """After the id stands the place of the message's type in its file."""
            try:
                count, at = signed(data, at)
                indexes = []
                for _ in range(min(count, _DEEPEST_MESSAGE)):
                    index, at = signed(data, at)
                    indexes.append(index)
                return prefixed(tuple(indexes) if count else (0,), at)
            except LookupError:
                raise DataError("it names no message of its Protobuf schema") from None

        return find
