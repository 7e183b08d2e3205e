"""A worksheet's XML as rows and cells, so that single cells can change and no other byte."""

from __future__ import annotations

import dataclasses
import datetime
import html
import re
from collections.abc import Iterator
from typing import IO, Any

from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import to_excel

from streamclean import _limits
from streamclean._errors import LimitError

TIMES = (datetime.date, datetime.time, datetime.timedelta)

_ROW = re.compile(rb"<((?:\w+:)?row)\b([^>]*?)(?:/>|>.*?</\1\s*>)", re.DOTALL)
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*?)(?:/>|>(.*?)</\1c\s*>)", re.DOTALL)
_ATTRIBUTE = re.compile(rb"""\s+([\w:]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b([^>]*?)(?:/>|>([^<]*))")
_RESULT = re.compile(rb"<((?:\w+:)?(?:v|is))\b[^>]*?(?:/>|>(.*?)</\1\s*>)", re.DOTALL)
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]")


@dataclasses.dataclass(frozen=True)
class Cell:
    """One ``<c>`` element. Columns count from 1."""

    column: int
    match: re.Match[bytes]

    def attribute(self, name: str) -> str | None:
        return _attributes(self.match[2]).get(name)

    def formula(self) -> tuple[str, dict[str, str]] | None:
        """Its text, which a cell that shares another's lacks, and its attributes."""
        found = _FORMULA.search(self.match[3] or b"")
        return found and (unescape(found[2] or b""), _attributes(found[1]))

    def has_result(self) -> bool:
        found = _RESULT.search(self.match[3] or b"")
        return bool(found and (found[2] or self.attribute("t") == "str"))

    def without_result(self) -> bytes:
        """A program that opens the workbook must then compute the formula."""
        prefix, content = self.match[1], _RESULT.sub(b"", self.match[3] or b"")
        attributes = with_attributes(self.match[2], t=None, vm=None)
        return b"<%sc%s>%s</%sc>" % (prefix, attributes, content, prefix)

    def holding(self, value: Any, epoch: datetime.datetime, **style: str | None) -> bytes:
        kind, content = self._content(value, epoch)
        element = b"<c%s>%s</c>" % (with_attributes(self.match[2], t=kind, **style), content)
        return re.sub(rb"</?", lambda opening: opening[0] + self.match[1], element)

    def _content(self, value: Any, epoch: datetime.datetime) -> tuple[str | None, bytes]:
        if value is None:
            return None, b""
        if isinstance(value, bool):
            return "b", b"<v>%d</v>" % value
        if isinstance(value, datetime.date | datetime.time) and self.attribute("t") == "d":
            return "d", b"<v>%s</v>" % value.isoformat().encode()
        if isinstance(value, TIMES):
            value = to_excel(value, epoch)
        if not isinstance(value, str):
            return "n", b"<v>%s</v>" % str(value).removesuffix(".0").encode()
        # An inline string is text whatever it looks like: never a formula, a number or a date.
        text = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", html.escape(value, False))
        return "inlineStr", b'<is><t xml:space="preserve">%s</t></is>' % text.encode()


def rows(sheet: IO[bytes], place: str) -> Iterator[tuple[int, bytes]]:
    """Each row with its number, and what lies between rows with the number 0."""
    buffer, number = b"", 0
    while chunk := sheet.read(2**20):
        buffer, done = buffer + chunk, 0
        for row in _ROW.finditer(buffer):
            reference = _REFERENCE.search(row[2])
            number = int(reference[2]) if reference else number + 1
            yield 0, buffer[done : row.start()]
            yield number, row[0]
            done = row.end()
        buffer = buffer[done:]
        if b"sheetData>" in buffer and number:
            yield 0, buffer
            yield from ((0, rest) for rest in iter(lambda: sheet.read(2**20), b""))
            return
        if len(buffer) > _limits.RECORD_BYTES:
            raise LimitError(
                f"{place}, row {number + 1}: a record is longer than the limit of "
                f"{_limits.RECORD_BYTES} bytes; save the sheet as CSV without its large cells"
            )
    yield 0, buffer


def cells(row: bytes) -> Iterator[Cell]:
    column = 0
    for match in _CELL.finditer(row):
        reference = _REFERENCE.search(match[2])
        column = column_index_from_string(reference[1].decode()) if reference else column + 1
        yield Cell(column, match)


def formula_cells(sheet: IO[bytes], place: str) -> Iterator[tuple[int, Cell]]:
    """Each cell that has a formula, with the number of its row."""
    for number, row in rows(sheet, place):
        if number and _FORMULA.search(row):
            yield from ((number, cell) for cell in cells(row) if _FORMULA.search(cell.match[0]))


def with_attributes(attributes: bytes, **new: str | None) -> bytes:
    """The attributes of an element, with some set or, by ``None``, removed.

    >>> with_attributes(b' r="A1" t="s"', t=None, s="2")
    b' r="A1" s="2"'
    """
    kept = _ATTRIBUTE.sub(lambda found: b"" if found[1].decode() in new else found[0], attributes)
    return kept + "".join(f' {k}="{v}"' for k, v in new.items() if v is not None).encode()


def unescape(text: bytes) -> str:
    return html.unescape(text.decode(errors="replace"))


def _attributes(text: bytes) -> dict[str, str]:
    return {name.decode(): unescape(a or b) for name, a, b in _ATTRIBUTE.findall(text)}
