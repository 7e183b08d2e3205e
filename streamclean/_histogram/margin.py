"""What a histogram knows of one column: its keys, and a sample of the numbers in each bin."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean._errors import DataError, quote
from streamclean._spec import Column
from streamclean._values.levels import Level, fold, level, number

REFUSED = -1
SAMPLE = 128
"""Distinct numbers kept for each bin."""

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NONE = np.zeros(0)


@dataclasses.dataclass(frozen=True, eq=False)
class Margin:
    """A column's codes index its ``keys``: levels or, with ``edges``, bins and then missing.

    ``numbers`` (rising) and ``weights`` are a sample of the finite numbers that were binned.
    """

    name: str
    keys: tuple[Level | None, ...]
    edges: tuple[float, ...] | None = None
    numbers: np.ndarray = dataclasses.field(default_factory=lambda: _NONE)
    weights: np.ndarray = dataclasses.field(default_factory=lambda: _NONE)


def binned(name: str, edges: tuple[float, ...], numbers: np.ndarray, weights: np.ndarray) -> Margin:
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
    return Margin(name, (*range(len(edges) + 1), None), edges, numbers, weights)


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
    if column.edges is not None and _plain_numbers(values):
        numbers = np.array(values, float)
        return numbers, _bins(column.edges, numbers)
    keys: dict[Level | None, int] = {}
    allowed = None if column.order is None else {None, *map(fold, column.order)}
    wants_numbers = column.kind in ("numeric", "ordered") and column.order is None
    codes = []
    for value in values:
        try:
            key = level(value)
            if wants_numbers and isinstance(key, str):
                key = _as_number(key, column)
            if allowed is not None and not _in_order(key, allowed, column):
                raise DataError(f"{quote(key)} is not in its order; add it to the spec")
        except DataError as error:
            if strict:
                raise DataError(f"column {quote(name)}: {error}") from None
            codes.append(REFUSED)
        else:
            codes.append(keys.setdefault(key, len(keys)))
    index = np.array(codes, np.int64)
    if column.edges is None:
        return list(keys), index
    # The extra entry is where REFUSED points.
    numbers = np.array([*map(number, keys), None], float)[index]
    return numbers, np.where(index == REFUSED, REFUSED, _bins(column.edges, numbers))


def _plain_numbers(values: Sequence[Any]) -> bool:
    if not set(map(type, values)) <= {int, float}:
        return False
    return not any(type(value) is int and abs(value) > 1e300 for value in values)


def _in_order(key: Level | None, allowed: set[Level | None], column: Column) -> bool:
    if column.case_sensitive and key is not None:
        return key in (column.order or ())
    return fold(key) in allowed


def _as_number(text: str, column: Column) -> Level | None:
    amount = number(text)
    if amount is not None and math.isnan(amount):
        remedy = "correct it or leave the cell empty"
        if column.kind == "ordered":
            remedy = "list the column's values under order"
        elif _DATE.match(text):
            remedy = (
                "a date cannot be binned, so make a column of numbers from it, such as its year"
            )
        raise DataError(f"{quote(text)} is not a number; {remedy}")
    return level(amount)


def _bins(edges: tuple[float, ...], numbers: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(numbers), len(edges) + 1, np.searchsorted(edges, numbers, "right"))
