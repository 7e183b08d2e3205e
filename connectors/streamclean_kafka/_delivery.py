"""One connection to Kafka, and the order in which a batch is committed over it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from streamclean._errors import DataError, quote
from streamclean_kafka._batch import Batch, BatchRepair, origin
from streamclean_kafka._clients import Cluster, Refused, message_limit
from streamclean_kafka._topics import Topics


class Connection:
    """A member of the group and its producer. After ``Interrupted``, make a new one.

    That is the only way of recovering, and it needs to know nothing of what went wrong:

    1. The new producer takes the old one's transactional id, at which the broker ends the
       old transaction: committed if the commit had reached it, and aborted otherwise.
    2. The new member reads on from the group's committed offsets.
    """

    def __init__(self, cluster: Cluster, topics: Topics, transactional_id: str | None) -> None:
        self._topics = topics
        self._transactional_id = transactional_id
        with contextlib.ExitStack() as stack:
            self._client = stack.enter_context(contextlib.closing(cluster.client()))
            written = [name for name in self.probe() if name != topics.input]
            self._limit = min(message_limit(self._client, name) for name in written)
            self._producer = self._client.producer(self._limit, transactional_id)
            stack.callback(lambda: self._producer.close())
            self.subscription = self._client.subscribe(topics.input)
            stack.callback(self.subscription.close)
            self.close = stack.pop_all().close

    def probe(self) -> dict[str, int]:
        """Each topic's number of partitions. Raises if the broker or a topic is gone."""
        return self._topics.partitions(self._client)

    def deliver(self, batch: Batch, repair: BatchRepair) -> Iterator[Batch]:
        """Commit ``batch``, and yield it once committed: in parts, if the broker refuses some.

        A refusal does not say reliably which message caused it, so the batch is split until
        that message stands alone.
        """
        waiting = [batch]
        while waiting:
            part = waiting.pop()
            try:
                self._commit(part)
            except Refused as refusal:
                self._producer.close()
                self._producer = self._client.producer(self._limit, self._transactional_id)
                pieces = _split(part) if len(part) > 1 else [self._set_aside(part, refusal, repair)]
                waiting += reversed(pieces)
            else:
                yield part

    def _commit(self, batch: Batch) -> None:
        if self._transactional_id is not None:
            # Output, dead letters and offsets become visible together, or never.
            self._producer.transact(batch.outputs, batch.offsets(), self.subscription)
        else:
            # 1. The broker acknowledges all of the output. 2. Only then do the offsets move.
            self._producer.send(batch.outputs)
            self.subscription.commit(batch.offsets())

    def _set_aside(self, single: Batch, refusal: Refused, repair: BatchRepair) -> Batch:
        (message,), (output,) = single.inputs, single.outputs
        size = len(output.value or b"")
        reason = f"topic {quote(output.topic, 250)} refused its {size} bytes with {refusal}"
        if output.topic != self._topics.output:
            raise DataError(
                f"{origin(message)} is a dead letter, but {reason}, and nothing past it is "
                "committed; raise that topic's max.message.bytes, and do not compact it"
            )
        return Batch(single.inputs, [repair.dead_letter(message, reason, reason)], single.records)


def _split(batch: Batch) -> list[Batch]:
    """Cut around a message that stands out by its size, or else in half."""
    sizes = [len(message.value or b"") for message in batch.outputs]
    largest = sizes.index(max(sizes))
    if sizes[largest] * len(sizes) > 2 * sum(sizes):
        pieces = [batch[:largest], batch[largest : largest + 1], batch[largest + 1 :]]
        return [piece for piece in pieces if piece]
    return [batch[: len(batch) // 2], batch[len(batch) // 2 :]]
