"""Fields of msgpack maps. The values of all other fields keep their bytes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote

_open_map = msgspec.msgpack.Decoder(dict[Any, msgspec.Raw]).decode
_decode_scalar = msgspec.msgpack.Decoder(str | int | float | bool | None).decode
_MALFORMED = (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError)
_MAP_OPENINGS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])

Fields = dict[Any, msgspec.Raw]


class MsgpackFields:
    """``a.b`` is the key ``"a.b"``, or else ``b`` inside ``a``, as in JSON."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)

    def read(self, data: bytes) -> dict[str, Any]:
        if len(data) > _limits.RECORD_BYTES:
            raise LimitError(f"a record is above the limit of {_limits.RECORD_BYTES} bytes")
        fields, record = _fields(data), {}
        for name in self.names:
            raw = _lookup(fields, name)
            if raw is not None:
                try:
                    record[name] = _decode_scalar(raw)
                except _MALFORMED:
                    raise DataError(
                        f"field {quote(name)} must be text, a number, a boolean or nil"
                    ) from None
        return record

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        fields = _fields(data)
        for name, value in changes.items():
            _assign(fields, name, value)
        return msgspec.msgpack.encode(fields)


def _fields(data: bytes | msgspec.Raw) -> Fields:
    try:
        return _open_map(data)
    except _MALFORMED:
        raise DataError("not a msgpack map") from None


def _lookup(fields: Fields, name: str) -> msgspec.Raw | None:
    head, dot, rest = name.partition(".")
    if name in fields or not dot:
        return fields.get(name)
    if head in fields and memoryview(fields[head])[0] in _MAP_OPENINGS:
        return _lookup(_fields(fields[head]), rest)
    return None


def _assign(fields: Fields, name: str, value: Any) -> None:
    if name not in fields:
        name, _, rest = name.partition(".")
        inner = _fields(fields[name])
        _assign(inner, rest, value)
        value = inner
    fields[name] = msgspec.Raw(msgspec.msgpack.encode(value))
