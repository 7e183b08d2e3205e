"""The repair of rows that have a key, or that stand in an envelope."""

from __future__ import annotations

import datetime
import uuid
from collections.abc import Mapping
from typing import Any

from streamclean._errors import DataError, UnseenError, quote
from streamclean._online import LiveCleaner
from streamclean._values.levels import level
from streamclean_kafka._codecs import Event, MessageError, Record

_EPOCH = datetime.datetime(1970, 1, 1)


def key_of(record: Record, key: str) -> Any:
    """The identity that a record draws by."""
    value = record.get(key)
    if not _identifies(value):
        raise MessageError(f"the record has no value for its key {quote(key)}")
    return value


def repair_event(cleaner: LiveCleaner, event: Event, key: str | None, place: bytes) -> bytes | None:
    """The event's new value, or None if it stays. With no ``key``, it draws by its ``place``."""
    before, after = event.before, event.after
    identity, to_after, to_before = None, {}, {}
    if after is not None:
        identity = place if key is None else key_of(after, key)
        to_after = cleaner.changes(after, identity)
    if before is not None and before == after:
        to_before = to_after
    elif before is not None:
        own = place if key is None else before.get(key)
        to_before = _as_it_was_shown(cleaner, before, own if _identifies(own) else identity)
    return event.replace(to_before, to_after) if to_before or to_after else None


def _as_it_was_shown(cleaner: LiveCleaner, before: Record, identity: Any) -> dict[str, Any]:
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
    return _blanks({name: before.get(name) for name in spec.repair})


def _blanks(values: Mapping[str, Any]) -> dict[str, Any]:
    blanks = {name: _blank(value) for name, value in values.items() if value is not None}
    return {name: blank for name, blank in blanks.items() if blank != values[name]}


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
