"""The windows of the partitions that a worker holds."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable
from typing import Any

from streamclean import DataError, FormatError, LimitError, SpecError, Table
from streamclean._inner import Policy, Span, counted, make_window, row_reader, value_free
from streamclean_kafka._batch import Batch, Record, log
from streamclean_kafka._clients import Client, Message
from streamclean_kafka._codecs import Codec
from streamclean_kafka._fleet.board import Board
from streamclean_kafka._fleet.formats import Snapshot, snapshot_name

LONGEST_CATCH_UP = 1_000_000
"""Offsets that are read again to close the gap behind a restored window."""


@dataclasses.dataclass(frozen=True)
class Committed:
    """A committed batch. If its number follows the last one's, no message lies between them."""

    batch: Batch
    number: int


class Windows:
    """A window belongs to its partition, not to a worker, and records the offset it has reached.

    Whoever takes the partition next restores the window, and reads again just the messages
    between that offset and its own first. So each committed record is counted once, whenever
    the last owner died, and a stale snapshot from a fenced worker does no harm.
    """

    def __init__(self, topic: str, policy: Policy, size: Span, codec: Codec) -> None:
        self._topic, self._policy, self._size, self._codec = topic, policy, size, codec
        self._table: Table | None = None
        self._spec = policy.spec
        self._held: dict[int, Snapshot] = {}
        self._unpublished: set[int] = set()
        self._unbroken: set[int] = set()
        self._expected: int | None = None

    def follow(self, table: Table) -> bool:
        """Count for the refit after ``table``. Say whether the published windows are now stale."""
        self._table, self._spec = table, self._policy.window_spec(table)
        stale = {partition for partition, snapshot in self._held.items() if self._suit(snapshot)}
        self._unpublished |= stale
        return bool(stale)

    def assign(self, partitions: frozenset[int], client: Client, board: Board) -> None:
        self.publish(board)
        self._held = {p: snapshot for p, snapshot in self._held.items() if p in partitions}
        board.refresh()
        if new := partitions - self._held.keys():
            total = max(client.partitions(self._topic), max(new) + 1)
            for partition in new:
                self._held[partition] = self._restore(partition, total, board)
                if self._suit(self._held[partition]):
                    self._unpublished.add(partition)
        # The board may be a new one, which lacks the windows of idle partitions.
        names = set(board.names())
        self._unpublished |= {p for p, held in self._held.items() if held.name not in names}

    def learn(self, committed: Committed, client: Client) -> None:
        # Offsets have gaps of their own, so only the count tells that no batch was missed.
        if self._expected != committed.number:
            self._unbroken.clear()
        self._expected = None
        by_partition: dict[int, list[tuple[Message, Record | None]]] = {}
        for pair in zip(committed.batch.inputs, committed.batch.records, strict=True):
            by_partition.setdefault(pair[0].partition, []).append(pair)
        for partition in by_partition.keys() & self._held.keys():
            snapshot, pairs = self._held[partition], by_partition[partition]
            if partition not in self._unbroken:
                self._catch_up(snapshot, pairs[0][0].offset, client)
                self._unbroken.add(partition)
            self._add(snapshot, pairs)
        self._expected = committed.number + 1

    def publish(self, board: Board) -> None:
        for partition in sorted(self._unpublished):
            snapshot = self._held[partition]
            board.put(snapshot.name, snapshot.to_bytes())
            self._unpublished.remove(partition)

    def _suit(self, snapshot: Snapshot) -> bool:
        """Bring a window in line with the table, and say whether it lost counts by that."""
        window, table = snapshot.window, self._table
        # However many partitions there are, their samples together are as large as a fit needs.
        window.peers = snapshot.partitions if table and table.spec.solver == "chain" else 1
        return window.adopt(self._spec, self._policy.outgrown(table))

    def _restore(self, partition: int, total: int, board: Board) -> Snapshot:
        name = snapshot_name(self._topic, partition)
        try:
            if (data := board.get(name)) is not None:
                snapshot = Snapshot.from_bytes(data, self._spec, name)
                if snapshot.window.size == self._size:
                    snapshot.partitions = total
                    return snapshot
                log.info("the window of %s is of another size, so it starts anew", name)
        except (DataError, FormatError, LimitError, SpecError) as error:
            log.warning("the window of %s starts anew (%s)", name, value_free(error, self._spec))
        # A refit waits to hear of every partition, even an empty one.
        self._unpublished.add(partition)
        return Snapshot(self._topic, partition, total, None, make_window(self._spec, self._size))

    def _catch_up(self, snapshot: Snapshot, first: int, client: Client) -> None:
        if snapshot.offset is None or snapshot.offset == first:
            return
        if snapshot.offset > first:
            log.info("the offsets of %s went back, so its window starts anew", snapshot.name)
            snapshot.window = make_window(self._spec, self._size)
            self._suit(snapshot)
            return
        start = max(snapshot.offset, first - LONGEST_CATCH_UP)
        with contextlib.closing(client.reader(self._topic, snapshot.partition, start)) as reader:
            missed: list[tuple[Message, Record | None]] = []
            for message in reader.drain():
                if message.offset >= first:
                    break
                missed.append((message, self._read(message)))
                if len(missed) == 1_000:
                    self._add(snapshot, missed)
                    missed = []
            self._add(snapshot, missed)

    def _read(self, message: Message) -> Record | None:
        try:
            return self._codec.row(message)
        except (DataError, LimitError):
            return None

    def _add(self, snapshot: Snapshot, pairs: Iterable[tuple[Message, Any]]) -> None:
        row, add = row_reader(counted(self._spec)), snapshot.window.add
        for message, record in pairs:
            if record is not None:
                add(row(record), message.seconds)
            snapshot.offset = message.offset + 1
        self._unpublished.add(snapshot.partition)
