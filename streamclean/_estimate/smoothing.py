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
_SETTLED = 0.01
"""Sweeps end when one moves less than this share of the expected counts."""

_CAUTION = 2.0
"""Widens the prior of differences between groups: a missed one is worse than a needless edit."""

_LEAST_PROBABILITY = 1e-7
_LEAST_SHARE = 1e-6


@dataclasses.dataclass(eq=False)
class _Term:
    """``classes`` gives the class of each stratum; a term ``by_group`` splits them by group."""

    classes: np.ndarray
    by_group: bool
    index: np.ndarray
    observed: np.ndarray
    records: np.ndarray
    factor: np.ndarray
    pooled: _Term | None
    variance: float = 0.1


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
    # One more record in each stratum, shared as the groups are overall, gives every group a row.
    overall = sizes.sum(1, keepdims=True) + 0.01
    shares = np.maximum((sizes + overall / overall.sum()) / (sizes.sum(0) + 1), _LEAST_SHARE)
    conditional *= shares * (sizes.sum(0) / shares.sum(0)) / conditional.sum(0)
    if possible.all():
        return conditional
    mass = np.zeros(counts.shape)
    mass[possible] = conditional
    return mass


def _model(counts: np.ndarray, strata: np.ndarray, finest: bool) -> np.ndarray:
    """P(x | group, stratum), with the term by group and stratum only if ``finest``."""
    values, groups, size = counts.shape
    group, stratum = np.nonzero(counts.sum(0))
    observed = counts.reshape(values, -1).take(group * size + stratum, axis=1)
    records = observed.sum(0)

    def term(classes: np.ndarray, by_group: bool, pooled: _Term | None = None) -> _Term:
        width = int(classes.max()) + 1
        shape = (values, groups if by_group else 1, width)
        own = classes[stratum] + (group * width if by_group else 0)
        index = (np.arange(values)[:, None] * (shape[1] * width) + own).ravel()
        totals = np.bincount(index, observed.ravel(), math.prod(shape)).reshape(shape)
        return _Term(classes, by_group, index, totals, totals.sum(0), np.ones(shape), pooled)

    columns = [term(codes, False) for codes in strata] if len(strata) > 1 else []
    whole = term(np.arange(size), False)
    terms = [*columns]
    if size > 1:
        terms += [term(np.zeros(size, np.int64), True)]
    terms += [term(column.classes, True, column) for column in columns]
    terms += [whole, term(whole.classes, True, whole)] if finest else [whole]

    base = observed.sum(1, keepdims=True) + 1 / values
    expected = base * (records / base.sum())
    for _ in range(_SWEEPS):
        before = expected.copy()
        for each in terms:
            expected *= _update(each, expected).ravel().take(each.index).reshape(expected.shape)
            expected *= records / expected.sum(0)
        if np.abs(expected - before).sum() < _SETTLED * records.sum():
            break
    model = np.broadcast_to(base[:, :, None], counts.shape).copy()
    for each in terms:
        model *= each.factor.take(each.classes, axis=2)
        model /= model.sum(0)
    return model


def _update(term: _Term, expected: np.ndarray) -> np.ndarray:
    """Refit one term with the others held, and return the ratio of its new factors to its old."""
    shape = term.factor.shape
    fitted = np.bincount(term.index, expected.ravel(), term.factor.size).reshape(shape) + 1e-12
    share = fitted / term.factor
    share /= share.sum(0)
    without = share * term.records + 1e-12
    residual = term.observed - without
    spread = 1 - share
    # The term that pools the groups has already absorbed part of each group's residual.
    kept: np.ndarray | float = 1.0
    if term.by_group:
        prior = 1 / term.pooled.variance if term.pooled else 0.0
        kept = np.maximum(1 - fitted / (prior + fitted.sum(1, keepdims=True)), 1e-6)

    information = without * kept
    noise = information * spread
    excess = residual * residual - noise
    scale = noise * (without - share)
    for _ in range(2):  # Weighted moments; the weights depend on the answer.
        weight = kept / np.square(1 + term.variance * information)
        total = max(float((weight * scale).sum()), 1e-12)
        term.variance = min(max(float((weight * excess).sum()) / total, 1e-12), 10.0)

    shape_parameter = 1 / (term.variance * (_CAUTION if term.by_group else 1))
    factor = (term.observed + shape_parameter) / (without + shape_parameter)
    if term.by_group:
        _trust_outliers(factor, term.observed, without, noise, excess)
    ratio = factor / term.factor
    term.factor = factor
    return ratio


def _trust_outliers(
    factor: np.ndarray,
    observed: np.ndarray,
    expected: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
) -> None:
    """Shrink less where a count is far beyond chance, so that one bad stratum is not lost."""
    threshold = max(2 * math.log(factor.size), 12.0)
    far = np.flatnonzero(excess > threshold * noise + 4)
    if len(far):
        seen, mean = observed.flat[far], expected.flat[far]
        deviance = 2 * (seen * np.log(np.maximum(seen, 1) / mean) - seen + mean)
        deviance *= mean / np.maximum(noise.flat[far], 1e-12)
        trust = np.clip(1 - (threshold / np.maximum(deviance, threshold)) ** 2, 0, 1 - 1e-6)
        bold = 1 + trust * (seen / mean - 1)
        factor.flat[far] = np.where(
            abs(bold - 1) > abs(factor.flat[far] - 1), bold, factor.flat[far]
        )
