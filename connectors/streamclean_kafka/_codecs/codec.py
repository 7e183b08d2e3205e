"""From a message to its rows: the format of its value, and the envelope around them."""

from __future__ import annotations

import functools
import importlib.util
import logging
from collections.abc import Callable

from streamclean import DataError, LimitError, Spec, SpecError, Table
from streamclean._inner import counted, plain_numbers, quote
from streamclean_kafka._clients import Message
from streamclean_kafka._codecs.envelopes import ENVELOPES, Event
from streamclean_kafka._codecs.fields import Fields, Record, Wanted
from streamclean_kafka._codecs.maps import JSON, MSGPACK, MapFields
from streamclean_kafka._codecs.registry_client import Registry
from streamclean_kafka._codecs.updates import Updates
from streamclean_kafka._options import ClientOptions

Finder = Callable[[Message], Fields]

_SYNTAXES = {"json": JSON, "msgpack": MSGPACK}


class Codec:
    """Reads the columns of ``spec``, and ``key``, from the messages of ``topic``.

    A value that it cannot use raises ``DataError`` or ``LimitError``, quoting none of it.
    """

    fields: Finder
    """The means to read and change the value of a message that has no envelope."""
    uniform: MapFields | None
    """What ``fields`` gives, if that is the same for every message."""

    def __init__(
        self,
        spec: Spec,
        topic: str,
        options: ClientOptions,
        *,
        format: str = "json",
        registry: str | None = None,
        envelope: str | None = None,
        key: str | None = None,
    ) -> None:
        if envelope not in (None, *ENVELOPES):
            raise SpecError(f"envelope must be connect or debezium, not {quote(envelope)}")
        if key is not None and (not isinstance(key, str) or not key):
            raise SpecError(f"key must be the name of a column, not {quote(key)}")
        if key in spec.names:
            raise SpecError(
                f"key {quote(key)} is a column of the constraint, so equal records would all be "
                "repaired alike; name a field that identifies a record"
            )
        self.envelope, self.key = envelope, key
        self._spec, self._updates = spec, Updates(counted(spec), key)
        self._names = tuple(dict.fromkeys([*counted(spec), *([key] if key else [])]))
        self._finder = functools.cache(_finders(format, registry, topic, options))
        self._suspects_envelope = True
        self._want(None)

    def suit(self, table: Table | None) -> None:
        """Read values as the table in service knows them."""
        if table is not self._table:
            self._want(table)

    def _want(self, table: Table | None) -> None:
        wanted = Wanted(self._names, plain_numbers(self._spec, table))
        self.fields, self.uniform = self._finder(wanted)
        self._table = table

    def open(self, message: Message) -> Event:
        """The rows in a message that has an envelope and a value."""
        assert self.envelope is not None and message.value is not None
        return ENVELOPES[self.envelope](self.fields(message), message.value)

    def notice_envelope(self, message: Message) -> None:
        """Look at a message that has none of the columns, and warn once if it has an envelope."""
        if self._suspects_envelope:
            try:
                parts = self.fields(message).parts(message.value or b"")
            except (DataError, LimitError):
                return
            if isinstance(parts.get("payload"), tuple) or "after" in parts:
                self._suspects_envelope = False
                logging.getLogger("streamclean_kafka").warning(
                    "the records seem to stand in an envelope; name it: connect or debezium"
                )

    def row(self, message: Message) -> Record | None:
        """What a window learns from a message."""
        if message.value is None:
            return None
        if self.envelope is None:
            return self.fields(message).read(message.value)
        return self.row_of(self.open(message), message)

    def row_of(self, event: Event, message: Message) -> Record | None:
        """The same, of a message that is open.

        Until there is a table every update counts, or a topic of idle updates would get none.
        """
        if self.envelope != "debezium":
            return event.after
        is_news = self._updates.is_news(event, message.offset)
        return event.after if is_news or self._table is None else None


def _finders(
    format: str, registry: str | None, topic: str, options: ClientOptions
) -> Callable[[Wanted], tuple[Finder, MapFields | None]]:
    if format not in (*_SYNTAXES, "registry"):
        raise SpecError(f"format must be json, msgpack or registry, not {quote(format)}")
    if (format == "registry") != (registry is not None):
        raise SpecError("the format registry and the address of a registry go together; give both")
    if registry is None:

        def always(wanted: Wanted) -> tuple[Finder, MapFields]:
            fields = MapFields(_SYNTAXES[format], wanted)
            return (lambda _: fields), fields

        return always
    if not importlib.util.find_spec("fastavro"):
        raise SpecError('the format registry needs: pip install "streamclean[registry]"')
    from streamclean_kafka._codecs.registry import Schemas

    client = Registry(registry, topic, options)
    return lambda wanted: (Schemas(client, wanted).fields, None)
