"""Repair a whole histogram, to see what a table makes of the records in it."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamclean._cells import UNKNOWN, Cells
from streamclean._histogram import Histogram, conform, place
from streamclean._table.rows import KEEP
from streamclean._table.table import Table


def draw_cells(table: Table, histogram: Histogram, seed: int) -> tuple[Cells, Cells]:
    """The histogram's cells before and after one draw for each record, on one grid."""
    raw = place(conform(histogram, table.spec), table.spec)
    rows, axes, codes = table._rows, [], []
    recodes = []
    for own, theirs, column in zip(raw.grid.axes, rows.grid.axes, raw.codes, strict=False):
        # The shared grid is the table's, followed by the levels that only the histogram has.
        recode = np.array([theirs.code(own.value(code)) for code in range(own.size)])
        new = np.flatnonzero(recode == UNKNOWN)
        axis = dataclasses.replace(theirs, levels=theirs.levels + tuple(own.levels[i] for i in new))
        shared = np.where(recode == theirs.missing, axis.missing, recode)
        shared[new] = theirs.missing + np.arange(len(new))
        axes.append(axis)
        codes.append(shared[column])
        recodes.append(recode[column])
    before = Cells(
        table.spec, dataclasses.replace(raw.grid, axes=tuple(axes)), np.array(codes), raw.counts
    )

    random = np.random.default_rng(seed)
    row = rows.find(recodes)
    movers = random.binomial(raw.counts, rows.moved[row])
    cell = np.repeat(np.arange(len(row)), movers)
    entry, _ = rows.draw(row[cell], random.random(len(cell)) * rows.moved[row[cell]])
    moved = before.codes[:, cell]
    new = rows.states[:, rows.state[entry]]
    moved[list(rows.free)] = np.where(new == KEEP, moved[list(rows.free)], new)

    every = np.concatenate([before.codes, moved], axis=1)
    counts = np.concatenate([raw.counts - movers, np.ones(len(cell), np.int64)])
    after = dataclasses.replace(before, codes=every, counts=counts).summed()
    return before, after.select(after.counts > 0)
