"""What a solver is given, and what it returns."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamclean._costs import Cost
from streamclean._terminal import stages

Status = Literal["optimal", "converged", "stopped"]

X_AXES, Y_AXES = (1, 5), (2, 4)
"""The axes of each side in :meth:`Problem.tensor`."""


class Shape(NamedTuple):
    """How many combinations each role has. Groups span the first two, states the last three."""

    kept_x: int
    kept_y: int
    free_z: int
    free_y: int
    free_x: int


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The moves: a ``share`` of the cell ``source`` goes ``to`` a state. The rest of it stays."""

    source: np.ndarray
    to: np.ndarray
    share: np.ndarray

    @staticmethod
    def join(plans: Iterable[Plan]) -> Plan:
        parts = [Plan(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)), *plans]
        fields = ("source", "to", "share")
        return Plan(*(np.concatenate([getattr(part, name) for part in parts]) for name in fields))

    def select(self, which: np.ndarray) -> Plan:
        return Plan(self.source[which], self.to[which], self.share[which])


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Make x independent of y in every stratum, by the cheapest moves between states.

    ``mass`` is (strata, groups, states). Strata are the given columns that may not change, groups
    the other columns that may not, and states the columns that may. ``factors`` counts the
    cost's factors that belong to free z and to free y.
    """

    mass: np.ndarray
    shape: Shape
    cost: Cost
    factors: tuple[int, int] = (0, 0)

    @property
    def states(self) -> int:
        return int(self.mass.shape[2])

    @property
    def cells_a_stratum(self) -> int:
        return int(self.mass[0].size)

    @property
    def arcs_a_stratum(self) -> int:
        """How many moves the fullest stratum could make."""
        return int(np.count_nonzero(self.mass, axis=(1, 2)).max()) * self.states

    @property
    def one_sided(self) -> bool:
        """Whether only x may change, which makes this a linear program."""
        return self.shape.free_z == self.shape.free_y == 1

    @functools.cached_property
    def sources(self) -> np.ndarray:
        """The occupied cells."""
        return np.flatnonzero(self.mass)

    def tensor(self, cells: np.ndarray) -> np.ndarray:
        """View values by cell as (strata, kept x, kept y, free z, free y, free x)."""
        return cells.reshape(-1, *self.shape)

    def ends(self, source: np.ndarray, to: np.ndarray) -> np.ndarray:
        """The cells in which moves end."""
        return source - source % self.states + to

    def push(self, plan: Plan) -> np.ndarray:
        """The mass after the plan, shaped like ``mass``."""
        mass = self.mass.ravel()
        leaving = np.bincount(plan.source, plan.share, mass.size)
        flow = mass[plan.source] * plan.share
        arriving = np.bincount(self.ends(plan.source, plan.to), flow, mass.size)
        return (mass * np.maximum(1 - leaving, 0) + arriving).reshape(self.mass.shape)

    def costs(self, plan: Plan) -> np.ndarray:
        """The plan's cost in each stratum, weighted by mass."""
        flow = self.mass.ravel()[plan.source] * plan.share
        price = self.cost.between(plan.source, plan.to)
        stratum = plan.source // self.cells_a_stratum
        return np.bincount(stratum, flow * price, len(self.mass)).astype(float)

    def project(self, mass: np.ndarray) -> np.ndarray:
        """The nearest mass, in KL divergence, that meets the constraint: a product of margins."""
        full = self.tensor(mass)
        x, y = full.sum(Y_AXES, keepdims=True), full.sum(X_AXES, keepdims=True)
        return (x * (y / np.maximum(y.sum(Y_AXES, keepdims=True), 1e-300))).reshape(mass.shape)

    def cmi(self, mass: np.ndarray) -> np.ndarray:
        """The conditional mutual information within each stratum, in nats."""
        ratio = np.ones(mass.shape)
        np.divide(mass, np.maximum(self.project(mass), 1e-300), out=ratio, where=mass > 1e-150)
        flat = (len(mass), -1)
        total = np.maximum(mass.reshape(flat).sum(1), 1e-300)
        return np.maximum((mass * np.log(ratio)).reshape(flat).sum(1), 0) / total

    def select(self, strata: np.ndarray) -> Problem:
        """The problem of some strata alone."""
        if len(strata) == len(self.mass):
            return self
        cells = strata[:, None] * self.cells_a_stratum + np.arange(self.cells_a_stratum)
        cost = self.cost.within(cells.reshape(-1, self.states), slice(None))
        return dataclasses.replace(self, mass=self.mass[strata], cost=cost)

    def narrow(self, plan: Plan, strata: np.ndarray) -> Plan:
        """The part of a plan that lies in some strata, for the problem that ``select`` gives."""
        place = np.full(len(self.mass), -1)
        place[strata] = np.arange(len(strata))
        stratum, cell = divmod(plan.source, self.cells_a_stratum)
        moved = Plan(place[stratum] * self.cells_a_stratum + cell, plan.to, plan.share)
        return moved.select(place[stratum] >= 0)

    def widen(self, plan: Plan, strata: np.ndarray) -> Plan:
        """The reverse of :meth:`narrow`."""
        stratum, cell = divmod(plan.source, self.cells_a_stratum)
        return Plan(strata[stratum] * self.cells_a_stratum + cell, plan.to, plan.share)

    def batches(self, weight: np.ndarray, most: float) -> Iterator[np.ndarray]:
        """Split the strata whose ``weight`` is above 0 into runs that weigh about ``most``."""
        strata = np.flatnonzero(weight)
        batch = np.cumsum(weight[strata]) // most
        runs = np.split(strata, np.flatnonzero(np.diff(batch)) + 1)
        yield from with_progress(list(filter(len, runs)))


def with_progress(runs: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Each run of strata in turn, while whoever waits for the fit sees how far it is."""
    sizes = list(map(len, runs))
    firsts = itertools.accumulate(sizes, initial=1)
    names = [
        f"stratum {first:,} of {sum(sizes):,}" for first in itertools.islice(firsts, len(runs))
    ]
    return (runs[number] for number in stages(names, sizes))


@dataclasses.dataclass(frozen=True, eq=False)
class Attempt:
    """A plan with its cost in each stratum, which is infinite where it does not repair."""

    plan: Plan
    costs: np.ndarray

    def or_better(self, other: Attempt, cells_a_stratum: int) -> Attempt:
        """In each stratum the cheaper plan; this one, if they tie."""
        switch = other.costs < self.costs * (1 - 1e-12)
        mine = self.plan.select(~switch[self.plan.source // cells_a_stratum])
        theirs = other.plan.select(switch[other.plan.source // cells_a_stratum])
        return Attempt(Plan.join([mine, theirs]), np.where(switch, other.costs, self.costs))

    @property
    def complete(self) -> bool:
        """Whether the plan repairs every stratum."""
        return bool(np.isfinite(self.costs).all())


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """A solver's best attempt, how good it is known to be, and its objective by iteration."""

    best: Attempt
    status: Status
    objective: Sequence[float] = ()
