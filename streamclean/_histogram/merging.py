"""Sums of histograms, and the uniform samples that keep a sum within its bound."""

from __future__ import annotations

import dataclasses
import itertools
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from streamclean._errors import DataError
from streamclean._histogram.counts import AnyCounts, Counts, Sampling
from streamclean._histogram.keys import joined
from streamclean._histogram.margin import Margin, binned
from streamclean._histogram.reshaping import reshape
from streamclean._spec import Column
from streamclean._values.levels import Level


def merge(histograms: Iterable[AnyCounts], cells: int | None = None) -> AnyCounts:
    """Add histograms up. A column that any of them has binned is binned alike in the rest.

    Samples are first brought to the lowest rate among them. The sum keeps to ``cells``, or else
    to the greatest bound of its parts; but if no part has a bound it stays exact.
    """
    parts = _alike(list(histograms))
    bounds = [part._sampling.bound for part in parts if part._sampling.bound is not None]
    rate = min(part._sampling.rate for part in parts)
    if any(part._sampling.rate > rate for part in parts):
        salt = sum(part.records for part in parts)
        # Equal parts would lose the same records if each were thinned by itself.
        by_rate = itertools.groupby(sorted(parts, key=_rate), _rate)
        parts = [_at_rate(_add(list(same)), rate, salt) for _, same in by_rate]
    total = _add(parts)
    return within(total, cells or max(bounds)) if bounds else total


def within(counts: AnyCounts, cells: int) -> AnyCounts:
    """The counts with ``cells`` as their bound: a uniform sample, if they have more."""
    sampling = dataclasses.replace(counts._sampling, bound=cells)
    if len(counts) <= cells:
        return type(counts)(counts._margins, counts._codes, counts._counts, sampling)
    draws = _draws(counts, counts.records)
    share = share_that_fits(counts._counts, draws, cells)
    sampling = dataclasses.replace(sampling, rate=sampling.rate * share)
    return _thin(counts, draws, share, sampling)


def share_that_fits(counts: np.ndarray, draws: np.ndarray, cells: int) -> float:
    """The greatest share of the records that :func:`thinned` can keep in so many cells."""
    return float(np.partition(draws / counts, cells)[cells]) if len(counts) > cells else 1.0


def thinned(counts: np.ndarray, draws: np.ndarray, share: float) -> np.ndarray:
    """``share`` of each count, rounded up or down by a draw in (0, 1) so that the mean is right.

    This is priority sampling: a cell stays if its draw over its count is below the share.

    >>> thinned(np.array([1, 1, 10, 10]), np.array([0.2, 0.3, 0.4, 0.6]), 0.25)
    array([1, 0, 3, 2])
    """
    rounded = np.maximum(np.ceil(counts * share - draws), 1).astype(np.int64)
    return np.where(draws / counts < share, rounded, 0)


def uniform(bits: np.ndarray) -> np.ndarray:
    """Random 64-bit words as draws in (0, 1)."""
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def _rate(counts: Counts) -> float:
    return counts._sampling.rate


def _at_rate(counts: AnyCounts, rate: float, salt: int) -> AnyCounts:
    if _rate(counts) == rate:
        return counts
    sampling = dataclasses.replace(counts._sampling, rate=rate)
    return _thin(counts, _draws(counts, salt), rate / _rate(counts), sampling)


def _draws(counts: Counts, salt: int) -> np.ndarray:
    """A draw for each cell, seeded by all the counts: a cell's luck in one sum is not another's."""
    seed = zlib.crc32(counts._codes.astype("<i4").tobytes())
    seed = zlib.crc32(counts._counts.astype("<i8").tobytes(), seed)
    return uniform(np.random.PCG64([seed, salt]).random_raw(len(counts)))


def _thin(counts: AnyCounts, draws: np.ndarray, share: float, sampling: Sampling) -> AnyCounts:
    kept = thinned(counts._counts, draws, share)
    margins = [dataclasses.replace(m, weights=m.weights * share) for m in counts._margins]
    sampling = dataclasses.replace(sampling, passed=counts.records - int(kept.sum()))
    return counts._gather(margins, list(counts._codes), kept, sampling)


def _alike(parts: list[AnyCounts]) -> list[AnyCounts]:
    """The parts with the same columns, in the same order and bins."""
    if not parts:
        raise DataError("there are no histograms to merge")
    columns = {margin.name: Column() for margin in parts[0]._margins}
    for part in parts:
        if {margin.name for margin in part._margins} != set(columns):
            raise DataError(f"{parts[0]!r} and {part!r} count different columns")
        for margin in part._margins:
            if margin.edges is not None and columns[margin.name].edges is None:
                columns[margin.name] = Column("numeric", margin.edges, unit=margin.unit)
    return [reshape(part, columns, strict=True) for part in parts]


def _add(parts: Sequence[AnyCounts]) -> AnyCounts:
    """The sum of parts of one rate."""
    first = parts[0]
    if len(parts) == 1:
        return first
    columns = [
        _join([part._margins[i] for part in parts], [part._codes[i] for part in parts])
        for i in range(len(first._margins))
    ]
    passed = sum(part._sampling.passed for part in parts)
    binned_from = max(part._sampling.binned_from for part in parts)
    return first._gather(
        [margin for margin, _ in columns],
        [codes for _, codes in columns],
        np.concatenate([part._counts for part in parts]),
        Sampling(None, _rate(first), passed, binned_from),
    )


def _join(margins: list[Margin], codes: list[np.ndarray]) -> tuple[Margin, np.ndarray]:
    first = margins[0]
    if first.edges is None:
        keys, together = joined([margin.keys for margin in margins], codes)
        return Margin(first.name, keys, order=_shared_order(margins)), together
    numbers = np.concatenate([margin.numbers for margin in margins])
    weights = np.concatenate([margin.weights for margin in margins])
    return binned(first.name, first.edges, numbers, weights, first.unit), np.concatenate(codes)


def _shared_order(margins: list[Margin]) -> tuple[Level, ...] | None:
    """The longest order among the parts, if the others lie within it."""
    orders = {margin.order for margin in margins if margin.order is not None}
    longest = max(orders, key=len, default=())
    agree = all(tuple(key for key in longest if key in order) == order for order in orders)
    return longest if longest and agree else None
