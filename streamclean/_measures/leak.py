"""How well the group can be guessed from some columns, beyond the given ones.

Boosted trees guess the group of records that they never saw: first from the given columns, then
with more. The *leak* is the fall in their log loss, in nats. It knows nothing of a spec's bins.

A column is an array of one value a record. Floats are numbers, with NaN for a gap. Integers are
nominal codes.

>>> rng = np.random.default_rng(0)
>>> group, age, noise = rng.integers(2, size=2000), rng.normal(size=2000), rng.normal(size=2000)
>>> telling, silent = leaks(group, [age], [[noise + 2 * group], [noise]])
>>> telling.clear, silent.clear, round(telling.accuracy, 1), round(telling.base_accuracy, 1)
(True, False, 0.8, 0.5)
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from streamclean._measures.features import features, standard
from streamclean._measures.trees import Binned, Effort, binned, boost, folds_of, held_out

QUICK = Effort(folds=2, rate=0.4, rounds=20, patience=3)
"""For fits, refits and monitors."""

THOROUGH = Effort(folds=4, rate=0.2, rounds=120, patience=8)
"""For audits and scans: about six times the work."""

MOST_GROUPS = 12
"""Beyond this many groups, the smallest are guessed as one."""

_CLEAR_ERRORS = 3.0
_LEAST_GAIN = 0.001
_DIGITS = 6
_NUMBERS_FOR_A_TREND = 3
_MOST_TRENDS = 3


@dataclasses.dataclass(frozen=True)
class Leak:
    """What some columns add to a guess of the group. ``base_`` is the guess without them.

    ``gain`` is in nats a record, and ``error`` is its standard error. Accuracy is the share of
    records guessed right; AUC is the mean, by the groups' sizes, of each against the rest.
    """

    gain: float
    error: float
    accuracy: float
    base_accuracy: float
    auc: float
    base_auc: float
    records: int

    @property
    def excess(self) -> float:
        """The gain, under the name of the figure that it stands in for where strata are sparse."""
        return self.gain

    @property
    def clear(self) -> bool:
        """Whether the gain is beyond chance, and large enough to speak of."""
        return self.gain > max(_CLEAR_ERRORS * self.error, _LEAST_GAIN)


@dataclasses.dataclass(frozen=True, eq=False)
class Guess:
    """Held-out guesses of the group from some columns. Build one with :func:`guess`."""

    groups: np.ndarray
    columns: tuple[Binned, ...]
    fold: np.ndarray
    scores: np.ndarray
    effort: Effort

    def adding(self, columns: Sequence[np.ndarray]) -> Guess:
        """The guess that goes on learning from here, with these columns too."""
        known = (*self.columns, *(binned(np.asarray(column)) for column in columns))
        if not len(columns) or self.groups.max() == 0:
            return dataclasses.replace(self, columns=known)
        scores = boost(known, self.members(), self.scores, self.fold, _slopes, self.effort)
        return dataclasses.replace(self, columns=known, scores=scores)

    def at(self, effort: Effort) -> Guess:
        """The same guess, to go on with another effort. Its folds stay."""
        return dataclasses.replace(self, effort=effort)

    def chances(self) -> np.ndarray:
        """Each record's chance of each group, shape (groups, records)."""
        scores = held_out(self.scores, self.fold)
        scores = np.vstack([np.zeros_like(scores), scores]) if len(scores) == 1 else scores
        weights = np.exp(scores - scores.max(axis=0))
        return weights / weights.sum(axis=0)

    def losses(self) -> np.ndarray:
        """Each record's log loss."""
        return _slopes(self.members(), held_out(self.scores, self.fold))[2]

    def over(self, base: Guess) -> Leak:
        """How much better this guess is than another of the same records."""
        gains = base.losses() - self.losses()
        (accuracy, auc), (base_accuracy, base_auc) = self._skill(), base._skill()
        error = gains.std() / np.sqrt(len(gains))
        figures = gains.mean(), error, accuracy, base_accuracy, auc, base_auc
        a, b, c, d, e, f = (round(float(figure), _DIGITS) + 0.0 for figure in figures)
        return Leak(a, b, c, d, e, f, len(gains))

    def members(self) -> np.ndarray:
        """Whether each record is in each group (groups, records); of two, only in the second."""
        labels = np.arange(len(self.scores)) if len(self.scores) > 1 else np.array([1])
        return (self.groups == labels[:, None]).astype(float)

    def _skill(self) -> tuple[float, float]:
        chances, shares = self.chances(), np.bincount(self.groups) / len(self.groups)
        auc = sum(share * _auc(chances[g], self.groups == g) for g, share in enumerate(shares))
        return float(np.mean(chances.argmax(axis=0) == self.groups)), auc


