"""Whether the output has drifted, judged on blocks of recent records."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Sequence

from streamclean._measures.dependence import Violation
from streamclean._measures.leak import Leak
from streamclean._measures.scores import Scores
from streamclean._online.blocks import Block, Reading, Served
from streamclean._online.pane import PANES
from streamclean._online.spans import Span
from streamclean._online.waiting import Waiting
from streamclean._spec import Spec
from streamclean._table import Table

LONGEST_BLOCK = 5_000
SHORTEST_BLOCK = 200

WIDE_RECORDS = 2_000
"""The fewest that a wide spec is measured on, once there have been so many."""

SIGNIFICANCE = 1e-5
"""The p-value below which the output's excess is not put down to chance."""

TOLERATED_SHARE = 0.1
"""The share of the input's excess that may be left: no table from a finite window is exact."""

TOLERATED_NATS = 1e-3
"""An excess too small to act on, however significant."""

_SURE_ERRORS = 4.3
"""The standard errors that a normal law passes as seldom as ``SIGNIFICANCE`` says."""


class Monitor:
    """Cuts the stream into blocks, and keeps the last whole one. Append rows to ``rows``."""

    def __init__(self, window: Span | None) -> None:
        pane = window // PANES if isinstance(window, int) else LONGEST_BLOCK
        self._longest = min(max(pane, SHORTEST_BLOCK), LONGEST_BLOCK)
        self._ended_at = self._judged_at = 0
        self.rows = Waiting()
        self.last: Block | None = None
        self._readings: collections.deque[Reading] = collections.deque(maxlen=PANES)
        self._scores: collections.deque[tuple[Scores, Scores]] = collections.deque(maxlen=PANES)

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
        self.last = Block(Served(self.rows, spec, table, self._ended_at), self._earlier(table))
        self.rows, self._ended_at = Waiting(), self.records
        return self.last

    def alarm(self, block: Block) -> bool:
        """Whether the output has drifted: sharply in this block, or mildly over the last few."""
        if block.own.table is None:
            self._judged_at = self._ended_at
            return False
        # Short blocks of a wide spec share their records, and none may count twice.
        early = block.wide and self._ended_at - self._judged_at < WIDE_RECORDS
        if early or block.reading is None:
            return False
        self._judged_at = self._ended_at
        self._readings.append(block.reading)
        self._scores.append(block.scores)
        # CMI is convex, so a repair of strength s may leave up to 1 - s of it by design.
        share = TOLERATED_SHARE + 1 - block.own.table.spec.strength
        spans = [block.reading], self._readings
        if any(_exceeds(span, share) for span in spans) or _leans(self._scores, share):
            self._readings.clear()
            self._scores.clear()
            return True
        return False

    def _earlier(self, table: Table | None) -> tuple[Served, ...]:
        """The last blocks, as far as it takes to have enough records for a wide spec."""
        if self.last is None or (table is not None and table.spec.solver != "chain"):
            return ()
        kept, records = [], len(self.rows)
        for part in (self.last.own, *reversed(self.last.earlier)):
            if records >= WIDE_RECORDS or (part.table is None) != (table is None):
                break
            kept.append(part)
            records += len(part.waiting)
        return tuple(reversed(kept))


def _exceeds(readings: Sequence[Reading], share: float) -> bool:
    """Whether the output's excess over these blocks is both significant and material."""
    from scipy.special import gammaincc

    raw = sum(reading.records * reading.raw.excess for reading in readings)
    left = sum(reading.records * reading.repaired.excess for reading in readings)
    if left <= max(TOLERATED_NATS * sum(reading.records for reading in readings), share * raw):
        return False
    outputs = [(reading.records, reading.repaired) for reading in readings]
    if variance := sum((n * own.error) ** 2 for n, own in outputs if isinstance(own, Leak)):
        return bool(left > _SURE_ERRORS * variance**0.5)
    # Records times CMI follows a gamma law in each block, and such laws add up.
    floor = sum(n * own.noise_floor for n, own in outputs if isinstance(own, Violation))
    return bool(gammaincc(floor, floor + left) < SIGNIFICANCE)


def _leans(blocks: Sequence[tuple[Scores, Scores]], share: float) -> bool:
    """Whether one value of the output leans toward one group, in any run of the last blocks."""
    raw, repaired = (itertools.accumulate(side) for side in zip(*reversed(blocks), strict=True))
    return any(
        after.p_value * len(blocks) < SIGNIFICANCE
        and after.nats > max(TOLERATED_NATS, share * before.nats)
        for before, after in zip(raw, repaired, strict=True)
    )
