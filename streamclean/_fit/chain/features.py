"""What a column's code tells a model: a few smooth functions of a rank, or a mark for a level."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from streamclean._chain import Context
from streamclean._chain.model import FEATURE_UNIT
from streamclean._fit.chain.records import Records

FEW_LEVELS = 10
"""Up to this many, each level of an ordered column can have an effect of its own."""

_HEAPS = 0.1
"""A value gets one of so many marks if its share is above this, shared out among them."""

_MARKED_LEVELS = 40
_ALL_FEATURES = 2_400
_JOINT_MARKS = 48


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """Features of one context that enter a model together, and are shrunk alike."""

    context: Context
    picked: np.ndarray

    @functools.cached_property
    def table(self) -> np.ndarray:
        """(features, keys)."""
        return np.ascontiguousarray(self.context.features[:, self.picked].T / FEATURE_UNIT, "f4")

    def of(self, codes: np.ndarray) -> np.ndarray:
        """(features, records)."""
        return self.table.take(self.context.key(codes), 1)


@dataclasses.dataclass(frozen=True)
class Described:
    """A column's blocks: ``values`` has its trend, if it is ordered, and then all the rest."""

    values: list[Block]
    gap: list[Block]


def describe(records: Records, column: int) -> Described:
    totals = records.totals(column)
    size, present = len(totals) - 1, totals[:-1].sum()
    if not present:
        return Described([], [])
    shares = records.shares(column)
    most = int(np.clip(_ALL_FEATURES / len(records.cells.grid.axes), 6, _MARKED_LEVELS))
    if records.is_ordered(column):
        values = smooth(shares, size - 1 if size <= FEW_LEVELS else 5, lumps(records, column))
        split = min(1, values.shape[1])
    else:
        common = np.argsort(-shares, kind="stable")[: most if size > 2 else size - 1]
        values, split = (np.arange(size)[:, None] == common) - shares[common], 0
    width = values.shape[1]
    features = np.zeros((size + 2, width + 1))
    features[:size, :width], features[size, width] = values, 1
    context = _context((column,), (np.arange(size + 2),), features)
    ranges = [np.arange(split), np.arange(split, width)]
    gap = [Block(context, np.array([width]))] if totals[-1] else []
    return Described([Block(context, picked) for picked in ranges if len(picked)], gap)


def lumps(records: Records, column: int) -> np.ndarray:
    """Which codes stand for a single value."""
    scale = records.scales.get(column)
    if scale is None:
        return np.full(records.levels(column), records.cells.grid.axes[column].edges is None)
    return scale.lows[scale.starts] == scale.highs[np.r_[scale.starts[1:], 0] - 1]


def smooth(shares: np.ndarray, count: int, single: np.ndarray, marks: int = 2) -> np.ndarray:
    """(codes, functions), orthonormal under ``shares``. The first is the normal score.

    With its square, a model can give any normal distribution. The commonest ``single`` values
    get a mark besides, since a heap at 0 seldom follows its neighbours.
    """
    weights = shares + 1e-9
    weights /= weights.sum()
    bounds = ndtri(np.clip(np.r_[0, weights.cumsum()], 0, 1))
    score = -np.diff(np.exp(-(bounds**2) / 2)) / math.sqrt(2 * math.pi) / weights
    codes = np.arange(len(shares))
    common = np.argsort(-shares * single, kind="stable")[:marks]
    heaps = [1.0 * (codes == k) for k in common if single[k] and shares[k] > _HEAPS / marks]
    waves = [np.cos(np.pi * j * (codes + 0.5) / len(codes)) for j in range(3, count + 1)]
    found = [np.ones(len(codes))]
    for function in [score, score**2, *heaps[:2], *waves, *heaps[2:]]:
        size = weights @ function**2
        for earlier in found:
            function = function - (weights @ (earlier * function)) * earlier
        if weights @ function**2 > 1e-6 * size + 1e-8:
            found.append(function / np.sqrt(weights @ function**2))
    return np.clip(np.array(found[1:]).reshape(-1, len(codes)).T, -16, 16)


def coarse(records: Records, column: int, most: int) -> np.ndarray:
    """For each code, one of about ``most`` classes; -1 for a missing or unknown value."""
    shares = records.totals(column)[:-1]
    shares = shares / max(shares.sum(), 1)
    if len(shares) <= most:
        classes = np.arange(len(shares))
    elif records.is_ordered(column):
        part, heavy = np.floor((shares.cumsum() - shares / 2) * most), shares > 1 / most
        classes = np.r_[False, (np.diff(part) != 0) | heavy[1:] | heavy[:-1]].cumsum()
    else:
        classes = np.minimum(np.argsort(np.argsort(-shares, kind="stable")), most - 1)
    return np.r_[classes, -1, -1]


def joint(records: Records, columns: Sequence[int], described: dict[int, Described]) -> Block:
    """What some columns say only together: a mark for each combination, or products."""
    classes = [coarse(records, column, 12) for column in columns]
    sizes = [int(each.max()) + 2 for each in classes]  # The last class is "no value".
    keys = [
        each % size * math.prod(sizes[i + 1 :])
        for i, (each, size) in enumerate(zip(classes, sizes, strict=True))
    ]
    if math.prod(size - 1 for size in sizes) <= _JOINT_MARKS:
        factors = [np.eye(size)[:, :-1] for size in sizes]
    else:
        factors = []
        for column, own, size in zip(columns, classes, sizes, strict=True):
            blocks = described[column].values
            values = np.vstack([block.table for block in blocks]).T[:-2]
            values = values[:, : 2 if records.is_ordered(column) else 6]
            weights = (own[:-2] == np.arange(size)[:, None]) * records.totals(column)[:-1]
            factors.append(weights @ values / np.maximum(weights.sum(1, keepdims=True), 1))
    features: np.ndarray = np.ones((1, 1))
    for factor in factors:
        features = np.kron(features, factor)
    return Block(_context(tuple(columns), tuple(keys), features), np.arange(features.shape[1]))


def summary_of_levels(records: Records, column: int, responses: np.ndarray) -> Block:
    """For a column with too many levels to mark: each level's mean of ``responses``, shrunken.

    ``responses`` is (responses, cells).
    """
    codes, counts = records.cells.codes[column], records.cells.counts
    size = records.levels(column) + 2
    totals = np.bincount(codes, counts, size)
    means = []
    for response in responses:
        centred = response - np.average(response, weights=counts)
        mean = np.bincount(codes, counts * centred, size) / (totals + 5)
        means.append(mean / max(np.sqrt(totals @ mean**2 / totals.sum()), 0.05))
    context = _context((column,), (np.arange(size),), np.clip(np.array(means).T, -16, 16))
    return Block(context, np.arange(len(means)))


def _context(
    columns: tuple[int, ...], keys: tuple[np.ndarray, ...], features: np.ndarray
) -> Context:
    return Context(columns, keys, np.rint(features * FEATURE_UNIT).astype(np.int64))
