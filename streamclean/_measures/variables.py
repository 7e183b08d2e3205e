"""Raw values as the arrays that models take: floats for numbers, and integers for levels."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import Axis, distinct
from streamclean._errors import DataError
from streamclean._histogram.margin import Margin
from streamclean._measures.leak import MOST_GROUPS
from streamclean._measures.records import Records
from streamclean._spec import Column
from streamclean._values import moments
from streamclean._values.amounts import amounts
from streamclean._values.frames import Factors
from streamclean._values.levels import Level, fold, is_numeral, meaning, spelling

_FEW = 20
_ENOUGH_TO_JUDGE = 50
_NAME_OF_AN_ID = re.compile(r"(?i:(?:^|[\W_])(?:id|key|index|uuid))$|[a-z]I[dD]$")
_RECORDS_A_CODE = 5
_OPEN = Column()
_EMPTY, _CONSTANT = "it is empty in every record", "it is the same in every record"
_ID, _ID_OR_TEXT = "it looks like an id", "it looks like an id or free text"

NEEDLESS = frozenset({_EMPTY, _CONSTANT, _ID, _ID_OR_TEXT})
"""Why a column may need no test. One that is left out for another reason could not be read."""


def on_axis(values: Sequence[Any], axis: Axis, binned: bool) -> np.ndarray:
    """Raw values as ``axis`` tells them apart. Unless ``binned``, numbers stay as they are."""
    if axis.edges is not None:
        numbers = amounts(values, axis.unit)[0]
        codes = axis.bins(numbers)
        return np.where(codes == axis.missing, np.nan, codes) if binned else numbers
    codes = np.array([axis.code(value) for value in values], np.int64)
    if axis.kind == "nominal":
        return codes
    return np.where((codes == axis.missing) | (codes < 0), np.nan, codes)


def as_found(factors: Factors, column: Column = _OPEN) -> np.ndarray:
    """A column as numbers if it holds them, or else as codes that are the same in any sample.

    Raises :class:`DataError` if it holds what is no value, such as lists.
    """
    values, codes = factors
    if column.kind != "nominal" and column.order is None:
        for unit in (column.unit,) if column.kind else (None, *moments.UNITS):
            # A first look spares reading all of a column of text as numbers, dates and times.
            if column.kind or not amounts(values[:_FEW], unit)[1].all():
                numbers, unreadable = amounts(values, unit)
                strays = int(unreadable.sum())
                # Whole numbers too long for a float to tell apart are codes.
                long = numbers[np.isfinite(numbers) & (np.abs(numbers) >= 2**53)]
                if column.kind is None and (len(np.unique(long)) < len(long) or has_twins(factors)):
                    break
                if column.kind == "numeric" or not strays or len(values) > _FEW + 10 * strays:
                    if column.edges is not None:
                        bins = np.searchsorted(column.edges, numbers, "right")
                        numbers = np.where(np.isnan(numbers), np.nan, bins)
                    return numbers[codes]
    levels = [key if _is_padded(key) else meaning(key) for key in map(spelling, values)]
    keys = levels if column.case_sensitive else map(fold, levels)
    return np.array([_hashed(key) for key in keys], np.int64)[codes]


def has_twins(factors: Factors) -> bool:
    """Whether a column holds codes such as ``1.1`` and ``1.10``, which are equal as numbers."""
    values, codes = factors
    if len(values) > min(_limits.LEVELS, max(_FEW, len(codes) // _RECORDS_A_CODE)):
        return False
    keys = {spelling(value) for value in values if isinstance(value, str)}
    fractions = [meaning(key) for key in keys if type(key) is float or _is_padded(key)]
    return len(set(fractions)) < len(fractions)


def _is_padded(key: Level | None) -> bool:
    return is_numeral(key) and type(meaning(key)) is float


def combined(columns: Sequence[np.ndarray], length: int) -> np.ndarray:
    """A code from 0 for each combination of the columns' values."""
    return distinct([np.unique(c, return_inverse=True)[1] for c in columns], length)[1]


def missing(array: np.ndarray) -> np.ndarray:
    """Where a column from :func:`as_found` has no value."""
    return np.isnan(array) if array.dtype.kind == "f" else array == _hashed(None)


def grouped(column: np.ndarray) -> np.ndarray:
    """A column as it defines groups: a number of many values is cut at its quintiles."""
    if column.dtype.kind != "f" or len(np.unique(column)) <= _FEW:
        return column
    edges = np.nanquantile(column, [0.2, 0.4, 0.6, 0.8], method="nearest")
    # A value at an edge has a place of its own only if it is too common to cut through.
    common = [edge for edge in edges if np.mean(column == edge) > 0.2]
    bins = 2 * np.searchsorted(edges, column) + np.isin(column, common)
    return np.where(np.isnan(column), -1, bins)


def groups_of(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The group of each record."""
    return combined(list(map(grouped, columns)), len(columns[0]))


def dealt(groups: np.ndarray) -> np.ndarray:
    """Many groups as the few that a guess takes: each joins the lightest so far, largest first.

    If the small ones were pooled as one, nothing that tells them from each other would show.
    """
    sizes = np.bincount(groups)
    # Groups of a record or two are ids, which dealt into sets would pass for something tested.
    if np.count_nonzero(sizes) <= MOST_GROUPS or np.median(sizes[groups]) < _RECORDS_A_CODE:
        return groups
    loads, places = np.zeros(MOST_GROUPS, int), np.empty(len(sizes), int)
    for group in np.argsort(-sizes, kind="stable"):
        places[group] = lightest = loads.argmin()
        loads[lightest] += sizes[group]
    return places[groups]


def usable(
    records: Records, but: Container[object], most: int | None = None
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Of all columns ``but`` these: the arrays of those worth a model, and why others are not."""
    arrays = {}
    skipped = {name: "it holds no plain values" for name in records.unread if name not in but}
    for name in [name for name in records.columns if name not in but][:most]:
        try:
            array = as_found(records.columns[name])
        except DataError as error:
            skipped[name] = str(error)
            continue
        if reason := _useless(name, array, records.total):
            disguise = _disguise(records.columns[name][0]) if reason == _ID_OR_TEXT else None
            skipped[name] = disguise or reason
        else:
            arrays[name] = array
    return arrays, skipped


def _useless(name: str, array: np.ndarray, total: int) -> str | None:
    numeric = array.dtype.kind == "f"
    if len(np.unique(array)) < 2:
        return _EMPTY if missing(array).all() else _CONSTANT
    known = array[np.isfinite(array) & ~missing(array)]
    different = len(np.unique(known))
    if different < _ENOUGH_TO_JUDGE:
        return None
    named = _NAME_OF_AN_ID.search(name) and different > min(len(known) / 10, _limits.LEVELS)
    if not numeric:
        return _ID_OR_TEXT if named or different > len(known) / 2 else None
    if (known % 1 == 0).all():
        serial = known.max() / 2 - known.min() / 2 < total or (np.diff(known) > 0).all()
        if named or (different == len(known) and serial):
            return _ID
    return None


def _disguise(values: Sequence[Any]) -> str | None:
    """Amounts or dates that are written so that they pass for free text."""
    keys = tuple(map(spelling, values[:: -(-len(values) // _ENOUGH_TO_JUDGE)]))
    found = Margin("", keys).disguise
    return found and "it holds {}; {}".format(*found)


def _hashed(key: object) -> int:
    text = repr(int(key) if isinstance(key, bool) else key).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=7).digest())
