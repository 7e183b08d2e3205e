"""The two forms of a cost that solvers work with.

A plan's cells form a (contexts, states) array, where a context is a stratum and a group. A move
keeps the context and changes the state. ``source`` is always a flat index into that array.
Staying costs 0, and a forbidden move costs infinity.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

_ENTRIES_AT_ONCE = 2_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class SumCost:
    """A sum over the factors of the state, each with a square matrix.

    ``metric`` says that the triangle inequality holds. For a single ordered column ``line`` has
    its rising positions, and the cost is their distance, or its square unless ``metric``.
    Distance on a line has many cheapest plans: ``by_rank`` asks for the one that keeps ranks.
    """

    factors: tuple[np.ndarray, ...]
    metric: bool = False
    line: np.ndarray | None = None
    by_rank: bool = False

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def uniform(self) -> bool:
        """Whether every move costs the same."""
        moving = [factor for factor in self.factors if len(factor) > 1]
        if len(moving) != 1:
            return not moving
        moves = moving[0][~np.eye(len(moving[0]), dtype=bool)]
        return bool(np.isfinite(moves[0]) and (moves == moves[0]).all())

    def between(self, source: np.ndarray, to: np.ndarray) -> np.ndarray:
        total = np.zeros(np.broadcast_shapes(source.shape, to.shape))
        for factor in reversed(self.factors):
            (source, old), (to, new) = divmod(source, len(factor)), divmod(to, len(factor))
            total += factor[old, new]
        return total

    def rows(self, sources: np.ndarray) -> np.ndarray:
        """The (sources, states) costs."""
        total = np.zeros((len(sources), 1))
        for factor, stride in zip(self.factors, self.strides, strict=True):
            row = factor[sources // stride % len(factor)]
            total = (total[:, :, None] + row[:, None]).reshape(len(sources), -1)
        return total

    def steps(self, sources: np.ndarray) -> tuple[float, float]:
        """The cost of a typical cheapest move, and of the dearest allowed one."""
        ranges = [_steps(factor) for factor in self.factors if len(factor) > 1]
        typical = min((low for low, high in ranges if high), default=1.0)
        return typical, max(sum(high for _, high in ranges), typical)

    def best(
        self, reward: np.ndarray, sources: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each source, the least of ``scale * cost - reward`` over all states, and that state.

        ``reward`` is (contexts, states) and ``scale``, above 0, is (contexts,).
        """
        value = -reward / scale[:, None]
        choices = []
        for factor, stride in zip(self.factors[::-1], self.strides[::-1], strict=True):
            along = value.reshape(-1, len(factor), stride)
            value, choice = np.full(along.shape, np.inf), np.zeros(along.shape, np.int32)
            for new in range(len(factor)):
                option = along[:, new, None] + factor[:, new, None]
                np.copyto(choice, new, where=option < value)
                np.minimum(value, option, out=value)
            choices.append(choice.ravel())
        to = sources
        for choice, size, stride in zip(choices[::-1], self.shape, self.strides, strict=True):
            to = to + (choice[to] - to // stride % size) * stride
        return value.ravel()[sources] * scale[sources // self.size], to % self.size

    @functools.cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[i + 1 :]) for i in range(len(self.shape)))

    def within(self, cells: np.ndarray, factors: slice) -> SumCost:
        """The cost among ``cells`` (new contexts, new states), which vary in these factors only."""
        if len(self.factors[factors]) == len(self.factors):
            return self
        return SumCost(self.factors[factors], self.metric)


Price = Callable[[np.ndarray, np.ndarray | None], np.ndarray]
"""From sources and as many states to costs; given ``None``, to a row of all states for each."""


@dataclasses.dataclass(frozen=True, eq=False)
class FullCost:
    """Any other cost. It is computed on demand, so the whole matrix never has to exist."""

    price: Price
    size: int
    metric: bool = False

    def between(self, source: np.ndarray, to: np.ndarray) -> np.ndarray:
        step = _ENTRIES_AT_ONCE // 50
        parts = [
            self.price(source[i : i + step], to[i : i + step]) for i in range(0, len(source), step)
        ]
        return np.where(source % self.size == to, 0.0, np.concatenate([np.zeros(0), *parts]))

    def rows(self, sources: np.ndarray) -> np.ndarray:
        costs = self.price(sources, None)
        costs[np.arange(len(sources)), sources % self.size] = 0
        return costs

    def steps(self, sources: np.ndarray) -> tuple[float, float]:
        """The cost of a typical cheapest move, and of the dearest allowed one, from a sample."""
        sample = sources[:: max(len(sources) * self.size // _ENTRIES_AT_ONCE, 1)]
        return _steps(self.rows(sample), unit=True)

    def best(
        self, reward: np.ndarray, sources: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As :meth:`SumCost.best`."""
        values, states = [], []
        for some, costs in cost_rows(self, sources):
            context = some // self.size
            options = costs * scale[context, None] - reward[context]
            states.append(options.argmin(1))
            values.append(options[np.arange(len(some)), states[-1]])
        return np.concatenate(values), np.concatenate(states)

    def within(self, cells: np.ndarray, factors: slice) -> FullCost:
        """As :meth:`SumCost.within`."""
        size, flat = cells.shape[1], cells.ravel()

        def price(source: np.ndarray, to: np.ndarray | None) -> np.ndarray:
            if to is not None:
                return self.price(flat[source], cells[source // size, to] % self.size)
            if size == self.size:
                return self.price(flat[source], None)
            ends = cells[source // size].ravel() % self.size
            return self.between(np.repeat(flat[source], size), ends).reshape(-1, size)

        return FullCost(price, size, self.metric)


Cost = SumCost | FullCost


def cost_rows(cost: Cost, sources: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some of the sources at a time, with their (sources, states) costs."""
    step = max(_ENTRIES_AT_ONCE // cost.size, 1)
    for start in range(0, len(sources), step):
        yield sources[start : start + step], cost.rows(sources[start : start + step])


def _steps(costs: np.ndarray, unit: bool = False) -> tuple[float, float]:
    real = np.isfinite(costs) & (costs > 1e-9 * costs.max(where=np.isfinite(costs), initial=0))
    if not real.any():
        return 1.0, float(unit)
    cheapest = costs.min(1, where=real, initial=np.inf)
    return float(np.median(cheapest[np.isfinite(cheapest)])), float(costs[real].max())
