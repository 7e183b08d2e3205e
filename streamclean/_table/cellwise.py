"""Repair a whole histogram, to see what a table makes of the records in it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Cells, Grid
from streamclean._histogram import Histogram, conform
from streamclean._table.lookup import find_rows
from streamclean._table.rows import KEEP
from streamclean._table.table import Table


def draw_cells(table: Table, histogram: Histogram, seed: int) -> tuple[Cells, Cells]:
    """The histogram's cells before and after one draw for each record, on one grid.

    Before, a cell comes once for each of its spellings.
    """
    raw = conform(histogram, table.spec)
    rows, axes, codes, recodes = table._rows, [], [], []
    for margin, axis, column in zip(raw._margins, rows.grid.axes, raw._codes, strict=False):
        keys = margin.keys
        recode = np.array(
            [axis.code(key) for key in keys] if axis.edges is None else range(axis.size)
        )
        shared, new = recode, np.flatnonzero(recode == UNKNOWN)
        if len(new):
            # The shared grid is the table's, followed by the levels that only the histogram has.
            shared = np.where(recode == axis.missing, axis.missing + len(new), recode)
            shared[new] = axis.missing + np.arange(len(new))
            levels: tuple[Any, ...] = tuple(keys[i] for i in new)
            axis = dataclasses.replace(axis, levels=axis.levels + levels)
        axes.append(axis)
        codes.append(shared[column])
        recodes.append(recode[column])
    counts = raw._counts
    before = Cells(table.spec, Grid(tuple(axes)), np.array(codes), counts)

    random = np.random.default_rng(seed)
    row = find_rows(rows, recodes)
    movers = random.binomial(counts, rows.moved[row])
    cell = np.repeat(np.arange(len(row)), movers)
    entry, _ = rows.draw(row[cell], random.random(len(cell)) * rows.moved[row[cell]])
    moved = before.codes[:, cell]
    new = rows.states[:, rows.state[entry]]
    moved[list(rows.free)] = np.where(new == KEEP, moved[list(rows.free)], new)

    every = np.concatenate([before.codes, moved], axis=1)
    counts = np.concatenate([counts - movers, np.ones(len(cell), np.int64)])
    after = dataclasses.replace(before, codes=every, counts=counts).summed()
    return before, after.select(after.counts > 0)
