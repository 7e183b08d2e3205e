"""Take out of a column all that the given columns say of it, by least squares on a growing basis.

The basis starts with a curve in each given column and the products of pairs. For one column at a
time it then learns more: curves in weighted sums, and the cross-fitted predictions of a network
and of trees.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamclean._cells import distinct
from streamclean._measures import network
from streamclean._measures.features import bends, design, standard
from streamclean._measures.trees import Binned, Effort, binned, boost, held_out

_RECORDS_A_TERM = 6
_MOST_TERMS = 450
_RECORDS_A_BLOCK = 4
_FEW = 20
_BEYOND_CHANCE = 3.5
_KNOTS = 7
_SIDE = 12
_SUM_KNOTS = 40
_SUMS = 3
_SUM_RECORDS = 4000
_TREES = Effort(folds=4, rate=0.4, rounds=25, patience=3)


class Basis:
    """An orthonormal basis of functions of the given columns. It always spans ``blocks``.

    ``blocks`` numbers sets of records from 0; each set has a mean of its own.
    """

    def __init__(self, blocks: np.ndarray) -> None:
        self._blocks, self._sizes = blocks, np.bincount(blocks)
        self._rows = np.zeros((0, len(blocks)))

    @property
    def freedom(self) -> int:
        """The degrees of freedom of a residual."""
        return len(self._blocks) - len(self._sizes) - len(self._rows)

    @property
    def records(self) -> int:
        """Those that have a residual at all, since they are not alone in their block."""
        return int(self._sizes[self._sizes > 1].sum())

    def widened(self, rows: np.ndarray) -> Basis:
        """With ``rows`` (k, n) too, or as many of the first as the records can bear."""
        room = (self.freedom - 2 * len(self._rows)) // 3
        if room <= 0 or not len(rows):
            return self
        new = self.left(standard(rows[:room]))
        sizes, directions = np.linalg.eigh(new @ new.T)
        kept = sizes > 1e-8 * new.shape[1]
        wider = copy.copy(self)
        wider._rows = np.vstack([self._rows, (directions[:, kept] / sizes[kept] ** 0.5).T @ new])
        return wider

    def left(self, rows: np.ndarray) -> np.ndarray:
        """The residuals of one row (n,) or of many (k, n)."""
        means = np.array([np.bincount(self._blocks, row) for row in np.atleast_2d(rows)])
        rows = rows - (means / self._sizes)[:, self._blocks].reshape(rows.shape)
        return rows - rows @ self._rows.T @ self._rows

    def predict(self, targets: np.ndarray, fold: np.ndarray) -> np.ndarray:
        """Each fold's part of ``targets`` (k, n), as the fit to the other folds predicts it."""
        predicted, whole = np.empty_like(targets), self._rows @ targets.T
        for own in (fold == f for f in np.unique(fold)):
            rows = self._rows[:, own]
            gram = 1.01 * np.eye(len(rows)) - rows @ rows.T
            predicted[:, own] = np.linalg.solve(gram, whole - rows @ targets[:, own].T).T @ rows
        return predicted


