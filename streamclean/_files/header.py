"""Find the wanted columns among a file's own names."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

from streamclean._errors import DataError, quote, suggest

TITLE_LINES = 100
"""How far down a header is looked for."""


def fold(name: str) -> str:
    """A name without its letter case and outer spaces."""
    return unicodedata.normalize("NFKC", name).replace("\ufeff", "").strip().casefold()


def likeness(header: Iterable[str], names: Iterable[str]) -> int:
    """How many of ``names`` the header has."""
    present = set(map(fold, header))
    return sum(fold(name) in present for name in names)


def spellings(name: str, header: Sequence[str]) -> list[int]:
    """Where ``name`` stands: as it is written or, failing that, in another letter case."""
    exact = [i for i, cell in enumerate(header) if cell.strip() == name.strip()]
    return exact or [i for i, cell in enumerate(header) if fold(cell) == fold(name)]


def locate(header: Sequence[str], names: Sequence[str], source: str, hint: str = "") -> list[int]:
    """The position of each of ``names`` in ``header``."""
    positions: list[int] = []
    for name in names:
        found = spellings(name, header)
        if not found or found[0] in positions:
            rest = [cell for cell in header if cell not in names]
            raise no_column(source, name, rest or header, hint, listed=header)
        if len(found) > 1:
            raise DataError(
                f"{source} has the column {quote(name)} twice, at positions {found[0] + 1} and "
                f"{found[1] + 1}; rename one of them"
            )
        positions += found
    return positions


def unwanted(
    header: Sequence[str], names: Sequence[str], positions: Sequence[int]
) -> dict[str, int]:
    """The position of each named column that is not wanted. Of two alike, the first counts."""
    found: dict[str, int] = {}
    for position, cell in enumerate(header):
        if cell.strip() and position not in positions and cell not in names:
            found.setdefault(cell, position)
    return found


def no_column(
    source: str, name: str, others: Sequence[str], hint: str = "", *, listed: Sequence[str]
) -> DataError:
    """The error for a column that a file lacks, with the nearest of ``others`` if one is near."""
    shown = ", ".join(quote(cell, 30) for cell in listed[:20]) + ", ..." * (len(listed) > 20)
    advice = suggest(name, others) or f"; its columns are {shown or 'none'}{hint}"
    return DataError(f"{source} has no column {quote(name)}{advice}")
