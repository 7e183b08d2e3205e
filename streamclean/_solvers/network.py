"""The one-sided linear program as a flow that changes one column at a time.

For a cost that sums over columns this needs an arc for each state and each level of one column,
in place of one for each pair of states. With hundreds of states it is many times quicker.
"""

from __future__ import annotations

import functools
import operator

import numpy as np
import scipy.sparse

from streamclean._costs import SumCost
from streamclean._solvers.highs import minimise
from streamclean._solvers.problem import Plan, with_progress

_ARCS_A_PROGRAM = 8_000


def route(
    cost: SumCost, rows: np.ndarray, weights: np.ndarray, ends: np.ndarray | None = None
) -> tuple[Plan, np.ndarray]:
    """The cheapest moves of every group to one distribution for its stratum, and that target.

    ``rows`` is (strata, groups, states), each a distribution or zeros, and ``weights`` is (strata,
    groups). ``ends`` (strata, states) fixes the targets. No move may be forbidden.
    """
    network = _Network(cost)
    step = max(_ARCS_A_PROGRAM // (len(network.prices) * rows.shape[1]), 1)
    plans, targets = [], np.zeros((len(rows), cost.size))
    strata = np.flatnonzero(rows.any((1, 2)))
    for some in with_progress([strata[i : i + step] for i in range(0, len(strata), step)]):
        stratum, group = np.nonzero(rows[some].any(2))
        flows, targets[some] = network.solve(
            rows[some[stratum], group],
            weights[some[stratum], group],
            stratum,
            None if ends is None else ends[some],
        )
        plan = network.paths(flows)
        row, old = divmod(plan.source, cost.size)
        source = (some[stratum] * rows.shape[1] + group)[row] * cost.size + old
        plans.append(Plan(source, plan.to, plan.share).select(rows.ravel()[source] > 0))
    return Plan.join(plans), targets


class _Network:
    """A layer of all states before each column's turn, and one after the last."""

    def __init__(self, cost: SumCost) -> None:
        self.states, self.turns = cost.size, len(cost.factors)
        parts = []
        for turn, (factor, stride) in enumerate(zip(cost.factors, cost.strides, strict=True)):
            tail, new = divmod(np.arange(cost.size * len(factor)), len(factor))
            old = tail // stride % len(factor)
            parts.append(
                (np.full(len(tail), turn), tail, tail + (new - old) * stride, factor[old, new])
            )
        self.turn, self.tail, self.head, prices = map(np.concatenate, zip(*parts, strict=True))
        self.prices = prices / (prices.max() or 1.0)
        arc, first = np.arange(len(prices)), self.turn * cost.size
        nodes = np.concatenate([first + self.tail, first + cost.size + self.head])
        self.balance = scipy.sparse.csc_array(
            (np.repeat([1.0, -1.0], len(arc)), (nodes, np.tile(arc, 2)))
        )

    def solve(
        self, rows: np.ndarray, weights: np.ndarray, stratum: np.ndarray, ends: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's flow on each arc, and each stratum's target."""
        count, size = len(rows), self.states
        totals = np.zeros((count, self.turns + 1, size))
        totals[:, 0] = rows * size
        matrix = scipy.sparse.kron(scipy.sparse.eye_array(count), self.balance, "csc")
        objective = np.outer(weights, self.prices).ravel()
        if ends is None:
            last = np.arange(totals.size).reshape(totals.shape)[:, -1].ravel()
            unknown = (stratum[:, None] * size + np.arange(size)).ravel()
            sinks = scipy.sparse.csc_array((np.ones(len(last)), (last, unknown)))
            matrix = scipy.sparse.hstack([matrix, sinks], "csc")
            objective = np.pad(objective, (0, sinks.shape[1]))
        else:
            totals[:, -1] = -ends[stratum] * size
        found = np.maximum(minimise(objective, matrix, totals.ravel())[0], 0)
        flows, targets = np.split(found, [count * len(self.prices)])
        if ends is None:
            ends = targets.reshape(-1, size) / targets.reshape(-1, size).sum(1, keepdims=True)
        return flows.reshape(count, -1), ends

    def paths(self, flows: np.ndarray) -> Plan:
        """Follow the flows from the first layer to the last, splitting at each node as they do."""
        size, steps = len(flows) * self.states, []
        for turn in range(self.turns):
            row, arc = np.nonzero((flows > 1e-13) & (self.turn == turn))
            tail, head = row * self.states + self.tail[arc], row * self.states + self.head[arc]
            leaving = np.bincount(tail, flows[row, arc], size)
            shares = scipy.sparse.csr_array(
                (flows[row, arc] / leaving[tail], (tail, head)), (size, size)
            )
            steps.append(shares + scipy.sparse.diags_array((leaving == 0).astype(float)))
        whole = functools.reduce(operator.matmul, steps).tocoo()
        plan = Plan(
            whole.row.astype(np.int64), whole.col.astype(np.int64) % self.states, whole.data
        )
        return plan.select(whole.row != whole.col)
