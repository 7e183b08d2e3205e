"""The paper's FastOTClean: relaxed entropic transport, alternating with the constraint.

It minimises cost - entropy / rho + lambda * (KL(start | data) + KL(end | Q)) + mu * CMI(Q).
Costs are measured in typical cheapest moves, so that the settings mean the same at any scale.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from streamclean import _terminal
from streamclean._solvers.finish import finish
from streamclean._solvers.kernel import ArcKernel, AxisKernel, log_sum, make_kernel
from streamclean._solvers.problem import X_AXES, Y_AXES, Plan, Problem, Solution, Status
from streamclean._solvers.sides import one_sided

_RHO = 32.0
_FIRST_RHO = 8.0
"""Where several roles may change, a blurrier first stage would forget the start."""

_LAMBDA = 1e4
_CHECK_EVERY = 10
_CHECKS_A_TURN = 3
_CHECKS_A_STAGE = 30
_SMALL = 2_000
_TOLERANCE = 2e-3
"""Iterations end when the marginals are off by less than this share of the violation."""

_ARCS = 200_000

_logs_of_zero = np.errstate(divide="ignore", over="ignore", under="ignore")


@dataclasses.dataclass(frozen=True, eq=False)
class Relaxed:
    """The entropic plan, held as its kernel and the logarithm of its column scaling."""

    kernel: AxisKernel | ArcKernel
    log_v: np.ndarray
    objective: list[float]
    converged: bool

    @_logs_of_zero
    def sparse(self, problem: Problem) -> Plan:
        """The plan's notable entries, stays too: as many as a linear program handles with ease."""
        plan = self.kernel.moves(self.log_v, problem.sources, 0.02)
        # The slighter the violation, the slighter the moves that repair it.
        gap = abs(problem.mass - problem.project(problem.mass)).sum() / problem.mass.sum()
        for least in (1e-3, 1e-5, min(1e-8, max(gap, 1e-9) ** 6)):
            if 4 * len(plan.source) > _ARCS:
                break
            plan = self.kernel.moves(self.log_v, problem.sources, least)
        return plan


def sinkhorn(problem: Problem, settings: Mapping[str, float]) -> Solution:
    best = None if problem.one_sided else one_sided(problem)[0]
    start = problem.mass if best is None else problem.push(best.plan)
    relaxed = relax(problem, start, settings)
    found = finish(problem, relaxed.sparse(problem))
    best = found if best is None else best.or_better(found, problem.cells_a_stratum)
    status: Status = "converged" if relaxed.converged else "stopped"
    return Solution(best, status, relaxed.objective)


@_logs_of_zero
def relax(problem: Problem, start: np.ndarray, settings: Mapping[str, float]) -> Relaxed:
    """Iterate from the factorised ``start``, doubling rho in stages that start warm."""
    step, dearest = problem.cost.steps(problem.sources)
    last = settings.get("rho", _RHO)
    source_side = settings.get("lambda", _LAMBDA * dearest / step)
    # Q lies between the plan's end and the constraint, so to second order lambda and mu act as
    # two springs in series.
    target_side = 1 / (1 / source_side + 1 / settings.get("mu", math.inf))
    first = min(last, step / dearest if problem.one_sided else _FIRST_RHO)
    stages = [last / 2**k for k in reversed(range(int(math.log2(last / first)) + 1))]
    state = _Iteration(problem, start, make_kernel(problem, last / step))
    objective: list[float] = []
    for number in _terminal.stages([f"the relaxed plan at rho {rho:g}" for rho in stages]):
        rho = stages[number]
        state.sharpen(rho, step)
        patience = 1 if rho < last else 8 if problem.mass.size <= _SMALL else 3
        calm = 0
        for check in range(_CHECKS_A_STAGE * patience):
            for _ in range(_CHECK_EVERY):
                state.advance(source_side, target_side)
            value, settled = state.check(source_side, target_side)
            objective.append(value * step)
            calm = calm + 1 if settled else 0
            if converged := calm == (1 if problem.one_sided else 2):
                break
            if not problem.one_sided and (settled or check % _CHECKS_A_TURN == _CHECKS_A_TURN - 1):
                state.turn()
    return Relaxed(state.kernel, state.log_v, objective, converged)


