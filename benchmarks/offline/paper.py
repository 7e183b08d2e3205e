"""The paper's Algorithm 2 on a dense kernel, with its printed slips corrected.

It has the paper's optimisations: rows for occupied cells only, the factorised start and warm
starts. Its projection is the product of the margins, which is quicker than the paper's loop.
"""

import dataclasses
import time
from collections.abc import Callable

import numpy as np
from scipy.special import kl_div

TOLERANCE = 1e-6


@dataclasses.dataclass(frozen=True)
class Setting:
    """``mass`` is (z, y, x, w), where w is the columns outside the constraint."""

    mass: np.ndarray
    rho: float = 20
    relaxation: float = 10

    @property
    def power(self) -> float:
        return self.rho * self.relaxation / (self.rho * self.relaxation + 1)

    def project(self, flat: np.ndarray) -> np.ndarray:
        full = flat.reshape(self.mass.shape) / flat.sum() + 1e-300
        inner = full.sum(3, keepdims=True)
        x_given_z = inner.sum(1, keepdims=True) / inner.sum((1, 2), keepdims=True)
        return (x_given_z * inner.sum(2, keepdims=True) * (full / inner)).ravel()

    def objective(self, u: np.ndarray, v: np.ndarray, start: np.ndarray, end: np.ndarray) -> float:
        """The relaxed objective of diag(u) K diag(v), whose marginals are ``start`` and ``end``."""
        transport = start @ np.log(u) + end @ (np.log(v + 1e-300) - 1)
        drift = kl_div(start, self.mass[self.mass > 0]).sum() + kl_div(end, self.project(end)).sum()
        return float(transport / self.rho + self.relaxation * drift)


@dataclasses.dataclass(frozen=True)
class Result:
    seconds: float
    iterations: int
    objective: float
    finished: bool


def hamming_kernel(setting: Setting, codes: np.ndarray, free: np.ndarray) -> np.ndarray:
    """``codes`` is (columns, cells); a move in a column that is not ``free`` is forbidden."""
    rows = np.flatnonzero(setting.mass)
    prices = np.where(free, 1.0, np.inf)
    kernel = np.ones((len(rows), codes.shape[1]))
    for start in range(0, len(rows), 50):
        some = slice(start, start + 50)
        for column, price in zip(codes, prices, strict=True):
            kernel[some] *= np.where(
                column[rows[some], None] == column, 1, np.exp(-setting.rho * price)
            )
    return kernel


def algorithm_2(
    setting: Setting,
    make_kernel: Callable[[], np.ndarray],
    *,
    seconds: float,
    goal: float = -np.inf,
    warm: bool = True,
    factorised: bool = True,
) -> Result:
    """Run until Q settles or the objective reaches ``goal``, or give up after ``seconds``."""
    began = time.perf_counter()
    kernel, p = make_kernel(), setting.mass[setting.mass > 0]
    q = setting.project(
        setting.mass if factorised else np.random.default_rng(0).random(kernel.shape[1])
    )
    v, iterations = np.ones(len(q)), 0
    while True:
        v = v if warm else np.ones(len(q))
        reach = kernel @ v
        settled = late = False
        while not (settled or late):
            u = (p / reach) ** setting.power
            arriving = u @ kernel
            v = (q / np.maximum(arriving, 1e-300)) ** setting.power
            before, reach = reach, kernel @ v
            iterations += 1
            settled = abs(u * (reach - before)).sum() < 100 * TOLERANCE
            late = time.perf_counter() - began > seconds
        objective = setting.objective(u, v, u * reach, v * arriving)
        q, earlier = setting.project(v * arriving), q
        finished = objective <= goal or (goal == -np.inf and abs(q - earlier).sum() < TOLERANCE)
        if finished or late:
            return Result(time.perf_counter() - began, iterations, objective, bool(finished))
