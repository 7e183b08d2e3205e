"""The paper's quadratically constrained program, by alternating linear programs.

With P(y | z) held, the constraint is linear in the plan; so it is with P(x | z) held. Each step
keeps the last plan feasible, so the cost never rises. The optimum is local, hence several starts.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from streamclean._solvers.exact import exact
from streamclean._solvers.linear import ALL_ARCS, Target, cheapest
from streamclean._solvers.problem import Attempt, Plan, Problem, Solution
from streamclean._solvers.sides import one_sided
from streamclean._solvers.sinkhorn import sinkhorn

_STEPS = 40
_STEPS_OF_LARGE = 4
"""Steps for strata that need column generation, where each takes seconds."""

_ROUNDS = 2
_GAIN = 1e-5
"""A step that saves less than this share of a stratum's cost counts as no progress."""

_ARCS_FOR_MORE_STARTS = 20_000
_RANDOM_STARTS = 3


def qclp(problem: Problem) -> Solution:
    if problem.one_sided:  # Only one linear program is left.
        return Solution(exact(problem), "optimal")
    sided = one_sided(problem)
    best, objective, converged = sided[0], [], True
    small = len(problem.sources) * problem.states <= _ARCS_FOR_MORE_STARTS
    steps = _STEPS if problem.arcs_a_stratum <= ALL_ARCS else _STEPS_OF_LARGE
    for number, (mass, known) in enumerate(_starts(problem, sided)):
        best, history, settled = _alternate(problem, mass, known, best, steps)
        objective += history
        converged &= settled or number > 0
        if best.complete and not (small and best.costs.any()):
            break
    return Solution(best, "converged" if converged else "stopped", objective)


def _alternate(
    problem: Problem, mass: np.ndarray, known: Plan, best: Attempt, steps: int
) -> tuple[Attempt, list[float], bool]:
    """Alternate from the target ``mass``, in each stratum until both sides stop gaining.

    Returns the better of ``best`` and the result, the best cost before and after each step (once
    every stratum is repaired), and whether all strata settled.
    """
    mass = mass.copy()
    costs = np.full(len(mass), np.inf)
    idle = np.where(best.costs == 0, 2, 0)
    history = [float(best.costs.sum())]
    for side in itertools.islice(itertools.cycle("yx"), steps):
        active = np.flatnonzero(idle < 2)
        if not len(active):
            break
        part = problem.select(active)
        target = Target.holding(part, mass[active], side)
        outcome = cheapest(part, target, problem.narrow(known, active), _ROUNDS)
        found = np.full(len(mass), np.inf)
        found[active] = outcome.attempt.costs
        served = outcome.received.sum((1, 2))
        # A stratum that is not yet repaired makes progress while it serves more of its mass.
        nearer = np.isinf(costs[active]) & (abs(served - mass[active].sum((1, 2))) > 1e-6 * served)
        gained = nearer | (found[active] < costs[active] * (1 - _GAIN))
        idle[active] = np.where(gained, 0, idle[active] + 1)
        costs = np.minimum(costs, found)
        mass[active[served > 0]] = outcome.received[served > 0]
        known = problem.widen(outcome.attempt.plan, active)
        best = best.or_better(Attempt(known, found), problem.cells_a_stratum)
        history.append(float(best.costs.sum()))
    return best, [cost for cost in history if np.isfinite(cost)], bool((idle >= 2).all())


def _starts(problem: Problem, sided: list[Attempt]) -> Iterator[tuple[np.ndarray, Plan]]:
    """Targets to start from, each with some arcs toward it."""
    for attempt in sided:
        if np.isfinite(attempt.costs).any():
            yield problem.push(attempt.plan), attempt.plan
    annealed = sinkhorn(problem, {}).best.plan
    yield problem.push(annealed), annealed
    none = Plan.join([])
    yield problem.mass, none
    full = problem.tensor(problem.mass)
    _, kept_x, kept_y, free_z, free_y, free_x = np.ix_(*map(range, full.shape))
    if problem.shape.free_z > 1:
        # A stratum that holds one value of a side is independent, whatever else it holds.
        values = (kept_y * problem.shape.free_y + free_y, kept_x * problem.shape.free_x + free_x)
        for value, shift in itertools.product(values, (0, 1)):
            own = value == (free_z + shift) % (value.max() + 1)
            yield (own * full.sum(3, keepdims=True)).reshape(problem.mass.shape), none
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_STARTS):
        yield problem.mass * random.exponential(size=problem.mass.shape) ** 2, none
