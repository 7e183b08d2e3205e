"""Copy a worksheet's XML, replacing single cells and no other byte."""

from __future__ import annotations

import datetime
import html
import re
from collections.abc import Iterator
from typing import IO, Any

from streamclean import _limits
from streamclean._errors import DataError, LimitError

_ROW = re.compile(rb"<((?:\w+:)?row)\b([^>]*?)(?:/>|>.*?</\1\s*>)", re.DOTALL)
_CELL = re.compile(rb"<((?:\w+:)?)c\b([^>]*?)(?:/>|>(.*?)</\1c\s*>)", re.DOTALL)
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_TYPE = re.compile(rb"""\st\s*=\s*["']\w*["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f\b")
_CALCULATION = re.compile(rb"<((?:\w+:)?calcPr)\b(?![^>]*fullCalcOnLoad)")
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]")


class SheetCopy:
    """Copies from ``old`` to ``new`` in step with the reader. ``columns`` count from 0."""

    def __init__(
        self,
        old: IO[bytes],
        new: IO[bytes],
        columns: dict[str, int],
        epoch: datetime.datetime,
        place: str,
    ) -> None:
        self._new = new
        self._columns = columns
        self._epoch = epoch
        self._place = place
        self._pieces = self._split(old)

    def advance(self, last_row: int, changes: dict[int, dict[str, Any]]) -> None:
        """Copy up to ``last_row``, with the changes of each row number."""
        pending = dict(changes)
        for number, piece in self._pieces:
            change = pending.pop(number, None)
            self._new.write(self._edit(piece, number, change) if change else piece)
            if number >= last_row:
                break
        if pending:
            raise self._unusual(min(pending))

    def finish(self) -> None:
        """Copy the rest."""
        self._new.writelines(piece for _, piece in self._pieces)

    def _split(self, old: IO[bytes]) -> Iterator[tuple[int, bytes]]:
        """Each row with its number, and what lies between rows with the number 0."""
        buffer, number = b"", 0
        while chunk := old.read(2**20):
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
                yield from ((0, rest) for rest in iter(lambda: old.read(2**20), b""))
                return
            if len(buffer) > _limits.RECORD_BYTES:
                raise LimitError(
                    f"{self._place}, row {number + 1}: a record is longer than the limit of "
                    f"{_limits.RECORD_BYTES} bytes; save the sheet as CSV without its large cells"
                )
        yield 0, buffer

    def _edit(self, row: bytes, number: int, change: dict[str, Any]) -> bytes:
        from openpyxl.utils import column_index_from_string

        pending = {self._columns[name] + 1: value for name, value in change.items()}
        column = 0

        def replace(cell: re.Match[bytes]) -> bytes:
            nonlocal column
            reference = _REFERENCE.search(cell[2])
            column = column_index_from_string(reference[1].decode()) if reference else column + 1
            if column not in pending:
                return cell[0]
            if _FORMULA.search(cell[3] or b""):
                raise DataError(
                    f"{self._place}, row {number}: the cell to repair holds a formula; "
                    "paste the column as values first"
                )
            kind, content = self._content(pending.pop(column))
            element = b'<c%s t="%s">%s</c>' % (_TYPE.sub(b"", cell[2]), kind, content)
            return re.sub(rb"</?", lambda opening: opening[0] + cell[1], element)

        edited = _CELL.sub(replace, row)
        if pending:
            raise self._unusual(number)
        return edited

    def _content(self, value: Any) -> tuple[bytes, bytes]:
        from openpyxl.utils.datetime import to_excel

        if isinstance(value, bool):
            return b"b", b"<v>%d</v>" % value
        if isinstance(value, datetime.date | datetime.time):
            value = to_excel(value, self._epoch)
        if not isinstance(value, str):
            return b"n", b"<v>%s</v>" % str(value).encode()
        # An inline string is text whatever it looks like: never a formula, a number or a date.
        text = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", html.escape(value, False))
        return b"inlineStr", b'<is><t xml:space="preserve">%s</t></is>' % text.encode()

    def _unusual(self, number: int) -> DataError:
        return DataError(
            f"{self._place}, row {number} is stored in a way that cannot be edited; "
            "open the workbook and save it again"
        )


def recalculating(workbook: bytes) -> bytes:
    """The workbook part, asking Excel to recompute the formulas that read repaired cells.

    >>> recalculating(b'<calcPr calcId="191029"/>')
    b'<calcPr fullCalcOnLoad="1" calcId="191029"/>'
    """
    return _CALCULATION.sub(rb'<\1 fullCalcOnLoad="1"', workbook, 1)
