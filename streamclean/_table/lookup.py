"""The lookup of a table that has a row for each cell, as quick as Python allows."""

from __future__ import annotations

import functools
import math
import re
import weakref
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Axis
from streamclean._errors import DataError, UnseenError, quote
from streamclean._table.replacing import Replacement
from streamclean._table.rows import KEEP, NO_ROW, NOTHING_TO_REPAIR, Rows
from streamclean._table.serving import (
    MISSING,
    SERVED,
    UNSEEN,
    Columns,
    DrawsOf,
    Outcome,
    Outcomes,
    new_values,
)
from streamclean._table.table import Table
from streamclean._values.levels import Level

_VALUES_KEPT = 4_096
_CELLS_KEPT = 100_000

_SOME_MISSING = 0.9
"""Stands in for a share that the table does not store. It is high, so as to raise no alarm."""

_SOURCE = """
def one(record, draw):
    try:
        cell = {cell}
    except misses:
        return lookup()._slow(record, draw)
    if draw < attention[cell]:
        return lookup()._attend(record, cell, draw)

def rests(record):
    try:
        return not attention[{cell}]
    except (*misses, unusable):
        return False
"""


class CellLookup:
    """A ``Lookup`` that numbers the cells of the grid in C order.

    It takes over what the ``previous`` lookup has learned of raw values, where that still holds.
    """

    batch_from = math.inf
    one: Callable[[dict[str, Any], float], Outcome | None]
    rests: Callable[[dict[str, Any]], bool]

    def __init__(self, table: Table, previous: object = None) -> None:
        self._table, self._rows = table, table._rows
        self._axes = self._rows.grid.axes
        sizes = [axis.size for axis in self._axes]
        self._digits = [(math.prod(sizes[i + 1 :]), size) for i, size in enumerate(sizes)]
        self._free = [(column, *self._digits[column]) for column in self._rows.free]
        self._columns: list[_Offsets]
        if isinstance(previous, CellLookup) and _meaning(previous._axes) == _meaning(self._axes):
            self._columns = previous._columns
        else:
            pairs = zip(self._axes, self._digits, strict=True)
            self._columns = [_Offsets(axis, stride) for axis, (stride, _) in pairs]
        self._list_cells()
        self._compile()

    def many(self, columns: Columns, draws: DrawsOf) -> Outcomes:
        rows, codes, factors, unknown, empty = self._rows, [], {}, {}, {}
        for column, axis in enumerate(self._axes):
            plain = axis.edges is not None and axis.unit is None and column not in rows.free
            if plain and (numbers := columns.numbers(axis.name)) is not None:
                codes.append(axis.bins(numbers))
                met = [axis.missing] if numbers.dtype.kind == "f" else []
            else:
                values, index = factors[column] = columns.factors(axis.name)
                met = list(map(self._columns[column].code, values))
                codes.append(np.array(met, np.int16).take(index))
            if UNKNOWN in met:
                unknown[axis.name] = codes[-1] == UNKNOWN
            if axis.missing in met:
                empty[axis.name] = codes[-1] == axis.missing
        row = find_rows(rows, codes)
        movable = np.flatnonzero(self._may_move.take(row))
        drawn = draws(movable)
        moves = np.flatnonzero(drawn < rows.moved.take(row.take(movable)))
        moving = movable.take(moves)
        entry, place = rows.draw(row[moving], drawn.take(moves))
        replaced: dict[str, Replacement] = {}
        for column, states in zip(rows.free, rows.states, strict=True):
            new = states[rows.state[entry]]
            changed = (new != KEEP) & (new != codes[column][moving])
            if changed.any():
                axis, (values, index), at = self._axes[column], factors[column], moving[changed]
                found = new_values(axis, values, index[at], new[changed], place[changed])
                replaced[axis.name] = (at, *found)
        return Outcomes(replaced, self._statuses.take(row), unknown, empty)

    def refusal(self, record: dict[str, Any]) -> UnseenError:
        return self._table._unseen_error(record)

    def levels(self, name: str) -> Sequence[Level]:
        return self._rows.grid[name].levels

    def missing_share(self, name: str) -> float:
        if (makeup := self._table._makeup) is not None:
            return makeup.missing.get(name, 0.0)
        [column] = self._rows.grid.positions([name])
        if column in self._rows.free:
            # Version 1 stores this count nowhere but in its note.
            summary = self._table.summary
            pattern = re.escape(quote(name)) + " is missing in ([0-9][0-9,]{0,24}) "
            found = re.search(pattern, "\n".join(summary.notes))
            gaps = int(found[1].replace(",", "")) if found else 0
            return gaps / max(summary.records, gaps, 1)
        for layer in self._rows.layers:
            for space in (layer.strata, layer.groups, layer.states):
                own = space.codes[[i for i, c in enumerate(space.columns) if c == column]]
                if (own == self._axes[column].missing).any():
                    return _SOME_MISSING
        return 0.0

    @functools.cached_property
    def _may_move(self) -> np.ndarray:
        return self._rows.moved > 0

    @functools.cached_property
    def _statuses(self) -> np.ndarray:
        by_row: np.ndarray = self._rows.is_unseen(np.arange(len(self._may_move))).astype(np.int8)
        by_row[NOTHING_TO_REPAIR] = MISSING
        return by_row

    def _slow(self, record: dict[str, Any], draw: float) -> Outcome | None:
        """For a record with a value that is new to this lookup, which learns from it."""
        try:
            cell = sum([column.find(record.get(column.axis.name)) for column in self._columns])
        except (KeyError, TypeError):
            codes = [axis.code(record.get(axis.name)) for axis in self._axes]
            return self._explain(record, codes, self._rows.find_one(codes), draw)
        if sum([column.forgetful for column in self._columns]) != self._forgetful:
            self._compile()
        return self._attend(record, cell, draw) if draw < self._attention[cell] else None

    def _attend(self, record: dict[str, Any], cell: int, draw: float) -> Outcome:
        """For a record that moves, or of which there is something to tell."""
        row = self._row_of[cell]
        if self._attention[cell] > 1:
            return self._explain(record, _codes(cell, self._digits), row, draw)
        codes = {}
        for column, stride, size in self._free:
            codes[column] = cell // stride % size
        return self._rows.draw_one(row, draw, record, codes), SERVED, (), ()

    def _explain(self, record: dict[str, Any], codes: list[int], row: int, draw: float) -> Outcome:
        rows, unknown, empty = self._rows, [], []
        for axis, code in zip(self._axes, codes, strict=True):
            if code == UNKNOWN:
                unknown.append(axis.name)
            elif code == len(axis.levels):
                empty.append(axis.name)
        status = MISSING if row == NOTHING_TO_REPAIR else UNSEEN if rows.is_unseen(row) else SERVED
        return rows.draw_one(row, draw, record, dict(enumerate(codes))), status, unknown, empty

    def _list_cells(self) -> None:
        """Each cell's row, and the draw from which on there is nothing to do or to tell."""
        rows = self._rows
        by_row = np.array(rows.moved)
        by_row[[NO_ROW, NOTHING_TO_REPAIR]] = by_row[rows.first_unseen :] = np.inf
        self._row_of: Any
        self._attention: Any
        if rows.by_cell is not None:
            by_cell = by_row.take(rows.by_cell)
            for stride, size in self._digits:
                by_cell.reshape(-1, size, stride)[:, -1] = np.inf  # The last code is "missing".
            # Indexing a memoryview gives a Python number with no array scalar in between.
            self._row_of, self._attention = rows.by_cell.data, by_cell.data
            return

        digits = self._digits
        row_of = _ByCell(lambda cell: rows.find_one(_codes(cell, digits)))

        def attention(cell: int) -> float:
            gap = any(cell // stride % size == size - 1 for stride, size in digits)
            return math.inf if gap else float(by_row[row_of[cell]])

        self._row_of, self._attention = row_of, _ByCell(attention)

    def _compile(self) -> None:
        """One unrolled expression, which takes a third of the time of a loop over the columns.

        Only numbered variables go into the source; no name or value from a table does.
        """
        scope: dict[str, Any] = {"__builtins__": {}, "misses": (KeyError, TypeError)}
        scope["unusable"] = DataError
        # With no circle of references, a table's arrays are freed as soon as it is replaced.
        scope.update(lookup=weakref.ref(self), attention=self._attention)
        terms = []
        for i, column in enumerate(self._columns):
            scope[f"name{i}"] = column.axis.name
            scope[f"column{i}"] = column.find if column.forgetful else column.known
            value = f"record[name{i}]"
            terms.append(f"column{i}({value})" if column.forgetful else f"column{i}[{value}]")
        self._forgetful = sum(column.forgetful for column in self._columns)
        exec(_compiled(" + ".join(terms)), scope)
        self.one, self.rests = scope.pop("one"), scope.pop("rests")


class _Offsets:
    """From a column's raw values to ``code * stride``, remembering the values that it has met."""

    def __init__(self, axis: Axis, stride: int) -> None:
        self.axis, self.stride = axis, stride
        self.known: dict[Any, int] = {}
        self.forgetful = False
        self._binned = axis.edges is not None and axis.unit is None

    def code(self, value: Any) -> int:
        """The axis's code, which is remembered if the value is text."""
        if type(value) is not str:
            return self.axis.code(value)
        try:
            return self.find(value) // self.stride
        except KeyError:
            return UNKNOWN

    def find(self, value: Any) -> int:
        """Raises ``KeyError`` for a value without a code."""
        if self.forgetful and self._binned and type(value) is float and value == value:
            return self.axis.bin_of(value) * self.stride
        if (offset := self.known.get(value)) is not None:
            return offset
        code = self.axis.code(value)
        if code == UNKNOWN:
            raise KeyError
        # No NaN equals another, so none is worth keeping.
        worth = (
            len(value) <= 200
            if isinstance(value, str)
            else value is None or code != self.axis.missing
        )
        if worth and len(self.known) < _VALUES_KEPT:
            self.known[value] = code * self.stride
        else:
            self.forgetful = True
        return code * self.stride


class _ByCell(dict[int, Any]):
    """Stands in for a list by cell, where the grid is too large for one."""

    def __init__(self, find: Callable[[int], Any]) -> None:
        self._find = find

    def __missing__(self, cell: int) -> Any:
        if len(self) >= _CELLS_KEPT:
            self.clear()
        found = self[cell] = self._find(cell)
        return found


@functools.lru_cache(32)
def _compiled(cell: str) -> CodeType:
    return compile(_SOURCE.format(cell=cell), "<lookup>", "exec")


def _codes(cell: int, digits: Sequence[tuple[int, int]]) -> list[int]:
    return [cell // stride % size for stride, size in digits]


def _meaning(axes: Sequence[Axis]) -> list[tuple[Any, ...]]:
    return [axis.coding for axis in axes]


def find_rows(rows: Rows, codes: list[np.ndarray]) -> np.ndarray:
    """As ``rows.find``, but by the list of cells where there is one."""
    if rows.by_cell is None:
        return rows.find(codes) if len(codes[0]) else np.zeros(0, np.int64)
    cell = np.zeros(len(codes[0]), np.int32)
    for axis, column in zip(rows.grid.axes, codes, strict=True):
        cell *= axis.size
        cell += column
    row = rows.by_cell.take(cell, mode="clip")
    if (unknown := functools.reduce(np.minimum, codes) < 0).any():
        row[unknown] = rows.find([column[unknown] for column in codes])
    return row
