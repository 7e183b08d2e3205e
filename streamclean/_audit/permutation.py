"""A permutation test of conditional independence, drawn from counts.

Shuffling y inside a stratum gives a random table with the stratum's two margins. Such a table is
drawn by halving: one hypergeometric draw says how many records of some columns fall in some rows.
Empty parts are dropped, so the work follows the occupied cells and not the number of records.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._cells import distinct
from streamclean._measures.dependence import Contingency

MOST_SHUFFLES = 999
FEWEST_SHUFFLES = 299
"""However large the histogram, one unlucky shuffle still leaves the p-value below 0.01."""

_CELLS_IN_ALL = 5_000_000
_CELLS_AT_ONCE = 50_000
_ENOUGH_AS_LARGE = 100
_NUMPY_LIMIT = 10**9


@dataclasses.dataclass(frozen=True)
class _Margin:
    """The totals of one side, ordered by stratum."""

    stratum: np.ndarray
    totals: np.ndarray


def permutation_test(table: Contingency, rng: np.random.Generator) -> tuple[float, int]:
    """The chance that a shuffle shows as much CMI as ``table``, and the number of shuffles.

    It stops early once 100 shuffles have (Besag and Clifford's sequential p-value).
    """
    table = _informative(table)
    if not len(table.counts):
        return 1.0, 0
    (rows, row_of), (columns, column_of) = _margin(table, table.y), _margin(table, table.x)
    sizes = np.bincount(table.stratum, table.counts)
    row_shares = rows.totals / sizes[rows.stratum]
    observed = _terms(table.counts, row_shares[row_of] * columns.totals[column_of]).sum()
    # Equal tables must tie, in whatever order their terms were rounded.
    threshold = observed - 1e-9 * (1 + observed) - 1e-15 * sizes.sum()
    planned = int(np.clip(_CELLS_IN_ALL // len(table.counts), FEWEST_SHUFFLES, MOST_SHUFFLES))
    step = max(1, _CELLS_AT_ONCE // len(table.counts))
    done = as_large = 0
    while done < planned:
        copies = min(step, planned - done)
        copy, row, column, counts = shuffle(rows, columns, copies, rng)
        terms = _terms(counts, row_shares[row] * columns.totals[column])
        hits = as_large + np.cumsum(np.bincount(copy, terms, copies) >= threshold)
        if hits[-1] >= _ENOUGH_AS_LARGE:
            done += int(np.searchsorted(hits, _ENOUGH_AS_LARGE)) + 1
            return _ENOUGH_AS_LARGE / done, done
        done, as_large = done + copies, int(hits[-1])
    return (as_large + 1) / (done + 1), done


def shuffle(
    rows: _Margin, columns: _Margin, copies: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Random tables with these margins, as the copy, row, column and count of occupied cells."""
    above = np.concatenate([[0], np.cumsum(rows.totals)])
    # An entry is the records of one column that fall in the rows from `low` up to `high`.
    copy, column = np.divmod(np.arange(copies * len(columns.totals)), len(columns.totals))
    low = np.searchsorted(rows.stratum, columns.stratum, "left")[column]
    high = np.searchsorted(rows.stratum, columns.stratum, "right")[column]
    counts = columns.totals[column]
    finished = []
    while len(counts):
        starts = np.flatnonzero(np.diff(copy * len(above) + low, prepend=-1))
        middle = (low + high) // 2
        upper = _draw_from_runs(counts, starts, (above[middle] - above[low])[starts], rng)
        halves = []
        for part, first, last in ((upper, low, middle), (counts - upper, middle, high)):
            single = np.flatnonzero((part > 0) & (last - first == 1))
            wide = np.flatnonzero((part > 0) & (last - first > 1))
            finished.append((copy[single], first[single], column[single], part[single]))
            halves.append((copy[wide], first[wide], last[wide], column[wide], part[wide]))
        copy, low, high, column, counts = map(np.concatenate, zip(*halves, strict=True))
    return tuple(map(np.concatenate, zip(*finished, strict=True)))


def _draw_from_runs(
    counts: np.ndarray, start: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Take ``wanted`` records, without replacement, from each run of ``counts``."""
    # Sums may wrap around; the differences inside one run are still right.
    before = np.concatenate([[0], np.cumsum(counts)])
    end = np.append(start[1:], len(counts))
    taken = np.zeros_like(counts)
    while len(start):
        single = end - start == 1
        taken[start[single]] = wanted[single]
        rest = np.flatnonzero(~single & (wanted > 0))
        start, end, wanted = start[rest], end[rest], wanted[rest]
        middle = (start + end) // 2
        good, bad = before[middle] - before[start], before[end] - before[middle]
        left = _hypergeometric(good, bad, wanted, rng)
        start, end = np.concatenate([start, middle]), np.concatenate([middle, end])
        wanted = np.concatenate([left, wanted - left])
    return taken


def _hypergeometric(
    good: np.ndarray, bad: np.ndarray, sample: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    huge = np.maximum(good, bad) >= _NUMPY_LIMIT
    if not huge.any():
        return rng.hypergeometric(good, bad, sample)
    drawn = np.empty_like(good)
    drawn[~huge] = rng.hypergeometric(good[~huge], bad[~huge], sample[~huge])
    good, bad, sample = good[huge], bad[huge], sample[huge]
    # NumPy stops at a billion. Then the table's smallest margin is either so small a part that
    # its split is binomial, or so large that a binomial scaled to the right variance is as good.
    total = good + bad
    kind, side = np.minimum(good, bad), np.minimum(sample, total - sample)
    trials, share = np.minimum(kind, side), np.maximum(kind, side) / total
    spread = (rng.binomial(trials, share) - trials * share) * np.sqrt(1 - trials / total)
    corner = np.rint(trials * share + spread).astype(np.int64).clip(0, trials)
    in_sample = np.where(side == sample, corner, kind - corner)
    drawn[huge] = np.where(kind == good, in_sample, sample - in_sample)
    return drawn


def _terms(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return counts * np.log(counts / expected)


def _margin(table: Contingency, side: np.ndarray) -> tuple[_Margin, np.ndarray]:
    """The margin, and each cell's place in it."""
    first, place = distinct([table.stratum, side], len(side))
    return _Margin(table.stratum[first], np.bincount(place, table.counts).astype(np.int64)), place


def _informative(table: Contingency) -> Contingency:
    """Without the strata that have one x or one y, which no shuffle changes."""
    keep = np.ones(len(table.counts), bool)
    for side in (table.x, table.y):
        keep &= np.bincount(_margin(table, side)[0].stratum)[table.stratum] > 1
    stratum, x, y, counts = (part[keep] for part in (table.stratum, table.x, table.y, table.counts))
    return Contingency(stratum, x, y, counts, table.example)
