"""Poll, repair, commit, learn; and connect anew after a fault."""

from __future__ import annotations

import contextlib
import gc
import operator
import time
from collections.abc import Callable
from datetime import timedelta

from streamclean._inner import LiveCleaner, quote
from streamclean_kafka._batch import Batch, BatchRepair, log
from streamclean_kafka._clients import (
    BrokerError,
    Client,
    Cluster,
    Interrupted,
    Messages,
    watched,
)
from streamclean_kafka._codecs import Codec
from streamclean_kafka._delivery import Connection
from streamclean_kafka._fleet import Member
from streamclean_kafka._ledger import Ledger
from streamclean_kafka._pace import Pace
from streamclean_kafka._stats import WorkerStats
from streamclean_kafka._topics import Topics
from streamclean_kafka._watchdog import Watchdog

POLL_SECONDS = 0.05
"""The longest that a batch is gathered for."""

PROBE_SECONDS = 5.0
"""How often the worker checks that the broker and the topics are still there, and as they were."""

_SAMPLE_RATE = 5_000
_STALL_SECONDS = 60.0
_FIRST_FIT_SECONDS = 30.0
_JOINING_SECONDS = 600.0
_LONGEST_PAUSE = 5.0


def relax_collector() -> None:
    """For a process that is only a worker: a batch's many objects would set it off in vain."""
    gc.freeze()
    gc.set_threshold(100_000)


