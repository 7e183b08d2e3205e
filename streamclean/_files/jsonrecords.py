"""JSON Lines, an array of objects, or indented objects one after another."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from streamclean._errors import DataError, LimitError, quote
from streamclean._files.batch import MOST_COLUMNS, Batch, located, splice
from streamclean._files.header import fold, no_column, spellings
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.text import Text
from streamclean._values.jsonedit import STRING, JsonFields, parse_object

HELD_RECORDS = 10_000
"""Output waits for this many records at most, until each field has been seen once."""

Spans = list[tuple[int, int]]

_NUL = "not JSON: it holds a NUL byte; remove it, or write it as \\u0000"
_BLANK = b" \t\r\n\x1a"
_NEXT_BRACKET = re.compile(rb'[^"\[\]{}]*+(?>(?:%s[^"\[\]{}]*+)*)([\[\]{}])' % STRING, re.DOTALL)
_NEXT_MARK = re.compile(rb"[\s\x1a]*+(.)", re.DOTALL)
_OPEN_FIRST_LINE = re.compile(rb"\s*\{(?:[^\r\n]*[,\[{:])?[ \t]*[\r\n]")


def read_json(
    text: Text, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The objects of the file, a chunk at a time."""
    while not text.buffer.lstrip().startswith(b"[") and not _has_a_line(text) and text.more():
        pass
    array = text.buffer.lstrip().startswith(b"[")
    split: Callable[[Text], tuple[Spans, int]] = _split_lines
    if array or _OPEN_FIRST_LINE.match(text.buffer):
        split = _Objects(array=array).split
    if output:
        output.begin_text(text, "json", None if array else "lines")
    fields = _Fields(names)
    held: list[bytes] = []
    while True:
        with text.doubting_encoding():
            spans, end = split(text)
        where = functools.partial(_where, text, spans)
        objects = [text.buffer[start:stop] for start, stop in spans]
        with text.doubting_encoding():
            records = fields.read(objects, where)
        columns = [list(map(dict.get, records, itertools.repeat(name))) for name in names]
        batch = Batch(columns, where, functools.partial(_others, objects, names))
        if spans:
            yield batch
        data = text.take(end, blank=not spans)
        if output:
            edits = (
                (spans[index], fields.replace(data[slice(*spans[index])], change))
                for index, change in batch.changes.items()
            )
            held.append(splice(data, edits))
            if not fields.unseen or fields.records > HELD_RECORDS:
                fields.warn(text.name, options)
                output.write_text(text, b"".join(held))
                held.clear()
        if not text.more():
            break
    fields.check(text.name)
    if output:
        output.write_text(text, b"".join(held))


