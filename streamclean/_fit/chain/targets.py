"""Whose distribution a chain takes every group to, and in which order it takes the columns."""

from __future__ import annotations

import numpy as np

from streamclean._fit.chain.features import FEW_LEVELS, lumps
from streamclean._fit.chain.records import Records
from streamclean._fit.targets import trusted

_MOST_STRATA = 64

_NEARLY_ALL = 0.95
"""A group with this share of the records is as good as the mean, and need not be edited."""


def step_order(records: Records) -> list[int]:
    """Heavier columns first, since a column is edited less the fewer moves it must follow.

    Among equals the ordered ones lead: their moves lose nothing, so the random edits of the
    categories can then follow them.
    """
    cells = records.cells

    def place(column: int) -> tuple[float, bool]:
        weight = cells.spec.column(cells.grid.axes[column].name).weight
        return -weight, not records.has_ranks(column)

    varied = [c for c in records.moving if np.count_nonzero(records.totals(c)[:-1]) > 1]
    return sorted(varied, key=place)


def pool(records: Records) -> np.ndarray | None:
    """Which groups' records make up a target that the spec fixes."""
    if records.cells.spec.target == "nearest":
        return None
    return trusted(records.cells, records.groups.columns, records.groups.codes)


def averaged(records: Records, column: int) -> bool:
    """Whether the groups meet halfway in this column, and not at the leading group.

    Among several numbers, a model's small errors show least when every group moves a little. A
    column that is mostly one value has no halfway: moving there is a change of kind.
    """

    def spread(each: int) -> bool:
        totals = records.totals(each)[:-1]
        number = each in records.scales and records.is_ordered(each)
        return number and totals.max() < totals.sum() / 2

    cost = records.cells.spec.cost
    if cost == "hamming" or not spread(column):
        return False
    if cost == "sqeuclidean":
        return True
    sizes = np.bincount(records.group, records.cells.counts)
    several = any(spread(c) for c in records.moving if c != column)
    return several and sizes.max() < _NEARLY_ALL * sizes.sum()


def leaders(records: Records) -> tuple[int | None, np.ndarray]:
    """The central group, or the largest of each level of one given column, where that saves edits.

    A number of many values is not asked: a target that jumped at one would put a step into the
    output.
    """
    cells, count = records.cells, len(records.groups)
    central = _central(records)
    best: tuple[float, int | None, np.ndarray] = (0.0, None, np.array([central]))
    for column in records.given:
        size = records.levels(column) + 2
        few = records.levels(column) <= FEW_LEVELS and lumps(records, column).all()
        if (records.is_ordered(column) and not few) or size > _MOST_STRATA:
            continue
        cell = cells.codes[column] * count + records.group
        sizes = np.bincount(cell, cells.counts, size * count).reshape(size, count)
        lead = sizes.max(1) - sizes[:, central]
        # Only a clear lead counts, or the target would change sides from one refit to the next.
        clear = lead > 3 * np.sqrt(sizes.max(1) + sizes[:, central])
        clear &= 2 * sizes.max(1) > np.minimum(sizes.sum(1), 4 * sizes[:, central])
        if lead[clear].sum() > best[0]:
            best = lead[clear].sum(), column, np.where(clear, sizes.argmax(1), central)
    return best[1:]


def _central(records: Records) -> int:
    """Among the large groups, the one that the others are nearest to, column by column."""
    cells, count = records.cells, len(records.groups)
    sizes = np.bincount(records.group, cells.counts)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_STRATA]
    if 2 * sizes.max() >= sizes.sum():
        return int(largest[0])
    large = largest[2 * sizes[largest] >= sizes.max()]
    distances = np.zeros(len(large))
    for column in records.moving:
        size = records.levels(column) + 1
        cell = records.group * size + cells.codes[column]
        totals = np.bincount(cell, cells.counts, count * size).reshape(count, size)[:, :-1]
        shares = totals / np.maximum(totals.sum(1, keepdims=True), 1)
        if records.has_ranks(column):
            shares = 2 * shares.cumsum(1) * totals.sum(0) / max(totals.sum(), 1)
        apart = np.abs(shares[large, None] - shares[largest]).sum(2)
        distances += apart @ totals.sum(1)[largest]
    return int(large[distances.argmin()])
