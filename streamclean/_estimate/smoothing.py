"""Smoothing: a log-linear model of P(x | y, z) in which every term is shrunk by its evidence.

A term gives each value of x one factor for each class of some partition of the records: by one
given column, by group, by group and one given column, by stratum, by group and stratum. Factors
have a gamma prior around 1 whose variance is estimated from the counts. A term that the data does
not support so stays at 1, and data that meets the constraint gets an estimate that meets it too.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

_SWEEPS = 12
_SETTLED = 0.03
"""Sweeps end when one moves less than this share of the expected counts."""

_CAUTION = 2.0
"""Widens the prior of differences between groups: a missed one is worse than a needless edit."""

_ONE_HOT_WIDTH = 32
_LEAST_PROBABILITY = 1e-7
_LEAST_SHARE = 1e-6


@dataclasses.dataclass(eq=False)
class _Term:
    """Counts and factors are (x, groups, classes), with one group for a term that pools them."""

    observed: np.ndarray
    factor: np.ndarray
    finest: bool = False
    variance: float = 0.1
    fitted: bool = False


class _Partition:
    """Classes of strata, with a term that pools the groups and one that tells them apart."""

    def __init__(self, counts: np.ndarray, classes: np.ndarray | None) -> None:
        """``classes`` has each stratum's class; without it, each stratum is its own."""
        self._classes = classes
        if classes is not None:
            self._width = int(classes.max()) + 1
            if self._width <= _ONE_HOT_WIDTH:
                self._one_hot = (np.arange(self._width)[:, None] == classes).astype(float)
        observed = self.sums(counts)
        pooled = observed.sum(1, keepdims=True)
        self.records = observed.sum(0)
        self.pooled = _Term(pooled, np.ones(pooled.shape))
        self.by_group = _Term(observed, np.ones(observed.shape), finest=classes is None)

    def sums(self, cells: np.ndarray) -> np.ndarray:
        """From (x, groups, strata) to (x, groups, classes)."""
        if self._classes is None:
            return cells
        rows = cells.reshape(-1, cells.shape[2])
        if self._width <= _ONE_HOT_WIDTH:
            sums = rows @ self._one_hot.T
        else:
            sums = np.array([np.bincount(self._classes, row) for row in rows])
        return sums.reshape(*cells.shape[:2], -1)

    def spread(self, factor: np.ndarray) -> np.ndarray:
        """From (x, groups, classes) to (x, groups, strata)."""
        return factor if self._classes is None else factor.take(self._classes, axis=2)


def estimate(
    counts: np.ndarray, strata: np.ndarray, possible: np.ndarray, smoothing: str | float
) -> np.ndarray:
    """Estimate the expected count of every cell. Each stratum keeps its total.

    ``counts`` and the result are (x, groups, strata). ``strata`` is (given columns, strata), and
    ``possible`` (x,) is false for values that must keep a mass of 0.
    """
    if smoothing == 0:
        return counts
    sizes = counts.sum(0)
    seen = counts[possible]
    if isinstance(smoothing, str):
        conditional = _model(seen, strata, finest=True)
    else:
        prior = _model(seen, strata, finest=False)
        conditional = (seen + smoothing * prior) / (sizes + smoothing)
    np.maximum(conditional, _LEAST_PROBABILITY, out=conditional)
    # Raw shares would make whichever group a thin stratum happens to hold its unedited majority.
    shares = np.maximum(_model(sizes[:, None], strata, finest=False)[:, 0], _LEAST_SHARE)
    conditional *= shares * (sizes.sum(0) / shares.sum(0)) / conditional.sum(0)
    if possible.all():
        return conditional
    mass = np.zeros(counts.shape)
    mass[possible] = conditional
    return mass


