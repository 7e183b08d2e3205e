"""Quick screens for the columns that tell what a guess has missed, alone or only together.

Trees grow one split at a time, so among many columns they miss two of which neither helps alone.
Every pair is therefore screened at once, by the residuals in its cross table.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamclean._measures.leak import Guess

_LEVELS = 12
_QUANTILES = (0.25, 0.5, 0.75)
_MOST_PAIRS = 10
_MOST_GROUPS = 3
_LEAST_SPREAD = 2
_CHANCE = 1e-4
"""Of finding any pair where there is none."""


def telling_alone(known: Guess, columns: Sequence[np.ndarray]) -> list[int]:
    """The positions of the columns along which the errors of ``known`` vary, most first."""
    from scipy.special import chdtri

    residuals = _residuals(known)
    excess: dict[int, float] = {}
    for i, codes in enumerate(map(_coarse, columns)):
        for own in residuals:
            sums, spread = np.bincount(codes, own), np.bincount(codes, own**2)
            full = spread > _LEAST_SPREAD
            statistic = (sums[full] ** 2 / spread[full]).sum()
            if statistic > chdtri(max(full.sum(), 1), _CHANCE / len(residuals)):
                excess[i] = max(excess.get(i, 0), statistic - full.sum())
    return sorted(excess, key=lambda i: -excess[i])


def telling_pairs(
    known: Guess, columns: Sequence[np.ndarray], given: Sequence[np.ndarray] = ()
) -> dict[tuple[int, int], np.ndarray]:
    """The pairs that tell what ``known`` has not learned, best first, each as one nominal column.

    A pair is a position in ``columns`` and a later one in ``columns`` followed by ``given``.
    """
    from scipy.special import chdtrc

    codes = [_coarse(column) for column in (*columns, *given)]
    if len(codes) < 2 or not len(columns):
        return {}
    sizes = [int(own.max()) + 1 for own in codes]
    starts = np.cumsum([0, *sizes[:-1]])
    marks = np.zeros((sum(sizes), len(known.groups)), np.float32)
    for own, start in zip(codes, starts, strict=True):
        marks[own + start, np.arange(len(own))] = 1

    def by_pair(cells: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(cells, starts, axis=0), starts, axis=1)

    tested, p_values = _residuals(known).astype(np.float32), np.ones((len(codes), len(codes)))
    for residuals in tested:
        sums, spread = ((marks * weights) @ marks.T for weights in (residuals, residuals**2))
        full = spread > _LEAST_SPREAD
        statistic = by_pair(np.where(full, sums**2 / np.maximum(spread, 1), 0)).astype(float)
        alone = np.diag(statistic)
        joint = np.maximum(statistic - alone - alone[:, None], 0)
        p_values = np.minimum(p_values, chdtrc(np.maximum(by_pair(full * 1), 1), joint))
    first, second = np.triu_indices(len(columns), 1, len(codes))
    own = p_values[first, second] * len(first) * len(tested)
    best = [i for i in np.argsort(own, kind="stable")[:_MOST_PAIRS] if own[i] < _CHANCE]
    pairs = [(int(first[i]), int(second[i])) for i in best]
    return {(a, b): codes[a] * sizes[b] + codes[b] for a, b in pairs}


def _residuals(known: Guess) -> np.ndarray:
    members = known.members()
    return (members - known.chances()[-len(members) :])[:_MOST_GROUPS]


def _coarse(column: np.ndarray) -> np.ndarray:
    values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    if column.dtype.kind != "f" or len(values) <= _LEVELS:
        return np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _LEVELS - 1)[codes]
    middle = (np.cumsum(counts) - counts / 2) / np.count_nonzero(~np.isnan(column))
    # A value that most records have would otherwise share its quarter with all the rest.
    quarter = np.where(2 * counts > len(column), 5, np.searchsorted(_QUANTILES, middle))
    return np.where(np.isnan(values), 4, quarter)[codes]
