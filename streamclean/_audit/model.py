"""A test of conditional independence for strata too sparse, or numbers too fine, to shuffle.

Models of the given columns are cross-fitted to the data, and two things are then asked: whether
what they leave of x covaries with what they leave of the group, which finds small plain effects;
and whether x helps trees to guess the group, which finds large effects of any shape.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from streamclean._measures.adjusting import Adjuster, Basis, blocks_of
from streamclean._measures.covariance import products
from streamclean._measures.features import design, features, standard
from streamclean._measures.leak import THOROUGH, Guess, Leak, guess
from streamclean._measures.screens import telling_pairs

FEWEST_RECORDS = 60

_MOST_FEATURES = 600
_SUMMARIES = 4
_MOST_REFINED = 5
_RECORDS_A_LEVEL = 50
_FEW_LEVELS = 24
_SUSPECT = 0.02
_SHARE_FOR_TREES = 0.2
_SPREAD_OF_GAIN = 1.4
"""Folds share their records, so the gain varies more than its standard error says."""

_FOR_ANY, _FOR_CURVED, _FOR_ROUGH = 1.0, 3.0, 7.0
"""Standard errors put down to the models' own errors, were they to explain all of both sides."""


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """``base`` guesses the group from the given columns; ``freedom`` is what they leave to test."""

    p_value: float
    leak: Leak
    base: Guess
    freedom: int


def informed_guess(
    groups: np.ndarray, given: Sequence[np.ndarray], columns: Sequence[np.ndarray], seed: int
) -> Guess:
    """A guess from ``given`` so good that ``columns`` gain nothing by merely following them."""
    blank = guess(groups, [], THOROUGH, seed)
    if sum(column.dtype.kind == "f" for column in given) < 2 or len(groups) < FEWEST_RECORDS:
        return blank.adding(given)
    adjuster = Adjuster(given, blank.fold, seed)
    adjuster.learn_sums(blank.members()[0])
    return blank.adding([*given, *_summaries(adjuster, blank, columns)])


def leak_of(base: Guess, columns: Sequence[np.ndarray], given: Sequence[np.ndarray]) -> Leak:
    """What ``columns`` add to ``base``, with any pairs that trees alone would miss."""
    full = base.adding(columns)
    return full.adding(list(telling_pairs(full, columns, given).values())).over(base)


def model_test(
    groups: np.ndarray,
    given: Sequence[np.ndarray],
    columns: Sequence[np.ndarray],
    seed: int,
    amounts: Sequence[np.ndarray] = (),
) -> Result:
    """Test ``columns`` against ``groups``, and against ``amounts`` if the groups are numbers."""
    blank = guess(groups, [], THOROUGH, seed)
    adjuster = Adjuster(given, blank.fold, seed)
    adjuster.learn(blank.members()[0])
    base = blank.adding([*given, *_summaries(adjuster, blank, columns)])
    question = _Covariances(base, columns, amounts)
    refined: dict[int, np.ndarray] = {}
    while True:
        p_values, allowance = question.test(adjuster)
        # What looks like a violation may be a function of the given columns that is not yet
        # learned. Only a feature that stays suspect after every effort to learn it counts.
        suspect = int(p_values.argmin()) if len(p_values) else 0
        if p_values.min(initial=1) > _SUSPECT or suspect in refined or not len(given):
            break
        if len(refined) == _MOST_REFINED:
            p_values = p_values[list(refined)]
            break
        if question.leader[suspect] not in refined:
            suspect = question.leader[suspect]
        refined[suspect] = adjuster.learn(question.values[suspect])
    base = base.adding(list(refined.values()))
    leak = leak_of(base, columns, given)
    p_value = float(p_values.min(initial=1)) / (1 - _SHARE_FOR_TREES)
    if leak.error > 0 and not _misses_blocks(base, given):
        errors = (leak.gain / leak.error - allowance) / _SPREAD_OF_GAIN
        p_value = min(p_value, math.erfc(errors / math.sqrt(2)) / 2 / _SHARE_FOR_TREES)
    return Result(min(p_value, 1.0), leak, base, adjuster.basis.freedom)


