"""Evidence of dependence that adds up over strata, and over blocks of a stream.

CMI spends a degree of freedom on every cell of every stratum, so a mild dependence that runs the
same way in all of them drowns. Its sum over the strata, as in Mantel and Haenszel's test, does not.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from streamclean._measures.adjusting import Basis
from streamclean._measures.covariance import products
from streamclean._measures.features import features, standard
from streamclean._measures.leak import MOST_GROUPS
from streamclean._measures.variables import combined

_MOST_FEATURES = 200


@dataclasses.dataclass(frozen=True)
class Scores:
    """A sum of products and its variance, for each feature of a column and each group."""

    records: int
    sums: dict[tuple[str, object, str], tuple[float, float]]

    def __add__(self, other: Scores) -> Scores:
        sums = dict(self.sums)
        for key, (total, variance) in other.sums.items():
            own = sums.get(key, (0.0, 0.0))
            sums[key] = own[0] + total, own[1] + variance
        return Scores(self.records + other.records, sums)

    @property
    def nats(self) -> float:
        """About the information in the strongest of them, which the CMI is no less than."""
        return max(self._largest() - 1, 0) / (2 * max(self.records, 1))

    @property
    def p_value(self) -> float:
        return min(math.erfc(math.sqrt(self._largest() / 2)) * max(len(self.sums), 1), 1.0)

    def _largest(self) -> float:
        return max((s * s / v for s, v in self.sums.values() if v > 1e-6), default=0.0)


def scores(basis: Basis, groups: Sequence[np.ndarray], columns: Mapping[str, np.ndarray]) -> Scores:
    """Of ``columns`` against the combinations of ``groups``, with ``basis`` taken out of both.

    Codes must mean the same in all the scores that are to be added.
    """
    length, most = len(groups[0]), max(_MOST_FEATURES // len(columns) - 4, 2)
    rows = {
        (name, key): row
        for name, column in columns.items()
        for key, row in features(column, min(most, 24)).items()
    }
    if not rows or basis.freedom < 1:
        return Scores(length, {})
    group = combined(groups, length)
    members = group == np.argsort(-np.bincount(group), kind="stable")[:MOST_GROUPS, None]
    labels = [repr([column[own.argmax()].item() for column in groups]) for own in members]
    left = basis.left(members.astype(float))
    chances = np.clip(members - left, 0, 1)
    values = basis.left(standard(np.array(list(rows.values()))))
    sums, variances = products(values, left, chances * (1 - chances))
    variances *= basis.records / basis.freedom
    return Scores(
        length,
        {
            (*feature, label): (float(sums[i, g]), float(variances[i, g]))
            for i, feature in enumerate(rows)
            for g, label in enumerate(labels)
        },
    )
