"""Raw rows that wait to be counted or measured, in the form in which they came."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamclean._histogram import Histogram, count_factors, count_rows
from streamclean._spec import Spec
from streamclean._values.frames import Factors, concatenated, only_used

Row = tuple[Any, ...]
Run = Sequence[Factors]
"""Some rows by column."""


class Waiting(list[Row]):
    """Append single rows, and ``add_run`` others. Read them only through ``rows`` and ``counts``.

    A run's rows are blanks in the list, since a tuple for each takes longer than counting them.

    >>> import numpy as np
    >>> waiting = Waiting([("a", 1)])
    >>> waiting.add_run([(["b", "c"], np.array([1, 0])), ([2], np.array([0, 0]))])
    >>> len(waiting), waiting.rows()
    (3, [('a', 1), ('c', 2), ('b', 2)])
    """

    def __init__(self, rows: Sequence[Row] = ()) -> None:
        super().__init__(rows)
        self._runs: dict[int, Run] = {}

    def add_run(self, run: Run) -> None:
        self._runs[len(self)] = run
        self.extend([()] * length_of(run))

    def clear(self) -> None:
        super().clear()
        self._runs.clear()

    def rows(self) -> list[Row]:
        rows = self[:]
        for start, run in self._runs.items():
            columns = (map(values.__getitem__, codes.tolist()) for values, codes in run)
            rows[start : start + length_of(run)] = zip(*columns, strict=True)
        return rows

    def counts(self, spec: Spec) -> Histogram:
        runs = self._runs.values()
        if not runs or sum(map(length_of, runs)) < len(self):
            return count_rows(self.rows(), spec)
        return count_factors(list(map(concatenated, zip(*runs, strict=True))), spec)

    def narrow(self, width: int) -> None:
        """Keep only the first columns."""
        self._runs = {start: run[:width] for start, run in self._runs.items()}
        self[:] = [row[:width] for row in self]


def length_of(run: Run) -> int:
    return len(run[0][1])


def part_of(run: Run, start: int, stop: int) -> Run:
    if start == 0 and stop >= length_of(run):
        return run
    return [only_used(values, codes[start:stop]) for values, codes in run]
