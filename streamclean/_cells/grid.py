"""The grid of all the constraint's columns, and counts placed on it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from streamclean._cells.axis import Axis
from streamclean._errors import quote
from streamclean._spec import Spec


@dataclasses.dataclass(frozen=True)
class Grid:
    """One axis for each of ``spec.names``."""

    axes: tuple[Axis, ...]

    def __getitem__(self, name: str) -> Axis:
        return self.axes[self.positions([name])[0]]

    def positions(self, names: Iterable[str]) -> list[int]:
        own = [axis.name for axis in self.axes]
        return [own.index(name) for name in names]

    def describe(self, columns: Iterable[int], codes: Iterable[int]) -> str:
        """Name a stratum or a group, as in ``sex = "Male", age = "under 25"``."""
        parts = [
            f"{quote(self.axes[column].name)[1:-1]} = {quote(self.axes[column].label(int(code)))}"
            for column, code in zip(columns, codes, strict=True)
        ]
        return ", ".join(parts) or "all records"


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """A histogram on a grid: ``codes`` is (columns, cells) and ``counts`` is (cells,)."""

    spec: Spec
    grid: Grid
    codes: np.ndarray
    counts: np.ndarray
    notes: tuple[str, ...] = ()

    def summed(self) -> Cells:
        """With the counts of equal cells added up."""
        example, cell = distinct(self.codes, len(self.counts))
        counts = np.bincount(cell, self.counts).astype(np.int64)
        return dataclasses.replace(self, codes=self.codes[:, example], counts=counts)

    def select(self, which: np.ndarray) -> Cells:
        return dataclasses.replace(self, codes=self.codes[:, which], counts=self.counts[which])


def distinct(
    codes: np.ndarray | Sequence[np.ndarray], length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct columns of a (k, length) array of codes, in lexicographic order.

    Returns one example's index for each distinct column, and each column's number.

    >>> distinct(np.array([[1, 0, 1], [2, 5, 2]]), 3)
    (array([1, 2]), array([1, 0, 1]))
    """
    key = np.zeros(length, np.int64)
    span = 1
    for row in codes:
        size = int(row.max(initial=0)) + 1
        if span * size >= 2**62:
            span, key = _renumber(key, span)
            if span == length:  # All differ already, as continuous numbers soon do.
                break
        key *= size
        key += row
        span *= size
    count, number = _renumber(key, span)
    example = np.empty(count, np.int64)
    example[number] = np.arange(length)
    return example, number


def _renumber(key: np.ndarray, span: int) -> tuple[int, np.ndarray]:
    if span > 16 * len(key) + 1024:
        found, number = np.unique(key, return_inverse=True)
        return len(found), number
    present = np.zeros(span, bool)
    present[key] = True
    found = np.flatnonzero(present)
    numbers = np.empty(span, np.int64)
    numbers[found] = np.arange(len(found))
    return len(found), numbers[key]
