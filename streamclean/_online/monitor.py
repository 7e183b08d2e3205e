"""The violation going in and coming out, measured on blocks of recent records."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

from streamclean._dependence import Violation, violation
from streamclean._errors import StreamcleanError
from streamclean._histogram import count_rows, place, trim
from streamclean._online.pane import PANES, Row
from streamclean._online.spans import Span
from streamclean._spec import Spec
from streamclean._table import Table, draw_cells

LONGEST_BLOCK = 5_000
SHORTEST_BLOCK = 200

SIGNIFICANCE = 1e-4
"""The p-value below which the output's excess is not put down to chance."""

TOLERATED_SHARE = 0.1
"""The share of the input's excess that may be left: no table from a finite window is exact."""

TOLERATED_NATS = 1e-3
"""An excess too small to act on, however significant."""


class Reading(NamedTuple):
    raw: Violation
    repaired: Violation


@dataclasses.dataclass(frozen=True)
class Block:
    """Raw rows, and the table that served them. They are measured only if someone asks."""

    rows: list[Row]
    spec: Spec
    table: Table | None
    seed: int

    @functools.cached_property
    def reading(self) -> Reading | None:
        """None if nothing in the block can be measured."""
        try:
            counts = trim(count_rows(self.rows, self.spec), self.spec)
            if not counts.records:
                return None
            if self.table is None:
                passed = violation(place(counts, self.spec))
                return Reading(passed, passed)
            return Reading(*map(violation, draw_cells(self.table, counts, self.seed)))
        except StreamcleanError:
            # A refit meets the same fault and reports it. Reading a counter must not raise.
            return None

    def drifted(self) -> bool:
        """Whether the output's excess is both significant and material."""
        if self.table is None or self.reading is None:
            return False
        raw, repaired = self.reading
        # CMI is convex, so a repair of strength s may leave up to 1 - s of it by design.
        share = TOLERATED_SHARE + 1 - self.table.spec.strength
        tolerated = max(TOLERATED_NATS, share * raw.excess)
        return repaired.p_value < SIGNIFICANCE and repaired.excess > tolerated


class Monitor:
    """Cuts the stream into blocks, and keeps the last whole one. Append rows to ``rows``."""

    def __init__(self, window: Span | None) -> None:
        pane = window // PANES if isinstance(window, int) else LONGEST_BLOCK
        self._longest = min(max(pane, SHORTEST_BLOCK), LONGEST_BLOCK)
        self._ended_at = 0
        self.rows: list[Row] = []
        self.last: Block | None = None

    @property
    def records(self) -> int:
        """Rows ever appended."""
        return self._ended_at + len(self.rows)

    @property
    def length(self) -> int:
        """Of the block under way. The first ones are short, so that a reading comes early."""
        return min(max(self._ended_at, SHORTEST_BLOCK), self._longest)

    def end_block(self, spec: Spec, table: Table | None) -> Block | None:
        """End the block under way, unless it is still too short to measure."""
        if len(self.rows) < SHORTEST_BLOCK:
            return None
        self.last = Block(self.rows, spec, table, seed=self._ended_at)
        self.rows, self._ended_at = [], self.records
        return self.last

    def narrow(self, width: int) -> None:
        """Cut the rows under way to ``width``: a metric's label goes once the metric is learned."""
        if self.rows and len(self.rows[0]) > width:
            self.rows = [row[:width] for row in self.rows]
