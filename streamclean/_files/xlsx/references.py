"""The cells that a formula reads. In doubt, it reads them all."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils import column_index_from_string

from streamclean._files.xlsx.parts import Parts, Table

MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
"""Excel's own limits."""

_ON_SHEET = re.compile(r"(?:'((?:[^']|'')+)'!|([^!'\[\]]+)!)?(.*)", re.DOTALL)
_IN_OTHER_BOOK = re.compile(r"'?\[[1-9]\d*\]")
_CORNER = re.compile(r"(?:(\$?)([a-z]{1,3}))?(?:(\$?)(\d{1,7}))?")
_IN_BRACKETS = re.compile(r"\[((?:[^\[\]']|'.)*)\]")
_COMPUTED_PLACE = re.compile(r"(?:.*\W)?(?:indirect|offset|operations)\(|.*:.*")
_DEEPEST_NAME = 8
_STRETCHING = ("sumif(", "averageif(")
"""These read as many cells from their third argument's corner on as their first has."""


class Area(NamedTuple):
    """Left, top, right and bottom, and for each whether it moves when the formula is copied."""

    sheet: str
    bounds: tuple[int, ...]
    moves: tuple[bool, ...] = (False,) * 4

    def copied(self, across: int, down: int) -> Area:
        steps = zip(self.bounds, self.moves, (across, down) * 2, strict=True)
        return Area(self.sheet, tuple(bound + moves * step for bound, moves, step in steps))


class _UnknownError(Exception):
    """A formula's cells cannot be told without computing it."""


def area(sheet: str, text: str) -> Area | None:
    """The area that ``text`` names, if it is such as ``B2``, ``$A$1:C3``, ``A:A`` or ``2:3``."""
    first, colon, last = text.lower().partition(":")
    bounds: list[int] = []
    moves: list[bool] = []
    for corner, ends in ((first, (1, 1)), (last or first, (MOST_COLUMNS, MOST_ROWS))):
        match = _CORNER.fullmatch(corner)
        if not match or not (all if not colon else any)((match[2], match[4])):
            return None
        column = column_index_from_string(match[2]) if match[2] else ends[0]
        if column > MOST_COLUMNS:
            return None
        bounds += column, int(match[4] or ends[1])
        moves += match[1] == "", match[3] == ""
    return Area(sheet, tuple(bounds), tuple(moves))


class References:
    """Knows a workbook's sheets, defined names and tables."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._titles = list(parts.sheets)
        self._positions = {title.lower(): at for at, title in enumerate(self._titles)}

    def read_by(self, formula: str, sheet: str = "", row: int = 0) -> list[Area] | None:
        """The areas of a formula that stands in this sheet and row, or ``None`` for all."""
        try:
            return list(dict.fromkeys(self._areas(formula, sheet, row, 0)))
        except (_UnknownError, TokenizerError, IndexError):
            return None

    def _areas(self, formula: str, sheet: str, row: int, depth: int) -> Iterator[Area]:
        tokens = [t for t in Tokenizer(f"={formula}").items if t.type != Token.WSPACE]
        for at, token in enumerate(tokens):
            text = token.value.lower()
            if token.type == Token.FUNC and token.subtype == Token.OPEN:
                if _COMPUTED_PLACE.fullmatch(text) or text[:-1] in self._parts.names:
                    raise _UnknownError
                if text in _STRETCHING:
                    self._require_one_size(_arguments(tokens[at + 1 :])[::2], sheet, row, depth)
            elif token.subtype == Token.RANGE and not _IN_OTHER_BOOK.match(text):
                yield from self._operand(text, sheet, row, depth)

    def _require_one_size(self, ranges: list[str], sheet: str, row: int, depth: int) -> None:
        """Also in a copy of the formula, where the ends of an area may move apart."""
        sizes = {
            tuple(end[2 + way] - end[way] for end in (found.bounds, found.moves) for way in (0, 1))
            for text in ranges
            for found in self._areas(text, sheet, row, depth)
        }
        if len(ranges) > 1 and len(sizes) > 1:
            raise _UnknownError

    def _operand(self, text: str, sheet: str, row: int, depth: int) -> Iterator[Area]:
        [(quoted, bare, rest), *_] = _ON_SHEET.findall(text)
        name = rest.partition("[")[0]
        if name in self._parts.tables:
            yield _in_table(self._parts.tables[name], rest, row)
        elif name in self._parts.names and depth < _DEEPEST_NAME:
            for meaning in self._parts.names[name]:
                for found in self._areas(meaning, sheet, row, depth + 1):
                    if any(found.moves):  # Such a name means other cells wherever it is used.
                        raise _UnknownError
                    yield found
        elif found_here := area(sheet, rest):
            titles = self._span(quoted.replace("''", "'") or bare or sheet.lower())
            yield from (found_here._replace(sheet=title) for title in titles)
        elif not name.startswith("_xlpm."):  # A variable of LET or LAMBDA.
            raise _UnknownError

    def _span(self, sheets: str) -> list[str]:
        if not self._positions.keys() >= set(ends := sheets.split(":")):
            raise _UnknownError
        positions = [self._positions[title] for title in ends]
        return self._titles[min(positions) : max(positions) + 1]


def _arguments(tokens: list[Token]) -> list[str]:
    """The arguments of a function, from the tokens after its opening."""
    arguments, depth = [""], 0
    for token in tokens:
        depth += (token.subtype == Token.OPEN) - (token.subtype == Token.CLOSE)
        if depth < 0:
            break
        if token.type == Token.SEP and not depth:
            arguments.append("")
        else:
            arguments[-1] += token.value
    return arguments


def _in_table(table: Table, text: str, row: int) -> Area:
    whole = area(table.sheet, table.area)
    if whole is None:
        raise _UnknownError
    left, top, right, bottom = whole.bounds
    items = [re.sub("'(.)", r"\1", item) for item in _IN_BRACKETS.findall(text)]
    names = [item for item in items if item and not item.startswith("#")]
    if names and set(names) <= set(table.columns):
        picked = [left + table.columns.index(name) for name in names]
        left, right = min(picked), max(picked)
    if "#this row" in items and row:
        return Area(table.sheet, (left, row, right, row), (False, True) * 2)
    return Area(table.sheet, (left, top, right, bottom))
