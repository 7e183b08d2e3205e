"""How a plan's cells are arranged: which columns make its strata, groups and states."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Collection, Sequence

import numpy as np

from streamclean import _limits
from streamclean._cells import Cells, Space, distinct
from streamclean._errors import LimitError, quote
from streamclean._solvers import Shape

_FREE_COMBINATIONS = 1_024
_KEPT_COMBINATIONS = 64
"""A role lists every combination of its columns' levels up to this many, or up to twice the
number seen. Beyond that it lists only those seen."""


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The columns by role, each role as factors whose product it spans.

    Here x is the side that moves, whichever the spec calls it. ``complete`` says that the states
    are every combination of the free columns.
    """

    strata: Space
    complete: bool
    kept_x: list[Space]
    kept_y: list[Space]
    free_z: list[Space]
    free_y: list[Space]
    free_x: list[Space]

    @functools.cached_property
    def shape(self) -> Shape:
        roles = (self.kept_x, self.kept_y, self.free_z, self.free_y, self.free_x)
        return Shape(*(math.prod(map(len, role)) for role in roles))

    @property
    def factors(self) -> list[Space]:
        return self.free_z + self.free_y + self.free_x

    @functools.cached_property
    def groups(self) -> Space:
        return Space.product(self.kept_x + self.kept_y)

    @functools.cached_property
    def states(self) -> Space:
        return Space.product(self.factors)

    @functools.cached_property
    def x(self) -> Space:
        return Space.product(self.kept_x + self.free_x)

    @functools.cached_property
    def y(self) -> Space:
        return Space.product(self.kept_y + self.free_y)

    def arrange(self, mass: np.ndarray, stratum: np.ndarray, free_z: np.ndarray) -> np.ndarray:
        """From (x, y, fine strata) to (strata, groups, states)."""
        kept_x, kept_y, _, free_y, free_x = self.shape
        split = mass.reshape(kept_x, free_x, kept_y, free_y, -1).transpose(4, 0, 2, 3, 1)
        full = np.zeros((int(stratum.max()) + 1, *self.shape))
        full[stratum, :, :, free_z] = split
        return full.reshape(len(full), len(self.groups), len(self.states))


def lay_out(cells: Cells, free: Collection[int], missing: Collection[int]) -> Layout:
    """Arrange cells in which the columns in ``missing`` all are missing."""
    spec, grid = cells.spec, cells.grid
    x, y, given = (
        [i for i in grid.positions(names) if i not in missing]
        for names in (spec.x, spec.y, spec.given)
    )
    if _freedom(y, free) > _freedom(x, free):
        x, y = y, x
    roles = [
        _factors(cells, [i for i in side if (i in free) == is_free], is_free)
        for side, is_free in ((x, False), (y, False), (given, True), (y, True), (x, True))
    ]
    fixed = _most_telling_first(cells, [i for i in given if i not in free], x)
    complete = all(len(factor.columns) == 1 for role in roles[2:] for factor in role)
    layout = Layout(Space.seen(fixed, cells.codes), complete, *roles)
    check_size(cells, layout, len(layout.strata))
    return layout


def check_size(cells: Cells, layout: Layout, strata: int) -> None:
    rows = strata * math.prod(layout.shape)
    if rows > _limits.PLAN_ROWS:
        widest = max(cells.grid.axes, key=lambda axis: axis.size)
        raise LimitError(
            f"the plan would have {rows} rows ({strata} strata, {math.prod(layout.shape[:2])} "
            f"groups, {math.prod(layout.shape[2:])} states), above the limit of "
            f"{_limits.PLAN_ROWS}; use fewer columns or coarser bins (the widest column is "
            f"{quote(widest.name)}, with {len(widest.levels)} levels)"
        )


def _freedom(side: list[int], free: Collection[int]) -> int:
    movable = sum(column in free for column in side)
    return 0 if not movable else 2 if movable == len(side) else 1


def _factors(cells: Cells, columns: Sequence[int], free: bool) -> list[Space]:
    single = []
    for column in columns:
        axis = cells.grid.axes[column]
        if not free:
            codes = np.flatnonzero(np.bincount(cells.codes[column]))
        elif axis.edges is None:
            codes = np.arange(len(axis.levels))
        else:
            codes = np.flatnonzero([bool(values) for values in axis.values])
        single.append(Space((column,), codes[None]))
    size = math.prod(map(len, single))
    if len(columns) < 2 or size <= (_FREE_COMBINATIONS if free else _KEPT_COMBINATIONS):
        return single
    seen = Space.seen(columns, cells.codes)
    return single if size <= 2 * len(seen) else [seen]


def _most_telling_first(cells: Cells, given: list[int], x: list[int]) -> list[int]:
    """Order columns by what they say of x, since coarser strata drop them from the last."""
    if len(given) < 2:
        return given
    example, value = distinct(cells.codes[x], len(cells.counts))

    def evidence(column: int) -> float:
        size = cells.grid.axes[column].size
        cell = value * size + cells.codes[column]
        joint = np.bincount(cell, cells.counts, len(example) * size).reshape(-1, size)
        independent = np.outer(joint.sum(1), joint.sum(0)) / joint.sum()
        seen = joint > 0
        return float(joint[seen] @ np.log(joint[seen] / independent[seen]) - seen.sum() / 2)

    return sorted(given, key=evidence, reverse=True)
