"""The call to HiGHS."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import linprog

from streamclean._errors import FitError

_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def minimise(
    objective: np.ndarray, matrix: Any, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest vertex of ``matrix @ x = totals, x >= 0``, and the duals of the rows."""
    # The first way is the quickest; the others get past its rare numerical failures.
    for method, presolve in (("highs-ds", False), ("highs-ds", True), ("highs-ipm", True)):
        options = {**_OPTIONS, "presolve": presolve}
        result = linprog(objective, A_eq=matrix, b_eq=totals, method=method, options=options)
        if result.status == 0:
            return result.x, result.eqlin.marginals
    raise FitError(f"the linear program failed ({result.message}); try coarser bins")
