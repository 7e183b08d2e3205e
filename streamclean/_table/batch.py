"""Repair a whole data frame at once, exactly as a loop over its rows would."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import narwhals as nw
import numpy as np

from streamclean._cells import Axis, distinct
from streamclean._table.replacing import with_replaced
from streamclean._table.rows import KEEP, NOTHING_TO_REPAIR, Rows, new_value
from streamclean._values import frames

if TYPE_CHECKING:
    from streamclean._table.repairer import Repairer


def repair_frame(repairer: Repairer, native: Any) -> Any:
    frame = frames.wrap(native)
    table, rows, present = repairer.table, repairer.table._rows, frame.columns
    if repairer._key_required:
        key = [] if repairer._key is None else [repairer._key]
        frames.require_columns([*table.spec.names, *key], present)
    codes, factors = [], {}
    for column, axis in enumerate(rows.grid.axes):
        series = frame.get_column(axis.name) if axis.name in present else None
        if series is None:
            codes.append(np.full(len(frame), axis.missing))
        elif (bins := _bins(axis, series, column in rows.free)) is not None:
            codes.append(bins)
        else:
            values, index = factors[column] = frames.factorize(series)
            codes.append(np.array([axis.code(value) for value in values], np.int16).take(index))
    row = _find(rows, codes)
    unseen = np.flatnonzero(rows.is_unseen(row))
    if len(unseen) and table.spec.unseen == "error":
        repairer._note_unseen(frame[int(unseen[0]) : int(unseen[0]) + 1].rows(named=True)[0])

    draws = _draws(repairer, frame)
    moving = np.flatnonzero(draws < rows.moved[row])
    entry, place = rows.draw(row[moving], draws[moving])
    edited, replaced = np.zeros(len(moving), bool), {}
    for column, states in zip(rows.free, rows.states, strict=True):
        new = states[rows.state[entry]]
        changed = (new != KEEP) & (new != codes[column][moving])
        if changed.any():
            edited |= changed
            axis, (values, index) = rows.grid.axes[column], factors[column]
            found = _new_values(axis, values, index[moving[changed]], new[changed], place[changed])
            replaced[axis.name] = (moving[changed], *found)
    repaired = with_replaced(frame, replaced)
    repairer.seen += len(frame)
    repairer.edited += int(edited.sum())
    repairer.unseen += len(unseen)
    repairer.missing += int(np.count_nonzero(row == NOTHING_TO_REPAIR))
    return repaired.lazy() if nw.dependencies.is_polars_lazyframe(native) else repaired


def _bins(axis: Axis, series: Any, free: bool) -> np.ndarray | None:
    """Bin a column of plain numbers in one step."""
    if axis.edges is None or free or not series.dtype.is_numeric():
        return None
    numbers = series.to_numpy()
    if numbers.dtype.kind not in "iu" and numbers.dtype != np.float64:
        return None
    if len(axis.edges) > 16:
        bins = np.searchsorted(axis.edges, numbers, "right")
    else:
        bins = np.zeros(len(numbers), np.int8)
        for edge in axis.edges:
            bins += numbers >= edge
    return np.where(np.isnan(numbers), axis.missing, bins) if numbers.dtype.kind == "f" else bins


def _find(rows: Rows, codes: list[np.ndarray]) -> np.ndarray:
    if rows.by_cell is None:
        return rows.find(codes) if len(codes[0]) else np.zeros(0, np.int64)
    cell = np.zeros(len(codes[0]), np.int32)
    unknown = np.zeros(len(cell), bool)
    for axis, column in zip(rows.grid.axes, codes, strict=True):
        cell *= axis.size
        cell += column
        unknown |= column < 0
    row = rows.by_cell.take(cell, mode="clip")
    if unknown.any():
        row[unknown] = rows.find([column[unknown] for column in codes])
    return row


def _draws(repairer: Repairer, frame: Any) -> np.ndarray:
    if repairer._key is None:
        return repairer._generator.many(len(frame))
    key = repairer._key
    identities = frame.get_column(key).to_list() if key in frame.columns else [None] * len(frame)
    draws = np.array(list(map(repairer._hash, identities)), float)
    for i in np.flatnonzero(np.isnan(draws)):
        draws[i] = repairer._keyed_draw({key: None}, None)
    return draws


def _new_values(
    axis: Axis, values: Any, old: np.ndarray, new: np.ndarray, place: np.ndarray
) -> tuple[list[Any], np.ndarray]:
    """The distinct values to write, and which of them each changed row gets."""
    pick = np.zeros(len(new), np.int64)
    if axis.edges is not None:
        sizes = np.array([len(values) for values in axis.values])[new]
        pick = np.minimum((place * sizes).astype(np.int64), sizes - 1)
    # Only the type of an old number matters, but the spelling of old text does too.
    alike: dict[Any, int] = {}
    forms = [
        alike.setdefault(type(v) if type(v) in (int, float) else i, i) for i, v in enumerate(values)
    ]
    example, which = distinct([np.array(forms)[old], new, pick], len(new))
    picked = zip(new[example].tolist(), place[example].tolist(), old[example].tolist(), strict=True)
    return [new_value(axis, code, at, values[i]) for code, at, i in picked], which
