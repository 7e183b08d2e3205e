"""From the messages of one poll to those that go out: repaired, forwarded or dead letters."""

from __future__ import annotations

import dataclasses
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from streamclean import DataError
from streamclean._inner import LiveCleaner, quote, value_free
from streamclean_kafka._clients import Headers, Message, Messages
from streamclean_kafka._codecs import Codec
from streamclean_kafka._rows import Failure, repair_values
from streamclean_kafka._topics import Topics

TABLE_HEADER = "streamclean.table"
NO_TABLE = "none"

_QUIET_SECONDS = 10.0

log = logging.getLogger("streamclean_kafka")

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Batch:
    """Three parts of one length. A record is None where a window has nothing to learn."""

    inputs: Messages
    outputs: Messages
    records: Sequence[Record | None]

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, part: slice) -> Batch:
        return Batch(self.inputs[part], self.outputs[part], self.records[part])

    def offsets(self) -> dict[int, int]:
        read = self.inputs
        return {partition: read.offsets[run.stop - 1] + 1 for partition, run in read.runs()}


class BatchRepair:
    """Sends partition p of the input to partition p of each other topic, modulo its number."""

    def __init__(self, cleaner: LiveCleaner, codec: Codec, topics: Topics) -> None:
        self._cleaner = cleaner
        self._codec = codec
        self._topics = topics
        self._quiet_until = 0.0
        self.partitions: Mapping[str, int] = {}

    def repair(self, messages: Messages) -> tuple[Batch, DataError | None]:
        """The batch or, with no dead-letter topic, its part before a bad message and the error."""
        found = repair_values(self._cleaner, self._codec, messages)
        outputs = self._forwarded(messages, found.values)
        batch = Batch(messages, outputs[:] if found.failures else outputs, found.records)
        for index, failure in sorted(found.failures.items()):
            bad = messages[index]
            try:
                batch.outputs[index] = self.dead_letter(bad, *self._reasons(bad, failure))
            except DataError as stop:
                return batch[:index], stop
        return batch, None

    def _forwarded(self, messages: Messages, values: list[bytes | None]) -> Messages:
        """They share some lists with ``messages``, so copy them before any is replaced."""
        table, count, output = self._cleaner.table, len(messages), self._topics.output
        tag: Headers = [(TABLE_HEADER, (table.id if table else NO_TABLE).encode())]
        headers: list[Headers | None] = [tag] * count
        if any(messages.headers) or not all(values):
            pairs = zip(messages.headers, values, strict=True)
            headers = [own if new is None else own + tag if own else tag for own, new in pairs]
        width = self.partitions[output]
        partitions = [partition % width for partition in messages.partitions]
        keys, stamps = messages.keys, messages.timestamps
        return Messages([output] * count, partitions, keys, values, headers, stamps, [-1] * count)

    def dead_letter(self, message: Message, reason: str, safe_reason: str) -> Message:
        """Raises ``DataError`` if there is no topic for it. ``safe_reason`` quotes no value."""
        topic = self._topics.dead_letter
        if topic is None:
            raise DataError(
                f"{origin(message)} cannot be handled ({safe_reason}), and nothing past it is "
                "committed; name a dead-letter topic to set such messages aside"
            )
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            log.warning("%s is a dead letter: %s", origin(message), safe_reason)
        facts = {
            "topic": message.topic,
            "partition": message.partition,
            "offset": message.offset,
            "timestamp": message.timestamp,
            "reason": reason,
        }
        headers: Headers = [*(message.headers or ())]
        for name, fact in facts.items():
            headers.append((f"streamclean.{name}", str(fact).encode(errors="replace")))
        # It is stamped anew, so that the topic's retention runs from now.
        partition = message.partition % self.partitions[topic]
        return Message(topic, partition, message.key, message.value, headers)

    def _reasons(self, message: Message, failure: Failure) -> tuple[str, str]:
        if not failure.safe:
            return str(failure.error), value_free(failure.error, self._cleaner.spec)
        reason, value = str(failure.error), message.value or b""
        if len(value) >= 5 and value[0] == 0 and reason.startswith(("not JSON", "not a msgpack")):
            reason += "; it seems to have a Schema Registry prefix, which needs the format registry"
        return reason, reason


def origin(message: Message) -> str:
    return (
        f"the message at topic {quote(message.topic, 250)}, "
        f"partition {message.partition}, offset {message.offset}"
    )
