"""One connection to Kafka, and the order in which a batch is committed over it."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from streamclean import DataError
from streamclean._inner import quote
from streamclean_kafka._batch import Batch, BatchRepair, log, origin
from streamclean_kafka._clients import Client, Messages, Producer, Refused, message_limit
from streamclean_kafka._ledger import Ledger
from streamclean_kafka._pace import sizes
from streamclean_kafka._topics import Topics

_KAFKA_DEFAULT_RETENTION_MS = 7 * 24 * 3_600_000
_WARNING_SECONDS = 600.0


class Connection:
    """A member of the group and its producer. After ``Interrupted``, make a new one.

    That is the only way of recovering, and it needs to know nothing of what went wrong:

    1. The new producer takes the old one's transactional id, at which the broker ends the
       old transaction: committed if the commit had reached it, and aborted otherwise.
    2. The new member reads on from the group's committed offsets.
    """

    def __init__(
        self, client: Client, topics: Topics, transactional_id: str | None, ledger: Ledger
    ) -> None:
        self._topics, self._transactional_id, self._ledger = topics, transactional_id, ledger
        self._compress = self._producer_is_stale = False
        self._warning_due = 0.0
        with contextlib.ExitStack() as stack:
            self._client = stack.enter_context(contextlib.closing(client))
            self.partitions = topics.partitions(self._client)
            self._brokers = self._client.brokers()
            written = [name for name in self.partitions if name != topics.input]
            self._limit = min(message_limit(self._client, name) for name in written)
            self._retention_ms = self._read_retention()
            self._producer = self._new_producer()
            stack.callback(lambda: self._producer.close())
            self.subscription = self._client.subscribe(topics.input)
            stack.callback(self.subscription.close)
            self.close = stack.pop_all().close

    def poll(self, seconds: float, most: int) -> Messages:
        """Messages that follow on the group's offsets. Deliver them all before the next call."""
        messages = self.subscription.poll(seconds, most)
        if messages:
            self._ledger.admit(messages, self.subscription, self._client)
        return messages

    def probe(self) -> None:
        """Follow the cluster's changes. Raises if the broker or a topic is gone."""
        counts, brokers = self._topics.partitions(self._client), self._client.brokers()
        # Partitions are only ever added, so a lower number is from a broker that is behind.
        counts = {name: max(count, self.partitions[name]) for name, count in counts.items()}
        # A producer is slow to learn of new partitions, and librdkafka's waits for ever for a
        # group coordinator that has been away.
        self._producer_is_stale |= (counts, brokers) != (self.partitions, self._brokers)
        self.partitions, self._brokers = counts, brokers
        self._ledger.catch_up(self.subscription, self._client)

    def deliver(self, batch: Batch, repair: BatchRepair) -> Iterator[Batch]:
        """Commit ``batch``, and yield it once committed: in parts, if the broker refuses some.

        A refusal does not say reliably which message caused it, so the batch is split until
        that message stands alone.
        """
        self._stamp(batch)
        waiting = [batch]
        while waiting:
            part = waiting.pop()
            if self._producer_is_stale:
                self._producer.close()
                self._producer, self._producer_is_stale = self._new_producer(), False
            try:
                self._commit(part)
            except Refused as refusal:
                self._producer.close()  # Now, so that its transaction holds no reader back.
                self._producer_is_stale = True
                waiting += reversed(self._instead_of(part, refusal, repair))
            else:
                yield part

    def _new_producer(self) -> Producer:
        return self._client.producer(self._limit, self._transactional_id, self._compress)

    def _commit(self, batch: Batch) -> None:
        if self._transactional_id is not None:
            # Output, dead letters and offsets become visible together, or never.
            self._producer.transact(batch.outputs, batch.offsets(), self.subscription)
        else:
            # 1. The broker acknowledges all of the output. 2. Only then do the offsets move.
            self._producer.send(batch.outputs)
            self.subscription.commit(batch.offsets())

    def _instead_of(self, refused: Batch, refusal: Refused, repair: BatchRepair) -> list[Batch]:
        if not self._compress and refusal.for_size and self._came_compressed(refused):
            log.info("a message fits the input only compressed, so the output is now zstd")
            self._compress = True
            return [refused]
        return _split(refused) if len(refused) > 1 else [self._set_aside(refused, refusal, repair)]

    def _came_compressed(self, batch: Batch) -> bool:
        """Whether a message is above the input's limit, which counts bytes after compression."""
        # Where the input's limit is hidden from us, it may be any.
        limit = int(self._client.topic_config(self._topics.input).get("max.message.bytes") or 0)
        return max(sizes(batch.inputs)) > limit

    def _stamp(self, batch: Batch) -> None:
        if self._topics.timestamps == "now":
            batch.outputs.timestamps = [None] * len(batch)
        elif self._retention_ms > 0 and time.monotonic() >= self._warning_due:
            oldest = min(filter(None, batch.outputs.timestamps), default=-1)
            age_ms = time.time() * 1000 - oldest
            if oldest > 0 and age_ms > 0.9 * self._retention_ms:
                self._warning_due = time.monotonic() + _WARNING_SECONDS
                log.warning(
                    "messages are %.1f days old and %s keeps them for %.1f, so it may delete them "
                    "before they are read; raise its retention.ms, or use --timestamps now",
                    *(age_ms / 86_400_000, quote(self._topics.output, 250)),
                    self._retention_ms / 86_400_000,
                )

    def _read_retention(self) -> int:
        """For how long after its own timestamp the output keeps a message, or -1 for no limit."""
        config = self._client.topic_config(self._topics.output)
        expires = "delete" in (config.get("cleanup.policy") or "delete")
        if not expires or config.get("message.timestamp.type") == "LogAppendTime":
            return -1
        return int(config.get("retention.ms") or _KAFKA_DEFAULT_RETENTION_MS)

    def _set_aside(self, single: Batch, refusal: Refused, repair: BatchRepair) -> Batch:
        (message,), (output,) = single.inputs, single.outputs
        length = len(output.value or b"")
        reason = f"topic {quote(output.topic, 250)} refused its {length} bytes with {refusal}"
        if output.topic != self._topics.output:
            raise DataError(
                f"{origin(message)} is a dead letter, but {reason}, and nothing past it is "
                "committed; raise that topic's max.message.bytes, and do not compact it"
            )
        dead = Messages.of([repair.dead_letter(message, reason, reason)])
        return Batch(single.inputs, dead, single.records)


def _split(batch: Batch) -> list[Batch]:
    """Cut around a message that stands out by its size, or else in half."""
    lengths = [len(value or b"") for value in batch.outputs.values]
    largest = lengths.index(max(lengths))
    if lengths[largest] * len(lengths) > 2 * sum(lengths):
        pieces = [batch[:largest], batch[largest : largest + 1], batch[largest + 1 :]]
        return [piece for piece in pieces if piece]
    return [batch[: len(batch) // 2], batch[len(batch) // 2 :]]
