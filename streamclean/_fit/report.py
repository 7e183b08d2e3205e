"""The summary of a fit, and the remarks that a user should not miss."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from streamclean._cells import Cells
from streamclean._dependence import Contingency, tabulate, violation_of
from streamclean._errors import quote
from streamclean._fit.layers import Fitted
from streamclean._table import Summary

_WORST_FIRST = ("stopped", "converged", "optimal")


def leading(fits: Sequence[Fitted]) -> Fitted:
    """The layer whose solver speaks for the fit: the largest that is not exact, if any."""
    return max(fits, key=lambda fitted: (fitted.solver != "exact", fitted.problem.mass.sum()))


def summarise(cells: Cells, fits: Sequence[Fitted]) -> Summary:
    records = int(cells.counts.sum())
    table = tabulate(cells)
    found = violation_of(table)
    costs = [float(fitted.problem.costs(fitted.plan).sum()) for fitted in fits]
    main = leading(fits)
    others = sum(costs) - costs[fits.index(main)]
    statuses = {fitted.solution.status for fitted in fits}
    if not all(fitted.layout.complete for fitted in fits):
        statuses.add("converged")
    edited, by_group = _edits(cells, fits)
    objective = [(value + others) / records for value in main.solution.objective]
    return Summary(
        records=records,
        cells=len(cells.counts),
        strata=len(table.example),
        cmi=found.cmi,
        noise_floor=found.noise_floor,
        p_value=found.p_value,
        served_cmi=sum(fitted.served_cmi for fitted in fits) / records,
        cost=sum(costs) / records,
        edited=edited / records,
        edited_by_group=by_group,
        solver=main.solver,
        reason=main.reason,
        status=next(status for status in _WORST_FIRST if status in statuses),
        objective=tuple(objective or [sum(costs) / records]),
        notes=(*cells.notes, *_notes(cells, fits, table)),
    )


def _groups_are_x(cells: Cells) -> bool:
    return set(cells.spec.repair) <= set(cells.spec.y)


def _edits(cells: Cells, fits: Sequence[Fitted]) -> tuple[float, dict[str, float]]:
    """The expected number of edited records, and their share in each group."""
    spec, grid = cells.spec, cells.grid
    columns = grid.positions(spec.x if _groups_are_x(cells) else spec.y)
    totals: dict[tuple[int, ...], np.ndarray] = collections.defaultdict(lambda: np.zeros(2))
    for fitted in fits:
        mass, layout = fitted.problem.mass, fitted.layout
        flow = mass.ravel()[fitted.plan.source] * fitted.plan.share
        moved = np.bincount(fitted.plan.source % mass[0].size, flow, mass[0].size)
        both = fitted.problem.tensor(np.array([moved, mass.sum(0).ravel()]))
        by_y = not set(columns) & set(layout.x.columns)
        side = layout.y if by_y else layout.x
        sums = both.sum((1, 3, 5) if by_y else (2, 3, 4)).reshape(2, -1)
        for codes, pair in zip(side.codes.T.tolist(), sums.T, strict=True):
            known = dict(zip(side.columns, codes, strict=True))
            totals[tuple(known.get(i, grid.axes[i].missing) for i in columns)] += pair
    # Smoothing gives a trace of mass to combinations that no record has.
    by_group = {
        grid.describe(columns, codes): float(moved / size)
        for codes, (moved, size) in totals.items()
        if size >= 0.2
    }
    return float(sum(moved for moved, _ in totals.values())), by_group


def _notes(cells: Cells, fits: Sequence[Fitted], table: Contingency) -> Iterator[str]:
    spec, grid, records = cells.spec, cells.grid, cells.counts.sum()
    for column in grid.positions(spec.repair):
        axis = grid.axes[column]
        if gaps := cells.counts[cells.codes[column] == axis.missing].sum():
            yield (
                f"{quote(axis.name)} is missing in {gaps:,} of the records, and stays missing. "
                "Whether it is missing may still depend on the group."
            )
    group, names = (table.x, spec.x) if _groups_are_x(cells) else (table.y, spec.y)
    one = np.zeros(len(table.example), np.int64)
    one[table.stratum] = group
    mixed = np.bincount(table.stratum, group != one[table.stratum]) > 0
    alone = table.counts[~mixed[table.stratum]].sum() / records
    side = ", ".join(map(quote, names))
    if group.max() == 0:
        yield f"Every record has the same {side}, so there is nothing to repair."
    elif alone > 0.5 and not isinstance(spec.target, dict):
        yield (
            f"{alone:.0%} of the records lie in strata that hold one value of {side}. Such a "
            "stratum counts as independent already, so a dependence can survive the repair. To "
            "remove it, name fewer given columns or use coarser bins, or set target to a group "
            "whose values you trust."
        )
    if not all(fitted.layout.complete for fitted in fits):
        yield (
            "The repairable columns have too many combinations to list, so records move only to "
            "combinations that the data holds."
        )
    if spec.strength < 1:
        yield f"With strength {spec.strength:g}, part of the violation is left on purpose."