def plain_basis(given: Sequence[np.ndarray], length: int, most: int = _MOST_TERMS) -> Basis:
    """The levels of the given columns, and as many curves and products as the records can bear."""
    inputs = design(given, length)
    numbers = _numbers(inputs)
    room = min(length // _RECORDS_A_TERM, most)
    terms = [numbers, inputs, numbers**2]
    pairs = list(itertools.combinations(numbers, 2))
    if 0 < len(pairs) <= room // 2:
        terms.append(np.array([first * second for first, second in pairs]))
    knots = min((room - sum(map(len, terms))) // max(len(numbers), 1), max(_KNOTS, length // 800))
    if knots > 0 and len(numbers):
        terms.append(bends(numbers, knots))
    # A few numbers leave room for a whole surface over each pair.
    side = min(math.isqrt(max(room - sum(map(len, terms)), 0) // max(len(pairs), 1)), _SIDE)
    for pair in pairs if side > 2 else ():
        first, second = (np.vstack([row, bends(row[None], side - 1)]) for row in pair)
        terms.append((first[:, None] * second).reshape(-1, length))
    return Basis(blocks_of(given, length)).widened(np.vstack(terms))


def blocks_of(given: Sequence[np.ndarray], length: int) -> np.ndarray:
    """Strata of the given columns that have levels: the widest, and more while they stay full.

    No model learns a thousand towns from a few records each, but each town's mean can be taken out.
    """
    found = [np.unique(column, return_inverse=True)[1] for column in given]
    levels = [
        (codes, column.dtype.kind != "f")
        for codes, column in zip(found, given, strict=True)
        if column.dtype.kind != "f" or codes.max() < _FEW
    ]
    blocks = np.zeros(length, np.int64)
    for i, (codes, nominal) in enumerate(sorted(levels, key=lambda v: (not v[1], -v[0].max()))):
        finer = distinct([blocks, codes], length)[1]
        if (nominal and i == 0) or finer.max() < length // _RECORDS_A_BLOCK:
            blocks = finer
    return blocks


class Adjuster:
    """Learns what ``given`` says of columns, into ``basis``; ``linear`` has only straight lines.

    ``rough`` says whether the network or the trees found more than least squares did. They never
    learn such a function in full.
    """

    def __init__(self, given: Sequence[np.ndarray], fold: np.ndarray, seed: int) -> None:
        self._fold, self._seed = fold, seed
        self._binned = [binned(column, finest=True) for column in given]
        self._blank = np.zeros((1, int(fold.max()) + 1, len(fold)))
        self._inputs = design(given, len(fold))
        self._numbers = _numbers(self._inputs)
        self.basis = plain_basis(given, len(fold))
        self.linear = Basis(blocks_of(given, len(fold))).widened(self._inputs)
        self.rough = False

    def predict(self, targets: np.ndarray) -> np.ndarray:
        """Held-out predictions of ``targets`` (k, n), less the means of the blocks."""
        return self.basis.predict(targets, self._fold)

    def learn_sums(self, target: np.ndarray) -> None:
        """Widen the basis by curves in weighted sums, as far as they explain ``target`` (n,)."""
        for _ in range(_SUMS if len(self._numbers) > 1 else 0):
            terms = _sum_terms(self._numbers, standard(self.basis.left(target)), standard(target))
            if terms is None:
                break
            self.basis = self.basis.widened(terms)

    def learn(self, target: np.ndarray) -> np.ndarray:
        """Widen the basis for ``target`` (n,) by every means, and return its prediction."""
        target = standard(target)
        self.learn_sums(target)
        if len(self._inputs):
            smooth, left = self._network(target), standard(self.basis.left(target))
            found = [smooth, self._steps(target), self._trees(left, self._binned)]
            if (standard(self.basis.left(np.array(found))) @ left).max() > _sure(len(left)):
                self.rough = True
                self._widen([*found, self._network(left)])
                hints = [binned(smooth), binned(self.predict(target[None])[0])]
                left = standard(self.basis.left(target))
                self._widen([self._trees(left, [*self._binned, *hints])])
        predicted = self.predict(target[None])
        self._widen(bends(predicted, _KNOTS))
        return predicted[0]

    def _widen(self, rows: Sequence[np.ndarray] | np.ndarray) -> None:
        self.basis = self.basis.widened(np.array(rows))

    def _network(self, target: np.ndarray) -> np.ndarray:
        return network.predict(self._inputs, target, self._fold, self._seed)

    def _steps(self, target: np.ndarray) -> np.ndarray:
        """Trees that begin with the two columns that matter most together, lest they miss it."""
        ranks = standard(np.array([column.codes for column in self._binned], float))
        together = np.abs(np.triu((ranks * target) @ ranks.T, 1))
        start = self._blank
        if together.max() > _sure(len(target)):
            pair = np.unravel_index(together.argmax(), together.shape)
            start = self._boost(target, [self._binned[i] for i in pair], start)
        return held_out(self._boost(target, self._binned, start), self._fold)[0]

    def _trees(self, target: np.ndarray, columns: Sequence[Binned]) -> np.ndarray:
        return held_out(self._boost(target, columns, self._blank), self._fold)[0]

    def _boost(
        self, target: np.ndarray, columns: Sequence[Binned], start: np.ndarray
    ) -> np.ndarray:
        return boost(columns, target[None], start, self._fold, _squared_error, _TREES)


def _sure(length: int) -> float:
    """The product of two standard rows that chance hardly reaches."""
    return _BEYOND_CHANCE * length**0.5


def _numbers(inputs: np.ndarray) -> np.ndarray:
    return inputs[np.array([len(np.unique(row)) > 2 for row in inputs], bool)]


def _squared_error(
    targets: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    residuals = targets - scores
    return residuals, np.ones_like(residuals), residuals[0] ** 2


def _sum_terms(numbers: np.ndarray, left: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """Terms for the curve in a weighted sum of ``numbers`` (d, n) that best fits ``left``, if any.

    This is a step of projection pursuit. The terms include the curve's slope times each number,
    so that a small error in the weights does no harm.
    """
    stride = -(-len(left) // _SUM_RECORDS)
    few, wanted = numbers[:, ::stride], left[::stride]
    starts = [numbers @ target, np.ones(len(numbers)), numbers**3 @ left]
    for weights in (np.ones(len(left)), target, left**2 - left.var()):
        sizes, directions = np.linalg.eigh((numbers * weights) @ numbers.T)
        starts.append(directions[:, np.abs(sizes).argmax()])
    best = min((_pursue(few, wanted, start, 4) for start in starts), key=lambda found: found[0])
    loss, terms, _ = _pursue(numbers, left, best[2], 4)
    return terms if (left.var() - loss) * len(left) > 2.5 * len(terms) else None


def _pursue(
    numbers: np.ndarray, wanted: np.ndarray, weights: np.ndarray, steps: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """Gauss-Newton steps on the weights. Returns the mean squared error, terms and weights."""
    knots = int(np.clip(len(wanted) // 120, 8, _SUM_KNOTS))
    for _ in range(steps):
        weights = weights / max((weights @ numbers).std(), 1e-12)
        total = weights @ numbers
        low, high = np.quantile(total, [0.002, 0.998])
        places = np.linspace(low, high, knots + 2)[1:-1, None]
        curve = np.vstack([np.ones(len(total)), total, np.maximum(total - places, 0)])
        heights = _solve(curve, wanted)
        slope = heights[1] + heights[2:] @ (curve[2:] > 0)
        terms = np.vstack([curve, slope * numbers])
        fitted = _solve(terms, wanted)
        step = fitted[len(curve) :]
        weights = weights + step - weights * (step @ weights) / max(weights @ weights, 1e-12)
    return float(np.mean((wanted - fitted @ terms) ** 2)), terms, weights


def _solve(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.linalg.solve(rows @ rows.T + 1e-3 * np.eye(len(rows)), rows @ wanted)
