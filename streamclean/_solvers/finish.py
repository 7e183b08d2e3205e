"""From an approximate plan to a sparse one with exact marginals."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy.sparse

from streamclean._solvers.closed import couple_in_order
from streamclean._solvers.linear import Target, cheapest
from streamclean._solvers.problem import Attempt, Plan, Problem
from streamclean._solvers.sides import Side


def finish(problem: Problem, rough: Plan) -> Attempt:
    """The cheapest exact plan along the arcs of ``rough``, which lists its stays too.

    Following each arc by the small move of x that removes what dependence is left adds arcs on
    which an exact plan surely exists. Where those are forbidden, others are generated.
    """
    totals = np.bincount(rough.source, rough.share, problem.mass.size)
    rough = Plan(rough.source, rough.to, rough.share / totals[rough.source])
    reached = problem.push(rough)
    known = Plan.join([rough, _then(problem, rough, _correction(problem, reached))])
    target = Target.holding(problem, reached, "y")
    found = cheapest(problem, target, known, rounds=0).attempt
    failed = np.flatnonzero(np.isinf(found.costs))
    if not len(failed):
        return found
    part, arcs = problem.select(failed), problem.narrow(known, failed)
    again = cheapest(part, Target(target.weight[failed], target.axes), arcs).attempt
    costs = np.full(len(found.costs), np.inf)
    costs[failed] = again.costs
    return found.or_better(
        Attempt(problem.widen(again.plan, failed), costs), problem.cells_a_stratum
    )


def _correction(problem: Problem, mass: np.ndarray) -> Plan:
    """Moves of x alone that take every group of ``mass`` to its stratum's pooled distribution."""
    side = Side.of(dataclasses.replace(problem, mass=mass), "x")
    start, end = side.problem.mass, side.problem.project(side.problem.mass)
    rows = [m / np.maximum(m.sum(2, keepdims=True), 1e-300) for m in (start, end)]
    return side.lift(couple_in_order(rows[0], rows[1], keep_common=True))


def _then(problem: Problem, first: Plan, second: Plan) -> Plan:
    """The arcs made of a move of ``first`` and then one of ``second``."""
    size = (problem.mass.size,) * 2
    one, two = (
        scipy.sparse.csr_array(
            (plan.share, (plan.source, problem.ends(plan.source, plan.to))), size
        )
        for plan in (first, second)
    )
    both = (one @ two).tocoo()
    return Plan(both.row.astype(np.int64), both.col.astype(np.int64) % problem.states, both.data)
