"""CSV and TSV: read the wanted cells, and write every other byte back as it was."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from streamclean import _limits
from streamclean._errors import DataError
from streamclean._files.batch import Batch, located, splice
from streamclean._files.dialect import Header, find_header, unquote
from streamclean._files.header import unwanted
from streamclean._files.numerals import Numerals, decimal_shown, read_loosely
from streamclean._files.options import ReadOptions
from streamclean._files.output import Output
from streamclean._files.text import Text

_REMEMBERED_CELLS = 20_000
_LINE_END = re.compile(rb"[\r\n]")


def read_delimited(
    text: Text, names: Sequence[str], options: ReadOptions, output: Output | None
) -> Iterator[Batch]:
    """The records under the header, a chunk at a time."""
    header = find_header(text, names, options.delimiter)
    preamble = text.take(header.end)
    if output:
        output.begin_text(text, "csv", (header.dialect.delimiter, header.cells), preamble)
    header = _allow_spare_cells(text, header)
    order = sorted(header.positions)
    columns = {
        name: _Column(name, order.index(position) + 2, text, header, options)
        for name, position in zip(names, header.positions, strict=True)
    }
    pattern = functools.cache(lambda quotes: header.dialect.rows(header, quotes=quotes))
    others = _Others(header, names, options)
    while True:
        rows, end = _match_rows(text, header, pattern, options)
        changes: dict[int, dict[str, Any]] = {}
        if rows:
            values = [column.read(rows) for column in columns.values()]
            where = functools.partial(_where, text, rows)
            yield Batch(values, where, functools.partial(others.read, rows), changes)
        data = text.take(end, blank=not rows)
        if output:
            edits = (
                columns[name].edit(rows[index], value)
                for index, change in changes.items()
                for name, value in change.items()
            )
            output.write_text(text, splice(data, edits))
        if not text.more():
            return


class _Column:
    """Turns the cells of one column into values and back. Most cells repeat, so it remembers."""

    def __init__(
        self, name: str, group: int, text: Text, header: Header, options: ReadOptions
    ) -> None:
        self._group = group
        self._text = text
        self._dialect = header.dialect
        self._values: dict[bytes, str] = {}
        self._tabbed = header.dialect.delimiter == b"\t"
        self._bare: set[str] = set()
        """Values with a quote in them that the file writes as they are."""
        self._chunk = b""
        delimiter = header.dialect.delimiter.decode()
        self._needs_quotes = re.compile(f'[{re.escape(delimiter)}"\r\n]').search
        self._numerals = Numerals(name, delimiter, options, self._file_shows)

    def read(self, rows: list[re.Match[bytes]]) -> list[str]:
        self._chunk = self._text.buffer
        cells = list(map(operator.itemgetter(self._group), rows))
        with contextlib.suppress(KeyError):
            return list(map(self._values.__getitem__, cells))
        if len(self._values) > _REMEMBERED_CELLS:
            self._values.clear()
            self._bare.clear()
        for cell in dict.fromkeys(cells):
            if cell not in self._values:
                try:
                    value = self._numerals.read(unquote(cell), lambda: map(unquote, cells))
                except DataError as error:
                    raise located(error, _where(self._text, rows, cells.index(cell))) from None
                self._values[cell] = value
                if '"' in value and cell.strip() == value.encode() and self._tabbed:
                    self._bare.add(value)
        return list(map(self._values.__getitem__, cells))

    def edit(self, row: re.Match[bytes], value: Any) -> tuple[tuple[int, int], bytes]:
        """The span of the cell, and the new cell with the quotes and padding of the old one."""
        old = row[self._group]
        text = self._numerals.write(str(value))
        core = old.strip()
        was_quoted = len(core) > 1 and core[:1] == b'"' == core[-1:]
        if was_quoted or (self._needs_quotes(text) and text not in self._bare):
            text = '"' + text.replace('"', '""') + '"'
        return row.span(self._group), old.replace(core, text.encode(), 1)

    def _file_shows(self) -> str | None:
        return decimal_shown(self._dialect.all_cells(self._chunk))


class _Others:
    """Reads the cells that are not wanted, of a few rows."""

    def __init__(self, header: Header, names: Sequence[str], options: ReadOptions) -> None:
        self._dialect = header.dialect
        self._positions = unwanted(header.cells, names, header.positions)
        self._width = max(self._positions.values(), default=0) + 1
        delimiter = header.dialect.delimiter.decode()
        self._reader = functools.cache(lambda name: read_loosely(name, delimiter, options))

    def read(
        self, rows: list[re.Match[bytes]], picked: list[int], lists: bool
    ) -> dict[str, list[Any]]:
        table = [self._dialect.cells(rows[index]["row"], self._width) for index in picked]
        columns = {}
        for name, position in self._positions.items():
            cells = list(map(operator.itemgetter(position), table))
            distinct = list(dict.fromkeys(cells))
            values = self._reader(name)(list(map(unquote, distinct)))
            columns[name] = list(map(dict(zip(distinct, values, strict=True)).__getitem__, cells))
        return columns


def _where(text: Text, rows: list[re.Match[bytes]], index: int) -> str:
    return text.where(rows[index].start(1))


def _allow_spare_cells(text: Text, header: Header) -> Header:
    """Some programs end every record, but not the header, with a delimiter."""
    while not text.buffer[: text.whole_lines()].strip() and text.more():
        pass
    start = len(text.buffer) - len(text.buffer.lstrip(b"\r\n"))
    cells, _ = header.dialect.split(text.buffer, start, text.whole_lines()) or ([], 0)
    spare = cells[len(header.cells) :]
    return (
        header if b"".join(spare).strip() else dataclasses.replace(header, spare_cells=len(spare))
    )


def _tabbed_rows(
    text: Text, quoted: re.Pattern[bytes], bare: re.Pattern[bytes], options: ReadOptions
) -> Iterator[re.Match[bytes]]:
    """Most programs write TSV without quoting, so a quote that starts a cell may be its text.

    It is where it would spoil a row, or join lines that are each a whole row.
    """
    data, start, limit = text.buffer, 0, text.whole_lines()
    first = None

    def whole_row(at: int) -> re.Match[bytes] | None:
        row = bare.match(data, at, limit)
        return row if row and row.start("row") >= 0 else None

    while start < limit and (row := quoted.match(data, start, limit)):
        matched = row.start("row") >= 0
        if (not matched or _LINE_END.search(row["row"])) and (line := whole_row(start)):
            after = whole_row(line.end())
            if matched:
                while after and after.end() < row.end():
                    after = whole_row(after.end())
            if after or (not matched and text.ended and not data[line.end() :].strip()):
                row = line
                first = first or line
        yield row
        start = row.end()
    if first:
        options.note(
            f"{text.where(first.start('row'))}: a quote opens a cell and does not close it there, "
            "and was read as text",
            topic="quotes",
        )


def _match_rows(
    text: Text, header: Header, patterns: Callable[[bool], re.Pattern[bytes]], options: ReadOptions
) -> tuple[list[re.Match[bytes]], int]:
    """The complete rows in the buffer, and where they end."""
    limit = text.whole_lines()
    pattern = patterns(quotes := b'"' in text.buffer)
    if tabbed := quotes and header.dialect.delimiter == b"\t":
        rows = list(_tabbed_rows(text, pattern, patterns(False), options))
    else:
        rows = list(pattern.finditer(text.buffer, 0, limit))
    end = limit
    while rows and rows[-1].start(pattern.groups) >= 0:
        end = rows.pop().start(pattern.groups)
    if limit > _limits.RECORD_BYTES:
        for row in rows:
            if row.end() - row.start() > _limits.RECORD_BYTES:
                raise text.too_long(row.start(1))
    if end == limit:
        return rows, end
    line = patterns(False).match(text.buffer, end, limit) if tabbed and not text.ended else None
    if line and line["row"] and not text.buffer[line.end() : limit].strip():
        return rows, end  # The next line tells whether its quote is text.
    if row_split := header.dialect.split(text.buffer, end, limit):
        found, wanted = len(row_split[0]), len(header.cells)
        advice = "quote the cell that holds a delimiter" if found > wanted else "fill or remove it"
        raise DataError(
            f"{text.where(end)}: the row has {found} cell{'s' * (found != 1)}, but the header "
            f"has {wanted}; {advice}"
        )
    if text.ended or not header.dialect.is_open(text.buffer, end, limit):
        raise DataError(
            f"{text.where(end)}: a quote opens a cell and does not close it; "
            'close it, and write a quote inside a quoted cell as ""'
        )
    return rows, end
