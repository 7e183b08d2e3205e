"""Measures of bias in predictions, as pure functions on arrays of shape (records,).

``predicted`` is true for a positive decision. ``group``, ``label`` and ``stratum`` may hold any
sortable values. ``weights`` says how many records each entry stands for.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike


def demographic_parity(
    predicted: ArrayLike, group: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """The largest gap between two groups' rates of positive decisions; 0 is parity.

    >>> demographic_parity([1, 1, 1, 0], ["a", "a", "b", "b"])
    0.5
    """
    return equalised_odds(predicted, np.zeros(np.shape(group)), group, weights)


def equalised_odds(
    predicted: ArrayLike, label: ArrayLike, group: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """The largest gap between two groups in the true, or in the false, positive rate.

    A group without records of some label has no rate there, and is left out of that gap.

    >>> equalised_odds([1, 0, 1, 1], [1, 0, 1, 0], ["a", "a", "b", "b"])
    1.0
    """
    counts = _tabulate(label, _codes(group), predicted, weights)
    rates = [own[:, 1] / own.sum(1) for own in (c[c.sum(1) > 0] for c in counts) if len(own)]
    return max((float(np.ptp(own)) for own in rates), default=math.nan)


def rod(
    predicted: ArrayLike, protected: ArrayLike, stratum: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """The ratio of observational discrimination: the mean of the strata's odds ratios.

    It is the odds of a positive decision outside the protected group over those inside, so 1 is
    no bias. Only strata with both groups and both decisions have a ratio; one with an empty cell
    gets 0.5 added to each cell. NaN if no stratum has a ratio.

    >>> rod([1, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0], weights=[30, 10, 20, 20])
    3.0
    """
    counts = _two_by_two(predicted, protected, stratum, weights)
    counts = counts + 0.5 * (counts == 0).any((1, 2), keepdims=True)
    favoured, hindered = _diagonals(counts)
    return float(np.mean(favoured / hindered)) if len(counts) else math.nan


def log_odds_ratio(
    predicted: ArrayLike, protected: ArrayLike, stratum: ArrayLike, weights: ArrayLike | None = None
) -> float:
    """The logarithm of the Mantel-Haenszel odds ratio, in the direction of :func:`rod`.

    0 is no bias. It weighs strata by their size, so small ones do not inflate it as they do ROD.

    >>> round(log_odds_ratio([1, 0, 1, 0], [0, 0, 1, 1], [0] * 4, weights=[30, 10, 20, 20]), 4)
    1.0986
    """
    counts = _two_by_two(predicted, protected, stratum, weights)
    favoured, hindered = (np.sum(part / counts.sum((1, 2))) for part in _diagonals(counts))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.log(favoured / hindered))


def _diagonals(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return counts[:, 0, 1] * counts[:, 1, 0], counts[:, 0, 0] * counts[:, 1, 1]


def _two_by_two(
    predicted: ArrayLike, protected: ArrayLike, stratum: ArrayLike, weights: ArrayLike | None
) -> np.ndarray:
    counts = _tabulate(stratum, _flags(protected), predicted, weights)
    return counts[(counts.sum(1) > 0).all(1) & (counts.sum(2) > 0).all(1)]


def _tabulate(
    part: ArrayLike, group: np.ndarray, predicted: ArrayLike, weights: ArrayLike | None
) -> np.ndarray:
    """Counts of shape (parts, groups, 2), with the positive decision last."""
    parts = _codes(part)
    counts = np.zeros((parts.max(initial=-1) + 1, group.max(initial=1) + 1, 2))
    np.add.at(counts, (parts, group, _flags(predicted)), 1 if weights is None else weights)
    return counts


def _codes(values: ArrayLike) -> np.ndarray:
    return np.unique(np.asarray(values), return_inverse=True)[1]


def _flags(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if not np.isin(array, (0, 1)).all():
        raise ValueError("predicted and protected must hold only booleans, or 0 and 1")
    return array.astype(np.int64)
