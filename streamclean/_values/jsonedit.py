"""Read a few fields of a JSON object, and replace some, leaving every other byte alone."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import json
import re
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote
from streamclean._values.jsoncolumns import JsonColumns
from streamclean._values.paths import by_key, locate, splits

STRING = rb'"[^"\\]*+(?>(?:\\.[^"\\]*+)*)"'
"""The pattern of a JSON string."""

_FEW_CHANGES = 2
_MANY = 256
_MALFORMED = (msgspec.MsgspecError, UnicodeError, RecursionError)
_OPEN_ARRAY, _OPEN_OBJECT, _BACKSLASH = b"[{\\"
_STRINGS = re.compile(STRING + rb'|".*', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_SCALAR_AFTER_KEY = re.compile(rb"\s*:\s*(" + STRING + rb"|[^\s,\]}\[{]+)")
_ESCAPED_ASCII = re.compile(rb"\\u00[2-7]")
_PLAIN_KEY = re.compile(r"[\w -]+", re.ASCII)
_NEXT_KEY = re.compile(rb"[\s,]*(" + STRING + rb")\s*:\s*")
_skip_value = json.JSONDecoder(parse_int=len).raw_decode
_open_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_encode = msgspec.json.Encoder().encode


class JsonFields:
    """The named fields of JSON objects. A dotted name leads where ``paths.locate`` says.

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
        keys = {*self.names, *(key for name in self.names for key, _ in splits(name))}
        # Given a TypedDict, msgspec checks the other fields without building their values.
        typed_dict: Any = typing.TypedDict
        shape = typed_dict("Fields", dict.fromkeys(keys, Any), total=False)
        # It does not find a TypedDict's keys outside ASCII, so those need the whole object.
        plain = all(name.isascii() for name in self.names)
        self._decode = msgspec.json.Decoder(shape if plain else dict).decode
        self._needs_picking = not plain or "." in "".join(keys)
        # msgspec refuses a Struct's field whose name JSON would have to escape.
        self._all_askable = all(_encode(name)[1:-1] == name.encode() for name in self.names)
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

    def read_many(self, values: Sequence[bytes]) -> Sequence[dict[str, Any]]:
        """As :meth:`read` on each. Many that all have every field are read into columns."""
        if self._needs_picking:
            return list(map(self.read, values))
        if len(values) >= _MANY and self._all_askable:
            with contextlib.suppress(*_MALFORMED):
                return JsonColumns(values, self.names, self._decode, _check_all_limits)
        with contextlib.suppress(*_MALFORMED):
            _check_all_limits(values)
            return list(map(self._decode, values))
        return list(map(self.read, values))

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        """``data`` with new values for some of the fields that :meth:`read` found in it."""
        if len(changes) > _FEW_CHANGES:
            return with_values(data, changes)
        for name, value in changes.items():
            key = self._key_endings.get(name)
            # A key that occurs once, and cannot be spelled in another way, needs no parsing.
            if key and (_BACKSLASH not in data or not _ESCAPED_ASCII.search(data)):
                head, found, tail = data.partition(key)
                if (match := _SCALAR_AFTER_KEY.match(tail)) and tail.find(key) < 0:
                    spacing, rest = tail[: match.start(1)], tail[match.end() :]
                    data = b"".join((head, found, spacing, _encode(value), rest))
                    continue
            return with_values(data, changes)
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
        picked = {}
        for name in self.names:
            if name in record:
                picked[name] = record[name]
            elif found := locate(record, name):
                picked[name] = found[1]
        return picked


def members(data: bytes) -> dict[str, msgspec.Raw]:
    """The text of each value of a JSON object. Raises ``DataError`` or ``LimitError``."""
    if len(data) <= _limits.RECORD_BYTES:
        try:
            return _open_object(data)
        except _MALFORMED:
            pass
    parse_object(data)
    return {key: msgspec.Raw(data[start:end]) for key, start, end in _scan(data)}


def with_values(data: bytes, changes: Mapping[str, Any]) -> bytes:
    """A valid JSON object with new values for some of its fields. A ``Raw`` goes in as it is."""
    try:
        texts: dict[str, Any] = _open_object(data)
    except _MALFORMED:
        return _spliced(data, changes)
    # Most writers space an object in one of two ways. If writing it anew gives the very same
    # bytes, then so it does around the new values.
    same = _encode(texts)
    spaced = not data.startswith(same)
    if spaced and not data.startswith(same := msgspec.json.format(same, indent=0)):
        return _spliced(data, changes)
    if changes.keys() <= texts.keys():
        texts.update(changes)
    else:
        own, inner = by_key(texts, changes, _inside)
        texts.update(own)
        for key, more in inner.items():
            texts[key] = msgspec.Raw(_edited(bytes(texts[key]), more))
    new = _encode(texts)
    return (msgspec.json.format(new, indent=0) if spaced else new) + data[len(same) :]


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


def _check_all_limits(values: Sequence[bytes]) -> None:
    """Holds only if all turn out to be objects: then, with a brace each, none has a second."""
    joined = b"".join(values)
    braces = np.count_nonzero(np.frombuffer(joined, np.uint8) == _OPEN_OBJECT)
    if braces != len(values) or _OPEN_ARRAY in joined or len(joined) > _limits.RECORD_BYTES:
        for data in values:
            _check_limits(data)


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


def _inside(text: msgspec.Raw | bytes) -> dict[str, msgspec.Raw] | None:
    return members(bytes(text)) if memoryview(text)[0] == _OPEN_OBJECT else None


def _edited(text: bytes, changes: Mapping[str, Any]) -> bytes:
    return with_values(text, changes) if text[0] == _OPEN_OBJECT else text


def _spliced(data: bytes, changes: Mapping[str, Any]) -> bytes:
    """As ``with_values``, for any spacing and spelling. A key may even be written twice."""
    _check_limits(data)
    spans = list(_scan(data))
    own, inner = by_key({key: data[start:end] for key, start, end in spans}, changes, _inside)
    pieces, done = list[bytes](), 0
    for key, start, end in spans:
        if key in own or key in inner:
            text = _encode(own[key]) if key in own else _edited(data[start:end], inner[key])
            pieces += data[done:start], text
            done = end
    return b"".join([*pieces, data[done:]])


def _scan(data: bytes) -> Iterator[tuple[str, int, int]]:
    """Each key of a valid object, and where its value starts and ends."""
    text, end = data.decode("latin-1"), data.index(b"{") + 1  # A character for each byte.
    while match := _NEXT_KEY.match(data, end):
        end = _skip_value(text, match.end())[1]
        key = match[1].decode(errors="replace")
        yield json.loads(key) if "\\" in key else key[1:-1], match.end(), end
