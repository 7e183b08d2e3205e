"""The repair of the values of some messages: read each, repair all at once, and write each."""

from __future__ import annotations

import datetime
import uuid
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

from streamclean import DataError, LimitError, UnseenError
from streamclean._inner import LiveCleaner, level, quote
from streamclean_kafka._clients import Message
from streamclean_kafka._codecs import Codec, Record

_EPOCH = datetime.datetime(1970, 1, 1)


class Failure(NamedTuple):
    """Why a message is a dead letter. ``safe`` says that the error quotes no value."""

    error: Exception
    safe: bool


Values = list[bytes | Failure | None]
"""For each message, its value (the same object if nothing changed) or why it has none."""


def repair_values(
    cleaner: LiveCleaner, codec: Codec, topic: str, messages: list[Message]
) -> tuple[Values, list[Record | None]]:
    """The new values of some messages of ``topic``, and the rows that a window learns of them."""
    codec.suit(cleaner.table)
    repair = _repair_flat if codec.envelope is None else _repair_events
    return repair(cleaner, codec, f"{topic}:%d:%d".encode(), messages)


def _repair_flat(
    cleaner: LiveCleaner, codec: Codec, place: bytes, messages: list[Message]
) -> tuple[Values, list[Record | None]]:
    values: list[Any] = [message.value for message in messages]
    fields_of, key = codec.fields, codec.key
    indexes: Sequence[int] = range(len(messages))
    learned: list[Any]
    if (all_read := None if None in values else _read_all(codec, place, messages)) is not None:
        records, identities = all_read
        learned = list(records)
    else:
        learned, indexes, records, identities = [None] * len(messages), [], [], []
        for index, m in enumerate(messages):
            if m.value is not None:
                try:
                    record = learned[index] = fields_of(m).read(m.value)
                    identity = _key_of(record, key) if key else place % (m.partition, m.offset)
                except (DataError, LimitError) as error:
                    values[index] = Failure(error, safe=True)
                else:
                    indexes.append(index)
                    records.append(record)
                    identities.append(identity)
    if records and not records[0]:
        codec.notice_envelope(messages[indexes[0]])
    outcomes = cleaner.changes_many(records, identities)
    for index, changes in zip(compress(indexes, outcomes), filter(None, outcomes), strict=True):
        if isinstance(changes, DataError):
            values[index] = Failure(changes, safe=False)
            continue
        try:
            values[index] = fields_of(messages[index]).replace(values[index], changes)
        except (DataError, LimitError) as error:
            values[index] = Failure(error, safe=True)
    return values, learned


def _read_all(
    codec: Codec, place: bytes, messages: list[Any]
) -> tuple[list[Record], list[Any]] | None:
    """The quick way to the rows and identities of messages with values, or None if any is bad."""
    key = codec.key
    try:
        records = codec.read_many(messages)
        if key:
            return records, [_key_of(record, key) for record in records]
    except (DataError, LimitError):
        return None
    return records, [place % (m.partition, m.offset) for m in messages]


def _repair_events(
    cleaner: LiveCleaner, codec: Codec, place: bytes, messages: list[Message]
) -> tuple[Values, list[Record | None]]:
    values: Values = [message.value for message in messages]
    learned: list[Record | None] = [None] * len(messages)
    key = codec.key
    events, records, identities = [], [], []
    for index, m in enumerate(messages):
        if m.value is not None:
            identity = None if key else place % (m.partition, m.offset)
            try:
                event = codec.open(m)
                learned[index] = codec.row_of(event, m)
                if event.after is not None:
                    identities.append(identity := _key_of(event.after, key) if key else identity)
                    records.append(event.after)
                events.append((index, event, identity))
            except (DataError, LimitError) as error:
                values[index] = Failure(error, safe=True)
    outcomes = iter(cleaner.changes_many(records, identities))
    for index, (before, after, replace), identity in events:
        to_before = to_after = {} if after is None else next(outcomes)
        if before != after and not isinstance(to_after, DataError):
            if before and key and _identifies(before.get(key)):
                identity = before[key]
            to_before = _as_it_was_shown(cleaner, before, identity) if before else {}
        if isinstance(to_before, DataError):
            values[index] = Failure(to_before, safe=False)
        elif to_before or to_after:
            assert not isinstance(to_after, DataError)
            try:
                values[index] = replace(to_before, to_after)
            except (DataError, LimitError) as error:
                values[index] = Failure(error, safe=True)
    return values, learned


def _key_of(record: Record, key: str) -> Any:
    value = record.get(key)
    if not _identifies(value):
        raise DataError(f"the record has no value for its key {quote(key)}")
    return value


def _as_it_was_shown(cleaner: LiveCleaner, before: Record, identity: Any) -> Record | DataError:
    """The changes that the row got when it was an ``after``.

    Where those cannot be known, the event must still pass, and show no raw value. So it gets
    what Debezium writes for a column that the database did not tell it.
    """
    spec = cleaner.spec
    if identity is not None and (cleaner.table is not None or spec.unseen != "error"):
        try:
            return cleaner.recall(before, identity)
        except UnseenError:
            pass
        except DataError as error:
            return error
    blanks = {name: _blank(before[name]) for name in spec.repair if before.get(name) is not None}
    return {name: blank for name, blank in blanks.items() if blank != before[name]}


def _blank(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return _EPOCH.replace(tzinfo=value.tzinfo)
    if isinstance(value, datetime.date):
        return _EPOCH.date()
    return uuid.UUID(int=0) if isinstance(value, uuid.UUID) else type(value)()


def _identifies(value: Any) -> bool:
    if type(value) is int or type(value) is bytes:
        return True
    try:
        return level(value) is not None
    except DataError:
        return False
