"""Boosted trees, cross-fitted: each record is predicted by trees that never saw it.

All folds grow at once, a level at a time, so a tree costs a few dozen NumPy calls. Nothing here
runs in threads, and the same input always gives the same output.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

_BINS = 255
_RECORDS_PER_BIN = 60
_LEAF = 20
_RIDGE = 2.0
_CHANCE_GAIN = 0.7
"""Sorting m bins of pure noise by their mean, and cutting once, gains about m times this."""

Slopes = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From targets and scores (k, n): residuals (k, n), curvatures (k, n) and losses (n,)."""


@dataclasses.dataclass(frozen=True, eq=False)
class Binned:
    """A column as codes below ``size``, which a tree may cut in order, as a set, or both."""

    codes: np.ndarray
    size: int
    in_order: bool
    as_set: bool


@dataclasses.dataclass(frozen=True)
class Effort:
    """How hard to learn. Boosting ends after ``patience`` trees that do not help held out."""

    folds: int
    rate: float
    rounds: int
    patience: int
    depth: int = 4


def binned(column: np.ndarray, finest: bool = False) -> Binned:
    """Floats are numbers, with NaN for a gap; any other type holds nominal codes."""
    values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    if column.dtype.kind != "f":
        rank = np.argsort(np.argsort(-counts, kind="stable"), kind="stable")
        size = int(min((counts >= 3).sum(), _BINS - 1)) + 1
        return Binned(np.minimum(rank, size - 1)[codes], size, False, True)
    most = _BINS if finest else int(np.clip(len(column) // _RECORDS_PER_BIN, 16, _BINS))
    bins = np.arange(len(values))
    # A common value keeps a bin to itself: that it is met exactly may be what tells.
    common = (counts * 2 * most >= len(column)) | np.isnan(values)
    if len(values) > most:
        quantile = (np.cumsum(counts) - counts) * most // len(column)
        if np.mean(counts > 1) > 0.5 and len(values) <= _BINS:
            common |= counts >= 5
        bins = np.cumsum(np.r_[False, (np.diff(quantile) > 0) | common[1:] | common[:-1]])
    size = int(bins[-1]) + 1
    repeats = size > 3 and counts[common & (counts > 1)].sum() * 2 > len(column)
    return Binned(bins[codes], size, True, bool(repeats))


def folds_of(groups: np.ndarray, folds: int, seed: int = 0) -> np.ndarray:
    """A fold for each record, with each group spread evenly."""
    order = np.random.default_rng(seed).permutation(len(groups))
    fold = np.empty(len(groups), np.intp)
    fold[order[np.argsort(groups[order], kind="stable")]] = np.arange(len(groups)) % folds
    return fold


def held_out(scores: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """From every fold's scores (k, folds, n), those (k, n) of the fold that left each out."""
    return scores[:, fold, np.arange(len(fold))]


def boost(
    columns: Sequence[Binned],
    targets: np.ndarray,
    start: np.ndarray,
    fold: np.ndarray,
    slopes: Slopes,
    effort: Effort,
) -> np.ndarray:
    """Improve the scores ``start`` (k, folds, n) of ``targets`` (k, n), while that helps."""
    columns = [column for column in columns if column.size > 1]
    if not columns:
        return start
    outputs, folds, length = start.shape
    # One entry for each pair of a fold and a record, those that train first.
    entry = np.argsort((fold == np.arange(folds)[:, None]).ravel(), kind="stable")
    root, record = np.divmod(entry, length)
    grower = _Grower(columns, record, root, len(entry) - length)
    targets, scores = targets[:, record], start.reshape(outputs, -1)[:, entry]
    best, least, waited = scores, np.inf, 0
    for turn in range(effort.rounds + 1):
        residuals, curvatures, losses = slopes(targets, scores)
        loss = losses[-length:].sum()
        best, least, waited = (scores, loss, 0) if loss < least else (best, least, waited + 1)
        if waited >= effort.patience or turn == effort.rounds:
            break
        step = grower.step(residuals, curvatures, effort.depth, turn % outputs)
        scores = scores + effort.rate * step
    result = np.empty((outputs, len(entry)))
    result[:, entry] = best
    return result.reshape(start.shape)


class _Grower:
    """Grows one tree for each fold.

    The bins of all columns lie end to end. A *run* is one way through a column's bins: in their
    order, or sorted by their residual. Its places are *slots*, and a split cuts after one slot.
    """

    def __init__(
        self, columns: Sequence[Binned], record: np.ndarray, root: np.ndarray, training: int
    ) -> None:
        starts = np.cumsum([0, *(column.size for column in columns)])
        self.width, self.root, self.training = int(starts[-1]), root, training
        self.folds = int(root.max()) + 1
        self.bins = np.stack([c.codes[record] + starts[i] for i, c in enumerate(columns)])
        self.training_bins = np.ascontiguousarray(self.bins[:, :training])
        in_order = [i for i, column in enumerate(columns) if column.in_order]
        runs = in_order + [i for i, column in enumerate(columns) if column.as_set]
        sizes = np.array([columns[i].size for i in runs])
        self.column_of_run = np.array(runs)
        self.run = np.repeat(np.arange(len(runs)), sizes)
        self.bin = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in runs])
        self.run_starts = np.cumsum(sizes) - sizes
        self.first_size, self.ordered_runs = columns[0].size, len(in_order)
        self.sorted_from = int(sizes[: len(in_order)].sum())

    def step(
        self, residuals: np.ndarray, curvatures: np.ndarray, depth: int, leading: int
    ) -> np.ndarray:
        """Each entry's Newton step (k, entries). Sets are sorted by the output ``leading``."""
        outputs, entries = residuals.shape
        own = slice(self.training)
        # Outputs share a curvature in the search for splits, and have their own in the leaves.
        weights = np.vstack([residuals[:, own], curvatures[:, own].mean(axis=0)])
        least = _LEAF * float(weights[-1].mean()) / 2
        tiled = np.tile(weights, len(self.bins))
        node, nodes, places = self.root, self.folds, np.arange(entries)
        for _ in range(depth):
            keys = (self.training_bins + node[own] * self.width).ravel()
            sums = np.stack([np.bincount(keys, row, nodes * self.width) for row in tiled])
            column, right = self._splits(sums.reshape(-1, nodes, self.width), least, leading)
            met = self.bins.take((column * entries)[node] + places)
            node, nodes = 2 * node + right.take(node * self.width + met), 2 * nodes
        steps = np.empty_like(residuals)
        for k in range(outputs):
            pull = np.bincount(node[own], residuals[k, own], nodes)
            steps[k] = (pull / (np.bincount(node[own], curvatures[k, own], nodes) + _RIDGE))[node]
        return np.clip(steps, -4, 4)

    def _splits(
        self, sums: np.ndarray, least: float, leading: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """From sums (k + 1, nodes, bins): each node's column, and the bins that go right."""
        nodes = np.arange(sums.shape[1])
        total = sums[:, :, : self.first_size].sum(axis=2, keepdims=True)
        bins = np.tile(self.bin, (len(nodes), 1))
        penalty = np.zeros((len(nodes), len(self.run_starts)))
        if self.sorted_from < len(self.bin):
            loose, run = self.bin[self.sorted_from :], self.run[self.sorted_from :]
            mass = sums[-1][:, loose]
            centred = sums[leading][:, loose] - mass * total[leading] / (total[-1] + 1e-9)
            key = np.clip(centred / (mass + _RIDGE), -7, 7) + 16 * run
            bins[:, self.sorted_from :] = loose[np.argsort(key, axis=1, kind="stable")]
            starts = self.run_starts[self.ordered_runs :] - self.sorted_from
            freedom = np.add.reduceat(mass / (mass + _RIDGE / 4), starts, axis=1)
            penalty[:, self.ordered_runs :] = _CHANCE_GAIN * np.maximum(freedom - 2, 0)
        # Every run adds up to the node's total, so one running sum serves them all.
        left = sums.reshape(len(sums), -1).take(bins + nodes[:, None] * self.width, axis=1)
        left = left.cumsum(axis=2) - total * self.run
        rest = total - left
        gain = (left[:-1] ** 2).sum(axis=0) / (left[-1] + _RIDGE)
        gain += (rest[:-1] ** 2).sum(axis=0) / (rest[-1] + _RIDGE)
        gain -= penalty[:, self.run]
        gain[np.minimum(left[-1], rest[-1]) < least] = -np.inf
        cut = gain.argmax(axis=1)
        run = self.run[cut]
        beyond = (self.run == run[:, None]) & (np.arange(len(self.run)) > cut[:, None])
        node, slot = np.nonzero(beyond & np.isfinite(gain[nodes, cut])[:, None])
        right = np.zeros((len(nodes), self.width), np.intp)
        right[node, bins[node, slot]] = 1
        return self.column_of_run[run], right
