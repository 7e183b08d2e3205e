"""How far counts are from the constraint, and how far chance alone would put them."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from streamclean._cells import Cells, distinct
from streamclean._errors import quote
from streamclean._spec import Spec

SIGNIFICANCE = 0.01
"""A violation is reported when chance would give as much less often than this."""

_LARGE_MEAN = 30.0
_SPARSE = 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class Contingency:
    """The stratum, x, y and count of each occupied cell, and one ``example`` cell a stratum."""

    stratum: np.ndarray
    x: np.ndarray
    y: np.ndarray
    counts: np.ndarray
    example: np.ndarray


@dataclasses.dataclass(frozen=True)
class Violation:
    """Conditional mutual information (CMI), in nats, beside its mean under independence."""

    cmi: float
    noise_floor: float
    p_value: float

    @property
    def excess(self) -> float:
        return self.cmi - self.noise_floor


def tabulate(cells: Cells) -> Contingency:
    """Number the strata and the two sides.

    No repair fills or empties a value, so which of the repairable columns are missing is part of
    the stratum.
    """
    spec, grid, length = cells.spec, cells.grid, len(cells.counts)
    gaps = [cells.codes[i] == grid.axes[i].missing for i in grid.positions(spec.repair)]
    example, stratum = distinct([*cells.codes[grid.positions(spec.given)], *gaps], length)
    x, y = (distinct(cells.codes[grid.positions(side)], length)[1] for side in (spec.x, spec.y))
    return summed(Contingency(stratum, x, y, cells.counts, example))


def summed(table: Contingency) -> Contingency:
    """Add up the entries that share a cell."""
    first, cell = distinct([table.stratum, table.x, table.y], len(table.counts))
    if len(first) == len(cell):
        return table
    counts = np.bincount(cell, table.counts).astype(table.counts.dtype)
    return Contingency(table.stratum[first], table.x[first], table.y[first], counts, table.example)


def cmi_by_stratum(table: Contingency) -> np.ndarray:
    """Each stratum's part of the CMI, shape (strata,). Counts may be any masses above 0."""
    counts = table.counts.astype(float)
    totals = np.bincount(table.stratum, counts)
    with_x, with_y = (_margin(table, side)[2] for side in (table.x, table.y))
    terms = counts * np.log((counts / with_x) * (totals[table.stratum] / with_y))
    return np.maximum(np.bincount(table.stratum, terms), 0) / totals.sum()


def floor_by_stratum(table: Contingency) -> np.ndarray:
    """Each stratum's part of the mean CMI over all shuffles of y inside the strata."""
    totals = np.bincount(table.stratum, table.counts)
    (x_stratum, x_total), x_times = _alike(*_margin(table, table.x)[:2], totals)
    (y_stratum, y_total), y_times = _alike(*_margin(table, table.y)[:2], totals)
    # Pair every x total with every y total of its stratum.
    widths = np.bincount(y_stratum, minlength=len(totals))
    left, step = _expand(widths[x_stratum])
    stratum = x_stratum[left]
    right = (np.cumsum(widths) - widths)[stratum] + step
    terms = _mean_term(x_total[left], y_total[right], totals[stratum])
    weighted = terms * x_times[left] * y_times[right]
    return np.bincount(stratum, weighted, len(totals)) / totals.sum()


def violation(cells: Cells) -> Violation:
    return violation_of(tabulate(cells))


def violation_of(table: Contingency) -> Violation:
    """Measure the violation, with a p-value from a gamma law around the exact noise floor."""
    from scipy.special import gammaincc

    cmi, floor = float(cmi_by_stratum(table).sum()), float(floor_by_stratum(table).sum())
    records = float(table.counts.sum())
    # Twice the records times the CMI is the G statistic, whose variance is near twice its mean.
    p_value = float(gammaincc(records * floor, records * cmi)) if floor > 1e-300 else 1.0
    return Violation(cmi, max(floor, 0.0), p_value)


