"""From the messages of one poll to those that go out: repaired, forwarded or dead letters."""

from __future__ import annotations

import dataclasses
import logging
import time
from collections.abc import Mapping
from typing import Any

from streamclean import DataError
from streamclean._inner import LiveCleaner, quote, value_free
from streamclean_kafka._clients import Headers, Message
from streamclean_kafka._codecs import Codec
from streamclean_kafka._rows import Failure, repair_values
from streamclean_kafka._topics import Topics

TABLE_HEADER = "streamclean.table"
NO_TABLE = "none"

_QUIET_SECONDS = 10.0
_RECORDS_CHECKED = 100

log = logging.getLogger("streamclean_kafka")

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Batch:
    """Three lists of one length. A record is None where a window has nothing to learn."""

    inputs: list[Message]
    outputs: list[Message]
    records: list[Record | None]

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, part: slice) -> Batch:
        return Batch(self.inputs[part], self.outputs[part], self.records[part])

    def offsets(self) -> dict[int, int]:
        return {message.partition: message.offset + 1 for message in self.inputs}


class BatchRepair:
    """Sends partition p of the input to partition p of each other topic, modulo its number."""

    def __init__(self, cleaner: LiveCleaner, codec: Codec, topics: Topics) -> None:
        self._cleaner = cleaner
        self._codec = codec
        self._topics = topics
        self._quiet_until = 0.0
        self._to_check, self._absent = _RECORDS_CHECKED, set(cleaner.spec.names)
        self.partitions: Mapping[str, int] = {}

    def repair(self, messages: list[Message]) -> tuple[Batch, DataError | None]:
        """The batch or, with no dead-letter topic, its part before a bad message and the error."""
        table = self._cleaner.table
        tag: Headers = [(TABLE_HEADER, (table.id if table else NO_TABLE).encode())]
        output = self._topics.output
        width = self.partitions[output]
        values, records = repair_values(self._cleaner, self._codec, self._topics.input, messages)
        outputs: list[Message] = []
        for m, value in zip(messages, values, strict=True):
            if isinstance(value, Failure):
                try:
                    outputs.append(self.dead_letter(m, *self._reasons(m, value)))
                except DataError as stop:
                    return Batch(messages[: len(outputs)], outputs, records[: len(outputs)]), stop
                continue
            headers = m.headers if value is None else m.headers + tag if m.headers else tag
            outputs.append(Message(output, m.partition % width, m.key, value, headers, m.timestamp))
        if self._to_check > 0:
            self._check_columns(records)
        return Batch(messages, outputs, records), None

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

    def _check_columns(self, records: list[Record | None]) -> None:
        """A misspelt column is no error, since absent means missing, but it spoils the repair."""
        read = [record for record in records if record is not None]
        self._absent.difference_update(*read)
        self._to_check -= len(read)
        if self._to_check <= 0 and self._absent:
            log.warning(
                "none of the first %d records has %s; check the names, with a.b for nested fields",
                *(_RECORDS_CHECKED, ", ".join(map(quote, sorted(self._absent)))),
            )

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
