"""The repair of the values of some messages: read each, repair all at once, and write each."""

from __future__ import annotations

import contextlib
import datetime
import uuid
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from streamclean import DataError, LimitError, UnseenError
from streamclean._inner import LiveCleaner, level, quote
from streamclean_kafka._clients import Messages
from streamclean_kafka._codecs import Codec, Record

_EPOCH = datetime.datetime(1970, 1, 1)
_STEP = 10_000
"""Messages repaired at a time."""


class Failure(NamedTuple):
    """Why a message is a dead letter. ``safe`` says that the error quotes no value."""

    error: Exception
    safe: bool


class Repaired(NamedTuple):
    values: list[bytes | None]
    """For each message, its value: the same object if nothing changed."""
    records: list[Record | None]
    """For each message, the row that a window learns of it."""
    failures: dict[int, Failure]


def repair_values(cleaner: LiveCleaner, codec: Codec, messages: Messages, learns: bool) -> Repaired:
    """Unless something ``learns`` of them, no rows are kept."""
    codec.suit(cleaner.table)
    repair = _repair_flat if codec.envelope is None else _repair_events
    found = Repaired(messages.values.copy(), [None] * len(messages), {})
    for start in range(0, len(messages), _STEP):
        part = range(start, min(start + _STEP, len(messages)))
        rows = repair(cleaner, codec, messages, part, found)
        if learns:
            found.records[start : part.stop] = rows
    return found


def _repair_flat(
    cleaner: LiveCleaner, codec: Codec, messages: Messages, part: range, found: Repaired
) -> Iterable[Record | None]:
    values: list[Any] = found.values
    indexes, records = _read(codec, messages, part, found)
    if records and not records[0]:
        codec.notice_envelope(messages[indexes[0]])

    def identify(rows: Sequence[int]) -> list[Any]:
        if codec.key:
            return [records[row][codec.key] for row in rows]
        return _places(messages, [indexes[row] for row in rows])

    uniform = codec.uniform
    for row, changes in cleaner.changes_by_row(records, identify).items():
        index = indexes[row]
        if isinstance(changes, DataError):
            found.failures[index] = Failure(changes, safe=False)
            continue
        try:
            fields = uniform or codec.fields(messages[index])
            values[index] = fields.replace(values[index], changes)
        except (DataError, LimitError) as error:
            found.failures[index] = Failure(error, safe=True)
    if len(indexes) == len(part):
        return records
    return map(dict(zip(indexes, records, strict=True)).get, part)


def _read(
    codec: Codec, messages: Messages, part: range, found: Repaired
) -> tuple[Sequence[int], Sequence[Record]]:
    """Which of these messages have a row that can be repaired, and their rows."""
    values: list[Any] = messages.values[part.start : part.stop]
    if codec.uniform and all(values):
        with contextlib.suppress(DataError, LimitError):  # The loop below finds out which is bad.
            read = codec.uniform.read_many(values)
            if codec.key:
                for record in (read := list(read)):
                    _key_of(record, codec.key)
            return part, read
    indexes, records = [], []
    for index, message in zip(part, messages[part.start : part.stop], strict=True):
        if message.value is not None:
            try:
                record = codec.fields(message).read(message.value)
                if codec.key:
                    _key_of(record, codec.key)
            except (DataError, LimitError) as error:
                found.failures[index] = Failure(error, safe=True)
            else:
                indexes.append(index)
                records.append(record)
    return indexes, records


def _repair_events(
    cleaner: LiveCleaner, codec: Codec, messages: Messages, part: range, found: Repaired
) -> Iterable[Record | None]:
    key, some = codec.key, messages[part.start : part.stop]
    events, records, identities, learned = [], [], [], {}
    for index, message, place in zip(part, some, _places(messages, part), strict=True):
        if message.value is not None:
            identity = None if key else place
            try:
                event = codec.open(message)
                learned[index] = codec.row_of(event, message)
                if event.after is not None:
                    identities.append(identity := _key_of(event.after, key) if key else identity)
                    records.append(event.after)
                events.append((index, event, identity))
            except (DataError, LimitError) as error:
                found.failures[index] = Failure(error, safe=True)
    by_row = cleaner.changes_by_row(records, lambda rows: [identities[row] for row in rows])
    outcomes = (by_row.get(row, {}) for row in range(len(records)))
    for index, (before, after, replace), identity in events:
        to_before = to_after = {} if after is None else next(outcomes)
        if before != after and not isinstance(to_after, DataError):
            if before and key and _identifies(before.get(key)):
                identity = before[key]
            to_before = _as_it_was_shown(cleaner, before, identity) if before else {}
        if isinstance(to_before, DataError):
            found.failures[index] = Failure(to_before, safe=False)
        elif to_before or to_after:
            assert not isinstance(to_after, DataError)
            try:
                found.values[index] = replace(to_before, to_after)
            except (DataError, LimitError) as error:
                found.failures[index] = Failure(error, safe=True)
    return map(learned.get, part)


def _places(messages: Messages, indexes: Sequence[int]) -> list[bytes]:
    """What identifies a message that has no key, so that a replay draws alike."""
    place, partitions = f"{messages.topics[0]}:%d:%d".encode(), messages.partitions
    offsets = messages.offsets
    return [place % (partitions[index], offsets[index]) for index in indexes]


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
