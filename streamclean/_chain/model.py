"""What a chain stores. It is whole numbers, so that every machine draws alike.

A step gives each code of its column a *score*, the sum of what its parts say of the record's
context. Scores become weights through an exponential. Every part has a row of coefficients that
all share, then one of differences for each *member*: each group, and perhaps a target of its own.

Columns are positions in the grid. An array by code has a row for each level or bin, then one for
a missing value, then one for an unknown value, which the code -1 finds.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from streamclean._cells import Space
from streamclean._cells.space import Codes
from streamclean._chain.scale import Scale

FEATURE_UNIT = 2**8
"""Features and bases are stored as multiples of one over this."""

COEFFICIENT_UNIT = 2**10

_DIRECT = FEATURE_UNIT**2
"""Brings a coefficient that is a score by itself to the unit of a term's, 2**-26 nats."""

TICK_BITS = 18
"""Scores are compared in ticks of 2**-8 nats."""

WEIGHTS = [round(2**30 * math.exp(-tick / 256)) for tick in range(3_550)]
"""The weight of a code that is so many ticks below the best, or more.

The last, a millionth of the first, is a floor: an outlier, which every model finds all but
impossible, then has a rank of its own and stays about where it is.
"""

RULED_OUT = 2**41
"""A code whose score is this far below the best has no weight at all."""

_NEVER = -(2**46)

LEADER = -1
"""As a step's target: the group that leads in the record's stratum."""

ORDERED, FEWEST = "ordered", "fewest"
"""A step keeps each record's rank, or else edits as few records as it can."""


@dataclasses.dataclass(frozen=True, eq=False)
class Context:
    """``features`` is (keys, features). A record's key is the sum of ``keys[i][code]``."""

    columns: tuple[int, ...]
    keys: tuple[np.ndarray, ...]
    features: np.ndarray

    def key(self, codes: Codes) -> np.ndarray:
        parts = [keys[codes[column]] for column, keys in zip(self.columns, self.keys, strict=True)]
        return functools.reduce(np.add, parts)


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """Some features of a context. ``coefficients`` is (1 + members, picked, basis rows)."""

    context: Context
    picked: np.ndarray
    coefficients: np.ndarray

    def loads(self, member: int) -> np.ndarray:
        """(keys, basis rows): how much of each row of the basis the scores get."""
        return self.context.features[:, self.picked] @ _of(self.coefficients, member)


@dataclasses.dataclass(frozen=True, eq=False)
class Tie:
    """Draws a number toward the bin that another column's bin points to, its ``home``.

    ``profile`` is (1 + members, 2 * bins): a score for each distance from home, from
    ``1 - bins`` up, and last a bonus for home itself where ``exact``. A home of -1 is none.
    """

    column: int
    home: np.ndarray
    exact: np.ndarray
    profile: np.ndarray

    def scores(self, member: int) -> np.ndarray:
        profile = _of(self.profile, member)
        bins = len(profile) // 2
        away = np.arange(bins) - np.maximum(self.home, 0)[:, None]
        scores = profile[away + bins - 1] + profile[-1] * ((away == 0) & self.exact[:, None])
        return scores * (self.home >= 0)[:, None] * _DIRECT


@dataclasses.dataclass(frozen=True, eq=False)
class Taboo:
    """``never`` is (codes of ``column``, own codes): the pairs that the data does not hold."""

    column: int
    never: np.ndarray

    def scores(self, member: int) -> np.ndarray:
        return self.never * _NEVER


@dataclasses.dataclass(frozen=True)
class Bound:
    """In the data, ``sign`` times (this number less that in ``column``) is ``margin`` or more."""

    column: int
    sign: int
    margin: float


@dataclasses.dataclass(frozen=True)
class Formula:
    """A number that is ``constant`` plus ``factors`` times ``columns``, within ``tolerance``.

    The methods take ``numbers`` by column: one record's floats, or arrays for many.
    """

    columns: tuple[int, ...]
    factors: tuple[float, ...]
    constant: float
    tolerance: float

    def of(self, numbers: Any) -> Any:
        total = self.constant
        for column, factor in zip(self.columns, self.factors, strict=True):
            total = total + factor * numbers[column]
        return total

    def holds(self, own: Any, numbers: Any) -> Any:
        return abs(own - self.of(numbers)) <= self.tolerance

    def follow(self, scale: Scale, own: Any, raw: Any, repaired: Any) -> Any:
        """``own`` after the others' repair. It keeps what rounding had added to it."""
        with np.errstate(invalid="ignore", over="ignore"):
            shift = scale.nearest(self.of(repaired)) - scale.nearest(self.of(raw))
            moved = np.clip(scale.nearest(own + shift), scale.lows[0], scale.highs[-1]) + 0.0
        return np.where((shift == 0) | np.isnan(shift), own, moved)


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """Repairs one column. ``basis`` is (rows, codes), and ``intercepts`` (1 + members, codes).

    A record in which ``formula`` holds follows that, and the scores serve only the others.
    """

    column: int
    coupling: str
    target: int
    basis: np.ndarray
    intercepts: np.ndarray
    terms: tuple[Term, ...]
    ties: tuple[Tie, ...]
    taboos: tuple[Taboo, ...]
    bounds: tuple[Bound, ...]
    formula: Formula | None = None

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    @property
    def direct(self) -> tuple[Tie | Taboo, ...]:
        """The parts that give scores by the code of one column, with no basis between."""
        return (*self.ties, *self.taboos)

    def base(self, member: int) -> np.ndarray:
        return _of(self.intercepts, member) * _DIRECT


@dataclasses.dataclass(frozen=True, eq=False)
class Chain:
    """The steps, in their order. ``scales`` has the numeric columns that have no given bins.

    ``leaders`` names a group for each code of the column ``led_by``; without one, a single group.
    """

    groups: Space
    scales: dict[int, Scale]
    steps: tuple[Step, ...]
    led_by: int | None
    leaders: np.ndarray


def _of(coefficients: np.ndarray, member: int) -> np.ndarray:
    return coefficients[0] + coefficients[1 + member]
