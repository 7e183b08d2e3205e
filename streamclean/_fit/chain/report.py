"""The summary of a chain's fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamclean._cells import distinct
from streamclean._chain import Walked
from streamclean._errors import quote, setting
from streamclean._fit.chain.records import Records
from streamclean._fit.chain.rehearsal import LEAST_RECORDS
from streamclean._fit.report import missing_notes, strength_notes
from streamclean._spec import chain_sides
from streamclean._table.summary import HeldOut, Summary

_DIGITS = 6
_NAMED = 5
_MUCH_LEFT = 0.1
_FAINT = 0.1
_SMALL_GROUP = 30
_FORETOLD = 0.98


def summarise(
    records: Records,
    total: int,
    cells: np.ndarray,
    walked: Walked,
    held_out: HeldOut | None,
    served_cmi: float,
    reason: str,
) -> Summary:
    """``walked`` is one repair of ``cells``, a sample of the ``total`` records."""
    grid, spec = records.cells.grid, records.cells.spec
    edited, cost = np.zeros(len(cells), bool), 0.0
    by_column = dict.fromkeys(chain_sides(spec)[0], 0.0)
    for column, (rows, _) in walked.edits.items():
        name = grid.axes[column].name
        edited[rows], by_column[name] = True, round(len(rows) / len(cells), _DIGITS)
        cost += spec.column(name).weight * _cost(records, column, cells, walked, rows) / len(cells)
    group = records.group[cells]
    sizes = np.bincount(group)
    shares = np.bincount(group, edited) / np.maximum(sizes, 1)
    by_group = {
        grid.describe(records.groups.columns, records.groups.codes[:, g]): round(share, _DIGITS)
        for g, share in enumerate(shares.tolist())
        if sizes[g]
    }
    leak, p_value = 0.0, 1.0
    if held_out is not None and held_out.leak_before > 0:
        leak = held_out.leak_before
        p_value = math.erfc(leak / max(held_out.error_before, 1e-9) / math.sqrt(2)) / 2
    codes = records.cells.codes
    return Summary(
        records=total,
        cells=codes.shape[1],
        strata=len(distinct(codes[records.given], codes.shape[1])[0]),
        cmi=leak,
        noise_floor=0.0,
        p_value=float(f"{p_value:.3g}"),
        served_cmi=round(served_cmi + (1 - spec.strength) * leak, 12),
        cost=round(cost, _DIGITS),
        edited=round(float(edited.mean()), _DIGITS),
        edited_by_group=by_group,
        solver="chain",
        reason=reason,
        status="converged",
        objective=(round(cost, _DIGITS),),
        notes=(*_warnings(records, held_out), *records.cells.notes, *_notes(records)),
        edited_by_column=by_column,
        held_out=held_out,
    )


def _cost(
    records: Records, column: int, cells: np.ndarray, walked: Walked, rows: np.ndarray
) -> float:
    cost = records.cells.spec.cost
    if cost == "hamming" or not records.has_ranks(column) or not len(rows):
        return len(rows)
    if column in records.numbers:
        before, after = records.numbers[column][cells], walked.numbers[column]
    else:
        codes = records.cells.codes[column, cells]
        before = np.where(codes == records.levels(column), np.nan, codes)
        after = walked.codes[column]
    finite = np.isfinite(before)
    unit = float(np.abs(before[finite]).max(initial=0)) or 1.0  # Keeps squares finite.
    moves = (after[rows] / unit - before[rows] / unit)[finite[rows]]
    moves /= float(np.std(before[finite] / unit)) or 1.0
    return float((np.abs(moves) ** (2 if cost == "sqeuclidean" else 1)).sum())


def _warnings(records: Records, held: HeldOut | None) -> Iterator[str]:
    spec = records.cells.spec
    side = ", ".join(map(quote, chain_sides(spec)[1]))
    if len(records.groups) < 2:
        yield f"Every record has the same {side}, so there is nothing to compare."
        return
    if held is None:
        yield (
            f"Warning: with fewer than {LEAST_RECORDS} records, the leak that the repair leaves "
            "could not be measured. Audit repaired records before you rely on it."
        )
        return
    advice = "Audit repaired records before you rely on it; more records or fewer columns may help."
    if gap := _telling_gap(records, held.leak_after):
        advice = (
            f"Whether {quote(gap)} is missing differs by group, and no repair changes that; fill "
            "its gaps before the fit, or leave the column out of what you pass on."
        )
    grown = held.leak_after - held.leak_before
    allowed = (_MUCH_LEFT + 1 - spec.strength) * max(held.leak_before, 0)
    if held.remains and grown > 2 * math.hypot(held.error_before, held.error_after):
        yield f"Warning: the leak has grown. {side} is easier to guess after the repair. {advice}"
    elif held.remains and held.leak_after > allowed:
        yield f"Warning: much of the leak is left. {side} can still be guessed. {advice}"
    sizes = np.bincount(records.group, records.cells.counts)
    if held.left is not None and not held.remains and held.resolution > _FAINT * held.leak_before:
        yield (
            f"The leak is faint, so {min(held.resolution / held.leak_before, 1):.0%} of it could "
            f"be left and not show in {held.records:,} records. Audit more repaired records."
        )
    rare = (sizes >= _SMALL_GROUP) & (sizes / sizes.sum() * held.records < _SMALL_GROUP)
    if rare.any():
        yield (
            f"{rare.sum()} of the {len(sizes)} groups are too rare among the held-out records for "
            "their leak to show."
        )
    if held.guessed_without > _FORETOLD > sizes.max() / sizes.sum() + 0.05:
        yield (
            f"The given columns alone tell {side} for {held.guessed_without:.0%} of the records, "
            "so the groups can hardly be compared and the repair does little. Name fewer given "
            "columns."
        )
    if small := int(np.count_nonzero(sizes < _SMALL_GROUP)):
        yield (
            f"{small} of the {len(sizes)} groups have fewer than {_SMALL_GROUP} records, too few "
            "to learn how they differ; they are repaired only in part."
        )


def _telling_gap(records: Records, leak: float) -> str | None:
    """The column whose missing values alone tell half of the ``leak``, if one does."""
    cells, most, name = records.cells, leak / 2, None
    for column in records.moving:
        cell = 2 * records.group + (cells.codes[column] == records.levels(column))
        totals = np.bincount(cell, cells.counts, 2 * len(records.groups)).reshape(-1, 2)
        shares = totals / totals.sum()
        held = shares > 0
        told = shares[held] @ np.log(shares[held] / np.outer(shares.sum(1), shares.sum(0))[held])
        if told > most and held[:, 1].any():
            most, name = told, cells.grid.axes[column].name
    return name


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(map(quote, names[:_NAMED])) + more


def _notes(records: Records) -> Iterator[str]:
    cells, spec = records.cells, records.cells.spec
    yield from missing_notes(cells, records.moving)
    axes = cells.grid.axes
    sides = (*records.moving, *records.groups.columns)
    if binned := [axes[c].name for c in sides if c not in records.scales and axes[c].edges]:
        yield (
            f"The repair and the figure for its leak know {_listed(binned)} "
            "only by bins, so dependence inside a bin is left. Give finer bins to leave less."
        )
    if coded := [axes[c].name for c in records.moving if c in records.coded]:
        yield (
            f"The numbers in {_listed(coded)} behave like codes, but keep their rank. If they "
            f'are codes, set {setting(coded[0], "kind")} = "nominal", which edits fewer records.'
        )
    if spared := [name for name in spec.repair if name not in chain_sides(spec)[0]]:
        yield f"The chain edits one side only, so {_listed(spared)} will not change."
    yield from strength_notes(spec)
