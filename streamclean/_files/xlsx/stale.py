"""Which stored results of formulas a repair makes wrong.

Only those are dropped: a program that does not compute, such as pandas, still reads the rest.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

from streamclean._files.xlsx.cells import Cell
from streamclean._files.xlsx.references import MOST_ROWS, Area, References, area

_MOST_ROUNDS = 20


class Marks:
    """A set of cells that tells quickly whether an area has one."""

    def __init__(self) -> None:
        self._sheets: dict[str, dict[int, bytearray]] = {}

    def __bool__(self) -> bool:
        return bool(self._sheets)

    def add(self, place: Area) -> None:
        left, top, right, bottom = _ordered(place)
        for column in range(left, right + 1):
            rows = self._sheets.setdefault(place.sheet, {}).setdefault(column, bytearray())
            rows += bytes(max(bottom + 1 - len(rows), 0))
            rows[top : bottom + 1] = b"\1" * (bottom + 1 - top)

    def on(self, sheet: str) -> bool:
        return sheet in self._sheets

    def in_row(self, sheet: str, row: int) -> set[int]:
        columns = self._sheets.get(sheet, {}).items()
        return {column for column, rows in columns if row < len(rows) and rows[row]}

    def meet(self, places: Sequence[Area] | None) -> bool:
        """``None`` stands for every cell."""
        return bool(self) if places is None else any(map(self._meets, places))

    def _meets(self, place: Area) -> bool:
        left, top, right, bottom = _ordered(place)
        columns = self._sheets.get(place.sheet, {})
        within = [left] if left == right else [c for c in columns if left <= c <= right]
        return any(c in columns and columns[c].find(1, top, bottom + 1) >= 0 for c in within)


@dataclasses.dataclass(frozen=True, slots=True)
class Formula:
    """It fills more than one cell if it is an array. ``reads`` is ``None`` for all cells."""

    fills: Area
    reads: Sequence[Area] | None


def formulas(
    found: Iterable[tuple[int, Cell]], sheet: str, references: References
) -> Iterator[Formula]:
    """The formulas of a sheet, from the cells that have one."""
    shared: dict[str | None, tuple[int, int, list[Area] | None]] = {}
    for row, cell in found:
        text, attributes = cell.formula() or ("", {})
        kind, fills = attributes.get("t"), one_cell(sheet, cell.column, row)
        reads = references.read_by(text, sheet, row) if text else None
        if kind == "shared" and text:
            shared[attributes.get("si")] = cell.column, row, reads
        elif kind == "shared":
            first_column, first_row, first = shared.get(attributes.get("si"), (0, 0, None))
            reads = first and [a.copied(cell.column - first_column, row - first_row) for a in first]
        elif kind in ("array", "dataTable"):
            fills = area(sheet, attributes.get("ref", "")) or fills
        yield Formula(fills, reads)


def spread(changed: Marks, pending: list[Formula]) -> Marks:
    """The cells whose results rest on ``changed``, to which they are also added."""
    stale = Marks()
    for round_ in range(_MOST_ROUNDS + 1):
        fresh = []
        for formula in pending:
            if round_ == _MOST_ROUNDS or changed.meet(formula.reads):
                changed.add(formula.fills)
                stale.add(formula.fills)
            else:
                fresh.append(formula)
        if len(fresh) == len(pending):
            break
        pending = fresh[::-1]  # Chains of formulas run up a sheet as well as down.
    return stale


def one_cell(sheet: str, column: int, row: int) -> Area:
    return Area(sheet, (column, row, column, row))


def _ordered(place: Area) -> tuple[int, int, int, int]:
    left, top, right, bottom = place.bounds
    top, bottom = sorted(min(max(row, 0), MOST_ROWS) for row in (top, bottom))
    return min(left, right), top, max(left, right), bottom
