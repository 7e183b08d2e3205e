"""From the messages of one poll to those that go out: repaired, forwarded or dead letters."""

from __future__ import annotations

import dataclasses
import logging
import time
from collections.abc import Mapping
from typing import Any

from streamclean._errors import DataError, LimitError, quote
from streamclean._online import LiveCleaner
from streamclean._online.attempt import value_free
from streamclean_kafka._clients import Headers, Message
from streamclean_kafka._codecs import Codec, MessageError
from streamclean_kafka._rows import key_of, repair_event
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
        codec, key, changes_of = self._codec, self._codec.key, self._cleaner.changes
        codec.suit(table)
        fields_of, enveloped = codec.fields, codec.envelope is not None
        identity, output = f"{self._topics.input}:%d:%d".encode(), self._topics.output
        width = self.partitions[output]
        outputs: list[Message] = []
        records: list[Record | None] = []
        for m in messages:
            value, headers, record, event = m.value, m.headers, None, None
            try:
                if value is not None:
                    place = identity % (m.partition, m.offset)
                    if enveloped:
                        event = codec.open(m)
                        record = codec.row_of(event)
                        value = repair_event(self._cleaner, event, key, place) or value
                    else:
                        fields = fields_of(m)
                        record = fields.read(value)
                        changes = changes_of(record, place if key is None else key_of(record, key))
                        if changes:
                            value = fields.replace(value, changes)
                    headers = headers + tag if headers else tag
                out = Message(output, m.partition % width, m.key, value, headers, m.timestamp)
            except (DataError, LimitError) as error:
                was_read = record is not None or event is not None
                try:
                    out = self.dead_letter(m, *self._reasons(m, error, was_read))
                except DataError as stop:
                    return Batch(messages[: len(outputs)], outputs, records), stop
            outputs.append(out)
            records.append(record)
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
                "none of the first %d records has %s; check the names%s",
                *(_RECORDS_CHECKED, ", ".join(map(quote, sorted(self._absent)))),
                "" if self._codec.envelope else " (a.b for nested fields), or name an envelope",
            )

    def _reasons(self, message: Message, error: Exception, was_read: bool) -> tuple[str, str]:
        if was_read and not isinstance(error, MessageError):
            return str(error), value_free(error, self._cleaner.spec)
        reason, value = str(error), message.value or b""
        if len(value) >= 5 and value[0] == 0 and reason.startswith(("not JSON", "not a msgpack")):
            reason += "; it seems to have a Schema Registry prefix, which needs the format registry"
        return reason, reason


def origin(message: Message) -> str:
    return (
        f"the message at topic {quote(message.topic, 250)}, "
        f"partition {message.partition}, offset {message.offset}"
    )
