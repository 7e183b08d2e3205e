"""A file's columns as Arrow understands them, and new values in the form that is stored."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamclean._values import frames
from streamclean._values.levels import Level

_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
_DAY_NANOSECONDS = 86_400 * 10**9
_JULIAN_1970 = 2_440_588
_POLARS_ENUM = b"_PL_ENUM_VALUES2"


@dataclasses.dataclass(frozen=True)
class Column:
    """A field at the top or inside structs. ``leaves`` numbers the stored columns that it has."""

    path: tuple[str, ...]
    field: Any
    leaves: range

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def is_single(self) -> bool:
        """Whether each record has one value, and no list, map or struct."""
        return not self.field.type.num_fields

    def of(self, part: Any) -> Any:
        """This column of a record batch."""
        array = part.column(self.path[0])
        for name in self.path[1:]:
            [at] = array.type.get_all_field_indices(name)
            array = array.flatten()[at]
        return array

    def values(
        self, array: Any, rows: np.ndarray | None = None
    ) -> tuple[list[Any], tuple[Level, ...] | None]:
        """Some or all values of this column, as a frame of it gives them, and their order."""
        if pa.types.is_string_view(array.type) or pa.types.is_binary_view(array.type):
            array = array.cast(pa.large_binary())  # Arrow cannot `take` from a view.
        array, order = array if rows is None else array.take(rows), None
        if array.type.num_fields:
            return array.to_pylist(), None
        if pa.types.is_dictionary(array.type):
            if listed := self.enumerated():
                order = frames.order_of(listed)
            elif getattr(self.field.type, "ordered", False):
                order = frames.order_of(frames.arrow_values(array.dictionary))
            used = array.indices.dictionary_encode()  # It may hold the whole row group's values.
            array = pa.DictionaryArray.from_arrays(
                used.indices, array.dictionary.take(used.dictionary)
            )
        found, codes = frames.factorize_arrow(array)
        return list(map(list(map(_decoded, found)).__getitem__, codes.tolist())), order

    def enumerated(self) -> list[str] | None:
        """The values of a Polars enum, in order. Polars cannot read the file with any other."""
        rest = (self.field.metadata or {}).get(_POLARS_ENUM)
        if rest is None:
            return None
        values = []
        while rest:
            length, _, rest = rest.partition(b";")
            values.append(rest[: int(length)].decode())
            rest = rest[int(length) :]
        return values

    def stored(self, values: list[Any], description: Any, kind: Any) -> Any:
        """``values`` as an array of ``kind``. Raises ``ValueError`` if one of them would change."""
        own = _plain(self.field.type)
        present = [value for value in values if value is not None]
        if len(present) < len(values) and not self.field.nullable:
            raise ValueError("the column is required")
        if (allowed := self.enumerated()) is not None and not set(present) <= set(allowed):
            raise ValueError("the enum lacks a value")
        if len(self.leaves) > 1:
            raise ValueError("a value has several parts")
        if getattr(self.field.type, "extension_name", "") == "pandas.period":
            values = [getattr(value, "ordinal", value) for value in values]
        if pa.types.is_fixed_size_binary(own):
            values = [getattr(value, "bytes", value) for value in values]  # Of a UUID.
        try:
            return _physical(_typed(values, own), description, kind)
        except (pa.ArrowException, OverflowError, TypeError) as error:
            raise ValueError(str(error)) from None


def columns(schema: Any) -> list[Column]:
    """Every column. Where a name has two readings, that with fewer steps counts."""
    found = list(_below(schema, (), 0))
    steps = {column.name: len(column.path) for column in sorted(found, key=lambda c: -len(c.path))}
    return [column for column in found if len(column.path) == steps[column.name]]


def _below(members: Any, path: tuple[str, ...], first: int) -> Iterator[Column]:
    for field in members:
        own = range(first, first + _count_leaves(field.type))
        yield Column((*path, field.name), field, own)
        if pa.types.is_struct(field.type):
            yield from _below(field.type, (*path, field.name), first)
        first = own.stop


def _count_leaves(kind: Any) -> int:
    kind = _plain(kind)
    return sum(_count_leaves(kind.field(i).type) for i in range(kind.num_fields)) or 1


def _decoded(value: Any) -> Any:
    """Impala stores text as plain binary."""
    if isinstance(value, bytes):
        with contextlib.suppress(UnicodeDecodeError):
            return value.decode()
    return value


def _plain(kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _typed(values: list[Any], kind: Any) -> Any:
    if pa.types.is_floating(kind):
        wanted = [None if value is None else float(str(value)) for value in values]
        array = pa.array(wanted, pa.float64()).cast(kind)
        # A narrow float stands for the shortest decimal that rounds to it.
        held = array.drop_null().to_numpy()
        meant = np.array([value for value in wanted if value is not None])
        if not ((held == meant) | (held.astype(str).astype(float) == meant)).all():
            raise ValueError("a number has too many digits")
        return array
    if pa.types.is_integer(kind):
        if any(value is not None and not isinstance(value, int | np.integer) for value in values):
            raise ValueError("a value is not a whole number")
        return pa.array(values, kind)
    if pa.types.is_temporal(kind):
        # Left to itself, Arrow drops the time of a date and the digits past the unit.
        if any(isinstance(value, str | int | float) for value in values):
            raise ValueError("a value is not a time")
        exact = pa.array(values)
        array = exact.cast(kind)
        if not array.cast(exact.type).equals(exact):
            raise ValueError("a time is too precise")
        return array
    return pa.array(values, kind)


def _physical(array: Any, description: Any, kind: Any) -> Any:
    own = array.type
    if pa.types.is_decimal(own):
        return _decimals(array, kind)
    if description.physical_type == "INT96":
        return _int96(array)
    if pa.types.is_date(own):
        array = array.cast(pa.date32())
    elif pa.types.is_timestamp(own) or pa.types.is_time(own):
        unit = _UNITS[json.loads(description.logical_type.to_json())["timeUnit"]]
        time = pa.time32 if unit == "ms" else pa.time64
        array = array.cast(time(unit) if pa.types.is_time(own) else pa.timestamp(unit, own.tz))
    return array.cast(kind)


def _decimals(array: Any, kind: Any) -> Any:
    whole = [
        None if value is None else _unscaled(value, array.type.scale) for value in array.to_pylist()
    ]
    if pa.types.is_integer(kind):
        return pa.array(whole, kind)
    fixed = kind.byte_width if pa.types.is_fixed_size_binary(kind) else None
    return pa.array(
        [
            None
            if n is None
            else n.to_bytes(fixed or max(n, ~n).bit_length() // 8 + 1, signed=True)
            for n in whole
        ],
        kind,
    )


def _unscaled(value: Any, scale: int) -> int:
    above, below = value.as_integer_ratio()
    return int(above * 10**scale // below)


def _int96(array: Any) -> Any:
    """The nanoseconds of the day, and then the Julian day."""
    factor = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[array.type.unit]
    packed: list[bytes | None] = []
    for ticks in array.cast(pa.int64()).to_pylist():
        day, rest = divmod((ticks or 0) * factor, _DAY_NANOSECONDS)
        data = rest.to_bytes(8, "little") + (day + _JULIAN_1970).to_bytes(4, "little")
        packed.append(None if ticks is None else data)
    return pa.array(packed, pa.binary(12))
