"""Numbers as spreadsheets write them: decimal commas, and marks between thousands."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import Any

from streamclean._errors import DataError, quote
from streamclean._files.options import ReadOptions

_GAPS = " \u00a0\u202f'\u2019"
_NUMBER = r"([+-]?)(?:([1-9]\d{0,2}(?:[%s]\d{3})+)|(\d*))(?:[%s](\d+))?([eE][+-]?\d+)?"
_PATTERNS = {
    ".": re.compile(_NUMBER % ("," + _GAPS, "."), re.ASCII),
    ",": re.compile(_NUMBER % ("." + _GAPS, ","), re.ASCII),
}
_SIMPLE = re.compile(r"-?\d+", re.ASCII)
_WRITTEN = re.compile(r"([+-]?)(\d{0,30})(?:(\.)(\d+(?:[eE][+-]?\d+)?))?", re.ASCII)
_DOTTED = re.compile(r"\d+(?:\.\d+){2,}")
"""Such as 192.168.100.200, which is as likely a label as a number."""


def plain(text: str, decimal: str) -> str | None:
    """``text`` with a decimal point and no grouping, or ``None`` if it is not such a number.

    >>> plain("1.234,50", ","), plain("1.234,50", ".")
    ('1234.50', None)
    """
    match = _PATTERNS[decimal].fullmatch(text)
    if not match or not any(match.group(2, 3, 4)):
        return None
    sign, grouped, whole, fraction, exponent = match.groups("")
    digits = whole or "".join(filter(str.isdigit, grouped))
    return sign + digits + ("." + fraction if fraction else "") + exponent


def decimal_shown(texts: Iterable[str]) -> str | None:
    """The decimal mark that ``texts`` prove, if they prove just one."""
    marks = set()
    for text in set(texts):
        readable = [mark for mark in ".," if plain(text, mark)]
        if len(readable) == 1 and not _DOTTED.fullmatch(text):
            marks.update(readable)
    return marks.pop() if len(marks) == 1 else None


def read_loosely(
    name: str, delimiter: str, options: ReadOptions
) -> Callable[[list[Any]], list[Any]]:
    """Reads a column that no repair rests on: it draws no note, and a doubt stops nothing."""
    quiet = ReadOptions(decimal=options.decimal, quiet=True)
    usual = "," if delimiter == ";" else "."
    numerals = Numerals(name, delimiter, quiet, lambda: usual)

    def read(values: list[Any]) -> list[Any]:
        texts = {value: value for value in values if isinstance(value, str)}
        for text in texts:
            with contextlib.suppress(DataError):
                texts[text] = numerals.read(text.strip(), lambda: texts)
        return [texts.get(value, value) for value in values]

    return read


class Numerals:
    """Reads and writes the numbers of one column.

    ``1,234`` and ``1.234`` each have two readings. They follow what the column, or else the rest
    of the file, proves. With no proof, only the mark that is usual for the delimiter is trusted.
    """

    def __init__(
        self, name: str, delimiter: str, options: ReadOptions, file_shows: Callable[[], str | None]
    ) -> None:
        self._name = name
        self._usual = "," if delimiter == ";" else "."
        self._given = self._decimal = options.decimal
        self._note = options.note
        self._file_shows = file_shows
        self._assumed: str | None = None
        self._is_label = options.labels.get(name)
        self._grouping = ""
        self._ungrouped_digits = 3

    def read(self, text: str, column: Callable[[], Iterable[str]]) -> str:
        """``text`` as a plain number if it is one, and otherwise as it is."""
        if self._is_label and self._is_label(text):
            return text
        if _SIMPLE.fullmatch(text):
            self._ungrouped_digits = max(self._ungrouped_digits, len(text.lstrip("-")))
            return text
        number = self._read(text, column)
        if len(number) < len(text):
            self._grouping = next(mark for mark in text.lstrip("+-") if not mark.isdigit())
        elif number != text or plain(text, "."):
            digits = len(number.lstrip("+-").partition(".")[0])
            self._ungrouped_digits = max(self._ungrouped_digits, digits)
        return number

    def write(self, text: str) -> str:
        """A new value, with the column's marks if it is a number."""
        match = _WRITTEN.fullmatch(text)
        if not match:
            return text
        sign, digits, point, rest = match.groups("")
        if point and self._decimal is None and self._usual == "," and not self._is_label:
            self._decimal = self._file_shows() or ","
        if self._grouping and len(digits) > self._ungrouped_digits and digits[0] != "0":
            digits = f"{int(digits):,}".replace(",", self._grouping)
        return sign + digits + (point and (self._decimal or ".")) + rest

    def _read(self, text: str, column: Callable[[], Iterable[str]]) -> str:
        if self._given:
            return plain(text, self._given) or text
        point, comma = plain(text, "."), plain(text, ",")
        if point == comma:
            return point or text
        if point and comma:
            return point if self._settle(text, column) == "." else comma
        mark = "." if point else ","
        if _DOTTED.fullmatch(text) and "," not in (self._decimal, self._usual):
            return text
        if self._assumed and mark != self._decimal:
            raise self._ambiguous(self._assumed)
        if mark == "," != self._usual:
            self._note(
                f"column {quote(self._name)} was read with decimal commas; if its values are "
                "labels, give --decimal ."
            )
        self._decimal = self._decimal or mark
        return point or comma or text

    def _settle(self, text: str, column: Callable[[], Iterable[str]]) -> str:
        if self._decimal is None:
            self._decimal = decimal_shown(column())
        if self._decimal is None:
            self._decimal = self._usual if self._usual in text else self._file_shows()
            self._assumed = text
        if self._decimal is None:
            raise self._ambiguous(text)
        return self._decimal

    def _ambiguous(self, text: str) -> DataError:
        return DataError(
            f"{quote(text)} in column {quote(self._name)} is {plain(text, '.')} with a decimal "
            f"point and {plain(text, ',')} with a decimal comma; give --decimal . or --decimal ,"
        )