class _Covariances:
    """The features of the columns, and their test against each group."""

    def __init__(
        self, base: Guess, columns: Sequence[np.ndarray], amounts: Sequence[np.ndarray]
    ) -> None:
        rows: list[np.ndarray] = []
        self.leader: list[int] = []
        """For each feature, the one that is best learned first: a number's value, or itself."""
        for column in columns:
            own = features(column, max(_MOST_FEATURES // len(columns) - 4, 2))
            places = {name: len(rows) + i for i, name in enumerate(own)}
            self.leader += [places.get("value", place) for place in places.values()]
            rows += own.values()
        length = len(base.groups)
        self.values = standard(np.array(rows).reshape(len(rows), length))
        members = base.members()
        chances = base.chances()[-len(members) :]
        ranks = [own["rank"] for own in map(features, amounts) if "rank" in own]
        self._members = np.vstack([members, *ranks])
        self._spread = np.vstack([chances * (1 - chances), np.ones((len(ranks), length))])

    def test(self, adjuster: Adjuster) -> tuple[np.ndarray, float]:
        """Each feature's p-value, corrected for their number, and the largest allowance made."""
        from scipy.special import erfc

        basis = adjuster.basis
        if not len(self.values) or basis.freedom < 1:
            return np.zeros(0), 0.0
        values, members = basis.left(self.values), basis.left(self._members)
        sums, variances = products(values, members, self._spread)
        errors = np.abs(sums) / np.sqrt(variances * basis.records / basis.freedom + 1e-9)
        every, straight = self._explained(basis), self._explained(adjuster.linear)
        curved = [np.maximum(own - part, 0) for own, part in zip(every, straight, strict=True)]
        whole, bent = np.sqrt(np.outer(*every)), np.sqrt(np.outer(*curved))
        allowance = _FOR_ROUGH * whole if adjuster.rough else _FOR_ANY * whole + _FOR_CURVED * bent
        beyond = np.maximum(errors - allowance, 0).max(axis=1)
        return np.minimum(erfc(beyond / math.sqrt(2)) * errors.size, 1), float(allowance.max())

    def _explained(self, basis: Basis) -> list[np.ndarray]:
        """The share of each feature, and of each group, beyond what a fit takes from any noise."""
        return [
            np.clip(
                1 - (basis.left(rows) ** 2).sum(1) / basis.freedom / (rows.var(1) + 1e-12), 0, 1
            )
            for rows in (self.values, self._members)
        ]


def _summaries(adjuster: Adjuster, blank: Guess, columns: Sequence[np.ndarray]) -> np.ndarray:
    """What the given columns predict of the groups, and the main parts of that for the columns."""
    own = adjuster.predict(standard(blank.members()[:_SUMMARIES]))
    values = design(columns, len(blank.groups))
    if not len(values):
        return own
    predicted = adjuster.predict(values)
    directions = np.linalg.eigh(predicted @ predicted.T)[1][:, ::-1][:, :_SUMMARIES]
    return np.vstack([own, directions.T @ predicted])


def _misses_blocks(base: Guess, given: Sequence[np.ndarray]) -> bool:
    """Whether the guess has failed to learn the blocks, so that x could gain by revealing them."""
    length, members = len(base.groups), base.members()
    levels = [len(np.unique(column)) for column in given if column.dtype.kind != "f"]
    if max(levels, default=0) > max(length / _RECORDS_A_LEVEL, _FEW_LEVELS):
        return True
    blocks = blocks_of(given, length)
    residuals = members[0] - base.chances()[-len(members)]
    sums, spread = np.bincount(blocks, residuals), np.bincount(blocks, residuals**2)
    shared = np.bincount(blocks) > 1
    terms = (sums**2 - spread)[shared]
    return bool(terms.sum() > 2 * math.sqrt((terms**2).sum()))
