"""A histogram as the chain reads it: codes for every column, and raw numbers where it can."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._cells import Axis, Cells, Grid, Space
from streamclean._chain import Scale
from streamclean._errors import DataError
from streamclean._fit.chain.codes import coded_columns
from streamclean._fit.chain.scales import learn_scale
from streamclean._histogram import Histogram, conform, sample_notes
from streamclean._histogram.inference import infer, kinds, refuse_wide_text
from streamclean._histogram.placing import bin_axis, guess_notes, level_axis
from streamclean._spec import Spec, chain_sides
from streamclean._values.amounts import amounts

_BINS, _BINS_OF_MANY = 64, 40
"""For a number, and for each of more than two: there the context tells more than finer bins."""


@dataclasses.dataclass(frozen=True, eq=False)
class Records:
    """``cells`` need not be distinct. Each column with a scale has its cells' ``numbers``.

    The ``coded`` ones have a bin for each number, and a model takes those for unrelated levels.
    """

    cells: Cells
    groups: Space
    group: np.ndarray
    scales: dict[int, Scale]
    numbers: dict[int, np.ndarray]
    coded: frozenset[int]

    @property
    def given(self) -> list[int]:
        return self.cells.grid.positions(self.cells.spec.given)

    @property
    def moving(self) -> list[int]:
        return self.cells.grid.positions(chain_sides(self.cells.spec)[0])

    def levels(self, column: int) -> int:
        return self.cells.grid.axes[column].missing

    def has_ranks(self, column: int) -> bool:
        return self.cells.grid.axes[column].kind != "nominal"

    def is_ordered(self, column: int) -> bool:
        """Whether neighbouring codes are alike, so that a model may smooth over them."""
        return self.has_ranks(column) and column not in self.coded

    def totals(self, column: int) -> np.ndarray:
        """The records with each code, the missing ones last."""
        return np.bincount(self.cells.codes[column], self.cells.counts, self.levels(column) + 1)

    def shares(self, column: int) -> np.ndarray:
        """Of the records with a value, the share with each code, as smooth as its scale has it."""
        scale = self.scales.get(column)
        totals = self.totals(column)[:-1] if scale is None else scale.totals
        return (totals + 1e-6) / (totals + 1e-6).sum()

    def crossed(self, first: int, second: int) -> np.ndarray:
        """The records with each pair of codes."""
        codes, width = self.cells.codes, self.levels(second) + 1
        size = (self.levels(first) + 1) * width
        pairs = np.bincount(codes[first] * width + codes[second], self.cells.counts, size)
        return pairs.reshape(-1, width)


def read(histogram: Histogram, spec: Spec) -> Records:
    histogram = conform(histogram, spec, strict=True)
    if not len(histogram):
        raise DataError("the data has no records")
    refuse_wide_text(histogram, spec)
    filled, fine = _fill(histogram, spec)
    notes = [*sample_notes(histogram), *guess_notes(histogram, spec, filled)]
    histogram = conform(histogram, filled, strict=True)
    margins, counts = histogram._margins, histogram._counts
    codes = histogram._codes.astype(np.int64)

    axes: dict[int, Axis] = {}
    for i, margin in enumerate(margins):
        if margin.edges is not None:
            axes[i] = bin_axis(margin, margin.edges)
        elif margin.name not in fine:
            totals = np.bincount(codes[i], counts, len(margin.keys))
            axes[i], found = level_axis(margin, totals, filled.column(margin.name))
            codes[i] = np.array([axes[i].code(key) for key in margin.keys], np.int64)[codes[i]]
            notes += found
    moving, fixed = chain_sides(spec)
    groups = Space.seen([spec.names.index(name) for name in fixed], codes)
    group = groups.find(codes)

    balanced = counts / np.sqrt(np.bincount(group, counts))[group]
    bins = _BINS if len(fine & set(moving)) <= 2 else _BINS_OF_MANY
    units = {i: filled.column(m.name).unit for i, m in enumerate(margins) if i not in axes}
    by_key = {i: amounts(margins[i].keys, unit)[0] for i, unit in units.items()}
    numbers = {i: own[codes[i]] for i, own in by_key.items()}
    coded, scales = coded_columns(numbers, codes, group, counts), {}
    for i, own in by_key.items():
        name = margins[i].name
        totals, weights = (np.bincount(codes[i], w, len(own)) for w in (counts, balanced))
        scales[i] = _scale(own, totals, weights, None if i in coded else bins, name in moving)
        axes[i] = scales[i].axis(name, units[i])
        codes[i] = scales[i].bins(own)[codes[i]]
    grid = Grid(tuple(axes[i] for i in range(len(margins))))
    cells = Cells(filled, grid, codes, counts, tuple(notes))
    return Records(cells, groups, group, scales, numbers, coded)


def _fill(histogram: Histogram, spec: Spec) -> tuple[Spec, set[str]]:
    """The spec with its kinds, and the columns of numbers whose bins are left to the chain."""
    found, fine = kinds(histogram, spec), {}
    for margin in histogram._margins:
        name, column = margin.name, found.column(margin.name)
        guessed = column.kind == "ordered" and spec.column(name).kind is None
        shaped = column.edges is not None or column.bins or column.order
        if (
            (guessed or column.kind == "numeric")
            and not shaped
            and name not in chain_sides(spec)[1]
        ):
            numbers, unreadable = amounts(margin.keys, column.unit)
            finite = np.abs(numbers[np.isfinite(numbers)])
            exact = len(finite) and finite.max() < (2**53 if guessed else 1e300)
            if exact and not unreadable.any():
                fine[name] = dataclasses.replace(column, kind="numeric")
    spared = {name: dataclasses.replace(c, kind="nominal", unit=None) for name, c in fine.items()}
    binned = infer(histogram, found.replace(columns=found.columns | spared))
    return binned.replace(columns=binned.columns | fine), set(fine)


def _scale(
    numbers: np.ndarray, totals: np.ndarray, balanced: np.ndarray, bins: int | None, fine: bool
) -> Scale:
    finite = np.isfinite(numbers) & (totals > 0)
    values, index = np.unique(numbers[finite] + 0.0, return_inverse=True)
    counts, weights = (np.bincount(index, each[finite]) for each in (totals, balanced))
    return learn_scale(values, counts, weights, bins, fine)
