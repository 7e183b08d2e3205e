"""Learn a numeric column's fine bins, the pieces inside them, and the grid of its numbers."""

from __future__ import annotations

import numpy as np
from scipy.special import digamma, ndtri, polygamma

from streamclean._chain import Scale

_DAY, _QUARTER_HOUR = 86_400, 900
_SMOOTHED_UNTIL, _PARTS_OF_A_RECORD = 2**40, 64
_PIECES = 256
_COMMON = 0.004
"""A value with this share of the records gets a bin of its own."""

_ON_GRID = 0.98
"""The share of the records that must lie on a grid: a few imputed means do not undo it."""


def learn_scale(
    values: np.ndarray, counts: np.ndarray, balanced: np.ndarray, bins: int | None, fine: bool
) -> Scale:
    """``values`` are distinct, finite and rising, with ``counts`` records each.

    Bins are cut by ``balanced``, weights under which a small group counts for more, so that it
    too spreads over many bins. Only a ``fine`` scale has several pieces in a bin. Without
    a number of ``bins``, each value has its own.
    """
    step, decimals = _grid(values, counts)
    records = int(counts.sum())
    bins = len(values) if bins is None else int(np.clip(1.2 * np.sqrt(records), 8, bins))
    first_of_bin = _cut(counts, balanced / balanced.sum(), bins)
    first = first_of_bin | _pieces(values, counts, step / 10**decimals) if fine else first_of_bin
    if fine and step % _QUARTER_HOUR == 0 < step and _two_times_of_day(values):
        first = np.ones(len(values), bool)
    starts = np.flatnonzero(first)
    lows, highs = values[starts], values[np.r_[starts[1:], len(values)] - 1]
    # Between two runs of scattered numbers lie others that the data only happens to lack.
    reach = lows[1:] - step / 10**decimals
    reach = np.round(reach, decimals) if step else reach
    widths, totals = highs - lows, np.add.reduceat(counts, starts).astype(float)
    around = np.maximum(np.maximum(widths, np.r_[0, widths[:-1]])[:-1], widths[1:])
    scattered = ((widths > 0) | (totals <= 2))[:-1]
    near = scattered & (reach > highs[:-1]) & (reach - highs[:-1] <= around)
    highs[:-1][near] = reach[near]
    if fine and records < _SMOOTHED_UNTIL:
        runs = np.flatnonzero(highs > lows)
        totals[runs] = _smoothed(totals[runs], (highs - lows)[runs] + step / 10**decimals)
        totals = np.maximum(np.rint(totals * _PARTS_OF_A_RECORD), 1)
    totals = totals.astype(np.int64)
    return Scale(lows, highs, totals, np.flatnonzero(first_of_bin[starts]), step, decimals)


def _two_times_of_day(seconds: np.ndarray) -> bool:
    """As the days of a zone with summer time have. They lie on no grid, so each is a piece."""
    return len(seconds) < 2**16 and len(np.unique(seconds % _DAY)) == 2


