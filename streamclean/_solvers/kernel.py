"""The Gibbs kernel exp(-rho * cost), applied to logarithms so that no scale can overflow it.

Every vector is (contexts, states), and holds -inf for a mass of 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from streamclean import _limits
from streamclean._costs import SumCost, cost_rows
from streamclean._errors import LimitError
from streamclean._solvers.problem import Plan, Problem

_SAFE_EXPONENT = 600.0
"""While rho times the dearest move is below this, plain products lose nothing to underflow."""

_NEIGHBOURS = 32
_ARC_STATES = 50_000
"""With more states than this, finding each one's neighbours takes too long."""


def log_sum(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """log(sum(exp(values))), keeping the axis."""
    peak = _peak(values, axis)
    return np.log(np.exp(values - peak).sum(axis, keepdims=True)) + peak


def _peak(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.maximum(values.max(axis, keepdims=True), -1e300)


def make_kernel(problem: Problem, rho: float) -> AxisKernel | ArcKernel:
    """The quicker kernel, for sharpness up to ``rho``."""
    cost = problem.cost
    if isinstance(cost, SumCost):
        plain = rho * sum(factor.max() for factor in cost.factors) < _SAFE_EXPONENT
        # In logarithms an entry takes about eight times as long as one of a sparse product.
        narrow = 8 * sum(cost.shape) < problem.shape.free_y * problem.shape.free_x
        if plain or narrow or cost.size > _ARC_STATES:
            return AxisKernel(cost)
    return ArcKernel(problem)


class AxisKernel:
    """For a sum over columns the kernel is a product, applied one axis at a time."""

    def __init__(self, cost: SumCost) -> None:
        self._cost = cost
        self.set_rho(0.0)

    def set_rho(self, rho: float) -> None:
        factors = self._cost.factors
        self._logs = [
            np.where(np.isfinite(f), -rho * np.nan_to_num(f, posinf=0), -np.inf) for f in factors
        ]
        self._plain = -sum(log.min() for log in self._logs) < _SAFE_EXPONENT
        self._kernels = [np.exp(log) for log in self._logs]

    def forward(self, log_v: np.ndarray) -> np.ndarray:
        """log(K v)"""
        return self._apply(log_v, transpose=False)

    def backward(self, log_u: np.ndarray) -> np.ndarray:
        """log(K' u)"""
        return self._apply(log_u, transpose=True)

    def _apply(self, values: np.ndarray, transpose: bool) -> np.ndarray:
        if not self._plain:
            for log, stride in zip(self._logs, self._cost.strides, strict=True):
                values = _along(values, log.T if transpose else log, stride)
            return values
        peak = _peak(values, 1)
        scaled = np.exp(values - peak)
        # Each product takes the last axis and puts it first, so the contexts end up last.
        for kernel in reversed(self._kernels):
            scaled = (kernel.T if transpose else kernel) @ scaled.reshape(-1, len(kernel)).T
        return np.log(scaled.reshape(-1, len(values)).T) + peak

    def moves(self, log_v: np.ndarray, sources: np.ndarray, least: float) -> Plan:
        """The entries of the plan's rows, stays too, that have a share of ``least`` or more."""
        messages = [log_v]
        for log, stride in zip(self._logs[::-1], self._cost.strides[::-1], strict=True):
            messages.insert(0, _along(messages[0], log, stride))
        alive = np.isfinite(messages[0].ravel()[sources])
        source = cell = sources[alive]
        share = np.zeros(len(source))
        for i, (log, stride) in enumerate(zip(self._logs, self._cost.strides, strict=True)):
            old = cell // stride % len(log)
            options = (cell - old * stride)[:, None] + np.arange(len(log)) * stride
            shares = log[old] + messages[i + 1].ravel()[options]
            shares += (share - messages[i].ravel()[cell])[:, None]
            row, new = np.nonzero(_notable(shares, least))
            source, cell, share = source[row], options[row, new], shares[row, new]
        return Plan(source, cell % self._cost.size, np.exp(share))


def _along(values: np.ndarray, log: np.ndarray, stride: int) -> np.ndarray:
    along = values.reshape(-1, 1, len(log), stride)
    step = max(2_000_000 // (log.size * stride), 1)
    parts = [log_sum(along[i : i + step] + log[:, :, None], 2) for i in range(0, len(along), step)]
    return np.concatenate(parts).reshape(values.shape)


def _notable(log_shares: np.ndarray, least: float) -> np.ndarray:
    """The shares of ``least`` or more, and each row's largest whatever it is."""
    notable = log_shares >= np.log(least)
    notable[np.arange(len(notable)), log_shares.argmax(1)] = True
    return notable


class ArcKernel:
    """A sparse kernel with a row for each occupied cell, and for no other.

    A row has every state with the same z, and the cheapest few with another. So it is the whole
    kernel where z is fixed, and otherwise leaves out the far moves that a cheap plan never makes.
    """

    def __init__(self, problem: Problem) -> None:
        states, block = problem.states, problem.shape.free_y * problem.shape.free_x
        arcs = len(problem.sources) * min(block + _NEIGHBOURS, states)
        if arcs > _limits.PLAN_ENTRIES:
            raise LimitError(
                f"this cost needs a kernel of {arcs} entries, above the limit of "
                f"{_limits.PLAN_ENTRIES}; repair fewer columns or use coarser bins"
            )
        parts = []
        for sources, costs in cost_rows(problem.cost, problem.sources):
            kept = np.isfinite(costs)
            if states > block + _NEIGHBOURS:
                own = np.arange(states) // block == (sources % states // block)[:, None]
                others = np.where(own, np.inf, costs)
                nearest = np.argpartition(others, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
                np.put_along_axis(own, nearest, True, 1)
                kept &= own
            row, to = np.nonzero(kept)
            parts.append((sources[row], problem.ends(sources[row], to), costs[row, to]))
        self._source, self._end, self._costs = map(np.concatenate, zip(*parts, strict=True))
        self._states, self._size = states, problem.mass.size

    def set_rho(self, rho: float) -> None:
        self._logs = -rho * self._costs
        self.forward = _SparseProduct(self._source, self._end, self._logs, self._size)
        self.backward = _SparseProduct(self._end, self._source, self._logs, self._size)

    def moves(self, log_v: np.ndarray, sources: np.ndarray, least: float) -> Plan:
        """As :meth:`AxisKernel.moves`."""
        terms = self._logs + log_v.ravel()[self._end]
        shares = np.exp(terms - np.maximum(self.forward(log_v), -1e300).ravel()[self._source])
        largest = np.zeros(self._size)
        np.maximum.at(largest, self._source, shares)
        notable = (shares >= np.minimum(least, largest[self._source])) & (shares > 0)
        return Plan(self._source, self._end % self._states, shares).select(notable)


class _SparseProduct:
    """log(exp(logs) @ exp(vector)) for a sparse matrix.

    A recent vector is absorbed into the matrix, so that most calls are one plain product.
    """

    def __init__(self, row: np.ndarray, column: np.ndarray, logs: np.ndarray, size: int) -> None:
        self._row, self._column, self._logs, self._size = row, column, logs, size
        self._absorbed: np.ndarray | None = None
        self._alive = np.zeros(size, bool)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        flat = vector.ravel()
        drift = None if self._absorbed is None else flat - self._absorbed
        if drift is not None and drift.max() < 200:
            sums = self._matrix @ np.exp(drift)
            if sums.min(where=self._alive, initial=1) > 1e-100:
                return (np.log(sums) + self._peak).reshape(vector.shape)
        terms = self._logs + flat[self._column]
        self._peak: np.ndarray = np.full(self._size, -1e300)
        np.maximum.at(self._peak, self._row, terms)
        entries = (np.exp(terms - self._peak[self._row]), (self._row, self._column))
        self._matrix: Any = scipy.sparse.csr_array(entries, (self._size, self._size))
        self._absorbed, self._alive = np.maximum(flat, -1e300), self._peak > -1e300
        return (np.log(self._matrix.sum(1)) + self._peak).reshape(vector.shape)
