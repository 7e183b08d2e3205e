"""One data set as an audit holds it: counts on a grid, and samples of records for the models."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from streamclean._cells import Cells
from streamclean._histogram import Histogram, conform
from streamclean._measures.dependence import sides
from streamclean._measures.records import SAMPLE, Records, repeated
from streamclean._measures.variables import combined, on_axis
from streamclean._spec import Spec


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """``cells`` is ``histogram`` in its bins, of which ``spec`` states those that it has edges for.

    ``whole`` is a sample of all columns, unless only counts are known.
    """

    spec: Spec
    histogram: Histogram
    cells: Cells
    whole: Records | None

    @functools.cached_property
    def counted_in_bins(self) -> set[str]:
        """The columns whose numbers the histogram no longer has."""
        return {margin.name for margin in self.histogram._margins if margin.edges is not None}

    @functools.cached_property
    def fine(self) -> set[str]:
        """The columns that are to be tested as exact numbers, since their bins were a guess."""
        guessed = {
            axis.name
            for axis in self.cells.grid.axes
            if axis.edges is not None and self.spec.column(axis.name).edges is None
        }
        return guessed if self.whole else guessed - self.counted_in_bins

    @functools.cached_property
    def records(self) -> Records:
        """Records in the constraint's columns, with exact numbers in those that are ``fine``."""
        if self.whole and self.fine & self.counted_in_bins:
            return self.whole
        counts, columns = conform(self.histogram, self.spec), {}
        for margin, codes in zip(counts._margins, counts._codes, strict=True):
            axis = self.cells.grid[margin.name]
            typical = [*axis.levels, None]
            columns[margin.name] = margin.keys if margin.edges is None else typical, codes
        return repeated(columns, counts._counts, counts.records, SAMPLE)

    def column(self, name: str, records: Records | None = None, exact: bool = False) -> np.ndarray:
        """A column as the constraint sees it, or with ``exact`` numbers."""
        values, codes = (records or self.records).columns[name]
        return on_axis(values, self.cells.grid[name], not exact and name not in self.fine)[codes]

    def codes(self, name: str, records: Records | None = None) -> np.ndarray:
        """A column's codes on its axis."""
        (values, codes), axis = (records or self.records).columns[name], self.cells.grid[name]
        return np.nan_to_num(on_axis(values, axis, True), nan=axis.missing).astype(int)[codes]

    def groups(self, records: Records | None = None) -> np.ndarray:
        columns = [self.codes(name, records) for name in sides(self.spec)[1]]
        return combined(columns, len(columns[0]))

    def given(self) -> list[np.ndarray]:
        """The given columns, and the gaps of those that may change, which no repair fills."""
        gaps = [self.codes(name) == self.cells.grid[name].missing for name in self.spec.repair]
        return [*map(self.column, self.spec.given), *(gap * 1 for gap in gaps if gap.any())]
