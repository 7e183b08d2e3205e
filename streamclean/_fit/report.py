"""The summary of a fit, and the remarks that a user should not miss."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from streamclean._cells import UNKNOWN, Cells, distinct
from streamclean._errors import quote, suggest
from streamclean._fit.layers import Fitted
from streamclean._measures.dependence import (
    Contingency,
    lone_group_notes,
    sides,
    tabulate,
    violation_of,
)
from streamclean._spec import Spec
from streamclean._table import Summary
from streamclean._table.rows import Rows

_NOTES_ALIKE = 3
_WORST_FIRST = ("stopped", "converged", "optimal")


def leading(fits: Sequence[Fitted]) -> Fitted:
    """The layer whose solver speaks for the fit: the largest that is not exact, if any."""
    return max(fits, key=lambda fitted: (fitted.solver != "exact", fitted.problem.mass.sum()))


def summarise(cells: Cells, fits: Sequence[Fitted], total: int, rows: Rows) -> Summary:
    records = int(cells.counts.sum())
    table = tabulate(cells)
    found = violation_of(table)
    costs = [float(fitted.problem.costs(fitted.plan).sum()) for fitted in fits]
    main = leading(fits)
    others = sum(costs) - costs[fits.index(main)]
    statuses = {fitted.solution.status for fitted in fits}
    if not all(fitted.layout.complete for fitted in fits):
        statuses.add("converged")
    edited, by_group = _edits(cells, rows)
    objective = [(value + others) / records for value in main.solution.objective]
    return Summary(
        records=total,
        cells=len(cells.counts),
        strata=len(table.example),
        cmi=found.cmi,
        noise_floor=found.noise_floor,
        p_value=found.p_value,
        served_cmi=sum(fitted.served_cmi for fitted in fits) / records,
        cost=sum(costs) / records,
        edited=edited,
        edited_by_group=by_group,
        solver=main.solver,
        reason=main.reason,
        status=next(status for status in _WORST_FIRST if status in statuses),
        objective=tuple(objective or [sum(costs) / records]),
        notes=(*cells.notes, *_notes(cells, fits, table)),
    )


def _edits(cells: Cells, rows: Rows) -> tuple[float, dict[str, float]]:
    """The share of the fitted records that will be edited, in all and in each group."""
    columns = cells.grid.positions(sides(cells.spec)[1])
    edited = cells.counts * rows.moved[rows.find(cells.codes)]
    examples, group = distinct(cells.codes[columns], len(edited))
    shares = np.bincount(group, edited) / np.bincount(group, cells.counts)
    names = (cells.grid.describe(columns, codes) for codes in cells.codes[columns][:, examples].T)
    return float(edited.sum() / cells.counts.sum()), dict(zip(names, shares.tolist(), strict=True))


def _notes(cells: Cells, fits: Sequence[Fitted], table: Contingency) -> Iterator[str]:
    spec, grid = cells.spec, cells.grid
    for column in grid.positions(spec.repair):
        axis = grid.axes[column]
        yield from missing_notes(cells, [column])
        named = [value for old, new, _ in spec.column(axis.name).costs for value in (old, new)]
        for value in dict.fromkeys(v for v in named if axis.code(v) == UNKNOWN):
            hint = suggest(value, axis.levels) or "."
            yield f"columns.{axis.name}.costs names {quote(value)}, which no record holds{hint}"
    if not isinstance(spec.target, dict):
        yield from lone_group_notes(cells, table)
    if not all(fitted.layout.complete for fitted in fits):
        yield (
            "The repairable columns have too many combinations to list, so records move only to "
            "combinations that the data holds."
        )
    yield from strength_notes(spec)


def missing_notes(cells: Cells, columns: Sequence[int]) -> Iterator[str]:
    axes = cells.grid.axes
    gaps = {axes[c].name: cells.counts[cells.codes[c] == axes[c].missing].sum() for c in columns}
    names = [name for name, count in gaps.items() if count]
    if len(names) > _NOTES_ALIKE:
        yield (
            f"{len(names)} columns, such as {quote(names[0])}, have missing values, which stay "
            "missing. Whether a value is missing may still depend on the group."
        )
        return
    for name in names:
        yield (
            f"{quote(name)} is missing in {gaps[name]:,} of the records, and stays missing. "
            "Whether it is missing may still depend on the group."
        )


def strength_notes(spec: Spec) -> Iterator[str]:
    if spec.strength < 1:
        yield f"With strength {spec.strength:g}, part of the violation is left on purpose."
