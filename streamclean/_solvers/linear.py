"""The linear program over pairs of states, which every solver uses.

Flows along arcs carry each cell's mass to a target that is linear in a few unknowns. Holding one
factor of the target fixed is what makes the constraint linear. Small strata get every arc. Large
ones start from a known plan and add the arcs that the duals ask for (column generation).
"""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse

from streamclean._solvers.highs import minimise
from streamclean._solvers.problem import X_AXES, Y_AXES, Attempt, Plan, Problem

ALL_ARCS = 40_000
"""A stratum with at most this many possible arcs gets them all."""

_ARCS_A_PROGRAM = 8_000
_UNSERVED = 1e5
"""The price of leaving mass out, where the dearest arc costs 1. Only infeasible strata pay it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """Each cell must receive its ``weight``, times one unknown shared along ``axes`` if any.

    ``weight`` is shaped like the problem's mass, and ``axes`` are those of its tensor.
    """

    weight: np.ndarray
    axes: tuple[int, ...] | None = None

    @staticmethod
    def holding(problem: Problem, mass: np.ndarray, side: str) -> Target:
        """Any independent target in which ``side`` is distributed, given z, as in ``mass``."""
        held, other = (X_AXES, Y_AXES) if side == "x" else (Y_AXES, X_AXES)
        full = problem.tensor(mass)
        margin = full.sum(other, keepdims=True)
        # An empty stratum of free z may be filled, as its neighbours are on average.
        empty = margin.sum(held, keepdims=True) <= 1e-12 * margin.sum((*held, 3), keepdims=True)
        margin = np.where(empty, margin.sum(3, keepdims=True), margin)
        margin = margin / np.maximum(margin.sum(held, keepdims=True), 1e-300)
        margin[margin < 1e-14] = 0
        return Target(np.broadcast_to(margin, full.shape).reshape(mass.shape), held)


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """``received`` is the target that was reached, even in strata that could not be repaired."""

    attempt: Attempt
    received: np.ndarray
    optimal: bool


def cheapest(problem: Problem, target: Target, known: Plan, rounds: int | None = None) -> Outcome:
    """The cheapest plan to the target.

    ``rounds`` limits column generation. At 0 the plan may use only the arcs of ``known``.
    """
    strata = len(problem.mass)
    sources = np.bincount(problem.sources // problem.cells_a_stratum, minlength=strata)
    ends = np.count_nonzero(target.weight, axis=2).max(1)
    everything = rounds != 0 and int((sources * ends).max()) <= ALL_ARCS
    given = np.bincount(known.source // problem.cells_a_stratum, minlength=strata)
    arcs = sources * np.maximum(ends, 1) if everything else sources + given
    plans, costs, received, optimal = [], np.zeros(strata), np.zeros(problem.mass.shape), True
    for some in problem.batches(arcs, _ARCS_A_PROGRAM):
        program = _Program(problem.select(some), Target(target.weight[some], target.axes))
        if everything:
            program.add_every_arc()
        else:
            start = problem.narrow(known, some)
            program.add(start.source, start.to)
        outcome = program.solve(0 if everything else rounds)
        plans.append(problem.widen(outcome.attempt.plan, some))
        costs[some], received[some] = outcome.attempt.costs, outcome.received
        optimal &= everything or outcome.optimal
    return Outcome(Attempt(Plan.join(plans), costs), received, optimal)


class _Program:
    """One program over a few strata. Each context's mass is scaled to a mean of 1 a cell."""

    def __init__(self, problem: Problem, target: Target) -> None:
        self.problem, self.target = problem, target
        totals = problem.mass.sum(2, keepdims=True)
        occupied = np.count_nonzero(problem.mass, axis=2)[:, :, None]
        self.unit = np.where(totals > 0, totals / np.maximum(occupied, 1), totals.max(1)[:, None])
        self.relative = self.unit / self.unit.max(1, keepdims=True)
        self.supply = (problem.mass / self.unit).ravel()[problem.sources]
        self.open = np.flatnonzero(target.weight)
        self.arcs = np.zeros(0, np.int64)
        self.prices = np.zeros(0)
        self.add(problem.sources, problem.sources % problem.states)

    def add_every_arc(self) -> None:
        sources, states = self.problem.sources, self.problem.states
        row, to = np.nonzero((self.target.weight > 0).reshape(-1, states)[sources // states])
        self.add(sources[row], to)

    def add(self, source: np.ndarray, to: np.ndarray) -> bool:
        """Allow these arcs, as far as they are usable, and say whether any was new."""
        problem = self.problem
        usable = self.target.weight.ravel()[problem.ends(source, to)] > 0
        usable &= problem.mass.ravel()[source] > 0
        fresh = np.setdiff1d((source * problem.states + to)[usable], self.arcs)
        prices = problem.cost.between(*divmod(fresh, problem.states))
        allowed = np.isfinite(prices)
        self.arcs = np.concatenate([self.arcs, fresh[allowed]])
        self.prices = np.concatenate([self.prices, prices[allowed]])
        return bool(allowed.any())

    def solve(self, rounds: int | None) -> Outcome:
        problem = self.problem
        dearest = 0.0 if rounds == 0 else problem.cost.steps(problem.sources)[1]
        scale = self.relative.ravel() / (max(dearest, self.prices.max(initial=0)) or 1.0)
        done, optimal = 0, False
        while True:
            flow, unserved, duals = self._run(scale)
            if rounds is not None and done >= rounds:
                break
            reward = np.full(problem.mass.size, -np.inf)
            reward[self.open] = duals[len(self.supply) :]
            value, to = problem.cost.best(reward.reshape(len(scale), -1), problem.sources, scale)
            wanted = value - duals[: len(self.supply)] < -1e-8
            if not self.add(problem.sources[wanted], to[wanted]):
                optimal = True
                break
            done += 1
        return self._outcome(flow, unserved, optimal)

    def _run(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Columns are arcs, unserved mass, then unknowns. Rows are sources, then open cells."""
        problem, arcs, sources = self.problem, len(self.arcs), len(self.supply)
        source, to = divmod(self.arcs, problem.states)
        cells = sources + np.arange(len(self.open))
        if self.target.axes is None:
            # A fixed target has no unknowns; these columns take up what cannot reach it.
            demand = (self.target.weight / self.unit).ravel()[self.open]
            unknown, coefficient = np.arange(len(cells)), np.ones(len(cells))
        else:
            demand = np.zeros(len(cells))
            unknown, coefficient = self._unknowns(self.target.axes)
        rows = [
            np.searchsorted(problem.sources, source),
            sources + np.searchsorted(self.open, problem.ends(source, to)),
            np.arange(sources),
            cells,
        ]
        columns = [np.arange(arcs), np.arange(arcs), arcs + np.arange(sources)]
        columns.append(arcs + sources + unknown)
        values = np.concatenate([np.ones(2 * arcs + sources), coefficient])
        matrix = scipy.sparse.csc_array((values, (np.concatenate(rows), np.concatenate(columns))))
        objective = np.zeros(matrix.shape[1])
        objective[:arcs] = self.prices * scale[source // problem.states]
        objective[arcs : arcs + sources] = _UNSERVED
        totals = np.concatenate([self.supply, demand])
        found, duals = minimise(objective, matrix, totals)
        return found[:arcs], found[arcs : arcs + sources], duals

    def _unknowns(self, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Each open cell's unknown, and its coefficient, scaled to at most 1 for each unknown."""
        weight = self.problem.tensor(self.target.weight / self.relative)
        largest = np.maximum(weight.max(axes, keepdims=True), 1e-300)
        unknown = np.broadcast_to(np.arange(largest.size).reshape(largest.shape), weight.shape)
        return unknown.ravel()[self.open], -(weight / largest).ravel()[self.open]

    def _outcome(self, flow: np.ndarray, unserved: np.ndarray, optimal: bool) -> Outcome:
        problem, size = self.problem, self.problem.mass.size
        used = flow > 1e-13
        (source, to), flow = divmod(self.arcs[used], problem.states), flow[used]
        received = np.bincount(problem.ends(source, to), flow, size).reshape(problem.mass.shape)
        share = flow / np.bincount(source, flow, size)[source]
        plan = Plan(source, to, share).select(source % problem.states != to)
        failed = problem.sources[unserved > 1e-7] // problem.cells_a_stratum
        costs = problem.costs(plan)
        costs[failed] = np.inf
        return Outcome(Attempt(plan, costs), received * self.unit, optimal)
