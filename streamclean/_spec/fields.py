"""Checks of single fields. Each returns the field's one form, or raises and names the field."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from streamclean._errors import DataError, SpecError, quote, suggest
from streamclean._values.levels import Level, spelling


def choice(field: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SpecError(
            f"{field} must be one of {', '.join(choices)}, not {quote(value)}"
            + suggest(value, choices)
        )
    return value


def number(
    field: str, value: Any, wanted: str, low: float = -math.inf, high: float = math.inf
) -> float:
    """A number from ``low`` to ``high``; ``wanted`` says so in words."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not low <= value <= high or (abs(value) > 1e300 and abs(value) != math.inf):
        raise SpecError(f"{field} must be {wanted}, not {quote(value)}")
    return float(value)


def finite(field: str, value: object) -> float:
    return number(field, value, "a finite number", -1e300, 1e300)


def positive(field: str, value: object) -> float:
    return number(field, value, "a number above 0 (from 1e-12 to 1e12)", 1e-12, 1e12)


def sequence(field: str, value: object) -> list[Any]:
    if isinstance(value, str | bytes | Mapping | set) or not isinstance(value, Iterable):
        raise SpecError(f"{field} must be a list, not {quote(value)}")
    return list(value)


def names(field: str, value: object) -> tuple[str, ...]:
    """Column names as text. A whole number, as a pandas frame may have, stands for its digits."""
    one = isinstance(value, str | numbers.Integral)
    listed = list(map(_as_name, [value] if one else sequence(field, value)))
    seen: set[str] = set()
    for name in listed:
        if not isinstance(name, str) or not name:
            raise SpecError(f"{field} must list column names, and {quote(name)} is not one")
        if name in seen:
            raise SpecError(f"{field} names column {quote(name)} twice")
        seen.add(name)
    return tuple(str(name) for name in listed)


def _as_name(name: object) -> object:
    return str(name) if isinstance(name, numbers.Integral) and not isinstance(name, bool) else name


def table(field: str, value: object, keys: Collection[str] | None = None) -> dict[Any, Any]:
    """A mapping, with none but the given ``keys``."""
    if not isinstance(value, Mapping):
        raise SpecError(f"{field} must be a table of names and values, not {quote(value)}")
    for key in value:
        if keys is not None and key not in keys:
            hint = suggest(key, keys) or f"; it takes {', '.join(keys)}"
            raise SpecError(f"{field} has no field {quote(key)}{hint}")
    return {_as_name(key): item for key, item in value.items()}


def value_level(field: str, value: object) -> Level:
    try:
        found = spelling(value)
    except DataError:
        found = None
    if found is None:
        raise SpecError(f"{field} must hold text, numbers or booleans, not {quote(value)}")
    return found
