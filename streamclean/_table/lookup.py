"""From a record to its row, as quickly as Python can."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Axis, Grid
from streamclean._table.rows import NOTHING_TO_REPAIR, Rows

_VALUES_KEPT = 4_096
_CELLS_KEPT = 100_000


class _Offsets:
    """From a column's raw values to ``code * stride``, remembering the values that it has met."""

    def __init__(self, axis: Axis, stride: int) -> None:
        self.axis, self.stride = axis, stride
        self.known: dict[Any, int] = {}
        self.forgetful = False

    def find(self, value: Any) -> int:
        """Raises ``KeyError`` for a value without a code."""
        edges = self.axis.edges
        if self.forgetful and edges is not None and type(value) is float and value == value:
            return bisect.bisect_right(edges, value) * self.stride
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


class Numbering:
    """Numbers the cells of a grid in C order.

    ``quick`` takes a plain dict and gives its cell. Where it raises ``KeyError`` or
    ``TypeError``, ask :meth:`slow`, from which it learns.
    """

    def __init__(self, grid: Grid) -> None:
        sizes = [axis.size for axis in grid.axes]
        self.digits = [(math.prod(sizes[i + 1 :]), size) for i, size in enumerate(sizes)]
        pairs = zip(grid.axes, self.digits, strict=True)
        self._columns = [_Offsets(axis, stride) for axis, (stride, _) in pairs]
        self._compile()

    def suits(self, grid: Grid) -> bool:
        def meaning(axis: Axis) -> tuple[Any, ...]:
            return axis.name, axis.kind, axis.edges or axis.levels, axis.size, axis.case_sensitive

        return [meaning(column.axis) for column in self._columns] == list(map(meaning, grid.axes))

    def slow(self, record: dict[str, Any]) -> int:
        """The record's cell, or -1 if it has none."""
        try:
            cell = sum([column.find(record.get(column.axis.name)) for column in self._columns])
        except (KeyError, TypeError):
            return -1
        if sum([column.forgetful for column in self._columns]) != self._forgetful:
            self._compile()
        return cell

    def codes(self, cell: int) -> list[int]:
        return [cell // stride % size for stride, size in self.digits]

    def _compile(self) -> None:
        """One unrolled expression, which takes a third of the time of a loop over the columns.

        Only numbered variables go into the source; no name or value from a table does.
        """
        scope: dict[str, Any] = {"__builtins__": {}}
        terms = []
        for i, column in enumerate(self._columns):
            scope[f"name{i}"] = column.axis.name
            scope[f"column{i}"] = column.find if column.forgetful else column.known
            value = f"record[name{i}]"
            terms.append(f"column{i}({value})" if column.forgetful else f"column{i}[{value}]")
        self._forgetful = sum(column.forgetful for column in self._columns)
        source = f"lambda record: {' + '.join(terms)}"
        self.quick: Callable[[dict[str, Any]], int] = eval(source, scope)


class _ByCell(dict[int, Any]):
    """Stands in for a list by cell, where the grid is too large for one."""

    def __init__(self, find: Callable[[int], Any]) -> None:
        self._find = find

    def __missing__(self, cell: int) -> Any:
        if len(self) >= _CELLS_KEPT:
            self.clear()
        found = self[cell] = self._find(cell)
        return found


def by_cell(rows: Rows, numbering: Numbering) -> tuple[Any, Any]:
    """Each cell's row, and the draw from which on the cell needs nothing done, not even a count."""
    attention = np.array(rows.moved)
    attention[: NOTHING_TO_REPAIR + 1] = attention[rows.first_unseen :] = np.inf
    # Indexing a memoryview gives a Python number with no array scalar in between.
    if rows.by_cell is not None:
        return rows.by_cell.data, attention.take(rows.by_cell).data
    row_of = _ByCell(lambda cell: rows.find_one(numbering.codes(cell)))
    return row_of, _ByCell(lambda cell: float(attention[row_of[cell]]))
