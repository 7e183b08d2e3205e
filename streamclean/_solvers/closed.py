"""Closed forms, over all strata at once.

``rows`` is (strata, groups, states), each group's distribution or zeros, and ``weights`` is
(strata, groups), the groups' shares. A barycentre is (strata, states).
"""

from __future__ import annotations

import numpy as np

from streamclean._solvers.problem import Plan

_DUST = 1e-14


def heaviest(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Under a metric, a group that holds half of the stratum or more is itself the barycentre."""
    return rows[np.arange(len(rows)), weights.argmax(1)]


def uniform_barycentre(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The barycentre when every move costs the same.

    Raising the target of a state costs the weight of the groups that have less of it, so the
    problem is convex and separable: fill the cheapest stretches until the target sums to 1.
    """
    order = np.argsort(rows, axis=1)
    heights = np.diff(np.take_along_axis(rows, order, 1), axis=1, prepend=0).reshape(len(rows), -1)
    passed = np.take_along_axis(np.broadcast_to(weights[:, :, None], rows.shape), order, 1)
    slopes = (np.cumsum(passed, 1) - passed).reshape(len(rows), -1)
    cheapest = np.argsort(slopes, axis=1, kind="stable")
    offered = np.take_along_axis(heights, cheapest, 1)
    taken = np.empty_like(heights)
    np.put_along_axis(taken, cheapest, np.clip(1 - (offered.cumsum(1) - offered), 0, offered), 1)
    return taken.reshape(rows.shape).sum(1)


def median_barycentre(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The barycentre for distance on a line: the weighted median of the distribution functions."""
    upto = rows.cumsum(2)
    order = np.argsort(upto, axis=1)
    passed = np.take_along_axis(np.broadcast_to(weights[:, :, None], rows.shape), order, 1)
    middle = (passed.cumsum(1) >= 0.5 - 1e-12).argmax(1)[:, None]
    median = np.take_along_axis(upto, np.take_along_axis(order, middle, 1), 1)[:, 0]
    return np.diff(np.maximum.accumulate(median, axis=1), axis=1, prepend=0)


def mean_barycentre(rows: np.ndarray, weights: np.ndarray, line: np.ndarray) -> np.ndarray:
    """The barycentre for squared distance: each mean of quantiles, taken to the nearest state."""
    strata, _, states = rows.shape
    breaks = np.minimum(rows.cumsum(2)[:, :, :-1], 1).reshape(strata, -1)
    rises = (weights[:, :, None] * np.diff(line)).reshape(strata, -1)
    order = np.argsort(breaks, axis=1)
    lengths = np.diff(np.take_along_axis(breaks, order, 1), axis=1, prepend=0, append=1)
    means = line[0] + np.pad(np.take_along_axis(rises, order, 1).cumsum(1), ((0, 0), (1, 0)))
    nearest = np.searchsorted((line[:-1] + line[1:]) / 2, means)
    cell = np.arange(strata)[:, None] * states + nearest
    return np.bincount(cell.ravel(), lengths.ravel(), strata * states).reshape(strata, states)


def couple_in_order(start: np.ndarray, end: np.ndarray, keep_common: bool) -> Plan:
    """Move each row of ``start`` onto the same row of ``end``, pairing states in their order.

    Both are (strata, groups, states), with equal row sums of at most 1. This is optimal for any
    convex cost on a line. With ``keep_common`` only the surplus moves, which edits the fewest
    records and is optimal for distance on a line and for a uniform cost.
    """
    states = start.shape[2]
    start, end = start.reshape(-1, states), end.reshape(-1, states)
    gap = start - end
    context = np.flatnonzero((gap > _DUST).any(1))
    if keep_common:
        supply = np.maximum(gap[context], 0)
        demand = supply - gap[context]
    else:
        supply, demand = start[context], end[context]
    marks = np.concatenate([supply.cumsum(1), demand.cumsum(1)], axis=1)
    order = np.argsort(marks, axis=1, kind="stable")
    flow = np.diff(np.take_along_axis(marks, order, 1), axis=1, prepend=0)
    is_supply = order < states
    old = is_supply.cumsum(1) - is_supply
    new = np.arange(2 * states) - old
    real = (flow > _DUST) & (old != new) & (old < states) & (new < states)
    source = context[np.nonzero(real)[0]] * states + old[real]
    return Plan(source, new[real], flow[real] / start.ravel()[source])
