"""Names for groups and values, and the strata in which a violation is worst."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from streamclean._audit.findings import Stratum
from streamclean._cells import Axis, Cells, distinct
from streamclean._measures.dependence import Contingency, sides

WORST_STRATA = 10


def name_codes(axes: Sequence[Axis], codes: Iterable[int]) -> str:
    """A group or a value, as in ``Female, Asian``."""
    return ", ".join(axis.label(int(code)) for axis, code in zip(axes, codes, strict=True))


def name_cell(cells: Cells, names: Sequence[str], cell: int) -> str:
    """What one cell holds in the columns ``names``."""
    positions = cells.grid.positions(names)
    return name_codes([cells.grid.axes[i] for i in positions], cells.codes[positions, cell])


def number_cells(cells: Cells, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """One example cell for each combination of ``names``, and each cell's combination."""
    return distinct(cells.codes[cells.grid.positions(names)], len(cells.counts))


def worst_strata(
    cells: Cells, table: Contingency, cmis: np.ndarray, floors: np.ndarray
) -> tuple[Stratum, ...]:
    """The strata with the most excess, from each one's part of the CMI and of its floor."""
    order = np.argsort(floors - cmis, kind="stable")[:WORST_STRATA]
    return tuple(
        _describe(cells, table, stratum, float(cmis[stratum]), float(floors[stratum]))
        for stratum in order.tolist()
        if cmis[stratum] > floors[stratum] * (1 + 1e-6) + 1e-15
    )


def _describe(cells: Cells, table: Contingency, stratum: int, cmi: float, floor: float) -> Stratum:
    spec = cells.spec
    values, groups = sides(spec)
    inside = table.stratum == stratum
    x, y, counts = table.x[inside], table.y[inside], table.counts[inside].astype(float)
    value, group = (x, y) if groups == spec.y else (y, x)
    with_value, in_group = np.bincount(value, counts)[value], np.bincount(group, counts)[group]
    total = counts.sum()
    # The cell with the largest adjusted residual: the surest case of "more often than the rest".
    expected = with_value * in_group / total
    spread = np.sqrt(expected * (1 - with_value / total) * (1 - in_group / total))
    top = int(np.argmax(np.round((counts - expected) / spread, 9)))
    example = int(table.example[stratum])
    given = {name: name_cell(cells, [name], example) for name in spec.given}
    for name in spec.repair:
        if cells.codes[cells.grid.positions([name])[0], example] == cells.grid[name].missing:
            given[name] = name_cell(cells, [name], example)
    return Stratum(
        given=given,
        records=int(total),
        cmi=cmi,
        noise_floor=floor,
        group=name_cell(cells, groups, number_cells(cells, groups)[0][group[top]]),
        value=name_cell(cells, values, number_cells(cells, values)[0][value[top]]),
        group_rate=float(counts[top] / in_group[top]),
        others_rate=float((with_value[top] - counts[top]) / (total - in_group[top])),
    )
