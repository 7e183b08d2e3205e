"""Notes on what a file holds that is read as data, though its author may not have meant it so."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from streamclean._errors import quote
from streamclean._files.batch import Batch
from streamclean._files.options import ReadOptions
from streamclean._spec import Spec
from streamclean._values.levels import number

_MISSING_MARKS = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "\\N", "?"}
_TOTAL = re.compile(
    r"(?:grand |sub-?)?(?:tota+l[es]?|sum(?:me|a)?|gesamt\w*|итого|всего|[合総小总][計计])\W*",
    re.IGNORECASE,
)
_MOST_SUSPECTS = 100


class Totals:
    """Looks through one file for a row of totals or units. Such a row belongs to no group."""

    def __init__(self, names: Sequence[str], spec: Spec, options: ReadOptions, done: str) -> None:
        self._x, self._y = ([names.index(name) for name in side] for side in (spec.x, spec.y))
        self._spec, self._options, self._done = spec, options, done
        self._suspects = 0
        self._records = 0
        self._first: str | None = None
        self._last: str | None = None
        self._told = False

    def look(self, batch: Batch) -> None:
        self._last = None
        self._records += len(batch)
        if self._told:
            return
        groups = [batch.columns[i] for i in self._y]
        marks = [set(filter(_is_no_group, _texts(column))) for column in groups]
        if not all(marks):
            return
        rows = [
            i for i, row in enumerate(zip(*groups, strict=True)) if all(map(_among, row, marks))
        ]
        room = max(_MOST_SUSPECTS - self._suspects, 0)
        self._suspects += len(rows)
        # Totals stand last, however many records before them lack a group.
        last = [len(batch) - 1] if rows[-1:] == [len(batch) - 1] else []
        if rows := sorted({*rows[:room], *last}):
            self._judge(batch, rows)

    def finish(self) -> None:
        """A row at either end is suspect enough if it alone has no group."""
        if (found := self._first or self._last) and self._suspects == 1 < self._records:
            self._tell(found)

    def _judge(self, batch: Batch, rows: list[int]) -> None:
        others = batch.others(rows, False).values()
        for at, row in enumerate(rows):
            cells = [column[row] for column in batch.columns] + [column[at] for column in others]
            if all(cells[i] in ("", None) for i in (*self._x, *self._y)):
                names = " and no ".join(self._spec.x + self._spec.y)
                return self._tell(f"{batch.where(row)} has no {names}")
            if word := next((c for c in cells if isinstance(c, str) and _TOTAL.fullmatch(c)), None):
                return self._tell(f"{batch.where(row)} says {quote(word)}")
            if row == 0 and self._records == len(batch):
                self._first = f"{batch.where(row)} is the first row and has no {self._spec.y[0]}"
            if row == len(batch) - 1 and any(_is_number(cells[i]) for i in self._x):
                self._last = f"{batch.where(row)} is the last row and has no {self._spec.y[0]}"

    def _tell(self, found: str) -> None:
        self._told = True
        self._options.note(
            f"{found}, and was {self._done} as a record; remove it if it holds totals or units",
            topic="totals",
        )


def note_missing_marks(name: str, labels: Iterable[Any], options: ReadOptions) -> None:
    """A mark such as ``NA`` is missing among numbers, but among words it is one more of them."""
    texts = {label for label in labels if isinstance(label, str)}
    if (marks := texts & _MISSING_MARKS) and any(map(_is_word, texts - marks)):
        mark = min(marks)
        options.note(
            f"{quote(mark)} in column {quote(name)} counts as a label, so a repair may write it in "
            "place of a real value; if it means a missing one, fit and repair with "
            f"--missing '{mark}'",
            topic=f"marks in {name}",
        )


def _texts(column: Sequence[Any]) -> set[Any]:
    try:
        return set(column)
    except TypeError:  # A list among the values, which is refused elsewhere.
        return set()


def _is_no_group(value: Any) -> bool:
    return value is None or (
        isinstance(value, str) and (not value or bool(_TOTAL.fullmatch(value)))
    )


def _among(value: Any, marks: set[Any]) -> bool:
    return value in marks


def _is_word(text: str) -> bool:
    amount = number(text)
    return bool(text) and amount is not None and amount != amount


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return number(value) is not None and bool(value) and not _is_word(value)
    return type(value) in (int, float)
