"""The global optimum when only x may change: a Wasserstein barycentre in each stratum."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._costs import SumCost
from streamclean._solvers import closed
from streamclean._solvers.problem import Attempt, Plan, Problem

_STATES_A_LEVEL = 4


def exact(problem: Problem, target: np.ndarray | None = None) -> Attempt:
    """The cheapest plan, or with ``target`` (strata, states) the cheapest plan to that."""
    totals = problem.mass.sum(2)
    rows = problem.mass / np.maximum(totals, 1e-300)[:, :, None]
    weights = totals / np.maximum(totals.sum(1, keepdims=True), 1e-300)
    if problem.shape.kept_x > 1:
        return _programmed(problem, rows, weights)
    if target is None:
        target = _barycentre(problem, rows, weights)
    if target is not None:
        return _couple(problem, rows, target)
    easy = np.flatnonzero(weights.max(1) >= (0.5 if problem.cost.metric else 1))
    hard = np.setdiff1d(np.arange(len(rows)), easy)
    plans, costs = [], np.zeros(len(rows))
    for strata in filter(len, (easy, hard)):
        part = problem.select(strata)
        if strata is easy:
            found = _couple(part, rows[easy], closed.heaviest(rows[easy], weights[easy]))
        else:
            found = _programmed(part, rows[hard], weights[hard])
        plans.append(problem.widen(found.plan, strata))
        costs[strata] = found.costs
    return Attempt(Plan.join(plans), costs)


def has_closed_form(problem: Problem) -> bool:
    cost = problem.cost
    simple = isinstance(cost, SumCost) and (cost.uniform or cost.line is not None)
    return simple and problem.shape.kept_x == 1


def _barycentre(problem: Problem, rows: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    cost = problem.cost
    if not isinstance(cost, SumCost) or not has_closed_form(problem):
        return None
    if cost.line is not None and not cost.metric and not cost.uniform:
        return closed.mean_barycentre(rows, weights, cost.line)
    target = closed.heaviest(rows, weights)
    split = np.flatnonzero((weights.max(1) < 0.5) & (weights.max(1) > 0))
    if len(split):
        barycentre = closed.uniform_barycentre if cost.uniform else closed.median_barycentre
        target[split] = barycentre(rows[split], weights[split])
    return target


def _couple(problem: Problem, rows: np.ndarray, target: np.ndarray) -> Attempt:
    """The cheapest plan from every group to its stratum's target."""
    cost = problem.cost
    ends = target[:, None] * rows.any(2, keepdims=True)
    keep_common = cost.metric or (isinstance(cost, SumCost) and cost.uniform)
    keep_common &= not (isinstance(cost, SumCost) and cost.by_rank)
    plan = closed.couple_in_order(rows, ends, keep_common)
    if has_closed_form(problem):
        return Attempt(plan, problem.costs(plan))
    totals = problem.mass.sum(2, keepdims=True)
    if not keep_common:
        return _transport(problem, ends * totals, plan)
    # Under a metric the common mass stays, which leaves a far smaller program.
    gap = np.where(abs(rows - ends) > 1e-14, rows - ends, 0) * totals
    excess, lack = np.maximum(gap, 0), np.maximum(-gap, 0)
    # Rounding can leave the two totals apart, which matters where both are tiny.
    excess *= lack.any(2, keepdims=True)
    lack *= excess.sum(2, keepdims=True) / np.maximum(lack.sum(2, keepdims=True), 1e-200)
    found = _transport(dataclasses.replace(problem, mass=excess), lack, plan)
    moves = found.plan
    share = moves.share * excess.ravel()[moves.source] / problem.mass.ravel()[moves.source]
    return Attempt(Plan(moves.source, moves.to, share), found.costs)


def _transport(problem: Problem, ends: np.ndarray, known: Plan) -> Attempt:
    """The cheapest plan from the problem's mass to ``ends``, which is shaped like it."""
    from streamclean._solvers.linear import Target, cheapest
    from streamclean._solvers.network import route

    if (cost := _by_columns(problem)) is None:
        return cheapest(problem, Target(ends), known).attempt
    totals = np.maximum(problem.mass.sum(2, keepdims=True), 1e-300)
    rows = (problem.mass / totals).reshape(-1, 1, problem.states)
    plan, _ = route(cost, rows, np.ones((len(rows), 1)), (ends / totals).reshape(len(rows), -1))
    return Attempt(plan, problem.costs(plan))


def _programmed(problem: Problem, rows: np.ndarray, weights: np.ndarray) -> Attempt:
    from streamclean._solvers.linear import Target, cheapest
    from streamclean._solvers.network import route

    if (cost := _by_columns(problem)) is not None:
        plan, target = route(cost, rows, weights)
        # Of the plans that cost as little, coupling anew takes one that edits the fewest records.
        return _couple(problem, rows, target) if cost.metric else Attempt(plan, problem.costs(plan))
    ends = closed.heaviest(rows, weights)[:, None] * rows.any(2, keepdims=True)
    start = closed.couple_in_order(rows, ends, keep_common=True)
    return cheapest(problem, Target.holding(problem, problem.mass, "y"), start).attempt


def _by_columns(problem: Problem) -> SumCost | None:
    """The cost, if changing one column at a time makes the smaller program."""
    cost = problem.cost
    if not isinstance(cost, SumCost) or problem.shape.kept_x > 1:
        return None
    allowed = all(np.isfinite(factor).all() for factor in cost.factors)
    return cost if allowed and cost.size > _STATES_A_LEVEL * sum(cost.shape) else None
