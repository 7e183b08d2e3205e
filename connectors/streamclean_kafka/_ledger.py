"""Checks that each batch begins where the group's last one ended, whatever a client believes."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Collection, Mapping

from streamclean._inner import quote
from streamclean_kafka._batch import log
from streamclean_kafka._clients import BrokerError, Client, Interrupted, Messages, Subscription


class Ledger:
    """Where each partition must go on. It outlives connections.

    Offsets are asked of the broker once in each generation of the group. No other member can
    move them within it, since the broker fences a commit from any other generation.
    """

    def __init__(self, stop_at_loss: bool) -> None:
        self.skipped = 0
        self._stop_at_loss = stop_at_loss
        self._assignment: frozenset[int] | None = None
        self._next: dict[int, int | None] = {}
        self._reported: dict[int, int] = {}

    def admit(self, messages: Messages, of: Subscription, client: Client) -> None:
        """Raise if the messages of a poll would repeat any, and tell if input before them is lost.

        They must then be committed, or the subscription closed.
        """
        offsets: dict[int, list[int]] = {}
        for partition, run in messages.runs():
            offsets.setdefault(partition, []).extend(messages.offsets[run])
        self._load(offsets, of)
        with_gaps = {}
        for partition, read in offsets.items():
            due = self._next[partition]
            due = read[0] if due is None else due
            if read[0] < due or not all(map(operator.lt, read, itertools.islice(read, 1, None))):
                back, due = _first_step_back([due - 1, *read])
                raise Interrupted(
                    f"offset {back} of partition {partition} of {quote(of.topic, 250)} would go "
                    f"back over the group's offset {due}, so it is not committed; if the "
                    "partition has lost its end, move the group's offset"
                )
            if read[-1] + 1 - due > len(read):
                with_gaps[partition] = due
            self._next[partition] = read[-1] + 1
        # Compaction and transactions leave gaps too, but only before the log's start is one a loss.
        for partition, first in self._first_offsets(with_gaps, of, client).items():
            due, read = with_gaps[partition], offsets[partition]
            for offset in read:
                if due >= first:
                    break
                self._lost(of.topic, partition, due, offset)
                due = offset + 1

    def catch_up(self, of: Subscription, client: Client) -> None:
        """Step over the markers of transactions, so that their expiry does not pass for a loss."""
        if of.assignment is not self._assignment:
            return
        ahead = {
            partition: (due, position)
            for partition, position in of.positions().items()
            if (due := self._next.get(partition)) is not None and position > due
        }
        for partition, first in self._first_offsets(ahead, of, client).items():
            due, position = ahead[partition]
            if first > due:
                self._lost(of.topic, partition, due, position)
            self._next[partition] = position

    def _load(self, partitions: Collection[int], of: Subscription) -> None:
        if of.assignment is not self._assignment:
            self._assignment, self._next = of.assignment, {}
        if new := [partition for partition in partitions if partition not in self._next]:
            committed = of.committed(new)
            self._next |= {partition: committed.get(partition) for partition in new}

    def _first_offsets(
        self, partitions: Collection[int], of: Subscription, client: Client
    ) -> Mapping[int, int]:
        return client.first_offsets(of.topic, partitions) if partitions else {}

    def _lost(self, topic: str, partition: int, start: int, end: int) -> None:
        start = max(start, self._reported.get(partition, 0))
        if start >= end:
            return
        loss = (
            f"offsets {start} to {end - 1} of partition {partition} of {quote(topic, 250)} were "
            "deleted before the group read them"
        )
        if self._stop_at_loss:
            raise BrokerError(f"{loss}; to go on, move the group's offset to {end}")
        log.warning("%s, so %d are skipped; lengthen its retention", loss, end - start)
        self._reported[partition] = end
        self.skipped += end - start


def _first_step_back(offsets: list[int]) -> tuple[int, int]:
    return next((new, old + 1) for old, new in itertools.pairwise(offsets) if new <= old)
