"""Fields of Protobuf messages. All others keep their bytes and their order, known or not."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Mapping
from typing import Any

from streamclean import DataError
from streamclean._inner import quote, splits
from streamclean_kafka._codecs import protobuf_values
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
from streamclean_kafka._codecs.protobuf_schemas import Field, Types
from streamclean_kafka._codecs.protobuf_values import (
    PLAIN,
    SIZED,
    WELL_KNOWN,
    Item,
    Scalar,
    items,
    tagged,
)

Slot = int | tuple[int, bytes]
"""A field's number or, for an entry of a map, that and its key."""

_DAMAGED = "not Protobuf of the schema that it names"


@dataclasses.dataclass(frozen=True)
class _Leaf:
    """``absent`` is the bytes that the field stands for when it is not written, if any."""

    name: str
    scalar: Scalar
    absent: bytes | None
    implicit: bool


class ProtobufFields:
    """The wanted fields of one type of message. ``paths`` has what is left of their names."""

    def __init__(
        self, wanted: Wanted, types: Types, message: str, paths: Mapping[str, str] | None = None
    ) -> None:
        self._wanted, self._types, self._message = wanted, types, message
        self._leaves: dict[int, _Leaf] = {}
        self._inner: dict[Slot, ProtobufFields] = {}
        self._maps: set[int] = set()
        self._refused: dict[int, str] = {}
        self._parts: dict[str, ProtobufFields] = {}
        self._keys = {f.name: f for f in types.messages[message] if f.name in ENVELOPE_KEYS}
        paths = {name: name for name in wanted.names} if paths is None else paths
        self.names = frozenset(paths.values())
        taken = {field.name for field in types.messages[message]}
        for field in types.messages[message]:
            if own := under_field(field.name, paths, taken):
                self._plan(field, own)

    def read(self, data: bytes) -> Record:
        found, record = self._found(data), {}
        for number, complaint in self._refused.items():
            if number in found:
                raise DataError(complaint)
        try:
            for number, leaf in self._leaves.items():
                old = _value(data, found.get(number), leaf)
                record[leaf.name] = None if old is None else leaf.scalar.read(old)
        except (*MISFITS, struct.error):
            raise DataError(_DAMAGED) from None
        for slot, inner in self._inner.items():
            if slot in found:
                record.update(inner.read(_merged(data, found[slot])))
        return record

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        found, new = self._found(data), dict[Slot, bytes]()
        for number, leaf in self._leaves.items():
            if leaf.name in changes:
                old = _value(data, found.get(number), leaf) or b""
                try:
                    value = leaf.scalar.write(changes[leaf.name], old)
                except MISFITS:
                    raise misfit(leaf.name, "Protobuf") from None
                left_out = leaf.implicit and value == leaf.absent
                new[number] = b"" if left_out else tagged(number, leaf.scalar.wire, value)
        for slot, inner in self._inner.items():
            if slot in found and not inner.names.isdisjoint(changes):
                value = inner.replace(_merged(data, found[slot]), changes)
                new[slot] = tagged(found[slot][0][0], SIZED, value)
        return _rewritten(data, found, new)

    def parts(self, data: bytes) -> Parts:
        found, parts = self._found(data), Parts()
        for key, field in self._keys.items():
            kind = self._types.resolve(field.type, self._message)
            if field.repeated or kind not in self._types.messages:
                parts[key] = NoRecord.OTHER
            elif field.number not in found:
                parts[key] = NoRecord.NULL
            else:
                if kind not in self._parts:
                    self._parts[kind] = ProtobufFields(self._wanted, self._types, kind)
                parts[key] = self._parts[kind], _merged(data, found[field.number])
        return parts

    def join(self, data: bytes, parts: Mapping[str, bytes]) -> bytes:
        new = {self._keys[key].number: part for key, part in parts.items()}
        return _rewritten(data, self._found(data), {n: tagged(n, SIZED, new[n]) for n in new})

    def _plan(self, field: Field, paths: dict[str, str]) -> None:
        types, name = self._types, paths.pop("", None)
        kind = types.resolve(field.type, self._message)
        if name is not None:
            if not field.repeated and (leaf := self._leaf(field, kind, name)):
                self._leaves[field.number] = leaf
            else:
                what = "repeated" if field.repeated else f"of the Protobuf type {kind}"
                self._refused[field.number] = f"field {quote(name)} is {what}, which has no levels"
        elif kind in types.maps:
            self._maps.add(field.number)
            for key in {*paths, *(key for path in paths for key, _ in splits(path))}:
                own = {f"value.{p}" if p else "value": n for p, n in under(key, paths).items()}
                inner = ProtobufFields(self._wanted, types, kind, own)
                self._inner[field.number, key.encode()] = inner
        elif kind in types.messages and not field.repeated:
            self._inner[field.number] = ProtobufFields(self._wanted, types, kind, paths)

    def _leaf(self, field: Field, kind: str, name: str) -> _Leaf | None:
        scalar = PLAIN.get(kind) or WELL_KNOWN.get(kind)
        if (symbols := self._types.enums.get(kind)) is not None:
            scalar = protobuf_values.enum(symbols)
        if scalar is None:
            return None
        absent = scalar.zero if field.implicit or self._message in self._types.maps else None
        if field.default is not None:
            try:
                absent = scalar.write(_default(field.default, kind), b"")
            except MISFITS:
                raise DataError(f"the default of field {quote(name)} is not of its type") from None
        if symbols is not None and name in self._wanted.as_numbers:
            scalar = PLAIN["int32"]
        return _Leaf(name, scalar, absent, field.implicit)

    def _found(self, data: bytes) -> dict[Slot, list[Item]]:
        check_size(data)
        found: dict[Slot, list[Item]] = {}
        try:
            for item in items(data):
                number = item[0]
                if number in self._maps:
                    entry = data[item[3] : item[4]]
                    keys = [b"", *(entry[at:end] for n, _, _, at, end in items(entry) if n == 1)]
                    found[number, keys[-1]] = [*found.get((number, keys[-1]), ()), item]
                elif number in found:
                    found[number].append(item)
                else:
                    found[number] = [item]
        except IndexError:
            raise DataError(_DAMAGED) from None
        return found


