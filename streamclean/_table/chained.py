"""The lookup of a table that holds a chain: from raw values to a walk, and back."""

from __future__ import annotations

import bisect
import collections
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Axis, Grid, row_reader
from streamclean._chain import Chain, Scale, Walker, Weigher, walk
from streamclean._chain.draws import all_derived
from streamclean._errors import DataError, UnseenError, quote
from streamclean._measures.makeup import Makeup
from streamclean._spec import Spec, chain_sides
from streamclean._table.batch import DictColumns
from streamclean._table.replacing import Replacement
from streamclean._table.serving import (
    MISSING,
    SERVED,
    UNSEEN,
    Columns,
    Outcome,
    Outcomes,
    new_values,
    unseen_error,
)
from streamclean._values import singles
from streamclean._values.amounts import amount, amount_like, amounts, shown
from streamclean._values.levels import Level, like

_VALUES_KEPT = 4_096
_DRAWS_SHOWN = 512
_NAN = float("nan")

Reading = tuple[int, float]
"""A value's code and, in a column with a scale, its number."""


class ChainLookup:
    """A ``Lookup``. An unknown value makes a record unseen, but its other columns are repaired."""

    batch_from: float = 128

    def __init__(self, spec: Spec, grid: Grid, chain: Chain, makeup: Makeup | None) -> None:
        self._spec, self._grid, self._chain, self._makeup = spec, grid, chain, makeup
        self._names = spec.names
        self._readers = [_Reader(axis, chain.scales.get(i)) for i, axis in enumerate(grid.axes)]
        self._sizes = [axis.missing for axis in grid.axes]
        self._moving = grid.positions(chain_sides(spec)[0])
        self._resample = spec.unseen == "resample"
        self._walker = Walker(chain, spec.strength, self._resample)
        self._read_row = row_reader(spec.names)
        self._group_of = chain.groups.index
        self._group_columns = chain.groups.columns

    def one(self, record: dict[str, Any], draw: float) -> Outcome | None:
        values = self._read_row(record)
        try:
            readings = list(map(_Reader.__getitem__, self._readers, values))
        except TypeError:
            readings = [r.read(value) for r, value in zip(self._readers, values, strict=True)]
        codes, numbers = map(list, zip(*readings, strict=True))
        group = self._group_of.get(tuple([codes[i] for i in self._group_columns]), -1)
        changes = {}
        for column, (code, at) in self._walker.walk(codes, numbers, group, draw).items():
            changes[self._names[column]] = self._readers[column].write(values[column], code, at)
        if group >= 0 and UNKNOWN not in codes and not any(map(int.__eq__, codes, self._sizes)):
            return (changes, SERVED, (), ()) if changes else None
        triples = list(zip(self._names, codes, self._sizes, strict=True))
        unknown = [name for name, code, _ in triples if code == UNKNOWN]
        status = UNSEEN if unknown or group < 0 else SERVED
        if all(codes[column] == self._sizes[column] for column in self._moving):
            status = MISSING
        return changes, status, unknown, [name for name, code, size in triples if code == size]

    def rests(self, record: dict[str, Any]) -> bool:
        return False

    def many(self, columns: Columns, draws: np.ndarray) -> Outcomes:
        return self._many(columns, functools.partial(all_derived, draws))

    def distribution(self, record: Mapping[str, Any]) -> list[tuple[dict[str, Any], float]]:
        """The outcomes of a Latin hypercube of draws, likeliest first."""
        flat = dict(zip(self._names, self._read_row(record), strict=True))

        def draws(number: int) -> np.ndarray:
            return (np.random.default_rng(number).permutation(_DRAWS_SHOWN) + 0.5) / _DRAWS_SHOWN

        outcomes = self._many(DictColumns([flat] * _DRAWS_SHOWN), draws)
        if self._spec.unseen == "error" and outcomes.status[0] == UNSEEN:
            raise self.refusal(flat)
        found = collections.Counter(tuple(each.items()) for each in outcomes.by_record())
        return [(dict(changes), count / _DRAWS_SHOWN) for changes, count in found.most_common()]

    def refusal(self, record: dict[str, Any]) -> UnseenError:
        codes = [reader.read(record.get(reader.axis.name))[0] for reader in self._readers]
        return unseen_error(self._grid, record, codes, self._group_columns)

    def levels(self, name: str) -> Sequence[Level]:
        return self._grid[name].levels

    def missing_share(self, name: str) -> float:
        return 0.0 if self._makeup is None else self._makeup.missing.get(name, 0.0)

    @functools.cached_property
    def _weighers(self) -> list[Weigher]:
        return list(map(Weigher, self._chain.steps))

    def _many(self, columns: Columns, draws: Callable[[int], np.ndarray]) -> Outcomes:
        read = [reader.read_column(columns) for reader in self._readers]
        codes = [column for column, _ in read]
        numbers = {column: read[column][1] for column in self._chain.scales}
        group = np.broadcast_to(self._chain.groups.find(codes), len(columns))
        spec = self._spec
        walked = walk(
            self._chain, codes, numbers, group, draws, spec.strength, self._resample, self._weighers
        )
        replaced: dict[str, Replacement] = {}
        for column, (rows, places) in walked.edits.items():
            if len(rows):
                at = walked.numbers[column][rows] if column in numbers else places
                reader, new = self._readers[column], walked.codes[column][rows]
                replaced[self._names[column]] = reader.write_column(columns, rows, new, at)
        triples = list(zip(self._names, codes, self._sizes, strict=True))
        unknown = {name: column == UNKNOWN for name, column, _ in triples}
        empty = {name: column == size for name, column, size in triples}
        status = functools.reduce(np.logical_or, unknown.values(), group < 0).astype(np.int8)
        gaps = [empty[self._names[column]] for column in self._moving]
        status[functools.reduce(np.logical_and, gaps)] = MISSING
        return Outcomes(replaced, status, unknown, empty)


