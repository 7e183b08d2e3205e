"""Read a few fields of a JSON object, and replace some, leaving every other byte alone."""

from __future__ import annotations

import codecs
import itertools
import json
import re
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote

STRING = rb'"[^"\\]*+(?>(?:\\.[^"\\]*+)*)"'
"""The pattern of a JSON string."""

_ABSENT = object()
_OPEN_ARRAY, _OPEN_OBJECT = b"[{"
_STRINGS = re.compile(STRING + rb'|".*', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SCALAR_AFTER_KEY = re.compile(rb"\s*:\s*(" + STRING + rb"|[^\s,\]}\[{]+)")
_ESCAPED_ASCII = re.compile(rb"\\u00[2-7]")
_PLAIN_KEY = re.compile(r"[\w -]+", re.ASCII)
_NEXT_KEY = re.compile(rb"[\s,]*(" + STRING + rb")\s*:\s*")
_skip_value = json.JSONDecoder(parse_int=len).raw_decode


class JsonFields:
    """The named fields of JSON objects. ``a.b`` is the key ``"a.b"``, or else ``b`` inside ``a``.

    Errors never quote the data, so they are safe to log.

    >>> fields = JsonFields(["sex", "job.grade"])
    >>> data = b'{"sex": "F", "pay": 1.10, "job": {"grade": 3, "score": NaN}}'
    >>> fields.read(data)
    {'sex': 'F', 'job.grade': 3}
    >>> fields.replace(data, {"job.grade": 4})
    b'{"sex": "F", "pay": 1.10, "job": {"grade": 4, "score": NaN}}'
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(dict.fromkeys(names))
        keys = {*self.names, *(name.partition(".")[0] for name in self.names)}
        # Given a TypedDict, msgspec checks the other fields without building their values.
        typed_dict: Any = typing.TypedDict
        shape = typed_dict("Fields", dict.fromkeys(keys, Any), total=False)
        # It does not find a TypedDict's keys outside ASCII, so those need the whole object.
        plain = all(name.isascii() for name in self.names)
        self._decode = msgspec.json.Decoder(shape if plain else dict).decode
        self._needs_picking = not plain or "." in "".join(keys)
        self._key_endings = {
            name: (name.rpartition(".")[2] if "." in name else '"' + name).encode() + b'"'
            for name in self.names
            if _PLAIN_KEY.fullmatch(name.replace(".", ""))
        }

    def read(self, data: bytes) -> dict[str, Any]:
        """The named fields that ``data`` has. Raises ``DataError`` or ``LimitError``."""
        # Finding a bracket is far quicker than counting them, and most records are flat.
        if _OPEN_ARRAY in data or data.rfind(_OPEN_OBJECT) > 0 or len(data) > _limits.RECORD_BYTES:
            _check_limits(data)
        try:
            record: dict[str, Any] = self._decode(data)
        except (msgspec.MsgspecError, UnicodeError):
            return self._read_leniently(data)
        return self._pick(record) if self._needs_picking else record

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        """``data`` with new values for some of the fields that :meth:`read` found in it."""
        for name, value in changes.items():
            text = msgspec.json.encode(value)
            for start, end in self._spans(data, name):
                data = data[:start] + text + data[end:]
        return data

    def _read_leniently(self, data: bytes) -> dict[str, Any]:
        record = self._pick(parse_object(data))
        for name, value in record.items():
            try:
                msgspec.json.encode(value)
            except UnicodeError:
                raise DataError(f"field {quote(name)} holds half of a Unicode character") from None
        return record

    def _pick(self, record: dict[str, Any]) -> dict[str, Any]:
        return {n: value for n in self.names if (value := _lookup(record, n)) is not _ABSENT}

    def _spans(self, data: bytes, name: str) -> list[tuple[int, int]]:
        """Where the values of a field stand, last first: a key may be written twice."""
        key = self._key_endings.get(name)
        # A key that occurs once, and cannot be spelled in another way, needs no parsing.
        if key and data.count(key) == 1 and not _ESCAPED_ASCII.search(data):
            match = _SCALAR_AFTER_KEY.match(data, data.index(key) + len(key))
            if match:
                return [match.span(1)]
        return _scan(data, data.decode("latin-1"), data.index(b"{"), name)[::-1]


def parse_object(data: bytes) -> dict[str, Any]:
    """A whole JSON object, with the ``NaN`` and ``Infinity`` that Python and Java write."""
    _check_limits(data)
    try:
        record = json.loads(data.removeprefix(codecs.BOM_UTF8).decode())
    except UnicodeDecodeError as error:
        raise DataError(f"not JSON: byte {error.start + 1} is not UTF-8") from None
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting").lower()
        raise DataError(f"not JSON: {cause} at character {error.pos + 1}") from None
    except ValueError:
        raise DataError("a number has too many digits") from None
    if not isinstance(record, dict):
        kind = "an array" if isinstance(record, list) else "a single value"
        raise DataError(f"a record must be a JSON object, not {kind}")
    return record


def _check_limits(data: bytes) -> None:
    if len(data) > _limits.RECORD_BYTES:
        raise LimitError(
            f"a record of {len(data)} bytes is above the limit of {_limits.RECORD_BYTES}; "
            "split it or leave out its large fields"
        )
    if data.count(b"{") + data.count(b"[") > _limits.NESTING:
        brackets = _STRINGS.sub(b"", data).translate(None, _NOT_BRACKETS)
        depths = itertools.accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
        if any(depth > _limits.NESTING for depth in depths):
            raise LimitError(
                f"a record is nested deeper than the limit of {_limits.NESTING} levels; flatten it"
            )


def _lookup(record: Any, name: str) -> Any:
    while isinstance(record, dict):
        head, dot, rest = name.partition(".")
        if name in record or not dot:
            return record.get(name, _ABSENT)
        record, name = record.get(head), rest
    return _ABSENT


def _scan(data: bytes, text: str, brace: int, name: str) -> list[tuple[int, int]]:
    """The spans of ``name`` in the object that opens at ``brace``; ``text`` has a char a byte."""
    members = list(_members(data, text, brace))
    if spans := [(start, end) for key, start, end in members if key == name]:
        return spans
    head, dot, rest = name.partition(".")
    inner = [start for key, start, _ in members if dot and key == head and text[start] == "{"]
    return [span for start in inner for span in _scan(data, text, start, rest)]


def _members(data: bytes, text: str, brace: int) -> Iterator[tuple[str, int, int]]:
    end = brace + 1
    while match := _NEXT_KEY.match(data, end):
        end = _skip_value(text, match.end())[1]
        key = match[1].decode(errors="replace")
        yield json.loads(key) if "\\" in key else key[1:-1], match.end(), end
