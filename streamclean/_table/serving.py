"""What a repairer asks of a table: from values and one uniform draw each, to changes.

A repairer owns the draws, the counters and the warnings. A :class:`Lookup` knows one table and
owns none of those. It sees flat records: nested fields have been given their dotted names.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from streamclean._errors import UnseenError
from streamclean._table.replacing import Replacement
from streamclean._values.frames import Factors
from streamclean._values.levels import Level

SERVED, UNSEEN, MISSING = range(3)
"""A record's status: the table had all it needs, or lacked something, or nothing may change."""

Outcome = tuple[dict[str, Any], int, Sequence[str], Sequence[str]]
"""The changes, the status, the columns with an unknown value, and those with no value."""


@dataclasses.dataclass(frozen=True)
class Outcomes:
    """An :data:`Outcome` for each record of a batch.

    ``status`` and each mask are (records,). A column with nothing to tell may be left out.
    """

    replaced: dict[str, Replacement]
    status: np.ndarray
    unknown: dict[str, np.ndarray]
    empty: dict[str, np.ndarray]


class Columns(Protocol):
    """A batch of records, read by column. A column that is absent is all missing."""

    def __len__(self) -> int: ...

    def factors(self, name: str) -> Factors:
        """Raw values, which may repeat, and each record's index into them."""

    def numbers(self, name: str) -> np.ndarray | None:
        """The column as integers or as float64 with NaN for missing, if it is just that."""

    def record(self, index: int) -> dict[str, Any]:
        """One record, with all its fields."""


class Lookup(Protocol):
    """Serves one table to one thread. ``one`` and ``many`` give the same for the same draws.

    Both raise ``DataError`` for a value that is of no use at all, such as a list. Neither raises
    for an unseen record, whatever the spec says, and neither changes its input.
    """

    batch_from: float
    """The fewest dicts for which ``many`` is quicker than ``one`` on each."""

    @property
    def one(self) -> Callable[[dict[str, Any], float], Outcome | None]:
        """From a record and a draw in [0, 1). ``None`` is short for ``({}, SERVED, (), ())``."""

    @property
    def rests(self) -> Callable[[dict[str, Any]], bool]:
        """True only if ``one`` gives ``None`` whatever the draw. False is always allowed."""

    def many(self, columns: Columns, draws: np.ndarray) -> Outcomes: ...

    def refusal(self, record: dict[str, Any]) -> UnseenError:
        """The error for an unseen record under ``unseen = "error"``."""

    def levels(self, name: str) -> Sequence[Level]:
        """The values that the table knows of a column, or typical ones if it takes any number."""

    def missing_share(self, name: str) -> float:
        """The share of the fitted records that had no value for a column."""
