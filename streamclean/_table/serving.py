"""What a repairer asks of a table: from values and one uniform draw each, to changes.

A repairer owns the draws, the counters and the warnings. A :class:`Lookup` knows one table and
owns none of those. It sees flat records: nested fields have been given their dotted names.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from streamclean._cells import UNKNOWN, Axis, Grid, distinct
from streamclean._errors import UnseenError, quote
from streamclean._table.replacing import Replacement
from streamclean._values.frames import Factors
from streamclean._values.levels import Level

SERVED, UNSEEN, MISSING = range(3)
"""A record's status: the table had all it needs, or lacked something, or nothing may change."""

Outcome = tuple[dict[str, Any], int, Sequence[str], Sequence[str]]
"""The changes, the status, the columns with an unknown value, and those with no value."""

DrawsOf = Callable[[np.ndarray], np.ndarray]
"""From the numbers of some rows of a batch to their draws. A key's hash is costly to make."""


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """An :data:`Outcome` for each record of a batch.

    ``status`` and each mask are (records,). A column with nothing to tell may be left out.
    """

    replaced: dict[str, Replacement]
    status: np.ndarray
    unknown: dict[str, np.ndarray]
    empty: dict[str, np.ndarray]

    def by_record(self) -> list[dict[str, Any]]:
        """Each record's changes."""
        edits = self.by_row()
        return [edits.get(row) or {} for row in range(len(self.status))]

    def by_row(self) -> dict[int, dict[str, Any]]:
        """The changes of the records that have any."""
        found: dict[int, dict[str, Any]] = collections.defaultdict(dict)
        for name, (rows, values, which) in self.replaced.items():
            listed = values.tolist() if isinstance(values, np.ndarray) else values
            picked = listed if which is None else map(listed.__getitem__, which.tolist())
            for row, value in zip(rows.tolist(), picked, strict=True):
                found[row][name] = value
        return dict(found)


class Columns(Protocol):
    """A batch of records, read by column. A column that is absent is all missing."""

    def __len__(self) -> int: ...

    def factors(self, name: str) -> Factors:
        """Raw values, which may repeat, and each record's index into them."""

    def numbers(self, name: str) -> np.ndarray | None:
        """The column as integers or as float64 with NaN for missing, if it is just that."""

    def new_amounts(
        self, name: str, rows: np.ndarray, numbers: np.ndarray, unit: str | None
    ) -> Replacement | None:
        """New numbers for some rows, if the column's type lets them be written all at once."""

    def record(self, index: int) -> dict[str, Any]:
        """One record, with all its fields."""


class Lookup(Protocol):
    """Serves one table to one thread. ``one`` and ``many`` give the same for the same draws.

    Both raise ``DataError`` for a value that is of no use at all, such as a list. Neither raises
    for an unseen record, whatever the spec says, and neither changes its input.
    ``one`` and ``rests`` work only while the lookup is held.
    """

    batch_from: float
    """The fewest dicts for which ``many`` is quicker than ``one`` on each."""

    @property
    def one(self) -> Callable[[dict[str, Any], float], Outcome | None]:
        """From a record and a draw in [0, 1). ``None`` is short for ``({}, SERVED, (), ())``."""

    @property
    def rests(self) -> Callable[[dict[str, Any]], bool]:
        """True only if ``one`` gives ``None`` whatever the draw. False is always allowed."""

    def many(self, columns: Columns, draws: DrawsOf) -> Outcomes:
        """It need not ask for the draws of records that none could move."""

    def refusal(self, record: dict[str, Any]) -> UnseenError:
        """The error for an unseen record under ``unseen = "error"``."""

    def levels(self, name: str) -> Sequence[Level]:
        """The values that the table knows of a column, or typical ones if it takes any number."""

    def missing_share(self, name: str) -> float:
        """The share of the fitted records that had no value for a column."""


def unseen_error(
    grid: Grid, record: Mapping[str, Any], codes: Sequence[int], columns: Sequence[int]
) -> UnseenError:
    """Names the record's first unknown value or, with none, its combination of ``columns``."""
    if UNKNOWN in codes:
        name = grid.axes[codes.index(UNKNOWN)].name
        what = f"the value {quote(record[name])} of column {quote(name)}"
    else:
        what = grid.describe(columns, [codes[column] for column in columns])
    return UnseenError(
        f'the table has no row for {what}; refit, or set unseen to "pass" or "resample"'
    )


def new_values(
    axis: Axis, values: Any, old: np.ndarray, new: np.ndarray, place: np.ndarray
) -> tuple[list[Any], np.ndarray]:
    """The distinct values to write, and which of them each changed row gets."""
    pick = np.zeros(len(new), np.int64)
    if axis.edges is not None:
        sizes = np.array([len(values) for values in axis.values])[new]
        pick = np.minimum((place * sizes).astype(np.int64), sizes - 1)
    # Only the type of an old number matters, but the spelling of old text does too.
    first, index = distinct([old], len(old))
    alike: dict[Any, int] = {}
    forms = [alike.setdefault(axis.form(values[i]) or i, i) for i in old[first].tolist()]
    example, which = distinct([np.array(forms)[index], new, pick], len(new))
    picked = zip(new[example].tolist(), place[example].tolist(), old[example].tolist(), strict=True)
    return [axis.write(code, values[i], at) for code, at, i in picked], which
