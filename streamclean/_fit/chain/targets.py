"""Whose distribution a chain takes every group to, and in which order it takes the columns."""

from __future__ import annotations

import numpy as np

from streamclean._fit.chain.records import Records
from streamclean._fit.targets import trusted

_MOST_STRATA = 64


def step_order(records: Records) -> list[int]:
    """Heavier columns first, since a column is edited less the fewer moves it must follow.

    Among equals the ordered ones lead: their moves lose nothing, so the random edits of the
    categories can then follow them.
    """
    cells = records.cells

    def place(column: int) -> tuple[float, bool]:
        weight = cells.spec.column(cells.grid.axes[column].name).weight
        return -weight, not records.is_ordered(column)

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
        return each in records.scales and totals.max() < totals.sum() / 2

    cost = records.cells.spec.cost
    if cost == "hamming" or not spread(column):
        return False
    return cost == "sqeuclidean" or any(spread(c) for c in records.moving if c != column)


def leaders(records: Records) -> tuple[int | None, np.ndarray]:
    """The largest group, or that of each level of one given column, where that saves edits.

    A number is not asked: a target that jumped at some value would put a step into the output.
    """
    cells, count = records.cells, len(records.groups)
    largest = int(np.bincount(records.group, cells.counts).argmax())
    best: tuple[float, int | None, np.ndarray] = (0.0, None, np.array([largest]))
    for column in records.given:
        size = records.levels(column) + 2
        if records.is_ordered(column) or size > _MOST_STRATA:
            continue
        cell = cells.codes[column] * count + records.group
        sizes = np.bincount(cell, cells.counts, size * count).reshape(size, count)
        lead = sizes.max(1) - sizes[:, largest]
        # Only a clear lead counts, or the target would change sides from one refit to the next.
        clear = lead > 3 * np.sqrt(sizes.max(1) + sizes[:, largest])
        if lead[clear].sum() > best[0]:
            best = lead[clear].sum(), column, np.where(clear, sizes.argmax(1), largest)
    return best[1:]