def _smoothed(counts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The pieces' counts without the bumps that chance puts into a density.

    A move would print those bumps on the numbers, at another place for each group. The log density
    is fitted by a parabola in the normal score and as many waves as beat a count's known noise.
    """
    if len(counts) < 8:
        return counts
    rank = (counts.cumsum() - counts / 2) / counts.sum()
    score = ndtri(rank)
    along = rank / 2 + (score - score[0]) / np.ptp(score) / 2
    waves = np.cos(np.pi * along[:, None] * np.arange(3, len(counts) // 2))
    roots, logs = polygamma(1, counts) ** -0.5, digamma(counts) - np.log(widths)
    modes = np.linalg.qr(np.c_[np.ones(len(score)), score, score**2, waves] * roots[:, None])[0]
    found = modes.T @ (roots * logs)
    used = 3 + int(np.argmax(np.r_[0, np.cumsum(found[3:] ** 2 - 3)]))
    change = modes[:, :used] @ found[:used] / roots - logs
    expected = np.exp(digamma(counts) + np.clip(change, -9, 9))
    smooth = np.where(np.abs(expected - counts) < 4 * np.sqrt(expected) + 2, expected, counts)
    return smooth * counts.sum() / smooth.sum()


def _grid(values: np.ndarray, counts: np.ndarray) -> tuple[int, int]:
    """The step, in units of the last decimal, and the number of decimals."""
    for decimals in range(10):
        if np.abs(values).max() >= 2**50 / 10**decimals:
            break
        ticks = np.rint(values * 10**decimals)
        fits = ticks / 10**decimals == values
        # A common value such as 0 lies on every grid, and must not speak for the others.
        votes = np.minimum(counts, np.median(counts))
        if votes[fits].sum() >= _ON_GRID * votes.sum():
            return max(int(np.gcd.reduce(ticks[fits].astype(np.int64))), 1), decimals
    return 0, 0


def _cut(counts: np.ndarray, shares: np.ndarray, bins: int) -> np.ndarray:
    """Which values start a bin."""
    if len(counts) <= bins:
        return np.ones(len(counts), bool)
    common = _largest(np.where(counts >= 8, shares, 0), _COMMON, bins // 2)
    rest = np.where(common, 0, shares)
    bins = max(4, int(bins * np.sqrt(rest.sum())) - int(common.sum()) // 2)
    return _starts(rest, counts[~common].sum(), bins, common)


def _pieces(values: np.ndarray, counts: np.ndarray, step: float) -> np.ndarray:
    """Which values start a piece. A value that is a piece by itself is written as it is."""
    records = counts.sum()
    if len(values) <= 2 * _PIECES and np.count_nonzero(counts == 1) <= 0.05 * records:
        return np.ones(len(values), bool)
    heaps = np.where(_stands_out(values, counts, step), counts, 0)
    common = _largest(heaps, max(3, records / 2_000), _PIECES)
    rest = np.where(common, 0, counts)
    first = _starts(rest, rest.sum(), int(np.clip(rest.sum() / 12, 1, _PIECES)), common)
    # A gap that takes up most of a piece is a true one, as between two modes or in a long tail.
    gaps = np.diff(values, prepend=values[0])
    for _ in range(3):
        starts = np.flatnonzero(first)
        ends = np.r_[starts[1:], len(values)]
        widths = np.where(ends - starts >= 8, values[ends - 1] - values[starts], np.inf)
        first |= gaps > 0.7 * np.repeat(widths, ends - starts)
    return first


def _stands_out(values: np.ndarray, counts: np.ndarray, step: float) -> np.ndarray:
    """Which values are commoner than chance would make them, beside the grid points around."""
    if not step:
        return np.ones(len(values), bool)
    places, upto = np.arange(len(values)), np.r_[0, counts.cumsum()]
    low, high = np.maximum(places - 8, 0), np.minimum(places + 8, len(values) - 1)
    usual = (
        (upto[high + 1] - upto[low] - counts) * step / np.maximum(values[high] - values[low], step)
    )
    return counts > usual + 4 * np.sqrt(usual) + 2


def _largest(amounts: np.ndarray, least: float, most: int) -> np.ndarray:
    """Those of at least ``least``, but no more than the ``most`` largest."""
    large = amounts >= least
    return large & (amounts > np.sort(amounts)[-most - 1]) if large.sum() > most else large


def _starts(weights: np.ndarray, records: float, parts: int, alone: np.ndarray) -> np.ndarray:
    """Cut into parts that are finer in the tails, and set the values in ``alone`` apart."""
    rank = (weights.cumsum() - weights / 2) / max(weights.sum(), 1e-300)
    reach = -ndtri(np.clip(4 / max(records, 1), 0.001, 0.1))
    score = np.clip(ndtri(np.clip(rank, 1e-9, 1 - 1e-9)) / reach, -1, 1 - 1e-9)
    part = np.floor(parts * (rank / 2 + (score + 1) / 4))
    return np.r_[True, (np.diff(part) != 0) | alone[1:] | alone[:-1]]
