"""The grammar of delimited text, and finding a file's header and delimiter.

The standard ``csv`` module gives values but not where they stand, and a repair must replace one
cell and keep every other byte. So rows are matched by regular expressions.
"""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streamclean._errors import DataError
from streamclean._files.header import TITLE_LINES, likeness, locate
from streamclean._files.text import Text

_DELIMITERS = (b",", b";", b"\t", b"|")
_LINE_END = rb"(?:\r\n?|\n|\Z)"
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++")
_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"(.*)', re.DOTALL)


class Dialect:
    """Cells between one delimiter. Spaces around a quoted cell are allowed."""

    def __init__(self, delimiter: bytes) -> None:
        self.delimiter = delimiter
        self._mark = mark = re.escape(delimiter)
        pad = b"[%s]*+" % b" \t".replace(delimiter, b"")
        self._bare = bare = rb"[^%s\r\n]*+" % mark
        quoted = rb'"[^"]*+(?>(?:""[^"]*+)*)"%s(?![^%s\r\n])' % (pad, mark)
        # Text may follow a closing quote on one line only: across lines it means a stray quote.
        loose = rb'"[^"\r\n]*+(?>(?:""[^"\r\n]*+)*)"' + bare
        self._cell = rb'%s(?>(?!")%s|%s|%s)' % (pad, bare, quoted, loose)
        self._next_cell = re.compile(b"(%s)(?:(%s)|%s)" % (self._cell, mark, _LINE_END))

    def split(self, data: bytes, start: int, end: int) -> tuple[list[bytes], int] | None:
        """The cells of the row at ``start`` and where it ends, or ``None`` for a stray quote."""
        cells = []
        while match := self._next_cell.match(data, start, end):
            cells.append(match[1])
            start = match.end()
            if not match[2]:
                return cells, start
        return None

    def cells(self, row: bytes, least: int) -> list[bytes]:
        """The cells of a row that was matched with at least so many, by its quotes or without."""
        found = self.split(row, 0, len(row)) if b'"' in row else None
        return found[0] if found and len(found[0]) >= least else row.split(self.delimiter)

    def all_cells(self, data: bytes) -> Iterator[str]:
        """Every value in ``data``, in no row or column."""
        return (unquote(match[1]) for match in self._next_cell.finditer(data))

    def is_open(self, data: bytes, start: int, end: int) -> bool:
        """Whether the row at ``start`` stops inside a quoted cell, which may yet be closed."""
        pattern = rb'(?>(?:%s%s)*)[ \t]*+"[^"]*+(?>(?:""[^"]*+)*)' % (self._cell, self._mark)
        return re.compile(pattern).fullmatch(data, start, end) is not None

    def rows(self, header: Header, *, quotes: bool) -> re.Pattern[bytes]:
        """Match a row, with groups for it and each wanted cell, or else the rest in a last group.

        Empty rows are passed over, and so is the header where joined files repeat it.
        """
        cell = self._cell if quotes else self._bare
        named = max(i for i, name in enumerate(header.cells) if name) + 1
        runs = []
        for wanted, run in itertools.groupby(range(named), set(header.positions).__contains__):
            length = len(list(run))
            if wanted or length < 20:
                runs += [b"(%s)" % cell if wanted else cell] * length
            else:  # A counted repeat matches more slowly, but thousands of copies compile slowly.
                runs.append(b"(?>%s(?:%s%s){%d})" % (cell, self._mark, cell, length - 1))
        row = self._mark.join(runs)
        row += b"(?:%s%s){0,%d}" % (self._mark, cell, len(header.cells) - named)
        row += b"(?:%s *+){0,%d}" % (self._mark, header.spare_cells)
        empty = rb'(?>(?:[ \t\x1a%s]++|"")*)' % self._mark
        repeated = b"(?:%s)?%s" % (codecs.BOM_UTF8, re.escape(header.line))
        skipped = b"(?>(?:(?:%s|%s)%s)*)" % (empty, repeated, _LINE_END)
        return re.compile(b"%s(?:(?P<row>%s)%s|(.*))" % (skipped, row, _LINE_END), re.DOTALL)


@dataclass(frozen=True)
class Header:
    """The row of names. ``end`` is where the records start in the text's buffer."""

    dialect: Dialect
    line: bytes
    cells: list[str]
    positions: list[int]
    end: int
    spare_cells: int = 0
    """Empty cells that a row may have beyond the header's, as the first row does."""


def unquote(cell: bytes) -> str:
    """The value of a cell, without quotes and outer spaces."""
    text = cell.decode().strip()
    if text[:1] == '"' and (match := _QUOTED.match(text)):
        return (match[1].replace('""', '"') + match[2]).strip()
    return text


def find_header(text: Text, names: Sequence[str], delimiter: str | None) -> Header:
    """The first line that, split at some delimiter, has all of ``names``."""
    dialects = [Dialect(mark) for mark in ([delimiter.encode()] if delimiter else _DELIMITERS)]
    while True:
        best: tuple[tuple[int, int], list[str]] | None = None
        limit = text.whole_lines()
        lines = [line.start() for line in itertools.islice(_lines(text, limit), TITLE_LINES)]
        for start in lines:
            for dialect in dialects:
                cells, end = dialect.split(text.buffer, start, limit) or ([], 0)
                header = [unquote(cell) for cell in cells]
                score = likeness(header, names), len(header)
                if score[0] == len(names):
                    line = text.buffer[start:end].rstrip(b"\r\n")
                    return Header(dialect, line, header, locate(header, names, text.name), end)
                if best is None or score > best[0]:
                    best = score, header
        if len(lines) == TITLE_LINES or not text.more():
            break
    if best is None:
        raise DataError(f"{text.name} is empty; it needs a header and records")
    if len(best[1]) < 2:
        raise DataError(
            f"{text.name} has no header with the columns {', '.join(names)}, and nothing that "
            "separates columns was found; give --delimiter or --format"
        )
    hint = "" if best[0][0] else "; a header with the names must stand above the records"
    locate(best[1], names, text.name, hint)
    raise AssertionError("a header that lacks a name is refused above")


def _lines(text: Text, limit: int) -> Iterator[re.Match[bytes]]:
    return (line for line in _LINE.finditer(text.buffer, 0, limit) if not line[0].isspace())