def sides(spec: Spec) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns of the values, and those of the groups: y, unless only y may change."""
    return (spec.y, spec.x) if set(spec.repair) <= set(spec.y) else (spec.x, spec.y)


def lone_group_notes(cells: Cells, table: Contingency) -> list[str]:
    """A warning if most strata hold one group, where no dependence can show."""
    names = sides(cells.spec)[1]
    group, side = table.x if names == cells.spec.x else table.y, ", ".join(map(quote, names))
    if group.max() == 0:
        return [f"Every record has the same {side}, so there is nothing to compare."]
    alone = _share_alone(table, group)
    if alone <= 0.5:
        return []
    return [
        f"{alone:.0%} of the records lie in strata that hold one value of {side}. Such a stratum "
        "counts as independent, so a dependence there can go unnoticed and survive the repair. If "
        "you suspect one, name fewer given columns or use coarser bins; or repair one side only, "
        'and set target to a group whose values you trust, or to "pooled".'
    ]


def entropy(table: Contingency, side: np.ndarray) -> float:
    """H(side | stratum), the most that the CMI could be."""
    stratum, counts, _ = _margin(table, side)
    sizes = np.bincount(table.stratum, table.counts)
    return float(counts @ np.log(sizes[stratum] / counts) / counts.sum())


def is_sparse(cells: Cells, table: Contingency, floor: float) -> bool:
    """Whether many records have no other group in their stratum, or few like them in their cell."""
    group = table.x if sides(cells.spec)[1] == cells.spec.x else table.y
    return _share_alone(table, group) > _SPARSE or floor > _SPARSE * entropy(table, group)


def _share_alone(table: Contingency, group: np.ndarray) -> float:
    """The share of the records in strata that hold one group."""
    one = np.zeros(len(table.example), np.int64)
    one[table.stratum] = group
    mixed = np.bincount(table.stratum, group != one[table.stratum]) > 0
    return float(table.counts[~mixed[table.stratum]].sum() / table.counts.sum())


def _margin(table: Contingency, side: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stratum and total of each (stratum, side) pair, and that total for each cell."""
    first, pair = distinct([table.stratum, side], len(side))
    totals = np.bincount(pair, table.counts)
    return table.stratum[first], totals, totals[pair]


def _alike(
    stratum: np.ndarray, total: np.ndarray, totals: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Keep one of each stratum's equal totals, with their number; a lone total adds nothing."""
    varied = total < totals[stratum]
    stratum, total = stratum[varied], total[varied]
    if len(stratum) < 16 * len(totals):
        return (stratum, total), np.ones(len(total))
    first, pair = distinct([stratum, np.unique(total, return_inverse=True)[1]], len(total))
    return (stratum[first], total[first]), np.bincount(pair).astype(float)


def _expand(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths laid end to end: each item's run, and its place in the run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def _mean_term(a: np.ndarray, b: np.ndarray, total: np.ndarray) -> np.ndarray:
    """E[n log(n / mean)] for the hypergeometric count n of a cell with margins a and b."""
    mean = a * b / total
    variance = mean * (1 - a / total) * (total - b) / np.maximum(total - 1, 1)
    # Far from 0 the series in the central moments is good to a few parts in ten thousand.
    skew = (total - 2 * a) / total * (total - 2 * b) / np.maximum(total - 2, 1)
    result = variance / mean * (0.5 - skew / (6 * mean) + variance / (4 * mean**2))
    small = np.flatnonzero(mean < _LARGE_MEAN)
    for part in np.array_split(small, math.ceil(len(small) / 100_000) or 1):
        result[part] = _summed_term(a[part], b[part], total[part], mean[part], variance[part])
    return result


def _summed_term(
    a: np.ndarray, b: np.ndarray, total: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    reach = 6 * np.sqrt(variance) + 4
    low = np.maximum(np.maximum(a + b - total, np.floor(mean - reach)), 0)
    high = np.minimum(np.minimum(a, b), np.ceil(mean + reach))
    lengths = (high - low + 1).astype(np.int64)
    cell, step = _expand(lengths)
    n = low[cell] + step
    # Each probability from the one before it, which stays exact for totals in the billions.
    some = np.maximum(n, 1)
    ratio = ((a + 1)[cell] - n) * ((b + 1)[cell] - n) / np.maximum((total - a - b)[cell] + n, 1)
    logs = np.cumsum(np.log(np.where(step > 0, ratio / some, 1.0)))
    weight = np.exp(logs - logs[np.cumsum(lengths) - lengths][cell])
    terms = np.bincount(cell, weight * n * np.log(some / mean[cell]), len(a))
    return terms / np.bincount(cell, weight, len(a))
