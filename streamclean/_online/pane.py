"""One slice of a window: raw rows that wait to be counted, and the counts so far."""

from __future__ import annotations

from typing import Any

from streamclean import _limits
from streamclean._histogram import Histogram, conform, count_rows, merge
from streamclean._spec import Spec

Row = tuple[Any, ...]

PANES = 10
"""Panes in a window."""

BATCH = 5_000
"""Rows that may wait in a pane. Counting many at once is far quicker than one by one."""


class Pane:
    """Counts of the records that leave the window together."""

    def __init__(self, counts: Histogram | None = None) -> None:
        self.rows: list[Row] = []
        self.parts: list[Histogram] = [] if counts is None else [counts]

    @property
    def records(self) -> int:
        return len(self.rows) + sum(part.records for part in self.parts)

    def count(self, spec: Spec) -> int:
        """Count the waiting rows, and return how many had to be left out."""
        if not self.rows:
            return 0
        waiting = len(self.rows)
        if self.parts and sum(map(len, self.parts)) + waiting > _limits.CELLS // PANES:
            # A window by time has no bound on its records, so new values could fill the memory.
            self.rows.clear()
            return waiting
        counts = count_rows(self.rows, spec)
        self.rows.clear()
        self.parts.append(counts)
        # Merging only once the later parts outweigh the first keeps a record's cost constant.
        if sum(map(len, self.parts[1:])) >= len(self.parts[0]):
            self.compact()
        return waiting - counts.records

    def compact(self) -> None:
        if len(self.parts) > 1:
            self.parts = [merge(self.parts)]

    def conform(self, spec: Spec) -> None:
        self.parts = [conform(part, spec) for part in self.parts]
