"""The paper's FastOTClean: relaxed entropic transport, alternating with the constraint.

It minimises cost - entropy / rho + lambda * (KL(start | data) + KL(end | Q)) + mu * CMI(Q).
Costs are measured in typical cheapest moves, so that the settings mean the same at any scale.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from streamclean._solvers.finish import finish
from streamclean._solvers.kernel import AxisKernel, RowKernel, log_sum, make_kernel
from streamclean._solvers.problem import X_AXES, Y_AXES, Plan, Problem, Solution
from streamclean._solvers.sides import one_sided

_RHO = 32.0
_LAMBDA = 1e4
_CHECK_EVERY = 10
_ITERATIONS_A_STAGE = 300
_TOLERANCE = 2e-3
"""Iterations end when the marginals are off by less than this share of the violation."""

_ARCS = 200_000


@dataclasses.dataclass(frozen=True, eq=False)
class Relaxed:
    """The entropic plan, held as its kernel and the logarithm of its column scaling."""

    kernel: AxisKernel | RowKernel
    log_v: np.ndarray
    objective: list[float]
    converged: bool

    def sparse(self, problem: Problem) -> Plan:
        """The plan's notable entries, stays too: as many as a linear program handles with ease."""
        plan = self.kernel.moves(self.log_v, problem.sources, 0.02)
        for least in (1e-3, 1e-5, 1e-8):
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
    status = "converged" if relaxed.converged else "stopped"
    return Solution(best.complete(problem.one_sided), status, relaxed.objective)


def relax(problem: Problem, start: np.ndarray, settings: Mapping[str, float]) -> Relaxed:
    """Iterate from the factorised ``start``, doubling rho in stages that start warm."""
    step, dearest = problem.cost.steps(problem.sources)
    last = settings.get("rho", _RHO)
    source_side = settings.get("lambda", _LAMBDA * dearest / step)
    # Q lies between the plan's end and the constraint, so to second order lambda and mu act as
    # two springs in series.
    target_side = 1 / (1 / source_side + 1 / settings.get("mu", math.inf))
    first = min(last, step / dearest if problem.one_sided else 4.0)
    stages = [last / 2**k for k in reversed(range(int(math.log2(last / first)) + 1))]
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        state = _Iteration(problem, start)
        objective, converged = [], False
        for rho in stages:
            state.sharpen(rho, step)
            for _ in range(_ITERATIONS_A_STAGE // _CHECK_EVERY):
                for _ in range(_CHECK_EVERY):
                    state.advance(source_side, target_side)
                value, converged = state.check(source_side, target_side)
                objective.append(value * step)
                if converged:
                    break
    return Relaxed(state.kernel, state.log_v, objective, converged)


class _Iteration:
    """The scalings u and v, and the two factors of Q. Every stratum has a mass of 1."""

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.kernel = problem, make_kernel(problem)
        self.totals = np.maximum(problem.mass.sum((1, 2), keepdims=True), 1e-300)
        self.mass = (problem.mass / self.totals).reshape(-1, problem.states)
        self.log_mass = np.log(self.mass)
        self.violation = abs(problem.mass - problem.project(problem.mass)).sum((1, 2))
        margin = problem.tensor(start).sum(X_AXES, keepdims=True)
        if not problem.one_sided:  # A value that is absent from a stratum may yet move into it.
            margin = margin + 1e-3 * margin.mean((3, 4), keepdims=True)
        self.log_y = _normalised(np.log(margin), Y_AXES)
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
        # With u held, Q and v are optimised together; the paper's turns of projecting the plan's
        # end and updating v converge to this same power mean.
        arriving = self.problem.tensor(self.log_k)
        log_x = _power_mean(arriving, self.log_y, Y_AXES, slack)
        if not self.problem.one_sided:
            log_x = _normalised(log_x, X_AXES)
            log_y = _power_mean(arriving, log_x, X_AXES, slack)
            self.log_y = _normalised(log_y, Y_AXES)
        else:
            log_y = self.log_y
        self.log_q = (log_x + log_y).reshape(self.mass.shape)
        self.log_v = (1 - slack) * _ratio(self.log_q, self.log_k)

    def check(self, source_side: float, target_side: float) -> tuple[float, bool]:
        """The objective, and whether the marginals and Q have settled in every stratum."""
        log_start = self.log_u + self.kernel.forward(self.log_v)
        start, end, q = np.exp(log_start), np.exp(self.log_v + self.log_k), np.exp(self.log_q)
        log_u, log_v = (np.maximum(log, -1e12) for log in (self.log_u, self.log_v))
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


def _power_mean(
    log_k: np.ndarray, log_weight: np.ndarray, axes: tuple[int, ...], power: float
) -> np.ndarray:
    """The log of the weighted mean, of order ``power``, of k / weight along ``axes``."""
    terms = np.exp(power * log_k + (1 - power) * log_weight)
    return np.log(terms.sum(axes, keepdims=True)) / power