def guess(
    groups: np.ndarray, given: Sequence[np.ndarray], effort: Effort = QUICK, seed: int = 0
) -> Guess:
    """Guess ``groups``, any codes of one or more records, from the columns ``given``."""
    _, codes, counts = np.unique(groups, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-counts, kind="stable"), kind="stable")
    groups = np.minimum(rank, MOST_GROUPS - 1)[codes]
    logs = np.log(np.bincount(groups))
    if len(logs) <= 2:
        logs = logs[1:] - logs[0] if len(logs) == 2 else np.array([-30.0])
    scores = np.tile(logs[:, None, None], (1, effort.folds, len(groups)))
    blank = Guess(groups, (), folds_of(groups, effort.folds, seed), scores, effort)
    return blank.adding([*given, *_trends(blank, given)])


def leaks(
    groups: np.ndarray,
    given: Sequence[np.ndarray],
    candidates: Sequence[Sequence[np.ndarray]],
    counts: np.ndarray | None = None,
    *,
    limit: int = 6000,
    effort: Effort = QUICK,
    seed: int = 0,
) -> list[Leak]:
    """The leak of each set of columns in ``candidates``, on one sample of ``limit`` records.

    Entry i of every array stands for ``counts[i]`` records.
    """
    rows = sample(np.ones(len(groups), np.int64) if counts is None else counts, limit, seed)
    if not len(rows):
        return [Leak(0.0, 0.0, 1.0, 1.0, 0.5, 0.5, 0) for _ in candidates]
    base = guess(np.asarray(groups)[rows], [column[rows] for column in given], effort, seed)
    return [base.adding([c[rows] for c in columns]).over(base) for columns in candidates]


def sample(counts: np.ndarray, limit: int, seed: int = 0) -> np.ndarray:
    """The entries of up to ``limit`` records, drawn without replacement, in their order."""
    ends = np.rint(np.cumsum(counts)).astype(np.int64)
    total = int(ends[-1]) if len(ends) else 0
    if total <= limit:
        return np.searchsorted(ends, np.arange(total), side="right")
    drawn = np.random.default_rng(seed).choice(total, limit, replace=False, shuffle=False)
    return np.searchsorted(ends, np.sort(drawn), side="right")


def _trends(blank: Guess, given: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Held-out linear guesses from the given numbers.

    Trees learn a sum of many numbers badly, and any column that follows it would seem to leak.
    """
    numbers = [features(column, 0).get("value") for column in given if column.dtype.kind == "f"]
    rows = np.array([standard(row) for row in numbers if row is not None])
    if len(rows) < _NUMBERS_FOR_A_TREND:
        return []
    targets = standard(blank.members()[:_MOST_TRENDS])
    trends = np.empty_like(targets)
    for own in (blank.fold == f for f in range(blank.effort.folds)):
        # Unlike a matrix product, einsum adds in one order on any number of threads.
        gram = np.einsum("in,jn->ij", rows[:, ~own], rows[:, ~own]) + np.eye(len(rows))
        weights = np.linalg.solve(gram, np.einsum("in,kn->ik", rows[:, ~own], targets[:, ~own]))
        trends[:, own] = np.einsum("ik,in->kn", weights.round(_DIGITS), rows[:, own])
    return list(trends)


def _slopes(targets: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log loss: of the odds if there is one row of scores, or else of their softmax."""
    if len(scores) == 1:
        chances = 1 / (1 + np.exp(-scores))
        own = np.abs(1 - targets[0] - chances[0])
    else:
        chances = np.exp(scores - scores.max(axis=0))
        chances /= chances.sum(axis=0)
        own = (chances * targets).sum(axis=0)
    return targets - chances, chances * (1 - chances), -np.log(np.maximum(own, 1e-12))


def _auc(scores: np.ndarray, member: np.ndarray) -> float:
    inside, others = scores[member], np.sort(scores[~member])
    if not len(inside) or not len(others):
        return 0.5
    below = np.searchsorted(others, inside, "left") + np.searchsorted(others, inside, "right")
    return float(below.mean() / (2 * len(others)))