def _model(counts: np.ndarray, strata: np.ndarray, finest: bool) -> np.ndarray:
    """P(x | group, stratum), with the term by group and stratum only if ``finest``."""
    records = counts.sum(0)
    columns = [_Partition(counts, codes) for codes in strata] if len(strata) > 1 else []
    base = counts.sum((1, 2), keepdims=True) + 1 / len(counts)
    model = np.broadcast_to(base / base.sum(), counts.shape).copy()

    def refit(part: _Partition, pooled: bool, by_group: bool) -> None:
        expected = part.sums(model * records) + 1e-12
        ratio = np.ones(1)
        if pooled:
            ratio = _update(part.pooled, expected.sum(1, keepdims=True), part.records.sum(0))
            expected *= ratio
            expected *= (part.records + 1e-12) / expected.sum(0)
        if by_group:
            # The term that pools the groups has already absorbed part of each group's residual.
            prior = 1 / part.pooled.variance if pooled else 0.0
            kept = np.maximum(1 - expected / (prior + expected.sum(1, keepdims=True)), 1e-6)
            ratio = ratio * _update(part.by_group, expected, part.records, kept)
        np.multiply(model, part.spread(ratio), out=model)
        np.multiply(model, 1 / model.sum(0), out=model)

    # What the given columns explain comes first, so that it is not put down to the groups.
    for column in columns:
        refit(column, pooled=True, by_group=False)
    whole = _Partition(counts, None)
    if min(counts.shape[1:]) == 1:  # With one group or one stratum, no two terms compete for much.
        refit(whole, pooled=True, by_group=finest)
        return model
    overall = _Partition(counts, np.zeros(counts.shape[2], np.int64))
    for _ in range(_SWEEPS):
        before = model.copy()
        refit(overall, pooled=False, by_group=True)
        for column in columns:
            refit(column, pooled=True, by_group=True)
        refit(whole, pooled=True, by_group=finest)
        if _dot(np.abs(model - before).sum(0), records) < _SETTLED * records.sum():
            break
    return model


def _update(
    term: _Term, expected: np.ndarray, records: np.ndarray, kept: np.ndarray | None = None
) -> np.ndarray:
    """Refit one term with the others held, and return the ratio of its new factors to its old.

    ``kept``, for a term by group, is the share of each cell's residual that is left to it.
    """
    share = expected / term.factor
    share *= 1 / share.sum(0)
    without = share * records + 1e-12
    information = without if kept is None else without * kept
    noise = information * (1 - share)
    excess = np.square(term.observed - without) - noise
    scale = noise * (without - share)
    for _ in range(1 if term.fitted else 2):  # Weighted moments; the weights follow the answer.
        weight = (1.0 if kept is None else kept) / np.square(1 + term.variance * information)
        total = max(_dot(weight, scale), 1e-12)
        term.variance = min(max(_dot(weight, excess) / total, 1e-12), 10.0)

    strength = 1 / (term.variance * (1 if kept is None else _CAUTION))
    factor = (term.observed + strength) / (without + strength)
    if term.finest:
        _trust_outliers(factor, term.observed, without, noise, excess)
    ratio = factor / term.factor
    term.factor, term.fitted = factor, True
    return ratio


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """BLAS splits a long sum among threads, and the result would depend on their number."""
    if first.size < 5_000:
        return float(np.vdot(first, second))
    return float(np.einsum("i,i", first.ravel(), second.ravel()))


def _trust_outliers(
    factor: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
) -> None:
    """Shrink less where counts are far beyond chance, so that one bad stratum is not lost."""
    surprise = max(math.log(factor.size), 6.0)
    far = np.unique(np.flatnonzero(excess > 2 * surprise * noise + 4) % factor.shape[2])
    if not len(far):
        return
    seen, mean, own = observed[:, :, far], expected[:, :, far], factor[:, :, far]
    deviance = 2 * (seen * np.log(np.maximum(seen, 1) / mean) - seen + mean)
    # Chance seldom takes a cell, or a chi-square sum over the stratum, past these bounds.
    freedom = (len(factor) - 1) * max(factor.shape[1] - 1, 1)
    bound = freedom + 2 * math.sqrt(freedom * surprise) + 2 * surprise
    deviance *= mean / np.maximum(noise[:, :, far], 1e-12)
    of_stratum = freedom * deviance.mean((0, 1))
    beyond = np.maximum(np.maximum(deviance / (2 * surprise), of_stratum / bound), 1)
    bold = 1 + np.minimum(1 - beyond**-2, 1 - 1e-6) * (seen / mean - 1)
    factor[:, :, far] = np.where(abs(bold - 1) > abs(own - 1), bold, own)