class _Fields:
    """The wanted fields, under whatever letter case each record gives them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.unseen = dict.fromkeys(names)
        self.records = 0
        self._exact = JsonFields(names)
        self._spelled = functools.lru_cache(64)(JsonFields)
        self._spell = functools.lru_cache(256)(self._spelling)
        self._last_keys = {name: fold(name.rpartition(".")[2]).encode() for name in names}
        self._paths: dict[str, None] = {}
        self._warned = False

    def read(self, objects: list[bytes], where: Callable[[int], str]) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = []
        read, wanted = self._exact.read, len(self.names)
        try:
            for data in objects:
                record = read(data)
                records.append(record if len(record) == wanted else self._complete(data, record))
        except (DataError, LimitError) as error:
            cause = DataError(_NUL) if b"\0" in objects[len(records)] else error
            raise located(cause, where(len(records))) from None
        self.records += len(records)
        self.unseen = {n: None for n in self.unseen if not any(n in record for record in records)}
        return records

    def replace(self, data: bytes, changes: dict[str, Any]) -> bytes:
        if changes.keys() <= self._exact.read(data).keys():
            return self._exact.replace(data, changes)
        keys = self._spell(tuple(_paths(parse_object(data))))
        renamed = {keys[self.names.index(name)]: value for name, value in changes.items()}
        return self._spelled(keys).replace(data, renamed)

    def warn(self, source: str, options: ReadOptions) -> None:
        if self.unseen and not self._warned:
            self._warned = True
            options.note(f"no record of {source} so far has {', '.join(map(quote, self.unseen))}")

    def check(self, source: str) -> None:
        """Refuse a file in which some field never came."""
        if self.records and self.unseen:
            others = [path for path in self._paths if path not in self.names]
            raise no_column(source, next(iter(self.unseen)), others, listed=list(self._paths))

    def _complete(self, data: bytes, record: dict[str, Any]) -> dict[str, Any]:
        """Look again for the fields that a record seems to lack."""
        if len(self._paths) < 1_000 and self.records == 0:
            self._paths.update(dict.fromkeys(_paths(parse_object(data))))
        lowered = data.lower()
        absent = (key for name, key in self._last_keys.items() if name not in record)
        if not any(key in lowered or not key.isascii() for key in absent):
            return record
        keys = self._spell(tuple(_paths(parse_object(data))))
        found = self._spelled(keys).read(data)
        return {n: found[key] for n, key in zip(self.names, keys, strict=True) if key in found}

    def _spelling(self, paths: tuple[str, ...]) -> tuple[str, ...]:
        keys = []
        for name in self.names:
            found = [paths[i] for i in spellings(name, paths)]
            found = [path for path in found if path == name or path not in self.names]
            if len(found) > 1 and name not in found:
                raise DataError(
                    f"{quote(found[0])} and {quote(found[1])} could both be the column "
                    f"{quote(name)}; rename one of them"
                )
            keys.append(name if name in found or not found else found[0])
        return tuple(keys)


class _Objects:
    """Finds the objects of an array, or of a run of objects that span lines."""

    def __init__(self, *, array: bool) -> None:
        self._array = array
        self._expected = b"[" if array else b"{"

    def split(self, text: Text) -> tuple[Spans, int]:
        spans: Spans = []
        data, end = text.buffer, 0
        while match := _NEXT_MARK.match(data, end):
            mark, start = match[1], match.start(1)
            if mark not in self._expected:
                wanted = " or ".join(map(chr, self._expected)) or "the end of the file"
                raise DataError(
                    f"{text.where(start)}: expected {wanted}; "
                    "the file must be an array of objects, or one object on each line"
                )
            if mark != b"{":
                end = match.end()
                self._expected = b"" if mark == b"]" else b"{]"
            elif stop := _object_end(data, start):
                spans.append((start, end := stop))
                self._expected = b",]" if self._array else b"{"
            else:
                end = start
                break
        else:
            end = len(data)
        if text.ended and (end < len(data) or (self._array and self._expected)):
            raise DataError(
                f"{text.where(end)}: the file ends inside "
                f"{'a record' if end < len(data) else 'the array'}; is it truncated?"
            )
        return spans, end


def _object_end(data: bytes, position: int) -> int | None:
    depth = 0
    while match := _NEXT_BRACKET.match(data, position):
        position = match.end()
        depth += 1 if match[1] in b"[{" else -1
        if not depth:
            return position
    return None


def _split_lines(text: Text) -> tuple[Spans, int]:
    end = text.whole_lines()
    lines = text.buffer[:end].splitlines(keepends=True)
    spans = itertools.pairwise(itertools.accumulate(map(len, lines), initial=0))
    return list(itertools.compress(spans, map(bytes.lstrip, lines, itertools.repeat(_BLANK)))), end


def _has_a_line(text: Text) -> bool:
    return bool(text.buffer[: text.whole_lines()].strip())


def _where(text: Text, spans: Spans, index: int) -> str:
    return text.where(spans[index][0])


def _others(
    objects: list[bytes], names: Sequence[str], picked: list[int], lists: bool
) -> dict[str, list[Any]]:
    """Values inside objects come under their dotted names."""
    left_out = (dict, type(None)) if lists else (dict, type(None), list)
    records = [
        {
            path: value
            for path, value in _members(parse_object(objects[index]))
            if not isinstance(value, left_out)
        }
        for index in picked
    ]
    wanted = set(map(fold, names))
    paths = [path for path in dict.fromkeys(itertools.chain(*records)) if fold(path) not in wanted]
    return {path: [record.get(path) for record in records] for path in paths[:MOST_COLUMNS]}


def _paths(record: dict[str, Any]) -> Iterator[str]:
    return (path for path, _ in _members(record))


def _members(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        yield prefix + key, value
        if isinstance(value, dict):
            yield from _members(value, f"{prefix}{key}.")