class _Reader(dict[Any, Reading]):
    """Reads and writes one column's raw values, and remembers those that it has read."""

    def __init__(self, axis: Axis, scale: Scale | None) -> None:
        self.axis, self._scale = axis, scale
        self._edges = [] if scale is None else scale.edges.tolist()
        self._plain = scale is not None and axis.unit is None

    def __missing__(self, value: Any) -> Reading:
        reading = self.read(value)
        # No NaN equals another, and a float32 equals a float that may mean another number.
        usual = type(value) in (int, bool, type(None)) or (type(value) is float and value == value)
        if len(self) < _VALUES_KEPT and (usual or (type(value) is str and len(value) <= 200)):
            self[value] = reading
        return reading

    def read(self, value: Any) -> Reading:
        if self._scale is None:
            return self.axis.code(value), _NAN
        if self._plain and type(value) is float and value == value:
            number: float | None = singles.narrow(value)
        else:
            try:
                number = amount(value, self.axis.unit)
            except DataError as error:
                raise DataError(f"column {quote(self.axis.name)}: {error}") from None
        if number is None:
            return self.axis.missing, _NAN
        if number != number:
            return UNKNOWN, _NAN
        return bisect.bisect_right(self._edges, number), number

    def read_column(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Codes, and numbers that mean something only with a scale."""
        name, scale = self.axis.name, self._scale
        if scale is not None and self._plain and (plain := columns.numbers(name)) is not None:
            numbers = singles.narrow_all(plain.astype(float))
            return scale.bins(numbers), numbers
        values, index = columns.factors(name)
        if scale is None:
            found = np.array([self.axis.code(value) for value in values], np.int64)
            return found[index], np.zeros(0)
        numbers, unreadable = amounts(values, self.axis.unit)
        for odd in np.flatnonzero(unreadable).tolist():
            self.read(values[odd])  # Raises for what is no value at all.
        return np.where(unreadable, UNKNOWN, scale.bins(numbers))[index], numbers[index]

    def write(self, old: Any, code: int, at: float) -> Any:
        """``at`` is the new number or, without a scale, the place in the new bin."""
        if self._scale is None:
            return self.axis.write(code, old, at)
        if self._plain and type(old) is int and at.is_integer():
            return int(at)
        if self._plain and isinstance(old, int | np.integer) and not self._rounds(at, code):
            return like(old, at)
        if self.axis.unit is not None and self.read(old)[0] == UNKNOWN:
            return shown(at, self.axis.unit)  # Resampled: the old value shows no way to write it.
        return amount_like(old, at, self.axis.unit)

    def write_column(
        self, columns: Columns, rows: np.ndarray, codes: np.ndarray, at: np.ndarray
    ) -> Replacement:
        if self._scale is not None:
            found = columns.new_amounts(self.axis.name, rows, at, self.axis.unit)
            if found is not None:
                return found
        values, index = columns.factors(self.axis.name)
        if self._scale is None:
            return rows, *new_values(self.axis, values, index[rows], codes, at)
        olds = map(values.__getitem__, index[rows].tolist())
        return rows, list(map(self.write, olds, codes.tolist(), at.tolist())), None

    def _rounds(self, number: float, code: int) -> bool:
        """Whether the nearest whole number serves as well: else rounding would undo the repair."""
        assert self._scale is not None
        whole = round(number)
        inside = self._scale.lows[0] <= whole <= self._scale.highs[-1]
        return bool(inside and bisect.bisect_right(self._edges, whole) == code)
