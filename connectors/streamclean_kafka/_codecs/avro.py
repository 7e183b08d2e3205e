"""Fields of Avro records, found by walking the bytes so that all others stay as they are.

fastavro's reader tells no positions, and a deeply nested record crashes its process.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamclean import DataError, LimitError
from streamclean._inner import limits, splits
from streamclean_kafka._codecs.avro_values import Named, Scalar, Schema, resolve, scalar, size
from streamclean_kafka._codecs.fields import (
    ENVELOPE_KEYS,
    MISFITS,
    NoRecord,
    Parts,
    Record,
    Wanted,
    check_size,
    misfit,
    spliced,
    under,
    under_field,
)
from streamclean_kafka._codecs.varints import signed, unsigned, write_signed

Paths = Mapping[str, str]
"""From what is left of each name, at some place in a record, to the whole name."""

Spans = dict[Any, Any]
"""For each name, its value's start, end and ``Scalar``. Under the end of a map's block that
states its size: the start and end of that statement, and the block's number of entries."""

Walk = Callable[[bytes, int, Spans, int], int]
"""From the data, a value's start, the spans to add to and the depth, to the value's end."""

Aliases = Callable[[], Mapping[str, Iterable[str]]]
"""Asks for the names that later schemas give to fields of earlier ones."""

_WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_DAMAGED = "not Avro of the schema that it names"


class AvroFields:
    """The wanted fields of records written with one schema, which fastavro has parsed."""

    def __init__(self, wanted: Wanted, schema: Schema, named: Named, later: Aliases = dict) -> None:
        self._wanted, self._schema, self._named, self._later = wanted, schema, named, later
        self._inner: dict[str, AvroFields] = {}

    def read(self, data: bytes) -> Record:
        return _walked(self._walks[0], data)

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        spans, edits = _walked(self._walks[1], data), []
        for name, value in changes.items():
            start, end, kind = spans[name]
            try:
                edits.append((start, end, kind.write(value, data, start)))
            except MISFITS:
                raise misfit(name, "Avro") from None
        for last in spans.keys() - self._wanted.names:
            start, end, count = spans[last]
            if any(end <= edit[0] < last for edit in edits):
                edits.append((start, end, write_signed(count)))  # Its size is no longer true.
        return spliced(data, sorted(edits))

    def parts(self, data: bytes) -> Parts:
        parts = Parts()
        for key, (start, end, schema) in _walked(self._walk_parts, data).items():
            start, kind, schema = self._branch(data, start, schema)
            if kind != "record":
                parts[key] = NoRecord.NULL if kind == "null" else NoRecord.OTHER
                continue
            if (name := schema["name"]) not in self._inner:
                self._inner[name] = AvroFields(self._wanted, schema, self._named, self._later)
            parts[key] = self._inner[name], data[start:end]
        return parts

    def join(self, data: bytes, parts: Mapping[str, bytes]) -> bytes:
        spans = _walked(self._walk_parts, data).items()
        edits = (
            (self._branch(data, start, schema)[0], end, parts[key])
            for key, (start, end, schema) in spans
            if key in parts
        )
        return spliced(data, edits)

    @functools.cached_property
    def _walks(self) -> tuple[Walk, Walk]:
        """One that gathers the wanted values, and one that gathers their spans."""

        def typed(schema: Schema, name: str) -> Scalar:
            found.add(name)
            return scalar(schema, self._named, name, name in self._wanted.as_numbers)

        def walk(later: Mapping[str, Iterable[str]], reads: bool) -> Walk:
            return _Compiler(self._named, typed, later, reads=reads).top(self._schema, paths)

        found: set[str] = set()
        paths = {name: name for name in self._wanted.names}
        walk({}, reads=False)
        later = self._later() if len(found) < len(paths) else {}
        return walk(later, reads=True), walk(later, reads=False)

    @functools.cached_property
    def _walk_parts(self) -> Walk:
        compiler = _Compiler(self._named, lambda schema, _: schema, {}, reads=False)
        return compiler.top(self._schema, {key: key for key in ENVELOPE_KEYS})

    def _branch(self, data: bytes, at: int, schema: Schema) -> tuple[int, str, Schema]:
        if isinstance(schema, list):
            branch, at = size(data, at)
            schema = schema[branch]
        return at, *resolve(schema, self._named)


def _walked(walk: Walk, data: bytes) -> Spans:
    check_size(data)
    spans: Spans = {}
    try:
        if walk(data, 0, spans, 0) == len(data):
            return spans
    except (DataError, LimitError):
        raise
    except (*MISFITS, struct.error):
        pass
    raise DataError(_DAMAGED)


