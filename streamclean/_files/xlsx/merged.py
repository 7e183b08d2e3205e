"""Cells that are merged down a column. A person sees their value in each row, and so do we."""

from __future__ import annotations

import bisect
import re
from collections.abc import Collection, Sequence
from typing import IO, Any

from streamclean._files.xlsx.references import area

_MERGE = re.compile(rb"""mergeCell\s+ref\s*=\s*["']([$\w:]{1,24})["']""")
_OVERLAP = 100


class Merged:
    """The merged cells of one sheet that start in ``columns``, which count from 1."""

    def __init__(self, sheet: IO[bytes], columns: Collection[int]) -> None:
        spans: dict[int, set[tuple[int, int]]] = {}
        data = b""
        while chunk := sheet.read(2**20):
            data = data[-_OVERLAP:] + chunk
            for found in filter(None, (area("", ref.decode()) for ref in _MERGE.findall(data))):
                left, top, _, bottom = found.bounds
                if left in columns and top < bottom:
                    spans.setdefault(left, set()).add((top, bottom))
        self._spans = {column: sorted(own) for column, own in spans.items()}
        self._values: dict[int, tuple[int, Any]] = {}

    def top(self, column: int, row: int) -> int | None:
        """The first row of the merged cell at this place, if there is one."""
        spans = self._spans.get(column, ())
        at = bisect.bisect_left(spans, (row + 1,)) - 1
        return spans[at][0] if at >= 0 and row <= spans[at][1] else None

    def fill(self, row: int, cells: Sequence[Any]) -> Sequence[Any]:
        """The cells of a record, for rising rows. A merged header or title fills no record."""
        if not self._spans:
            return cells
        filled = [*cells, *[None] * (max(self._spans) - len(cells))]
        for column in self._spans:
            top = self.top(column, row)
            if top == row:
                self._values[column] = row, filled[column - 1]
            elif top is not None and self._values.get(column, (0,))[0] == top:
                filled[column - 1] = self._values[column][1]
        return filled
