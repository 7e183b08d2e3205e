"""What the data never does, and a repair must not start to: pairs of values, and orders."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamclean._chain import Bound, Taboo
from streamclean._fit.chain.features import coarse, lumps
from streamclean._fit.chain.records import Records

_TABOOS = 24
_BOUNDS = 4

_EXPECTED_OF_VALUES, _EXPECTED_OF_RANGES = 6, 30
"""A pair is absent by more than chance if independent columns would hold it this often."""

_SATURATED = 0.001
"""Where lone pairs hold less than this share of the records, new pairs are as rare (Good and
Turing), so that ruling out all absent pairs costs nothing."""

_NESTED = 0.05
"""Where one column all but fixes the other, as a town does its state, lone pairs may hold this
share of the records that independence would put into absent pairs."""

_VALUES_APART = 24


def taboos(
    records: Records, column: int, known: Sequence[int], later: Sequence[int]
) -> list[Taboo]:
    """Against each ``known`` column, and against whether each ``later`` one is missing."""
    own, exact = _classes(records, column)
    found = []
    for other in (*known, *(c for c in later if records.totals(c)[-1])):
        theirs, other_exact = _classes(records, other)
        if other in later:
            theirs, other_exact = np.zeros(len(theirs), np.int64), True
        theirs = np.r_[theirs, theirs.max(initial=-1) + 1]
        pairs = _summed(_summed(records.crossed(other, column)[:, :-1], theirs).T, own).T
        expected = np.outer(pairs.sum(1), pairs.sum(0)) / max(pairs.sum(), 1)
        least = _EXPECTED_OF_VALUES if exact and other_exact else _EXPECTED_OF_RANGES
        nominal = not (records.is_ordered(column) or records.is_ordered(other))
        never = (pairs == 0) & (
            expected > (0 if nominal and _is_saturated(pairs, expected) else least)
        )
        if never.any():
            by_code = np.vstack([never[theirs][:, own], np.zeros(len(own), bool)])
            by_code |= records.totals(column)[:-1] == 0  # Or these would win where all else is out.
            found.append((-(exact and other_exact), -expected[never].sum(), Taboo(other, by_code)))
    return [taboo for *_, taboo in sorted(found, key=lambda each: each[:2])[:_TABOOS]]


def _is_saturated(pairs: np.ndarray, expected: np.ndarray) -> bool:
    # A level's only record foretells a new level, and not a new pair of the known ones.
    lone = np.count_nonzero((pairs == 1) & (pairs.sum(0) > 1) & (pairs.sum(1) > 1)[:, None])
    absent = expected[pairs == 0].sum()
    nested = 2 * absent > pairs.sum() and lone < _NESTED * absent
    return bool(nested or lone < _SATURATED * pairs.sum())


def _classes(records: Records, column: int) -> tuple[np.ndarray, bool]:
    """The class of each level or bin, and whether each class is a single value."""
    size = records.levels(column)
    if not records.is_ordered(column) or (size <= _VALUES_APART and lumps(records, column).all()):
        return np.arange(size), True
    return coarse(records, column, 8)[:-2], False


def _summed(rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
    sums = np.zeros((classes.max(initial=-1) + 1, rows.shape[1]))
    np.add.at(sums, classes, rows)
    return sums


def bounds(records: Records, column: int, known: Sequence[int]) -> list[Bound]:
    """The columns that this one never falls below, or never passes, though their ranges overlap."""
    if column not in records.numbers:
        return []
    axes, own, found = records.cells.grid.axes, records.numbers[column], []
    some = slice(None, None, len(own) // 500 + 1)
    for other in known:
        if other not in records.numbers or axes[other].unit != axes[column].unit:
            continue
        theirs = records.numbers[other]
        for sign in (1, -1):
            if (sign * own[some] < sign * theirs[some]).any():
                continue
            both = np.isfinite(own) & np.isfinite(theirs)
            high, low = sign * own[both], sign * theirs[both]
            if records.cells.counts[both].sum() < 100 or (margin := (high - low).min()) < 0:
                continue
            margin = float(f"{margin:.12g}")
            at_random = np.searchsorted(np.sort(high), low + margin).mean() / len(high)
            if at_random > 0.02:
                found.append((-at_random, other, sign, margin))
    return [Bound(*bound) for _, *bound in sorted(found)[:_BOUNDS]]  # type: ignore[arg-type]
