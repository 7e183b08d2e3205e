"""A worker's part in a fleet, on a thread of its own so that polling never waits for it."""

from __future__ import annotations

import collections
import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future

from streamclean import Spec, SpecError, Table
from streamclean._inner import Policy, as_span, quote
from streamclean_kafka._batch import Batch, log
from streamclean_kafka._clients import BrokerError, Client, Interrupted
from streamclean_kafka._codecs import Codec
from streamclean_kafka._fleet.board import Board, Fleet
from streamclean_kafka._fleet.tables import read_hold, read_table
from streamclean_kafka._fleet.windows import Committed, Windows
from streamclean_kafka._topics import Topics

PUBLISH_SECONDS = 10.0
"""The time between a window's snapshots. The first few after a rebalance come sooner."""

_TABLE_SECONDS = 0.5
_RETRY_SECONDS = 5.0
_LEAVING_SECONDS = 10.0
_BATCHES_WAITING = 64


class Member:
    """Publishes the windows of the partitions held, and keeps ``table`` the fleet's latest."""

    def __init__(self, fleet: Fleet, topics: Topics, spec: Spec, size: object, codec: Codec):
        used = {topics.input, topics.output, topics.dead_letter}
        if clash := used & {fleet.windows, fleet.tables}:
            raise SpecError(f"the topic {quote(clash.pop())} belongs to the fleet; rename either")
        self._fleet, self._spec, self._policy = fleet, spec, Policy(spec)
        self._windows = Windows(topics.input, self._policy, as_span(size, "window"), codec)
        # A batch that falls off the end is no loss: the windows read it again from the input.
        self._batches: collections.deque[Committed] = collections.deque(maxlen=_BATCHES_WAITING)
        self._taken = self._batches.copy()  # These outlast a fault, or an idle window stays short.
        self._assignment: frozenset[int] = frozenset()
        self._count = 0
        self._leaving = threading.Event()
        self._started: Future[None] = Future()
        self._crash: Exception | None = None
        self._table: Table | None = None
        self._has_own_table = False
        self._trouble: str | None = None
        self._table_trouble: str | None = None
        self._hold: str | None = None
        self.refused = 0

    @property
    def problem(self) -> str | None:
        """Why this worker may not be serving a sound table of the fleet's."""
        return self._trouble or self._table_trouble or self._hold

    @property
    def table(self) -> Table | None:
        if self._crash is not None:
            raise self._crash
        return self._table

    @contextlib.contextmanager
    def joined(self, own_table: Table | None) -> Iterator[None]:
        """Enter once the fleet's table is read, so that no record meets an older one.

        With a table of its own, a worker starts even if the fleet's topics are out of reach.
        """
        if own_table is not None:
            self._has_own_table = True
            self._windows.follow(own_table)
        thread = threading.Thread(target=self._run, name="streamclean-fleet", daemon=True)
        thread.start()
        try:
            self._started.result()
            yield
        finally:
            self._leaving.set()
            thread.join(_LEAVING_SECONDS)

    def assign(self, partitions: frozenset[int]) -> None:
        self._assignment = partitions
        self._count += 1  # Even in the same partitions, another worker may have been at work.

    def learn(self, batch: Batch) -> None:
        self._count += 1
        self._batches.append(Committed(batch, self._count))

    def _run(self) -> None:
        while not self._leaving.is_set():
            try:
                with self._fleet.boards() as boards:
                    self._work(*boards)
            except Exception as error:
                may_start = self._has_own_table and isinstance(error, Interrupted)
                if not (self._started.done() or may_start):
                    self._started.set_exception(error)
                    return
                if not isinstance(error, BrokerError):
                    self._crash = error
                    return
                self._trouble = f"out of touch with the fleet, and keeping the table: {error}"
                log.warning("%s", self._trouble)
                self._let_start()
                self._leaving.wait(_RETRY_SECONDS)

    def _work(self, client: Client, windows: Board, tables: Board) -> None:
        assignment: frozenset[int] | None = None
        table_due = publish_due = assigned_at = 0.0
        while True:
            leaving, now = self._leaving.is_set(), time.monotonic()
            if now >= table_due and not leaving:
                windows.check()
                if tables.refresh() and self._follow(tables):
                    publish_due = now
                self._trouble = None
                self._let_start()
                table_due = time.monotonic() + _TABLE_SECONDS
            # Batches are taken before the assignment is, so none is newer than it.
            self._taken.extend([self._batches.popleft() for _ in range(len(self._batches))])
            if assignment is not self._assignment:
                assignment, assigned_at, publish_due = self._assignment, now, now + 1
                self._windows.assign(assignment, client, windows)
            while self._taken:
                self._windows.learn(self._taken.popleft(), client)
            if leaving or now >= publish_due:
                self._windows.publish(windows)
                publish_due = now + min(max((now - assigned_at) / 4, 1), PUBLISH_SECONDS)
            if leaving:
                return
            self._leaving.wait(0.1)

    def _follow(self, tables: Board) -> bool:
        """Take the board's table, and say whether the windows must be published anew for it."""
        try:
            table = read_table(tables, self._spec)
        except SpecError as refusal:
            if not (self._started.done() or self._has_own_table):
                # To start now would be to pass records unrepaired that others repair.
                raise SpecError(f"{refusal}; publish a good one, or give a table") from None
            self.refused += 1
            self._table_trouble = f"{refusal}; it is refused, and the table in service stays"
            log.warning("%s", self._table_trouble)
            return False
        self._hold = read_hold(tables, table)
        if table is None:
            return False
        self._table, self._table_trouble = table, self._policy.caveat(table)
        return self._windows.follow(table)

    def _let_start(self) -> None:
        if not self._started.done():
            self._started.set_result(None)
