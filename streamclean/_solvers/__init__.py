"""Solvers: each takes a :class:`Problem` and returns a :class:`Solution`."""

from streamclean._solvers.choice import choose, solve
from streamclean._solvers.problem import NoRepair, Plan, Problem, Shape, Solution

__all__ = ["NoRepair", "Plan", "Problem", "Shape", "Solution", "choose", "solve"]
