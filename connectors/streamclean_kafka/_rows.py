"""The repair of the values of some messages: read each, repair all at once, and write each."""

from __future__ import annotations

import datetime
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamclean import DataError, LimitError, UnseenError
from streamclean._inner import LiveCleaner, column, level, quote
from streamclean_kafka._clients import Messages
from streamclean_kafka._codecs import Codec, Record

_EPOCH = datetime.datetime(1970, 1, 1)


class Failure(NamedTuple):
    """Why a message is a dead letter. ``safe`` says that the error quotes no value."""

    error: Exception
    safe: bool


class Repaired(NamedTuple):
    values: list[bytes | None]
    """For each message, its value: the same object if nothing changed."""
    records: Sequence[Record | None]
    """For each message, the row that a window learns of it."""
    failures: dict[int, Failure]


def repair_values(cleaner: LiveCleaner, codec: Codec, messages: Messages) -> Repaired:
    codec.suit(cleaner.table)
    return (_repair_flat if codec.envelope is None else _repair_events)(cleaner, codec, messages)


def _repair_flat(cleaner: LiveCleaner, codec: Codec, messages: Messages) -> Repaired:
    values: list[Any] = messages.values.copy()
    failures: dict[int, Failure] = {}
    indexes: Sequence[int] = range(len(messages))
    learned: Sequence[Record | None]
    if (all_read := _read_all(codec, messages.values)) is not None:
        learned = records = all_read
    else:
        found = _read_each(codec, messages, failures)
        learned = list(map(found.get, indexes))  # Even with no key, as a fleet's replay would.
        indexes = [index for index in found if index not in failures]
        records = [found[index] for index in indexes]
    if records and not records[0]:
        codec.notice_envelope(messages[indexes[0]])

    def identify(rows: Sequence[int]) -> list[Any]:
        if codec.key:
            return list(map(column(records, codec.key).__getitem__, rows))
        return _places(messages, [indexes[row] for row in rows])

    for row, changes in cleaner.changes_by_row(records, identify).items():
        index = indexes[row]
        if isinstance(changes, DataError):
            failures[index] = Failure(changes, safe=False)
            continue
        try:
            fields = codec.uniform or codec.fields(messages[index])
            values[index] = fields.replace(values[index], changes)
        except (DataError, LimitError) as error:
            failures[index] = Failure(error, safe=True)
    return Repaired(values, learned, failures)


def _read_all(codec: Codec, values: list[Any]) -> Sequence[Record] | None:
    """The quick way to the rows of messages, or None if any has none or is bad."""
    if codec.uniform is None or not all(values):
        return None
    try:
        records = codec.uniform.read_many(values)
    except (DataError, LimitError):
        return None
    return records if not codec.key or all(map(_identifies, column(records, codec.key))) else None


def _read_each(codec: Codec, messages: Messages, failures: dict[int, Failure]) -> dict[int, Record]:
    records = {}
    for index, message in enumerate(messages):
        if message.value is not None:
            try:
                record = records[index] = codec.fields(message).read(message.value)
                if codec.key:
                    _key_of(record, codec.key)
            except (DataError, LimitError) as error:
                failures[index] = Failure(error, safe=True)
    return records


def _repair_events(cleaner: LiveCleaner, codec: Codec, messages: Messages) -> Repaired:
    values, key = messages.values.copy(), codec.key
    learned: list[Record | None] = [None] * len(messages)
    failures: dict[int, Failure] = {}
    places = [] if key else _places(messages, range(len(messages)))
    events, records, identities = [], [], []
    for index, message in enumerate(messages):
        if message.value is not None:
            identity = None if key else places[index]
            try:
                event = codec.open(message)
                learned[index] = codec.row_of(event, message)
                if event.after is not None:
                    identities.append(identity := _key_of(event.after, key) if key else identity)
                    records.append(event.after)
                events.append((index, event, identity))
            except (DataError, LimitError) as error:
                failures[index] = Failure(error, safe=True)
    by_row = cleaner.changes_by_row(records, lambda rows: [identities[row] for row in rows])
    outcomes = (by_row.get(row, {}) for row in range(len(records)))
    for index, (before, after, replace), identity in events:
        to_before = to_after = {} if after is None else next(outcomes)
        if before != after and not isinstance(to_after, DataError):
            if before and key and _identifies(before.get(key)):
                identity = before[key]
            to_before = _as_it_was_shown(cleaner, before, identity) if before else {}
        if isinstance(to_before, DataError):
            failures[index] = Failure(to_before, safe=False)
        elif to_before or to_after:
            assert not isinstance(to_after, DataError)
            try:
                values[index] = replace(to_before, to_after)
            except (DataError, LimitError) as error:
                failures[index] = Failure(error, safe=True)
    return Repaired(values, learned, failures)


def _places(messages: Messages, indexes: Sequence[int]) -> list[bytes]:
    """What identifies a message that has no key, so that a replay draws alike."""
    prefix = "".join(messages.topics[:1]).encode()
    partitions, offsets = messages.partitions, messages.offsets
    return [b"%b:%d:%d" % (prefix, partitions[index], offsets[index]) for index in indexes]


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
