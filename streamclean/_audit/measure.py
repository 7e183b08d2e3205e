"""The violation in one histogram: how sure, how strong, and where."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from streamclean._audit.permutation import permutation_test
from streamclean._audit.results import Audit, Stratum
from streamclean._cells import Axis, Cells, distinct
from streamclean._measures.dependence import (
    SIGNIFICANCE,
    Contingency,
    cmi_by_stratum,
    floor_by_stratum,
    lone_group_notes,
    sides,
    tabulate,
)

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


def measure(cells: Cells, tolerance: float, seed: int) -> Audit:
    """Audit counts on their grid."""
    table = tabulate(cells)
    cmis, floors = cmi_by_stratum(table), np.maximum(floor_by_stratum(table), 0)
    cmi, floor = float(cmis.sum()), float(floors.sum())
    p_value, permutations = permutation_test(table, np.random.default_rng(seed))
    room = min(_entropy(table, table.x), _entropy(table, table.y)) - floor
    order = np.argsort(floors - cmis, kind="stable")[:WORST_STRATA]
    return Audit(
        spec=cells.spec,
        records=int(cells.counts.sum()),
        strata=len(table.example),
        violated=p_value < SIGNIFICANCE and cmi - floor > tolerance,
        cmi=cmi,
        noise_floor=floor,
        excess=cmi - floor,
        p_value=p_value,
        permutations=permutations,
        explained=float(np.clip((cmi - floor) / room, 0, 1)) if room > 1e-12 else 0.0,
        tolerance=tolerance,
        worst_strata=tuple(
            _describe(cells, table, stratum, float(cmis[stratum]), float(floors[stratum]))
            for stratum in order.tolist()
            if cmis[stratum] > floors[stratum] * (1 + 1e-6) + 1e-15
        ),
        notes=(*cells.notes, *lone_group_notes(cells, table)),
    )


def _entropy(table: Contingency, side: np.ndarray) -> float:
    """H(side | stratum), the most that the CMI could be."""
    first, pair = distinct([table.stratum, side], len(side))
    counts, sizes = np.bincount(pair, table.counts), np.bincount(table.stratum, table.counts)
    return float(counts @ np.log(sizes[table.stratum[first]] / counts) / counts.sum())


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
