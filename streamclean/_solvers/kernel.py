"""The Gibbs kernel exp(-rho * cost), applied to logarithms so that no scale can overflow it.

Every vector is (contexts, states), and holds -inf for a mass of 0.
"""

from __future__ import annotations

import functools

import numpy as np

from streamclean import _limits
from streamclean._costs import FullCost, SumCost
from streamclean._errors import LimitError
from streamclean._solvers.problem import Plan, Problem

_SAFE_EXPONENT = 600.0
"""While rho times the dearest move is below this, plain products lose nothing to underflow."""


def log_sum(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """log(sum(exp(values))), keeping the axis."""
    peak = _peak(values, axis)
    return np.log(np.exp(values - peak).sum(axis, keepdims=True)) + peak


def _peak(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.maximum(values.max(axis, keepdims=True), -1e300)


def make_kernel(problem: Problem) -> AxisKernel | RowKernel:
    if isinstance(problem.cost, SumCost):
        return AxisKernel(problem.cost)
    return RowKernel(problem.cost, problem.sources)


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


class RowKernel:
    """For any other cost: a row of the kernel for each occupied cell, and for no other."""

    def __init__(self, cost: FullCost, sources: np.ndarray) -> None:
        if len(sources) * cost.size > _limits.PLAN_ENTRIES:
            raise LimitError(
                f"this cost needs a kernel of {len(sources) * cost.size} entries, above the limit "
                f'of {_limits.PLAN_ENTRIES}; use the solver "qclp", or a cost that is a sum over '
                'columns ("auto", "hamming" or "sqeuclidean")'
            )
        self._sources, self._context = sources, sources // cost.size
        self._contexts, self._starts = np.unique(self._context, return_index=True)
        self._costs = np.concatenate([costs for _, costs in cost.rows(sources)])
        self._rho = 0.0

    def set_rho(self, rho: float) -> None:
        self._rho = rho
        self._plain = rho * self._costs.max() < _SAFE_EXPONENT
        vars(self).pop("_kernel", None)

    @functools.cached_property
    def _kernel(self) -> np.ndarray:
        """The kernel itself if plain products are safe, and otherwise its logarithm."""
        log = -self._rho * self._costs
        return np.exp(log, out=log) if self._plain else log

    def forward(self, log_v: np.ndarray) -> np.ndarray:
        result = np.full(log_v.shape, -np.inf)
        if self._plain:
            peak = _peak(log_v, 1)
            v = np.exp(log_v - peak)
            sums = (
                self._kernel @ v[0]
                if len(v) == 1
                else np.einsum("ij,ij->i", self._kernel, v[self._context])
            )
            result.flat[self._sources] = np.log(sums) + peak[self._context, 0]
        else:
            result.flat[self._sources] = log_sum(self._kernel + log_v[self._context], 1)[:, 0]
        return result

    def backward(self, log_u: np.ndarray) -> np.ndarray:
        result = np.full(log_u.shape, -np.inf)
        if self._plain:
            peak = _peak(log_u, 1)
            u = np.exp(log_u - peak).ravel()[self._sources]
            sums = (
                u @ self._kernel if len(log_u) == 1 else self._by_context(u[:, None] * self._kernel)
            )
            result[self._contexts] = np.log(sums) + peak[self._contexts]
        else:
            terms = self._kernel + log_u.ravel()[self._sources, None]
            result[self._contexts] = np.maximum(np.maximum.reduceat(terms, self._starts), -1e300)
            terms -= result[self._context]
            result[self._contexts] += np.log(self._by_context(np.exp(terms, out=terms)))
        return result

    def _by_context(self, rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, self._starts)

    def moves(self, log_v: np.ndarray, sources: np.ndarray, least: float) -> Plan:
        """As :meth:`AxisKernel.moves`."""
        plans, step = [], max(2_000_000 // log_v.shape[1], 1)
        for start in range(0, len(sources), step):
            some = slice(start, start + step)
            shares = log_v[self._context[some]] - self._rho * self._costs[some]
            shares -= np.maximum(log_sum(shares, 1), -1e300)
            row, to = np.nonzero(_notable(shares, least) & np.isfinite(shares))
            plans.append(Plan(sources[some][row], to, np.exp(shares[row, to])))
        return Plan.join(plans)
