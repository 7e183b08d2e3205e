"""A problem with several free roles, seen as one in which a single side may change."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._solvers.exact import exact
from streamclean._solvers.problem import Attempt, Plan, Problem, Shape


@dataclasses.dataclass(frozen=True, eq=False)
class Side:
    """A one-sided ``problem``, and for each of its cells the cell of the whole problem."""

    problem: Problem
    cells: np.ndarray
    states: int

    @staticmethod
    def of(whole: Problem, name: str) -> Side:
        kept_x, kept_y, _, free_y, free_x = whole.shape
        z_factors, y_factors = whole.factors
        if name == "x":
            axes, shape = (0, 3, 1, 2, 4, 5), Shape(kept_x, kept_y * free_y, 1, 1, free_x)
            factors = slice(z_factors + y_factors, None)
        else:
            axes, shape = (0, 3, 2, 1, 5, 4), Shape(kept_y, kept_x * free_x, 1, 1, free_y)
            factors = slice(z_factors, z_factors + y_factors)
        cells = whole.tensor(np.arange(whole.mass.size)).transpose(axes).reshape(-1, shape.free_x)
        mass = whole.mass.ravel()[cells].reshape(-1, shape.kept_x * shape.kept_y, shape.free_x)
        return Side(Problem(mass, shape, whole.cost.within(cells, factors)), cells, whole.states)

    def lift(self, plan: Plan) -> Plan:
        """The same moves, in the whole problem."""
        cells = self.cells.ravel()
        ends = cells[self.problem.ends(plan.source, plan.to)]
        return Plan(cells[plan.source], ends % self.states, plan.share)


def one_sided(problem: Problem) -> list[Attempt]:
    """The exact one-sided answers, best first: the cheaper side in each stratum, then each side."""
    # Here a stratum is split by free z too, since neither side moves a record out of it.
    found = []
    for name in ("x", "y"):
        side = Side.of(problem, name)
        attempt = exact(side.problem)
        found.append((side.lift(attempt.plan), attempt.costs))
    (x_plan, x_costs), (y_plan, y_costs) = found
    use_y = y_costs < x_costs * (1 - 1e-12)

    def fine_stratum(plan: Plan) -> np.ndarray:
        stratum, _, _, free_z, _, _ = np.unravel_index(
            plan.source, problem.tensor(problem.mass).shape
        )
        return stratum * problem.shape.free_z + free_z

    mixed = [
        x_plan.select(~use_y[fine_stratum(x_plan)]),
        y_plan.select(use_y[fine_stratum(y_plan)]),
    ]
    found.insert(0, (Plan.join(mixed), np.where(use_y, y_costs, x_costs)))
    return [Attempt(plan, costs.reshape(len(problem.mass), -1).sum(1)) for plan, costs in found]
