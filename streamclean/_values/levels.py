"""What a value means, whichever way it was written, and how to write a new one alike."""

from __future__ import annotations

import datetime
import enum
import math
import numbers
import re
import unicodedata
import uuid
from decimal import Decimal
from typing import Any

import numpy as np

from streamclean._errors import DataError

Level = bool | int | float | str

# Text with a leading zero, a plus or a bare exponent ("007", "+1", "2E3") is a code, not a number.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{0,18})")
_LONG = re.compile(r"-?[1-9][0-9]{18,}")
_FRACTION = re.compile(r"-?(?:(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?|[1-9][eE][-+][0-9]+)")
_ANY_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?)")
_DECIMALS = re.compile(r"\.([0-9]+)\s*$")
_BOOLEANS = {"true": True, "false": False}
_STRAIGHT_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_NO_NUMBER = frozenset({"na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."})


def level(value: object) -> Level | None:
    """Return the one form of a value. ``None`` is missing.

    >>> level(1) == level(1.0) == level(" 1") == level(True)
    True
    >>> level("007"), level(float("nan")), level("")
    ('007', None, None)
    """
    if type(value) is str:
        return _text_level(value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, enum.Enum):
        return level(value.value)
    if isinstance(value, int):
        return int(value) if -(2**63) <= value < 2**63 else format(Decimal(value), "f")
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(float(value))
        return int(value) if value.is_integer() and abs(value) < 2**63 else float(value)
    return _other_level(value)


def _text_level(text: str) -> Level | None:
    text = text.strip()
    if text in ("", "nan", "NaN"):
        return None
    if _WHOLE.fullmatch(text):
        return level(int(text))
    if _FRACTION.fullmatch(text):
        return level(float(text))
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise DataError("it holds text that is not valid Unicode") from None
        plain = unicodedata.normalize("NFKC", text)
        if text.replace("\uff0e", "").lstrip("\uff0d").isdecimal() and plain.isascii():
            return _text_level(plain)  # Full-width digits.
    return _BOOLEANS.get(text.lower(), text)


def _other_level(value: object) -> Level | None:
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, np.floating):
        return level(float(str(value)))  # float32(0.1) means 0.1
    if isinstance(value, np.datetime64):
        return level(value.astype("datetime64[us]").item())
    if isinstance(value, np.generic) and not isinstance(value, np.longdouble):
        return level(value.item())
    if isinstance(value, Decimal | numbers.Real):
        return level(float(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str | uuid.UUID):
        return _text_level(str(value))
    raise DataError(f"it holds a {type(value).__name__}, not text, a number or a boolean")


def number(value: Level | None) -> float | None:
    """Read a level as a number: ``None`` if it marks a missing one, and NaN if it is other text.

    >>> number("007"), number("N/A"), number("seven")
    (7.0, None, nan)
    """
    if not isinstance(value, str):
        return None if value is None else float(value)
    text = str(fold(value))
    if text in _NO_NUMBER:
        return None
    return float(text) if _ANY_NUMBER.fullmatch(text) else math.nan


def whole_if_exact(value: float) -> int | float:
    """An edge or a binned number, as an int if it is whole and no float has rounded it."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def fold(value: Level | None) -> Level | None:
    """A level without its letter case, its Unicode form or the shape of its quotes."""
    if not isinstance(value, str):
        return value
    if not value.isascii():
        value = unicodedata.normalize("NFKC", value).translate(_STRAIGHT_QUOTES)
    return value.casefold()


def sort_key(value: Level | None) -> tuple[int, Any]:
    """Order numbers first, then text, then missing."""
    return (2, 0) if value is None else (isinstance(value, str), value)


def like(old: Any, new: Level) -> Any:
    """Write the level ``new`` in the type that the record used for ``old``, if it fits.

    >>> like("2.50", 3), like(2.5, 3), like("TRUE", False), like(2, "5more")
    ('3.00', 3.0, 'FALSE', '5more')
    """
    if type(old) is str and type(new) is str:
        return new
    if isinstance(old, enum.Enum):
        return next((member for member in type(old) if level(member) == new), new)
    if isinstance(old, str):
        return new if isinstance(new, str) else _spell(old, new)
    try:
        if isinstance(new, str):
            if isinstance(old, datetime.date | datetime.time):
                return type(old).fromisoformat(new)
            if type(old) is int and _LONG.fullmatch(new):
                return int(new)
            return uuid.UUID(new) if isinstance(old, uuid.UUID) else new
        if isinstance(old, bool | np.bool_):
            return type(old)(new) if new in (0, 1) else new
        if isinstance(old, int | np.integer):
            return new if isinstance(new, float) else type(old)(new)
        if isinstance(old, Decimal):
            return Decimal(_spell(str(old), new))
        return type(old)(new) if isinstance(old, float | np.floating) else new
    except (ValueError, OverflowError):
        return new


def _spell(old: str, new: int | float) -> str:
    if old.strip().lower() in _BOOLEANS and new in (0, 1):
        word = str(bool(new))
        return word.upper() if old.isupper() else word.lower() if old.islower() else word
    if isinstance(new, bool):
        return str(int(new)) if _WHOLE.fullmatch(old.strip()) else str(new).lower()
    if decimals := _DECIMALS.search(old):
        padded = f"{new:.{len(decimals[1])}f}"
        if float(padded) == new and len(decimals[1]) <= 6:
            return padded
    return repr(new)