def _default(text: str, kind: str) -> Any:
    if kind == "bool":
        return text.lower() == "true"
    if kind in ("float", "double"):
        return float(text)
    return int(text) if kind in PLAIN and kind not in ("string", "bytes") else text


def _value(data: bytes, written: list[Item] | None, leaf: _Leaf) -> bytes | None:
    """Of a field that is written twice the last counts, but messages are merged."""
    if written is None:
        return leaf.absent
    if leaf.scalar.zero is None:
        return _merged(data, written)
    _, wire, _, at, end = written[-1]
    if wire != leaf.scalar.wire:
        raise DataError(_DAMAGED)
    return data[at:end]


def _merged(data: bytes, written: list[Item]) -> bytes:
    if any(wire != SIZED for _, wire, *_ in written):
        raise DataError(_DAMAGED)
    return b"".join([data[at:end] for *_, at, end in written])


def _rewritten(data: bytes, found: Mapping[Slot, list[Item]], new: Mapping[Any, bytes]) -> bytes:
    """Each new field takes the last place of the old one, or else its place by number."""
    edits = []
    for slot, field in new.items():
        if slot in found:
            *earlier, last = found[slot]
            edits += [(start, end, 0, b"") for _, _, start, _, end in earlier]
            edits.append((last[2], last[4], 0, field))
        else:
            later = (written[0][2] for written in found.values() if written[0][0] > slot)
            at = min(later, default=len(data))
            edits.append((at, at, slot, field))
    return spliced(data, ((start, end, field) for start, end, _, field in sorted(edits)))
