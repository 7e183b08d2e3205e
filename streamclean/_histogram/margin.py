"""What a histogram knows of one column: its keys, and a sample of the numbers in each bin."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import UNKNOWN, Axis
from streamclean._errors import DataError, quote
from streamclean._histogram.keys import as_floats, from_floats
from streamclean._spec import Column
from streamclean._values import moments
from streamclean._values.amounts import amount, amounts, plain_floats
from streamclean._values.levels import Level, is_numeral, meaning, number, rank, spelling

REFUSED = -1
SAMPLE = 128
"""Distinct numbers kept for each bin."""

_MANY = 64
_WIDE = 2 * _limits.LEVELS
_NONE = np.zeros(0)
_DRESSED = re.compile(r"(\D{0,6})\d+(?:[., \xa0\u202f']\d{3})*([.,]\d+)?(\D{0,6})")


@dataclasses.dataclass(frozen=True, eq=False)
class Margin:
    """A column's codes index its ``keys``: spellings or, with ``edges``, bins and then missing.

    ``numbers`` (rising) and ``weights`` are a sample of the finite numbers that were binned,
    and ``unit`` is theirs. ``order`` is the one that a frame's type gave the column's values.
    """

    name: str
    keys: tuple[Level | None, ...]
    edges: tuple[float, ...] | None = None
    numbers: np.ndarray = dataclasses.field(default_factory=lambda: _NONE)
    weights: np.ndarray = dataclasses.field(default_factory=lambda: _NONE)
    unit: str | None = None
    order: tuple[Level, ...] | None = None

    @functools.cached_property
    def sorts(self) -> dict[str, list[Level]]:
        """The keys by what they are: ``number``, ``date``, ``time``, ``interval`` or ``text``.

        Under ``code`` is text such as ``"007"``, which can be read as a number, and under ``flag``
        are booleans. A mark of a missing number, such as ``"NA"``, is under none.
        """
        keys = [key for key in self.keys if key is not None]
        if len(keys) > _MANY and as_floats(keys) is not None:
            return {"number": keys}
        found: dict[str, list[Level]] = {}
        for key in keys:
            if sort := _sort(key):
                found.setdefault(sort, []).append(key)
        return found

    @functools.cached_property
    def disguise(self) -> tuple[str, str] | None:
        """What quantities the texts seem to be, if nearly all are, and how to write them."""
        texts = list(map(str, self.sorts.get("text", ())))
        if not texts:
            return None
        enough = 0.9 * sum(map(len, self.sorts.values()))
        if len(dressed := list(filter(_is_dressed, texts))) >= enough:
            return f"amounts as text, such as {quote(dressed[0])}", "write them as plain numbers"
        doubtful = [text for text in texts if all(moments.either_way(text))]
        if doubtful and len(doubtful) + len(self.sorts.get("date", ())) >= enough:
            found = f"dates that can be read in two ways, such as {quote(doubtful[0])}"
            return found, "write them as year-month-day"
        return None


def _is_dressed(text: str) -> bool:
    """Whether a number has a currency or a unit beside it. With no fraction, ``A12`` is a code."""
    found = _DRESSED.fullmatch(text)
    if found is None:
        return False
    signs = any(c == "%" or unicodedata.category(c) == "Sc" for c in found[1] + found[3])
    return signs or (bool(found[2]) and " " in found[1] + found[3])


def _sort(key: Level) -> str | None:
    if not isinstance(key, str):
        return "flag" if isinstance(key, bool) else "number"
    if (moment := moments.read(key)) is not None:
        return moments.unit_of(moment)
    found = number(key)
    if found is None:
        return None
    if not math.isnan(found):
        return "number" if is_numeral(key) else "code"
    return "interval" if rank(key) else "text"


def binned(
    name: str,
    edges: tuple[float, ...],
    numbers: np.ndarray,
    weights: np.ndarray,
    unit: str | None = None,
) -> Margin:
    """A binned margin with a sample of ``numbers``, which may repeat or be non-finite."""
    usable = np.isfinite(numbers) & (weights > 0)
    numbers, index = np.unique(numbers[usable] + 0.0, return_inverse=True)
    weights = np.bincount(index, weights[usable], len(numbers)).astype(float)
    if len(numbers) > SAMPLE:
        # Keeping the numbers of least hash gives the same sample in whatever order counts merge.
        bins = np.searchsorted(edges, numbers, "right")
        order = np.lexsort((_scramble(numbers.view(np.uint64)), bins))
        rank = np.arange(len(bins)) - np.searchsorted(bins, bins)
        kept = np.sort(order[rank < SAMPLE])
        numbers, weights = numbers[kept], weights[kept]
    return Margin(name, (*range(len(edges) + 1), None), edges, numbers, weights, unit)


def _scramble(bits: np.ndarray) -> np.ndarray:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return bits


def encode(
    name: str, values: Sequence[Any], column: Column, strict: bool
) -> tuple[list[Level | None] | np.ndarray, np.ndarray]:
    """Read distinct raw values as a column's keys, or as numbers if the column has edges.

    Returns those, and each value's code. A value that does not fit the column raises if
    ``strict``, and has the code ``REFUSED`` otherwise.
    """
    if column.edges is not None:
        numbers, unreadable = amounts(values, column.unit)
        if strict and unreadable.any():
            _keys(name, [values[int(unreadable.argmax())]], column, strict)
        return numbers, np.where(unreadable, REFUSED, _bins(column.edges, numbers))
    if len(values) > _MANY and column.order is None and column.unit is None:
        # So many values cannot be codes, so their spelling is of no use.
        quantity = column.kind == "numeric" or (column.kind is None and len(values) > _WIDE)
        plain = plain_floats(values, text=quantity)
        if plain is not None and (found := _number_keys(values, plain)):
            return found
    return _keys(name, values, column, strict)


def _number_keys(
    values: Sequence[Any], numbers: np.ndarray
) -> tuple[list[Level | None], np.ndarray] | None:
    """The keys of plain numbers in one step, unless a float cannot tell what one of them is."""
    flags = np.flatnonzero((numbers == 0) | (numbers == 1)).tolist()
    if (np.abs(numbers) >= 2**53).any() or any(
        isinstance(values[i], bool | np.bool_) for i in flags
    ):
        return None
    distinct, codes = np.unique(numbers + 0.0, return_inverse=True)
    gap = bool(np.isnan(distinct[-1]))
    return [*from_floats(distinct[: len(distinct) - gap]), *[None] * gap], codes


def _keys(
    name: str, values: Sequence[Any], column: Column, strict: bool
) -> tuple[list[Level | None], np.ndarray]:
    index: dict[Level | None, int] = {}
    keys: list[Level | None] = []
    allowed = column.order and Axis(name, "ordered", column.order, None, (), column.case_sensitive)
    measured = column.kind in ("numeric", "ordered") and column.order is None
    codes = []
    for value in values:
        try:
            key = spelling(value)
            if measured and (isinstance(key, str) or column.unit):
                key = _measure(key, column)
            if allowed and allowed.code(value) == UNKNOWN:
                raise DataError(f"{quote(key)} is not in its order; add it to the spec")
        except DataError as error:
            if strict:
                raise DataError(f"column {quote(name)}: {error}") from None
            codes.append(REFUSED)
            continue
        code = index.setdefault(key, len(keys))
        if code == len(keys):
            keys.append(key)
        elif type(key) is int:  # It may equal a boolean, and which came first must not matter.
            keys[code] = key
        codes.append(code)
    return keys, np.array(codes, np.int64)


def _measure(key: Level | None, column: Column) -> Level | None:
    """The key of a value in a column that is ordered by its values: a number loses its spelling."""
    found = amount(key, column.unit)
    if found is None:
        return None
    if not math.isnan(found):
        return key if column.unit else meaning(key) if is_numeral(key) else spelling(found)
    sort = _sort(key or "")
    open_to_it = sort in moments.UNITS or (sort == "interval" and column.kind == "ordered")
    if open_to_it and column.unit is None and column.edges is None:
        return key
    remedy = "correct it or leave the cell empty"
    if column.kind == "ordered":
        remedy = "list the column's values under order"
    elif column.unit is None and sort in moments.UNITS:
        remedy = f"for a column of {sort}s, give the edges as {sort}s too"
    elif isinstance(key, str) and all(moments.either_way(key)):
        raise DataError(f"{quote(key)} can be read as two dates; write dates as year-month-day")
    raise DataError(f"{quote(key)} is not a {column.unit or 'number'}; {remedy}")


def _bins(edges: tuple[float, ...], numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(numbers), len(edges) + 1, np.searchsorted(edges, numbers, "right"))