class _Iteration:
    """The scalings u and v, and the two factors of Q. Every stratum has a mass of 1."""

    def __init__(self, problem: Problem, start: np.ndarray, kernel: AxisKernel | ArcKernel) -> None:
        self.problem, self.kernel = problem, kernel
        self.totals = np.maximum(problem.mass.sum((1, 2), keepdims=True), 1e-300)
        self.mass = (problem.mass / self.totals).reshape(-1, problem.states)
        self.log_mass = np.log(self.mass)
        self.violation = abs(problem.mass - problem.project(problem.mass)).sum((1, 2))
        margin = problem.tensor(start).sum(X_AXES, keepdims=True)
        if not problem.one_sided:  # A value that is absent from a stratum may yet move into it.
            margin = margin + 1e-3 * margin.mean((3, 4), keepdims=True)
        self.held = Y_AXES
        self.log_held = self.log_free = _normalised(np.log(margin), Y_AXES)
        self.log_q = np.log(problem.project(start) / self.totals).reshape(self.mass.shape)
        self.log_u = self.log_k = self.log_v = np.zeros(self.mass.shape)
        self.checked_q, self.rho = self.mass, 0.0

    def sharpen(self, rho: float, step: float) -> None:
        self.kernel.set_rho(rho / step)
        if self.rho:
            # v is a mass times exp(rho * potential); only the potential carries over.
            reference = np.maximum(self.log_q, -1e4) / 2
            self.log_v = reference + (self.log_v - reference) * (rho / self.rho)
        else:
            self.log_v = np.maximum(self.log_q, -30) / 2
        self.rho = rho

    def advance(self, source_side: float, target_side: float) -> None:
        slack = 1 / (1 + self.rho * source_side)
        self.log_u = (1 - slack) * _ratio(self.log_mass, self.kernel.forward(self.log_v))
        self.log_k = self.kernel.backward(self.log_u)
        slack = max(1 / (1 + self.rho * target_side), 1e-8)
        # With u and one factor of Q held, the other factor and v are optimised together. The
        # paper's turns of projecting the plan's end and updating v converge to this power mean.
        terms = np.exp(slack * self.problem.tensor(self.log_k) + (1 - slack) * self.log_held)
        self.log_free = np.log(terms.sum(self.held, keepdims=True)) / slack
        self.log_q = (self.log_free + self.log_held).reshape(self.mass.shape)
        self.log_v = (1 - slack) * _ratio(self.log_q, self.log_k)

    def turn(self) -> None:
        """Hold the factor of Q that was free. Freeing both at once is not stable."""
        self.held = X_AXES if self.held == Y_AXES else Y_AXES
        self.log_held = _normalised(self.log_free, self.held)

    def check(self, source_side: float, target_side: float) -> tuple[float, bool]:
        """The objective, and whether the marginals and Q have settled, over all strata."""
        log_start = self.log_u + self.kernel.forward(self.log_v)
        logs = (log_start, self.log_v + self.log_k, self.log_q)
        start, end, q = (np.exp(np.minimum(log, 50)) for log in logs)
        log_u, log_v = (np.clip(log, -1e12, 1e12) for log in (self.log_u, self.log_v))
        value = (start * log_u + end * (log_v - 1)) / self.rho
        # At the optimum each marginal's log ratio is its potential over lambda; taking that for
        # the ratio keeps an error of convergence from being multiplied by lambda.
        value += _penalty(self.mass, log_u / self.rho, source_side)
        value += _penalty(q, log_v / self.rho, target_side)
        wanted = self.mass * np.exp(np.minimum(-log_u / (self.rho * source_side), 50))
        error = abs(start - wanted) + abs(q - self.checked_q)
        self.checked_q = q
        totals, flat = self.totals.ravel(), (len(self.totals), -1)
        settled = error.reshape(flat).sum(1) @ totals <= _TOLERANCE * self.violation.sum() + 1e-12
        return float(value.reshape(flat).sum(1) @ totals), bool(settled)


def _penalty(mass: np.ndarray, potential: np.ndarray, weight: float) -> np.ndarray:
    """weight * KL(mass * exp(-potential / weight) | mass), by cell."""
    ratio = np.clip(-potential / weight, -50, 50)
    return weight * mass * (ratio * np.exp(ratio) - np.expm1(ratio))


def _ratio(log_top: np.ndarray, log_bottom: np.ndarray) -> np.ndarray:
    """log(top / bottom), which is -inf wherever either is 0."""
    return log_top - np.where(log_bottom > -1e290, log_bottom, np.inf)


def _normalised(log: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return _ratio(log, log_sum(log, axes))
