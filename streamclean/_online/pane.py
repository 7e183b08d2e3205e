"""One slice of a window: raw rows that wait to be counted, and the counts so far."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from streamclean import _limits
from streamclean._histogram import Histogram, bounded, conform, merge
from streamclean._histogram.margin import REFUSED, encode
from streamclean._online.waiting import Row, Waiting
from streamclean._spec import Spec, counted

PANES = 10
"""Panes in a window."""

BATCH = 5_000
"""Rows that may wait in a pane. Counting many at once is far quicker than one by one."""

_ROWS_EXAMINED = 50


class Pane:
    """Counts of the records that leave the window together."""

    def __init__(self, counts: Histogram | None = None) -> None:
        self.rows = Waiting()
        self.parts: list[Histogram] = [] if counts is None else [counts]

    @property
    def records(self) -> int:
        return len(self.rows) + sum(part.records for part in self.parts)

    def count(self, spec: Spec, cells: int) -> tuple[int, str | None]:
        """Count the waiting rows: how many had to be left out, and the column to blame for most.

        Where the chain needs raw values, the pane keeps a sample of about ``cells`` cells.
        """
        if not self.rows:
            return 0, None
        waiting = len(self.rows)
        if self.parts and sum(map(len, self.parts)) + waiting > _limits.CELLS // PANES:
            # A window by time has no bound on its records, so new values could fill the memory.
            self.rows.clear()
            return waiting, None
        counts = self.rows.counts(spec)
        unfit = _unfit_column(self.rows.rows(), spec) if 2 * counts.records < waiting else None
        self.rows.clear()
        self.parts.append(counts)
        # Merging only once the later parts outweigh the first keeps a record's cost constant.
        if sum(map(len, self.parts[1:])) >= len(self.parts[0]):
            self.compact(spec, cells)
        return waiting - counts.records, unfit

    def compact(self, spec: Spec, cells: int) -> None:
        if len(self.parts) > 1:
            self.parts = [merge(self.parts)]
        if self.parts and len(self.parts[0]) > cells:
            self.parts = [bounded(self.parts[0], spec, cells)]

    def is_binned(self, names: Collection[str]) -> bool:
        margins = (margin for part in self.parts for margin in part._margins)
        return any(margin.edges is not None and margin.name in names for margin in margins)

    def conform(self, spec: Spec) -> None:
        self.parts = [conform(part, spec) for part in self.parts]


def _unfit_column(rows: list[Row], spec: Spec) -> str | None:
    some = rows[:: len(rows) // _ROWS_EXAMINED + 1]
    refused = {
        name: np.count_nonzero(encode(name, values, spec.column(name), strict=False)[1] == REFUSED)
        for name, values in zip(counted(spec), zip(*some, strict=True), strict=False)
    }
    return max(refused, key=refused.__getitem__) if any(refused.values()) else None
