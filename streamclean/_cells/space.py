"""A numbered list of value combinations: the strata, the groups or the states of a plan."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from streamclean import _limits
from streamclean._cells.grid import distinct

Codes = np.ndarray | Sequence[np.ndarray]

ANY = -2
"""In a coarser stratum, the code of a column that is ignored."""


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """``codes`` is (columns, size), and ``columns`` are positions in the grid."""

    columns: tuple[int, ...]
    codes: np.ndarray

    @classmethod
    def seen(cls, columns: Sequence[int], codes: np.ndarray) -> Space:
        """The combinations of ``columns`` that occur in ``codes``, in lexicographic order."""
        own = codes[list(columns)]
        return cls(tuple(columns), own[:, distinct(own, own.shape[1])[0]])

    @classmethod
    def product(cls, factors: Sequence[Space]) -> Space:
        """Every pick of one combination from each factor; the last varies fastest."""
        sizes = [len(factor) for factor in factors]
        picks = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
        parts = [factor.codes[:, pick] for factor, pick in zip(factors, picks, strict=True)]
        columns = tuple(column for factor in factors for column in factor.columns)
        return cls(columns, np.concatenate([np.zeros((0, picks.shape[1]), np.int64), *parts]))

    def __len__(self) -> int:
        return int(self.codes.shape[1])

    @functools.cached_property
    def index(self) -> dict[tuple[int, ...], int]:
        """From a combination to its number."""
        return {tuple(codes): i for i, codes in enumerate(self.codes.T.tolist())}

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        keys = _hash(self.codes).reshape(-1)
        order = np.argsort(keys)
        return keys[order], order

    def find(self, codes: Codes) -> np.ndarray:
        """Number cells by their combination, or -1. ``codes`` has an array for each grid column.

        The arrays need only broadcast together, so an open mesh looks up a whole grid.
        """
        own = [codes[column] for column in self.columns]
        if len(own) == 1:
            numbers = np.full(_limits.LEVELS + 4, -1)  # Negative codes index the last places.
            numbers[self.codes[0]] = np.arange(len(self))
            return numbers[own[0]]
        keys, order = self._sorted
        wanted = _hash(own)
        found = order[np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)]
        same = np.ones(found.shape, bool)
        for mine, theirs in zip(self.codes, own, strict=True):
            same &= mine[found] == theirs
        return np.where(same, found, -1)


def _hash(codes: Codes) -> np.ndarray:
    """Exact for six columns of up to 1,024 codes; beyond that, collisions are 1 in 2**64."""
    key = np.zeros(1, np.int64)
    for i, row in enumerate(codes):
        key = (key << 10) + row if i < 6 else (key ^ (key >> 29)) * 0x2545F4914F6CDD1D + row
    return key