class Loop:
    """The state of a running worker. Only ``stopping`` and ``stats`` are for other threads."""

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        transactional_id: str | None,
        cleaner: LiveCleaner,
        codec: Codec,
        new_member: Callable[[], Member] | None,
        patience: float,
    ) -> None:
        self._cluster, self._topics, self._transactional_id = cluster, topics, transactional_id
        self._cleaner, self._new_member, self._patience = cleaner, new_member, patience
        self._member = new_member() if new_member else None
        self._repair = BatchRepair(cleaner, codec, topics)
        options = cluster.options
        # However small the patience, one answer of the broker is waited for.
        self._watchdog = Watchdog(max(patience, options.seconds("bootstrap_timeout_ms") + 5))
        self._ledger = Ledger(stop_at_loss=options.get("auto_offset_reset") in ("none", "error"))
        self._pace = Pace(options)
        self._wait_left = min(_FIRST_FIT_SECONDS, options.poll_interval_seconds / 3)
        self._first_client: Client | None = None
        self._connection: Connection | None = None
        self._records = self._edited = self._dead_letters = self._reconnects = self._swaps = 0
        self._assignment: frozenset[int] | None = None
        self._lag = 0
        self._lag_due = self._probe_due = self._sample_due = self._joining_since = 0.0
        self._polled_at: float | None = None
        self._table, self._table_since = cleaner.table, time.monotonic()

    @property
    def stopping(self) -> bool:
        return self._watchdog.stopping

    @stopping.setter
    def stopping(self, value: bool) -> None:
        self._watchdog.stopping = value

    def stats(self) -> WorkerStats:
        cleaned, now, polled_at = self._cleaner.stats, time.monotonic(), self._polled_at
        polling = polled_at is not None and now - polled_at < _STALL_SECONDS
        return WorkerStats(
            records=self._records,
            edited=self._edited,
            dead_letters=self._dead_letters,
            unseen=cleaned.unseen,
            missing=cleaned.missing,
            skipped=self._ledger.skipped,
            reconnects=self._reconnects,
            partitions=len(self._assignment or ()),
            lag=self._lag,
            healthy=polling and self._watchdog.trouble is None,
            problem=cleaned.problem or (self._member.problem if self._member else None),
            table_id=cleaned.table_id,
            table_age=None if cleaned.table_id is None else now - self._table_since,
            swaps=self._swaps,
            failed_swaps=cleaned.failed_refits + (self._member.refused if self._member else 0),
            violation_in=cleaned.violation_in,
            violation_out=cleaned.violation_out,
        )

    def run(self) -> None:
        self._watchdog.run(self._serve, abandon=self._disconnect)

    def _serve(self) -> None:
        with contextlib.closing(self._cleaner), contextlib.ExitStack() as stack:
            stack.callback(self._disconnect)
            # A fault in the first questions is most likely a mistake, so it is not waited out.
            self._watchdog.begin("connecting")
            self._first_client = stack.enter_context(contextlib.closing(self._cluster.client()))
            self._topics.partitions(self._first_client)
            self._join_fleet(stack)
            stack.callback(self._watchdog.begin, "closing")
            if not (self.stopping or self._table or (self._member and self._member.table)):
                log.warning("there is no table yet, so nothing is repaired until the first fit")
            while not self.stopping:
                try:
                    watched(self._work, "streamclean-batches")
                except Interrupted as fault:
                    self._pace.ended(fault)
                    self._note_fault(fault)
                    self._watchdog.begin("closing")
                    self._disconnect()
                    self._pause()
                finally:
                    self._polled_at = None

    def _join_fleet(self, stack: contextlib.ExitStack) -> None:
        while self._member and self._new_member and not self.stopping:
            self._watchdog.begin("reading the fleet's topics")
            try:
                stack.enter_context(self._member.joined(self._cleaner.table))
            except Interrupted as fault:
                self._note_fault(fault)
                self._member = self._new_member()
                self._pause()
            else:
                self._recovered()
                return

    def _connect(self) -> Connection:
        self._watchdog.begin("connecting")
        client, self._first_client = self._first_client or self._cluster.client(), None
        made = Connection(client, self._topics, self._transactional_id, self._ledger)
        self._connection = made
        return made

    def _disconnect(self) -> None:
        connection, self._connection, self._polled_at = self._connection, None, None
        if connection is not None:
            connection.close()

    def _work(self) -> None:
        connection = self._connect()
        self._joining_since = time.monotonic()
        self._probe_due = self._joining_since + PROBE_SECONDS
        while not self.stopping:
            self._watchdog.begin("polling")
            messages = connection.poll(POLL_SECONDS, self._pace.records)
            self._follow_group(connection, len(messages))
            self._follow_table()
            if messages:
                self._work_off(messages, connection)
            if time.monotonic() > self._probe_due and not self.stopping:
                self._probe(connection)  # An idle consumer would never say that the broker is gone.
                if self._assignment is not None:
                    self._recovered()

    def _probe(self, connection: Connection) -> None:
        self._watchdog.begin("asking for the topics")
        connection.probe()
        self._probe_due = time.monotonic() + PROBE_SECONDS

    def _work_off(self, messages: Messages, connection: Connection) -> None:
        """Commit the messages of one poll, batch by batch and one transaction at a time."""
        self._repair.partitions = connection.partitions
        while messages and not self.stopping:
            self._watchdog.begin("repairing a batch")
            began, (count, size) = time.monotonic(), self._pace.fit(messages)
            some = messages if count == len(messages) else messages[:count]
            batch, stop = self._repair.repair(some)
            messages = messages[len(batch) :]
            self._pace.sending(size, began)
            self._commit(batch, connection)
            self._pace.ended()
            if self.stopping:
                return
            if stop is not None:
                raise stop
            self._follow_table()

    def _take_sample(self, count: int) -> bool:
        """With no window, only the gauges of the violation need records, and a sample serves."""
        if (now := time.monotonic()) < self._sample_due:
            return False
        self._sample_due = max(self._sample_due, now - 1) + count / _SAMPLE_RATE
        return True

    def _commit(self, batch: Batch, connection: Connection) -> None:
        self._watchdog.begin("committing a batch")
        for part in connection.deliver(batch, self._repair) if batch else ():
            self._watchdog.begin("committing a batch")
            self._committed(part)
            if self.stopping:
                return

    def _committed(self, batch: Batch) -> None:
        """Count and learn only now, so that a batch that is replayed is not counted twice."""
        if self._member is not None:
            self._member.learn(batch)
        if self._cleaner.window is not None or self._take_sample(len(batch)):
            self._learn(batch)
        self._edited += sum(map(operator.is_not, batch.inputs.values, batch.outputs.values))
        if (dead := self._topics.dead_letter) is not None:
            self._dead_letters += batch.outputs.topics.count(dead)
        self._records += len(batch)
        self._recovered()

    def _learn(self, batch: Batch) -> None:
        window = self._cleaner.window
        if window is not None and isinstance(window.size, timedelta):
            for record, message in zip(batch.records, batch.inputs, strict=True):
                if record is not None:
                    self._cleaner.learn(record, message.seconds)
        else:
            self._cleaner.learn_many(batch.records)

    def _follow_group(self, connection: Connection, in_hand: int) -> None:
        subscription = connection.subscription
        held, now = subscription.assignment, time.monotonic()
        if held is not self._assignment:
            self._assignment = held
            if held is not None:
                log.info(
                    "holding partitions %s of %s", sorted(held), quote(subscription.topic, 250)
                )
                self._probe(connection)  # Topics may have grown.
                if self._member is not None:
                    self._member.assign(held)
        if held is not None:
            self._polled_at = self._joining_since = now
        elif now - self._joining_since > _JOINING_SECONDS:
            raise Interrupted(f"the group gave no assignment in {_JOINING_SECONDS:g} s")
        if now >= self._lag_due:
            self._lag, self._lag_due = subscription.lag() + in_hand, now + 1

    def _follow_table(self) -> None:
        offered = self._member.table if self._member else None
        if offered is not None and offered is not self._cleaner.table:
            self._cleaner.swap(offered)
        self._cleaner.tick()
        self._await_first_fit()
        table = self._cleaner.table
        if table is not None and table is not self._table:
            if self._table is None or table.id != self._table.id:
                self._swaps += 1
                # A worker that refits by itself may do so every second.
                say = log.debug if self._cleaner.window and self._table else log.info
                say("serving table %s", table.id)
            self._table, self._table_since = table, time.monotonic()

    def _await_first_fit(self) -> None:
        """Else a backlog would pass unrepaired meanwhile. The group waits only so long for us."""
        while self._cleaner.awaits_table and self._wait_left > 0 and not self.stopping:
            self._watchdog.begin("waiting for the first table")
            began = time.monotonic()
            time.sleep(0.02)
            self._cleaner.tick()
            self._wait_left -= time.monotonic() - began
            if self._wait_left <= 0 and self._cleaner.awaits_table:
                log.warning("the first fit is slow, so records pass unrepaired until it ends")

    def _note_fault(self, fault: Interrupted) -> None:
        self._watchdog.failed(str(fault))
        self._assignment = None
        if self.stopping:
            log.warning("%s; stopping, with nothing uncommitted lost", fault)
            return
        failing = self._watchdog.trouble or 0.0
        if failing >= self._patience:
            raise BrokerError(f"gave up after {failing:.0f} s: {fault}") from fault.__cause__
        self._reconnects += 1
        log.warning("%s; connecting anew, to go on from the last commit", fault)

    def _pause(self) -> None:
        """Wait for half as long as the trouble has lasted."""
        until = time.monotonic() + min(0.1 + (self._watchdog.trouble or 0.0) / 2, _LONGEST_PAUSE)
        while not self.stopping and time.monotonic() < until:
            self._watchdog.begin("waiting to connect anew")
            time.sleep(0.05)

    def _recovered(self) -> None:
        if self._watchdog.trouble is not None:
            self._watchdog.succeeded()
            log.info("working again")
