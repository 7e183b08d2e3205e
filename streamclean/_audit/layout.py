"""Paragraphs and tables for a terminal."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Sequence

_WIDTH = 96

Row = Sequence[str]


def table(title: str, rows: Sequence[Row]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows if any(row)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = ["", title] if title else [""]
    for row in cells:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        rest = (gap + cell for cell, gap in zip(row[1:], gaps[1:], strict=True))
        lines.append("  " + "   ".join([row[0] + gaps[0], *rest]).rstrip())
    return lines


def wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def printable(text: str) -> str:
    """Spell out control characters, so that a value cannot forge a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
