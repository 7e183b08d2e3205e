"""Solvers: each takes a :class:`Problem` and returns a :class:`Solution`."""

from streamclean._solvers.choice import choose, solve
from streamclean._solvers.problem import Plan, Problem, Shape, Solution

__all__ = ["Plan", "Problem", "Shape", "Solution", "choose", "solve"]
