"""Where each column's levels lie, so that distances between records mean something."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from streamclean._cells import UNKNOWN, Axis, Cells, Grid, Space
from streamclean._errors import SpecError, quote, suggest
from streamclean._spec import Spec
from streamclean._values.amounts import amount
from streamclean._values.levels import Level

Feature = tuple[str] | tuple[str, Level]
"""An ordered column, or one level of a nominal column."""


@dataclasses.dataclass(frozen=True, eq=False)
class Geometry:
    """For each ordered column, its levels' positions and their mean and deviation in the data."""

    spec: Spec
    grid: Grid
    positions: dict[int, np.ndarray]
    means: dict[int, float]
    deviations: dict[int, float]

    def standard(self, column: int) -> np.ndarray:
        return (self.positions[column] - self.means[column]) / self.deviations[column]

    def distances(self, column: int) -> np.ndarray:
        """The (levels, levels) distance within one column, before its weight."""
        axis = self.grid.axes[column]
        if column in self.positions and self.spec.cost != "hamming":
            standard = self.standard(column)
            distances = np.abs(standard[:, None] - standard)
        else:
            distances = 1 - np.eye(len(axis.levels))
        for old, new, cost in self.spec.column(axis.name).costs:
            start, end = axis.code(old), axis.code(new)
            if start != end and not {start, end} & {UNKNOWN, axis.missing}:
                distances[start, end] = cost
        return distances

    def features(self, column: int) -> list[Feature]:
        axis = self.grid.axes[column]
        if column in self.positions:
            return [(axis.name,)]
        return [(axis.name, level) for level in axis.levels]

    def points(self, space: Space) -> np.ndarray:
        """(size, features): ordered columns standardised, nominal ones one-hot, missing as 0."""
        parts = [np.zeros((len(space), 0))]
        for column, codes in zip(space.columns, space.codes, strict=True):
            axis = self.grid.axes[column]
            if column in self.positions:
                part = np.append(self.standard(column), 0)[codes, None]
            else:
                part = (codes[:, None] == np.arange(len(axis.levels))).astype(float)
            parts.append(part * np.sqrt(self.spec.column(axis.name).weight))
        return np.concatenate(parts, axis=1)


def measure(cells: Cells) -> Geometry:
    positions, means, deviations = {}, {}, {}
    for column, axis in enumerate(cells.grid.axes):
        _check_costs(cells.spec, axis)
        if axis.kind != "nominal" and axis.levels:
            place = positions[column] = _positions(axis)
            weights = np.bincount(cells.codes[column], cells.counts, axis.size)[:-1] + 1e-300
            means[column] = float(np.average(place, weights=weights))
            unit = float(np.ptp(place)) or 1.0  # Keeps the squares of huge numbers finite.
            variance = np.average(((place - means[column]) / unit) ** 2, weights=weights)
            deviations[column] = unit * float(np.sqrt(variance)) if variance > 1e-100 else unit
    return Geometry(cells.spec, cells.grid, positions, means, deviations)


def _positions(axis: Axis) -> np.ndarray:
    """A bin lies at its mean, a number at itself, and any other level at its rank."""
    if axis.edges is not None:
        typical = [amount(level, axis.unit) or 0 for level in axis.levels]
        bins = [values or (at,) for values, at in zip(axis.values, typical, strict=True)]
        return np.array([sum(map(float, values)) / len(values) for values in bins])
    numbers = [v for v in map(axis.value, range(axis.missing)) if isinstance(v, int | float)]
    if len(numbers) == len(axis.levels) and all(a < b for a, b in itertools.pairwise(numbers)):
        return np.array(numbers, float)
    return np.arange(len(axis.levels), dtype=float)


def _check_costs(spec: Spec, axis: Axis) -> None:
    """Refuse a price list that is about no value in the data: it would forbid nothing."""
    named = [value for old, new, _ in spec.column(axis.name).costs for value in (old, new)]
    if named and axis.levels and all(axis.code(value) == UNKNOWN for value in named):
        raise SpecError(
            f"columns.{axis.name}.costs names {quote(named[0])} and no value that is in the data"
            + suggest(named[0], axis.levels)
        )
