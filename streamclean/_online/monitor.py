"""The violation going in and coming out, measured on blocks of recent records."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

from streamclean._errors import StreamcleanError
from streamclean._histogram import count_rows, place, trim
from streamclean._measures.dependence import Violation, violation
from streamclean._online.pane import PANES, Row
from streamclean._online.spans import Span
from streamclean._spec import Spec
from streamclean._table import Table, draw_cells

LONGEST_BLOCK = 5_000
SHORTEST_BLOCK = 200

SIGNIFICANCE = 1e-5
"""The p-value below which the output's excess is not put down to chance."""

TOLERATED_SHARE = 0.1
"""The share of the input's excess that may be left: no table from a finite window is exact."""

TOLERATED_NATS = 1e-3
"""An excess too small to act on, however significant."""


class Reading(NamedTuple):
    records: int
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
                return Reading(counts.records, passed, passed)
            return Reading(
                counts.records, *map(violation, draw_cells(self.table, counts, self.seed))
            )
        except StreamcleanError:
            # A refit meets the same fault and reports it. Reading a counter must not raise.
            return None


class Monitor:
    """Cuts the stream into blocks, and keeps the last whole one. Append rows to ``rows``."""

    def __init__(self, window: Span | None) -> None:
        pane = window // PANES if isinstance(window, int) else LONGEST_BLOCK
        self._longest = min(max(pane, SHORTEST_BLOCK), LONGEST_BLOCK)
        self._ended_at = 0
        self.rows: list[Row] = []
        self.last: Block | None = None
        self._evidence: collections.deque[Reading] = collections.deque(maxlen=PANES)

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

    def alarm(self, block: Block) -> bool:
        """Whether the output has drifted: sharply in this block, or mildly over the last few."""
        if block.table is None or block.reading is None:
            return False
        self._evidence.append(block.reading)
        strength = block.table.spec.strength
        if _drifted([block.reading], strength) or _drifted(self._evidence, strength):
            self._evidence.clear()
            return True
        return False

    def narrow(self, width: int) -> None:
        """Cut the rows under way to ``width``: a metric's label goes once the metric is learned."""
        if self.rows and len(self.rows[0]) > width:
            self.rows = [row[:width] for row in self.rows]


def _drifted(readings: Sequence[Reading], strength: float) -> bool:
    """Whether the output's excess over these blocks is both significant and material."""
    from scipy.special import gammaincc

    # Records times CMI follows a gamma law in each block, and such laws add up.
    found = sum(reading.records * reading.repaired.cmi for reading in readings)
    floor = sum(reading.records * reading.repaired.noise_floor for reading in readings)
    raw_excess = sum(reading.records * reading.raw.excess for reading in readings)
    records = sum(reading.records for reading in readings)
    # CMI is convex, so a repair of strength s may leave up to 1 - s of it by design.
    tolerated = max(TOLERATED_NATS * records, (TOLERATED_SHARE + 1 - strength) * raw_excess)
    return bool(found - floor > tolerated and gammaincc(floor, found) < SIGNIFICANCE)
