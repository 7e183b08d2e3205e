"""The rows inside a record of Kafka Connect or a change event of Debezium."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from streamclean import DataError
from streamclean_kafka._codecs.fields import Fields, NoRecord, Parts, Record

Changes = Mapping[str, Any]


class Value(NamedTuple):
    """Some bytes, and the means to read them."""

    fields: Fields
    data: bytes


class Event(NamedTuple):
    """A row as it was and as it is. A record of Connect is a row with nothing before it."""

    before: Record | None
    after: Record | None
    replace: Callable[[Changes, Changes], bytes]
    """The message's value, given the changes to ``before`` and to ``after``."""


def open_connect(fields: Fields, data: bytes) -> Event:
    payload = _payload(fields, data, fields.parts(data))
    if payload is NoRecord.NULL:
        return Event(None, None, lambda *_: data)
    if not isinstance(payload, Value):
        return Event(None, fields.read(data), lambda _, changes: fields.replace(data, changes))
    inner, row = payload

    def replace(_: Changes, changes: Changes) -> bytes:
        return fields.join(data, {"payload": inner.replace(row, changes)})

    return Event(None, inner.read(row), replace)


def open_debezium(fields: Fields, data: bytes) -> Event:
    parts = fields.parts(data)
    payload = _payload(fields, data, parts)
    if payload is NoRecord.NULL:
        return Event(None, None, lambda *_: data)
    if isinstance(payload, Value):
        parts = payload.fields.parts(payload.data)
    if not ("op" in parts or "after" in parts or "before" in parts):
        raise DataError(
            'not a change event, as it has no "op", "before" or "after"; '
            "for flattened events use the envelope connect"
        )
    before, after = _image(parts, "before"), _image(parts, "after")

    def replace(to_before: Changes, to_after: Changes) -> bytes:
        new = {}
        if before and to_before:
            new["before"] = before.fields.replace(before.data, to_before)
        if after and to_after:
            new["after"] = after.fields.replace(after.data, to_after)
        if isinstance(payload, Value):
            new = {"payload": payload.fields.join(payload.data, new)}
        return fields.join(data, new)

    return Event(
        before.fields.read(before.data) if before else None,
        after.fields.read(after.data) if after else None,
        replace,
    )


ENVELOPES = {"connect": open_connect, "debezium": open_debezium}


def _payload(fields: Fields, data: bytes, parts: Parts) -> Value | NoRecord | None:
    """What Connect's wrapper holds, or None if there is no wrapper."""
    if "payload" not in parts or ("schema" not in parts and fields.read(data)):
        return None  # A bare row may have a column of that name.
    payload = parts["payload"]
    if payload is NoRecord.OTHER:
        raise DataError('its "payload" is not a record')
    return payload if isinstance(payload, NoRecord) else Value(*payload)


def _image(parts: Parts, key: str) -> Value | None:
    part = parts.get(key, NoRecord.NULL)
    if part is NoRecord.OTHER:
        raise DataError(
            f'its "{key}" is not a record; MongoDB\'s documents come as text, '
            "so flatten them first and use the envelope connect"
        )
    return None if isinstance(part, NoRecord) else Value(*part)
