"""Whole numbers that name something, as a shop's number does, and measure nothing.

A smooth function of such a column explains little, and what it misses would be put down to the
group. So the model takes each value by itself.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from streamclean import _limits

_LEAST_VALUES, _RECORDS_A_VALUE = 11, 8
_WITNESSES = 16
_CLEAR_ERRORS = 6

_LEAST_EFFECT = 0.02
"""The share of another column's variance that must lie between neighbouring values."""

_ROUGH = 0.4
"""Neighbours differ this much, or more, of what any two values do. Shuffled codes give 1."""


def coded_columns(
    numbers: Mapping[int, np.ndarray], codes: np.ndarray, group: np.ndarray, counts: np.ndarray
) -> frozenset[int]:
    """Those of ``numbers`` whose neighbouring values are little more alike than any two.

    ``codes`` is (columns, cells), and rises with the number in each column that has one.
    """
    found, witnesses = set[int](), dict[int, np.ndarray]()
    for column, own in numbers.items():
        present = np.isfinite(own)
        totals = np.bincount(codes[column][present], counts[present])
        values = np.count_nonzero(totals)
        most = min(_limits.LEVELS, totals.sum() / _RECORDS_A_VALUE)
        if not _LEAST_VALUES <= values <= most or (own[present] % 1).any():
            continue
        if totals.max() > totals.sum() / 3:
            continue  # An amount with a heap, whose other values are too thin to judge by.
        witnesses = witnesses or _witnesses(numbers, codes, group, counts)
        others = [row[present] for other, row in witnesses.items() if other != column]
        if _is_rough(np.unique(own[present], return_inverse=True)[1], others, counts[present]):
            found.add(column)
    return frozenset(found)


def _witnesses(
    numbers: Mapping[int, np.ndarray], codes: np.ndarray, group: np.ndarray, counts: np.ndarray
) -> dict[int, np.ndarray]:
    """The largest groups, and some columns: a number's rank, or else the commonest value."""
    largest = np.argsort(-np.bincount(group, counts), kind="stable")[:-1][:3]
    found = {-1 - i: 1.0 * (group == each) for i, each in enumerate(largest)}
    for column in np.unique(np.linspace(0, len(codes) - 1, _WITNESSES).astype(int)).tolist():
        totals = np.bincount(codes[column], counts)
        by_code = totals.cumsum() - totals / 2 if column in numbers else totals == totals.max()
        found[column] = 1.0 * by_code[codes[column]]
    return found


def _is_rough(value: np.ndarray, witnesses: list[np.ndarray], counts: np.ndarray) -> bool:
    totals = np.bincount(value, counts)
    records, pairs = totals.sum(), len(totals) - 1
    weights = 1 / (1 / totals[1:] + 1 / totals[:-1])
    near = overall = 0.0
    clear = False
    for witness in witnesses:
        centred = witness - np.average(witness, weights=counts)
        if not (spread := math.sqrt(np.average(centred**2, weights=counts))) > 1e-9:
            continue
        means = np.bincount(value, counts * centred) / totals / spread
        # Each sum of squares, less what chance gives it, estimates the variance between values.
        excess = weights @ np.diff(means) ** 2 - pairs
        own = excess / (2 * weights.sum())
        clear |= bool(excess > _CLEAR_ERRORS * math.sqrt(3 * pairs) and own > _LEAST_EFFECT)
        near += own
        overall += (totals @ means**2 - pairs) / (records - totals @ totals / records)
    return clear and near > _ROUGH * overall
