"""The cost that a spec names, on the states of one plan."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import Space
from streamclean._costs.cost import Cost, FullCost, SumCost
from streamclean._costs.geometry import Geometry
from streamclean._errors import LimitError, SpecError, quote

_FUNCTION_CALLS = 20_000_000


def build_cost(geometry: Geometry, factors: Sequence[Space], contexts: Callable[[], Space]) -> Cost:
    """The cost between the states in the product of ``factors``.

    ``contexts`` gives the codes of the other columns, for the costs that depend on them.
    """
    cost = geometry.spec.cost
    if callable(cost):
        return _function(cost, geometry, Space.product(factors), contexts())
    if cost in ("cosine", "correlation"):
        return _angle(geometry, Space.product(factors), contexts(), centred=cost == "correlation")
    if cost == "mlkr":
        from streamclean._costs.mlkr import embed

        return _distance(embed(geometry, Space.product(factors)))
    return _by_columns(geometry, factors)


def _by_columns(geometry: Geometry, factors: Sequence[Space]) -> Cost:
    spec = geometry.spec
    columns = [column for factor in factors for column in factor.columns]
    settings = {column: spec.column(geometry.grid.axes[column].name) for column in columns}
    squared = spec.cost in ("euclidean", "sqeuclidean")
    matrices = []
    for factor in factors:
        if len(factor) ** 2 > _limits.PLAN_ENTRIES:
            names = [geometry.grid.axes[column].name for column in factor.columns]
            raise LimitError(
                f"the {len(factor)} combinations of {quote(names, 200)} need more costs than the "
                f"limit of {_limits.PLAN_ENTRIES}; repair fewer columns or use coarser bins"
            )
        matrix = np.zeros((len(factor), len(factor)))
        for column, codes in zip(factor.columns, factor.codes, strict=True):
            priced = settings[column].weight * geometry.distances(column) ** (2 if squared else 1)
            matrix += priced[np.ix_(codes, codes)]
        matrices.append(matrix)
    listed = any(column.costs for column in settings.values())
    metric = not listed and spec.cost != "sqeuclidean"
    if spec.cost == "euclidean" and len(factors) > 1:
        return _root(SumCost(tuple(matrices)), metric)
    line = None
    if len(columns) == 1 and columns[0] in geometry.positions and not listed:
        line = (
            None if spec.cost == "hamming" else geometry.standard(columns[0])[factors[0].codes[0]]
        )
    if spec.cost == "euclidean":
        matrices = [np.sqrt(matrix) for matrix in matrices]
    numbers = all(c.kind == "ordered" and c.order is None for c in settings.values())
    by_rank = line is not None and numbers and spec.cost == "auto"
    return SumCost(tuple(matrices), metric, line, by_rank)


def _root(squares: SumCost, metric: bool) -> FullCost:
    def price(source: np.ndarray, to: np.ndarray | None) -> np.ndarray:
        return np.sqrt(squares.rows(source) if to is None else squares.between(source, to))

    return FullCost(price, squares.size, metric)


def _distance(points: np.ndarray) -> FullCost:
    from scipy.spatial.distance import cdist

    def price(source: np.ndarray, to: np.ndarray | None) -> np.ndarray:
        start = points[source % len(points)]
        return cdist(start, points) if to is None else np.linalg.norm(start - points[to], axis=1)

    return FullCost(price, len(points), metric=True)


def _angle(geometry: Geometry, states: Space, contexts: Space, centred: bool) -> FullCost:
    """One less the cosine between two whole records, or with ``centred`` their correlation."""
    moving, fixed = geometry.points(states), geometry.points(contexts)
    fixed_square, fixed_sum = np.square(fixed).sum(1), fixed.sum(1)
    square, total = np.square(moving).sum(1), moving.sum(1)
    centring = 1 / max(moving.shape[1] + fixed.shape[1], 1) if centred else 0.0

    def price(source: np.ndarray, to: np.ndarray | None) -> np.ndarray:
        context, old = divmod(source, len(states))
        if to is None:
            dot = moving[old] @ moving.T
            context, old, to = context[:, None], old[:, None], np.arange(len(states))
        else:
            dot = np.einsum("ij,ij->i", moving[old], moving[to])
        shared, sums = fixed_square[context], [fixed_sum[context] + total[i] for i in (old, to)]
        norms = (shared + square[old] - centring * sums[0] ** 2) * (
            shared + square[to] - centring * sums[1] ** 2
        )
        product = shared + dot - centring * sums[0] * sums[1]
        cosine = np.where(norms > 1e-20, product / np.sqrt(np.maximum(norms, 1e-20)), 0)
        return np.clip(1 - cosine, 0, 2)

    return FullCost(price, len(states))


def _function(
    function: Callable[[dict[str, Any], dict[str, Any]], float],
    geometry: Geometry,
    states: Space,
    contexts: Space,
) -> FullCost:
    size, axes = len(states), geometry.grid.axes

    def values(space: Space, i: int) -> dict[str, Any]:
        pairs = zip(space.columns, space.codes[:, i].tolist(), strict=True)
        return {axes[column].name: axes[column].value(code) for column, code in pairs}

    moving = [values(states, i) for i in range(size)]

    @functools.cache
    def row(source: int) -> np.ndarray:
        if row.cache_info().currsize * size > _FUNCTION_CALLS:
            raise LimitError(
                f"the cost function would be called more than the limit of {_FUNCTION_CALLS} "
                "times; use a named cost, repair fewer columns or use coarser bins"
            )
        fixed = dict.fromkeys(geometry.spec.names) | values(contexts, source // size)
        start = moving[source % size]
        return np.array(
            [0.0 if end is start else _call(function, fixed | start, fixed | end) for end in moving]
        )

    def price(source: np.ndarray, to: np.ndarray | None) -> np.ndarray:
        if to is None:
            return np.array([row(i) for i in source.tolist()])
        return np.array([row(i)[j] for i, j in zip(source.tolist(), to.tolist(), strict=True)])

    return FullCost(price, size)


def _call(function: Callable[..., float], old: dict[str, Any], new: dict[str, Any]) -> float:
    try:
        cost = function(old, new)
    except Exception as error:
        raise SpecError(
            f"the cost function raised {error!r} on {quote(old, 200)} and {quote(new, 200)}"
        ) from error
    if not isinstance(cost, numbers.Real | np.bool_) or not float(cost) >= 0:
        raise SpecError(
            f"the cost function gave {quote(cost)} from {quote(old, 200)} to {quote(new, 200)}; "
            "it must give a number from 0 up, or infinity to forbid the move"
        )
    return float(cost)
