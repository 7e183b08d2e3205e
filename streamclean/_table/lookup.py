"""From a record to its row, as quickly as Python can."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any

from streamclean._cells import UNKNOWN, Axis
from streamclean._table.rows import Rows

_VALUES_KEPT = 4_096
_CELLS_KEPT = 100_000


class _Offsets:
    """From a column's raw values to ``code * stride + 1``, remembering the values it has met.

    A value without a code gives ``unknown``, which makes any sum of offsets negative.
    """

    def __init__(self, axis: Axis, stride: int, unknown: int) -> None:
        self.axis, self.stride, self.unknown = axis, stride, unknown
        self.known: dict[Any, int] = {}

    def learn(self, value: Any) -> int:
        edges = self.axis.edges
        if edges is not None and type(value) is float and value == value:
            code, worth_keeping = bisect.bisect_right(edges, value), True
        else:
            code = self.axis.code(value)
            if code == UNKNOWN:
                return self.unknown
            if isinstance(value, str):
                worth_keeping = len(value) <= 200
            else:  # No NaN equals another.
                worth_keeping = value is None or code != self.axis.missing
        if worth_keeping and len(self.known) < _VALUES_KEPT:
            self.known[value] = code * self.stride + 1
        return code * self.stride + 1


class _RowsOfLargeGrid(dict[int, int]):
    def __init__(self, rows: Rows, codes: Callable[[int], list[int]]) -> None:
        self.rows, self.codes = rows, codes

    def __missing__(self, cell: int) -> int:
        if len(self) >= _CELLS_KEPT:
            self.clear()
        row = self[cell] = self.rows.find_one(self.codes(cell))
        return row


class Lookup:
    """``row_of[cell_of(record)]`` is a record's row, if ``cell_of`` gives a number from 0 up.

    ``cell_of`` takes a plain dict. It raises ``KeyError`` if a column is absent, and ``TypeError``
    if one holds a list or a dict.
    """

    def __init__(self, rows: Rows, earlier: Lookup | None = None) -> None:
        axes = rows.grid.axes
        sizes = [axis.size for axis in axes]
        self._digits = [(math.prod(sizes[i + 1 :]), size) for i, size in enumerate(sizes)]
        self._free = rows.free
        self._numbering = [(a.name, a.kind, a.edges or a.levels, a.case_sensitive) for a in axes]
        if earlier is not None and earlier._numbering == self._numbering:
            self.cell_of: Callable[[dict[str, Any]], int] = earlier.cell_of
        else:
            strides = [stride for stride, _ in self._digits]
            pairs = zip(axes, strides, strict=True)
            self.cell_of = _summing([_Offsets(a, stride, -math.prod(sizes)) for a, stride in pairs])
        # Indexing a memoryview gives a Python number with no array scalar in between.
        self.row_of: Any = (
            _RowsOfLargeGrid(rows, self.codes) if rows.by_cell is None else rows.by_cell.data
        )
        self.moved: Any = rows.moved.data
        self.starts: Any = rows.starts.data
        self.upto: Any = rows.upto.data
        self.state: Any = rows.state.data

    def free_codes(self, cell: int) -> dict[int, int]:
        """The codes of just the columns that may change."""
        codes = {}
        for column in self._free:
            stride, size = self._digits[column]
            codes[column] = cell // stride % size
        return codes

    def codes(self, cell: int) -> list[int]:
        return [cell // stride % size for stride, size in self._digits]


def _summing(columns: Sequence[_Offsets]) -> Callable[[dict[str, Any]], int]:
    """One unrolled expression, which takes half the time of a loop over the columns.

    Only numbered variables go into the source; no name or value from a table does.
    """
    scope: dict[str, Any] = {"__builtins__": {}}
    terms = []
    for i, offsets in enumerate(columns):
        scope |= {f"name{i}": offsets.axis.name, f"known{i}": offsets.known, f"column{i}": offsets}
        terms.append(f"(known{i}.get(record[name{i}]) or column{i}.learn(record[name{i}]))")
    return eval(f"lambda record: {' + '.join(terms)} - {len(terms)}", scope)
