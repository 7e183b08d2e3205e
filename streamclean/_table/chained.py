"""The lookup of a table that holds a chain: from raw values to a walk, and back."""

from __future__ import annotations

import collections
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Grid, row_reader
from streamclean._chain import Chain, Walker, Weigher, walk
from streamclean._chain.draws import all_derived
from streamclean._errors import UnseenError
from streamclean._measures.makeup import Makeup
from streamclean._spec import Spec, chain_sides
from streamclean._table.batch import DictColumns
from streamclean._table.reader import Reader
from streamclean._table.replacing import Replacement
from streamclean._table.serving import (
    MISSING,
    SERVED,
    UNSEEN,
    Columns,
    DrawsOf,
    Outcome,
    Outcomes,
    unseen_error,
)
from streamclean._values.levels import Level

_DRAWS_SHOWN = 512
_RESTING_KEPT = 10_000


class ChainLookup:
    """A ``Lookup``. An unknown value makes a record unseen, but its other columns are repaired."""

    batch_from: float = 128

    def __init__(self, spec: Spec, grid: Grid, chain: Chain, makeup: Makeup | None) -> None:
        self._spec, self._grid, self._chain, self._makeup = spec, grid, chain, makeup
        self._names = spec.names
        self._readers = [Reader(axis, chain.scales.get(i)) for i, axis in enumerate(grid.axes)]
        self._sizes = [axis.missing for axis in grid.axes]
        self._moving = grid.positions(chain_sides(spec)[0])
        self._resample = spec.unseen == "resample"
        self._walker = Walker(chain, spec.strength, self._resample)
        self._read_row = row_reader(spec.names)
        self._group_of = chain.groups.index
        self._group_columns = chain.groups.columns
        deciding = [*chain.groups.columns, *([] if chain.led_by is None else [chain.led_by])]
        self._decider = operator.itemgetter(*deciding)
        self._resting: set[Any] = set()
        self._usual = [reader.usual for reader in self._readers]

    def one(self, record: dict[str, Any], draw: float) -> Outcome | None:
        values = self._read_row(record)
        try:
            usual = all(map(operator.contains, self._usual, values))
            if usual and self._decider(values) in self._resting:
                return None
            codes, numbers = zip(*map(operator.getitem, self._readers, values), strict=True)
        except TypeError:
            usual = False
            codes, numbers = zip(*map(Reader.read, self._readers, values), strict=True)
        group = self._group_of.get(tuple([codes[i] for i in self._group_columns]), -1)
        if usual and group >= 0 and self._walker.rests(codes, group):
            if len(self._resting) < _RESTING_KEPT:
                self._resting.add(self._decider(values))
            return None
        changes = {}
        edits = self._walker.walk(list(codes), list(numbers), group, draw)
        for column, (code, at) in edits.items():
            changes[self._names[column]] = self._readers[column].write(values[column], code, at)
        if group >= 0 and (
            usual or not (UNKNOWN in codes or any(map(operator.eq, codes, self._sizes)))
        ):
            return (changes, SERVED, (), ()) if changes else None
        triples = list(zip(self._names, codes, self._sizes, strict=True))
        unknown = [name for name, code, _ in triples if code == UNKNOWN]
        status = UNSEEN if unknown or group < 0 else SERVED
        if all(codes[column] == self._sizes[column] for column in self._moving):
            status = MISSING
        return changes, status, unknown, [name for name, code, size in triples if code == size]

    def rests(self, record: dict[str, Any]) -> bool:
        return False

    def many(self, columns: Columns, draws: DrawsOf) -> Outcomes:
        return self._many(columns, functools.partial(all_derived, draws(np.arange(len(columns)))))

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
