"""Which solver to run, and why."""

from __future__ import annotations

import numpy as np

from streamclean import _limits
from streamclean._costs import SumCost
from streamclean._solvers.exact import exact, has_closed_form
from streamclean._solvers.problem import Problem, Solution
from streamclean._spec import Spec

_QCLP_ARCS = 40_000
"""Up to this many arcs in a stratum, linear programs are quicker than Sinkhorn's iterations."""


def choose(problem: Problem, spec: Spec) -> tuple[str, str]:
    """The solver's name, and the reason for a person to read."""
    if spec.solver != "auto":
        return spec.solver, "the spec names it"
    if problem.one_sided:
        how = "a closed form" if has_closed_form(problem) else "a linear program"
        return "exact", f"only one side may change, so {how} gives the optimum"
    arcs = int(np.count_nonzero(problem.mass, axis=(1, 2)).max()) * problem.states
    if arcs <= _QCLP_ARCS:
        return "qclp", "more than one side may change, and the strata are small"
    if problem.shape.kept_x > 1:
        return "qclp", "neither side may change as a whole"
    entries = len(problem.sources) * problem.states
    if not isinstance(problem.cost, SumCost) and entries > _limits.PLAN_ENTRIES:
        return "qclp", "more than one side may change, and this cost's kernel is too large to hold"
    return "sinkhorn", "more than one side may change, and the strata are large"


def solve(problem: Problem, solver: str, spec: Spec, target: np.ndarray | None = None) -> Solution:
    """Run one solver. A fixed ``target`` (strata, states) is for the exact solver only."""
    if solver == "qclp":
        from streamclean._solvers.qclp import qclp

        return qclp(problem)
    if solver == "sinkhorn":
        from streamclean._solvers.sinkhorn import sinkhorn

        return sinkhorn(problem, spec.sinkhorn)
    return Solution(exact(problem, target).complete(proven=True), "optimal")
