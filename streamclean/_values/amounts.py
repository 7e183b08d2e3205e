"""The values of a numeric column as floats, and floats as values of that column.

A column's ``unit`` is ``None`` for plain numbers, ``"date"`` for seconds since 1970 in UTC, and
``"time"`` for the seconds of a time of day or a duration.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from streamclean._errors import DataError
from streamclean._values import moments, singles
from streamclean._values.levels import like, number, spelling, whole_if_exact

Amounts = tuple[np.ndarray, np.ndarray]
"""Floats, with NaN for a value that is missing or unreadable, and which ones are unreadable."""

_PLAIN = frozenset({int, float, bool, type(None), np.float64, np.int64})
_DECIMALS = re.compile(r"(?:(?:-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]++)?)?+,)*+")


def amount(value: object, unit: str | None = None) -> float | None:
    """A raw value as a float: ``None`` if it is missing, and NaN if it is not of this unit.

    Raises :class:`DataError` for what is no value at all, such as a list.

    >>> amount("2.50"), amount("N/A"), amount("1970-01-02"), amount("1970-01-02", "date")
    (2.5, None, nan, 86400.0)
    """
    if unit is None:
        found = number(spelling(value))
        return None if found is None else singles.narrow(found)
    if isinstance(value, moments.TYPES) and (moment := moments.read(value)) is not None:
        key = None
    else:
        moment = moments.read(key := spelling(value))
    if moment is not None:
        return moments.seconds(moment) if moments.unit_of(moment) == unit else math.nan
    return None if key == "NaT" or number(key) is None else math.nan


def amounts(values: Sequence[Any] | np.ndarray, unit: str | None = None) -> Amounts:
    """:func:`amount` for many values, with no Python call for each if they are plain numbers."""
    numbers = None if unit else plain_floats(values, text=True)
    if numbers is not None:
        return singles.narrow_all(numbers), np.zeros(len(numbers), bool)
    found = [_or_nan(value, unit) for value in values]
    return np.array(found, float), np.array([each != each for each in found], bool)


def plain_floats(values: Sequence[Any] | np.ndarray, text: bool = False) -> np.ndarray | None:
    """Typed numbers as float64, with NaN for ``None``; or ``None`` if there are other values.

    With ``text``, values that are all plain decimals or empty text will do too.
    """
    if not isinstance(values, np.ndarray) or values.dtype == object:
        kinds = set(map(type, values))
        if text and kinds == {str}:
            every = ",".join(values) + ","
            if every.count(",") > len(values) or not _DECIMALS.fullmatch(every):
                return None
            return np.array([float(value or "nan") for value in values])
        single = kinds - {type(None)} == {np.float32}
        if not single and not kinds <= _PLAIN:
            return None
        try:
            values = np.array(values, np.float32 if single else float)
        except OverflowError:
            return None
    if values.dtype.kind == "f" and values.itemsize < 8:
        return singles.shorten_all(values)
    return values.astype(float, copy=False) if values.dtype.kind in "fiub" else None


def amount_like(old: Any, new: float, unit: str | None = None) -> Any:
    """The value nearest to ``new`` that can be written as ``old`` was.

    >>> amount_like(7, 2.6), amount_like("7.00", 2.5), amount_like("1 Jan 2024", 90_000, "date")
    (3, '2.50', '2 Jan 1970')
    >>> amount_like("1700000000000000001", 1.8e18)
    '1800000000000000000'
    """
    if unit is not None:
        if isinstance(old, bytes):
            return str(amount_like(old.decode(), new, unit)).encode()
        step = moments.step(old)
        moment = moments.from_seconds(round(new / step) * step if step else new, unit)
        written = moments.like(old, moment)
        return like(old, moments.spell(moment)) if written is None else written
    if type(old) is float:
        return singles.widen(new) if singles.is_widened(old) else float(new)
    if isinstance(old, int | np.integer):
        return like(old, round(new))
    if isinstance(old, Decimal) and isinstance(exponent := old.as_tuple().exponent, int):
        return Decimal(f"{new:.{max(-exponent, 0)}f}")
    whole = isinstance(old, str) and old.strip().lstrip("-").isdecimal() and abs(new) >= 2**53
    return like(old, int(new) if whole else whole_if_exact(float(new)))


def shown(number: float, unit: str | None) -> int | float | str:
    """An edge or an amount as a person, or a spec file, writes it."""
    return number if unit is None else moments.spell(moments.from_seconds(number, unit))


def _or_nan(value: object, unit: str | None) -> float | None:
    try:
        return amount(value, unit)
    except DataError:
        return math.nan
