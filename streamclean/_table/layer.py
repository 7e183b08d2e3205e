"""One plan, as the table stores it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from streamclean._cells import ANY, Space
from streamclean._cells.space import Codes

CERTAIN = 1 - 1e-9
"""A row whose shares add up to more than this always moves."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sparse:
    """Rows of (state, share) entries, laid end to end. A length of -1 means "no such row"."""

    lengths: np.ndarray
    to: np.ndarray
    share: np.ndarray

    @staticmethod
    def of(present: np.ndarray, row: np.ndarray, to: np.ndarray, share: np.ndarray) -> Sparse:
        """Sort loose entries into the rows that are ``present``."""
        order = np.argsort(row * (int(to.max(initial=0)) + 1) + to, kind="stable")
        lengths = np.where(present, np.bincount(row, minlength=len(present)), -1)
        return Sparse(lengths, to[order], share[order])

    @property
    def row(self) -> np.ndarray:
        """The row of each entry."""
        filled = np.flatnonzero(self.lengths > 0)
        return np.repeat(filled, self.lengths[filled])


@dataclasses.dataclass(frozen=True, eq=False)
class Layer:
    """Serves the records in which, of the repairable columns, just those in ``missing`` are.

    ``moves`` has a row for each (stratum, group, state), and what its shares leave stays.
    ``targets`` has a row for each stratum, to resample from, or no rows at all.
    """

    missing: tuple[int, ...]
    strata: Space
    groups: Space
    states: Space
    moves: Sparse
    targets: Sparse

    @functools.cached_property
    def _ignored(self) -> list[tuple[int, ...]]:
        """The columns that each kind of stratum ignores, finest kind first."""
        counts = np.flatnonzero(np.bincount((self.strata.codes == ANY).sum(0)))
        columns = self.strata.columns
        return [columns[len(columns) - count :] for count in counts.tolist()]

    def find(self, codes: Codes, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's finest stratum and, if ``wanted``, its index in ``moves``; else negative."""
        stratum = np.array(-1)
        for ignored in self._ignored:
            coarse = [np.array(ANY) if i in ignored else row for i, row in enumerate(codes)]
            stratum = np.where(stratum < 0, self.strata.find(coarse), stratum)
            if stratum.min() >= 0:
                break
        group, state = self.groups.find(codes), self.states.find(codes)
        size, absent = len(self.groups) * len(self.states), -len(self.moves.lengths) - 1
        inner = np.where(
            (group < 0) | (state < 0) | ~wanted, absent, group * len(self.states) + state
        )
        return stratum, np.where(stratum < 0, absent, stratum * size) + inner

    def find_one(self, codes: Sequence[int]) -> tuple[int, int]:
        """One cell's finest stratum and its row of ``moves``, or -1 for either."""
        own = tuple([codes[column] for column in self.strata.columns])
        for ignored in self._ignored:
            stratum = self.strata.index.get(own[: len(own) - len(ignored)] + (ANY,) * len(ignored))
            if stratum is not None:
                break
        else:
            return -1, -1
        group = self.groups.index.get(tuple([codes[column] for column in self.groups.columns]))
        state = self.states.index.get(tuple([codes[column] for column in self.states.columns]))
        if group is None or state is None:
            return stratum, -1
        row = (stratum * len(self.groups) + group) * len(self.states) + state
        return stratum, row if self.moves.lengths[row] >= 0 else -1