class _Compiler:
    """Makes the function that walks values of a schema, once, so that no record looks at it.

    ``note`` tells what to keep with a named value's span. If the walk ``reads``, that is the
    value's ``Scalar``, and the value itself is kept in place of the span.
    """

    def __init__(
        self,
        named: Named,
        note: Callable[[Schema, str], Any],
        later: Mapping[str, Iterable[str]],
        *,
        reads: bool,
    ) -> None:
        self._named, self._note, self._later, self._reads = named, note, later, reads
        self._skips: dict[str, Walk] = {}

    def top(self, schema: Schema, paths: Paths) -> Walk:
        def refuse(*_: Any) -> int:
            raise DataError("an Avro value must be a record")

        kind, schema = resolve(schema, self._named)
        if kind == "union":
            return _union([self.top(branch, self._in_branch(branch, paths)) for branch in schema])
        try:
            return self._record(schema, paths) if kind == "record" else refuse
        except (*MISFITS, RecursionError) as error:
            raise DataError(f"its Avro schema cannot be used ({type(error).__name__})") from None

    def _walk(self, schema: Schema, paths: Paths) -> Walk:
        if "" in paths:
            name, note = paths[""], self._note(schema, paths[""])
            if self._reads:
                return _reading(name, note)
            return _noting(self._walk(schema, {p: n for p, n in paths.items() if p}), name, note)
        kind, schema = resolve(schema, self._named)
        if kind == "union":
            return _union([self._walk(b, self._in_branch(b, paths)) for b in schema])
        if kind == "record":
            return self._record(schema, paths)
        if kind == "array":
            return _blocks(self._walk(schema["items"], {}))
        if kind == "map":
            return _blocks(self._entry(schema["values"], paths), bool(paths), noted=not self._reads)
        if kind in _WIDTHS or kind == "fixed":
            width = int(_WIDTHS[kind] if kind in _WIDTHS else schema["size"])
            return lambda data, at, spans, depth: at + width
        return _skip_bytes if kind in ("string", "bytes") else _skip_number

    def _in_branch(self, schema: Schema, paths: Paths) -> Paths:
        """Avro's JSON encoding puts a branch's name in the path, so a column's name may have it."""
        kind, schema = resolve(schema, self._named)
        return {**paths, **under(schema.get("name", kind), paths)}

    def _record(self, schema: Schema, paths: Paths) -> Walk:
        if not paths and schema["name"] in self._skips:
            return self._skips[schema["name"]]
        steps: list[Walk] = []

        def walk(data: bytes, at: int, spans: Spans, depth: int) -> int:
            if depth >= limits.NESTING:
                raise _too_deep()
            depth += 1
            for step in steps:
                at = step(data, at, spans, depth)
            return at

        if not paths:
            self._skips[schema["name"]] = walk  # Before its fields, which may be of its own type.
        taken = {field["name"] for field in schema["fields"]}
        for field in schema["fields"]:
            own = under_field(field["name"], paths, taken)
            for alias in (*field.get("aliases", ()), *self._later.get(field["name"], ())):
                if alias not in taken:
                    own = under_field(alias, paths, taken) | own
            steps.append(self._walk(field["type"], own))
        return walk

    def _entry(self, values: Schema, paths: Paths) -> Walk:
        keys = {*paths, *(key for path in paths for key, _ in splits(path))}
        walks = {key.encode(): self._walk(values, under(key, paths)) for key in keys}
        skip = self._walk(values, {})

        def walk(data: bytes, at: int, spans: Spans, depth: int) -> int:
            length, at = size(data, at)
            return walks.get(data[at : at + length], skip)(data, at + length, spans, depth)

        return walk


def _reading(name: str, kind: Scalar) -> Walk:
    read = kind.read

    def walk(data: bytes, at: int, record: Record, depth: int) -> int:
        record[name], at = read(data, at)
        return at

    return walk


def _noting(inner: Walk, name: str, note: Any) -> Walk:
    def walk(data: bytes, at: int, spans: Spans, depth: int) -> int:
        end = inner(data, at, spans, depth)
        spans[name] = at, end, note
        return end

    return walk


def _union(branches: list[Walk]) -> Walk:
    def walk(data: bytes, at: int, spans: Spans, depth: int) -> int:
        if not data[at] & 0x81:  # What `size` does for a small one, without a call.
            return branches[data[at] >> 1](data, at + 1, spans, depth)
        branch, at = size(data, at)
        return branches[branch](data, at, spans, depth)

    return walk


def _blocks(item: Walk, searched: bool = False, *, noted: bool = False) -> Walk:
    def walk(data: bytes, at: int, spans: Spans, depth: int) -> int:
        if depth >= limits.NESTING:
            raise _too_deep()
        while True:
            head = at
            count, at = signed(data, at)
            if not count:
                return at
            if count < 0:  # The block states its size in bytes.
                length, at = size(data, at)
                if not searched:
                    at += length
                    continue
                count = -count
                if noted:
                    spans[at + length] = head, at, count
            for _ in range(count):
                start, at = at, item(data, at, spans, depth + 1)
                if at > len(data):
                    raise IndexError
                if at == start:
                    break  # Items such as nulls take no room, however many there are.

    return walk


def _skip_bytes(data: bytes, at: int, spans: Spans, depth: int) -> int:
    if not data[at] & 0x81:
        return at + 1 + (data[at] >> 1)
    length, at = size(data, at)
    return at + length


def _skip_number(data: bytes, at: int, spans: Spans, depth: int) -> int:
    return at + 1 if data[at] < 0x80 else unsigned(data, at)[1]


def _too_deep() -> LimitError:
    return LimitError(f"a record is nested deeper than the limit of {limits.NESTING} levels")


def later_names(named: Named) -> dict[str, list[str]]:
    """For each alias of a field in these types, the field's present name and its other aliases."""
    names: dict[str, list[str]] = {}
    for schema in named.values():
        for field in schema.get("fields", ()):
            for alias in field.get("aliases", ()):
                names.setdefault(alias, []).extend([field["name"], *field["aliases"]])
    return names
