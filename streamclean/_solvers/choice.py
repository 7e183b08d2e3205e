"""Which solver to run, and why."""

from __future__ import annotations

import numpy as np

from streamclean._solvers.exact import exact, has_closed_form
from streamclean._solvers.problem import Problem, Solution
from streamclean._spec import Spec

_QCLP_ARCS = 2_000
"""Up to this many possible moves, trying several starts takes under a second."""


def choose(problem: Problem, spec: Spec) -> tuple[str, str]:
    """The solver's name, and the reason for a person to read."""
    if spec.solver != "auto":
        return spec.solver, "the spec names it"
    if problem.one_sided:
        how = "a closed form" if has_closed_form(problem) else "a linear program"
        return "exact", f"only one side may change, so {how} gives the optimum"
    if problem.shape.kept_x > 1:
        return "qclp", "neither side may change as a whole, so a repair must be searched for"
    if len(problem.sources) * problem.states <= _QCLP_ARCS:
        return (
            "qclp",
            "more than one side may change, and the problem is small enough for several starts",
        )
    return (
        "sinkhorn",
        "more than one side may change, and it is the quickest for a problem this large",
    )


def solve(problem: Problem, solver: str, spec: Spec, target: np.ndarray | None = None) -> Solution:
    """Run one solver. A fixed ``target`` (strata, states) is for the exact solver only."""
    if solver == "exact":
        return Solution(exact(problem, target), "optimal")
    from streamclean._solvers.qclp import qclp
    from streamclean._solvers.sinkhorn import sinkhorn

    if solver == "sinkhorn":
        solution = sinkhorn(problem, spec.sinkhorn)
        # Where only some targets can be reached at all, it takes a search to find one.
        if solution.best.complete or problem.one_sided:
            return solution
    return qclp(problem)
