"""Poll, repair, commit, learn; and connect anew after a fault."""

from __future__ import annotations

import contextlib
import gc
import operator
import time
from datetime import timedelta

from streamclean._errors import quote
from streamclean._online import LiveCleaner
from streamclean_kafka._batch import Batch, BatchRepair, log
from streamclean_kafka._clients import BrokerError, Cluster, Interrupted
from streamclean_kafka._codecs import Codec
from streamclean_kafka._delivery import Connection
from streamclean_kafka._fleet import Member
from streamclean_kafka._stats import WorkerStats
from streamclean_kafka._topics import Topics

POLL_SECONDS = 0.05
"""The longest that a batch is gathered for."""

PROBE_SECONDS = 5.0
"""How long the input may be silent before the worker checks that the broker is still there."""

_SAMPLE_RATE = 10_000
_STALL_SECONDS = 60.0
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
        member: Member | None,
        patience: float,
    ) -> None:
        self._cluster, self._topics, self._transactional_id = cluster, topics, transactional_id
        self._cleaner, self._member, self._patience = cleaner, member, patience
        self._repair = BatchRepair(cleaner, codec, topics)
        # A plain flag: setting an Event takes a lock, which a signal handler must not.
        self.stopping = False
        self._records = self._edited = self._dead_letters = self._reconnects = self._swaps = 0
        self._assignment: frozenset[int] | None = None
        self._lag = 0
        self._lag_due = self._sample_due = self._joining_since = 0.0
        self._polled_at: float | None = None
        self._failing_since: float | None = None
        self._table, self._table_since = cleaner.table, time.monotonic()

    def stats(self) -> WorkerStats:
        cleaned, now, polled_at = self._cleaner.stats, time.monotonic(), self._polled_at
        polling = polled_at is not None and now - polled_at < _STALL_SECONDS
        return WorkerStats(
            records=self._records,
            edited=self._edited,
            dead_letters=self._dead_letters,
            unseen=cleaned.unseen,
            missing=cleaned.missing,
            reconnects=self._reconnects,
            partitions=len(self._assignment or ()),
            lag=self._lag,
            healthy=polling and self._failing_since is None,
            table_id=cleaned.table_id,
            table_age=None if cleaned.table_id is None else now - self._table_since,
            swaps=self._swaps,
            failed_swaps=cleaned.failed_refits + (self._member.refused if self._member else 0),
            violation_in=cleaned.violation_in,
            violation_out=cleaned.violation_out,
        )

    def run(self) -> None:
        with contextlib.closing(self._cleaner), contextlib.ExitStack() as stack:
            # A fault at the very start is most likely a mistake, so it is not waited out.
            connection: Connection | None = self._connect()
            stack.callback(lambda: connection and connection.close())
            if self._member is not None:
                stack.enter_context(self._member.joined(self._cleaner.table))
            if self._table is None and not (self._member and self._member.table):
                log.warning("there is no table yet, so nothing is repaired until the first fit")
            while not self.stopping:
                try:
                    connection = connection or self._connect()
                    self._work(connection)
                except Interrupted as fault:
                    self._note_fault(fault)
                    if connection is not None:
                        connection.close()
                    connection = None
                    self._pause()
                finally:
                    self._polled_at = None

    def _connect(self) -> Connection:
        return Connection(self._cluster, self._topics, self._transactional_id)

    def _work(self, connection: Connection) -> None:
        heard_at = self._joining_since = time.monotonic()
        while not self.stopping:
            messages = connection.subscription.poll(POLL_SECONDS)
            self._follow_group(connection)
            self._follow_table()
            if messages:
                batch, stop = self._repair.repair(messages)
                for part in connection.deliver(batch, self._repair) if batch else ():
                    self._committed(part)
                    if self.stopping:
                        return
                if stop is not None:
                    raise stop
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > PROBE_SECONDS:
                connection.probe()  # An idle consumer would never say that the broker is gone.
                heard_at = time.monotonic()
                if self._assignment is not None:
                    self._recovered()

    def _committed(self, batch: Batch) -> None:
        """Count and learn only now, so that a batch that is replayed is not counted twice."""
        if self._member is not None:
            self._member.learn(batch)
        self._learn(batch)
        value, topic = operator.attrgetter("value"), operator.attrgetter("topic")
        self._edited += sum(
            map(operator.is_not, map(value, batch.inputs), map(value, batch.outputs))
        )
        self._dead_letters += operator.countOf(map(topic, batch.outputs), self._topics.dead_letter)
        self._records += len(batch)
        self._recovered()

    def _learn(self, batch: Batch) -> None:
        learn, window, records = self._cleaner.learn, self._cleaner.window, batch.records
        if window is not None and isinstance(window.size, timedelta):
            for record, message in zip(records, batch.inputs, strict=True):
                if record is not None:
                    learn(record, message.seconds)
            return
        if window is None:
            # Only the gauges of the violation need these records, and a sample serves them.
            now = time.monotonic()
            if now < self._sample_due:
                return
            self._sample_due = max(self._sample_due, now - 1) + len(records) / _SAMPLE_RATE
        for record in records:
            if record is not None:
                learn(record)

    def _follow_group(self, connection: Connection) -> None:
        subscription = connection.subscription
        held, now = subscription.assignment, time.monotonic()
        if held is not self._assignment:
            self._assignment = held
            if held is not None:
                log.info(
                    "holding partitions %s of %s", sorted(held), quote(subscription.topic, 250)
                )
                self._repair.partitions = connection.probe()  # Topics may have grown.
                if self._member is not None:
                    self._member.assign(held)
        if held is not None:
            self._polled_at = self._joining_since = now
        elif now - self._joining_since > _JOINING_SECONDS:
            raise Interrupted(f"the group gave no assignment in {_JOINING_SECONDS:g} s")
        if now >= self._lag_due:
            self._lag, self._lag_due = subscription.lag(), now + 1

    def _follow_table(self) -> None:
        offered = self._member.table if self._member else None
        if offered is not None and offered is not self._cleaner.table:
            self._cleaner.swap(offered)
        self._cleaner.tick()
        table = self._cleaner.table
        if table is not None and table is not self._table:
            if self._table is None or table.id != self._table.id:
                self._swaps += 1
                # A worker that refits by itself may do so every second.
                say = log.debug if self._cleaner.window and self._table else log.info
                say("serving table %s", table.id)
            self._table, self._table_since = table, time.monotonic()

    def _note_fault(self, fault: Interrupted) -> None:
        now = time.monotonic()
        self._failing_since = self._failing_since or now
        self._assignment = None
        if now - self._failing_since >= self._patience and not self.stopping:
            raise BrokerError(f"gave up after {now - self._failing_since:.0f} s: {fault}") from None
        self._reconnects += 1
        log.warning("%s; connecting anew, to go on from the last commit", fault)

    def _pause(self) -> None:
        """Wait for half as long as the trouble has lasted."""
        now = time.monotonic()
        until = now + min(0.1 + (now - (self._failing_since or now)) / 2, _LONGEST_PAUSE)
        while not self.stopping and time.monotonic() < until:
            time.sleep(0.05)

    def _recovered(self) -> None:
        if self._failing_since is not None:
            self._failing_since = None
            log.info("working again")
