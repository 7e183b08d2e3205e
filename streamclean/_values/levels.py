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
from streamclean._values import moments, singles

Level = bool | int | float | str

# Text with a leading zero, a plus or a bare exponent ("007", "+1", "2E3") is a code, not a number.
_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{0,18})")
_LONG = re.compile(r"-?[1-9][0-9]{18,}")
_LONG_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_FRACTION = re.compile(r"-?(?:(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?|[1-9][eE][-+][0-9]+)")
_ANY_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?)")
_DECIMALS = re.compile(r"\.([0-9]+)\s*$")
_END = r"(-?(?:[0-9][-+:. 0-9eT]{0,40}|inf))"
_INTERVAL = re.compile(rf"([\[(]){_END}, ?{_END}([\])])")
_BOOLEANS = {"true": True, "false": False}
_STRAIGHT_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_NO_NUMBER = frozenset({"na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."})


def level(value: object) -> Level | None:
    """What a value means, in the one form that all its spellings share. ``None`` is missing.

    >>> level(1) == level(1.0) == level(" 1.00") == level(True)
    True
    >>> level("007"), level(float("nan")), level(""), level("31 Jan 2024 00:00")
    ('007', None, None, '2024-01-31')
    """
    return meaning(spelling(value))


def spelling(value: object) -> Level | None:
    """A value as plain data that still tells ``"1.10"`` from ``"1.1"``. ``None`` is missing.

    Histograms count spellings, since only a column's kind says which of them are one level.

    >>> spelling("1.1"), spelling(" 1.10"), spelling(b"caf\\xc3\\xa9") == "caf\\xe9"
    (1.1, '1.10', True)
    """
    if type(value) is str:
        return _text_spelling(value)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, enum.Enum):
        return spelling(value.value)
    if isinstance(value, int):
        return int(value) if -(2**63) <= value < 2**63 else format(Decimal(value), "f")
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else str(float(value))
        return int(value) if value.is_integer() and abs(value) < 2**63 else float(value)
    return _other_spelling(value)


def meaning(key: Level | None) -> Level | None:
    """The level of a spelling."""
    if type(key) is float:
        return singles.narrow(key)
    if type(key) is not str:
        return key
    if (found := _text_number(key)) is not None:
        return meaning(found) if type(found) is float else found
    if (moment := moments.read(key)) is not None:
        return moments.spell(moment)
    if interval := _INTERVAL.fullmatch(key):
        return f"{interval[1]}{level(interval[2])}, {level(interval[3])}{interval[4]}"
    return key


def is_numeral(key: Level | None) -> bool:
    """Whether a spelling is a number in another form than its shortest, such as ``"1.10"``."""
    return type(key) is str and _text_number(key) not in (None, key)


def _text_spelling(text: str) -> Level | None:
    text = text.strip()
    if text in ("", "nan", "NaN"):
        return None
    if (found := _text_number(text)) is not None:
        return found if str(found) == text else text
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise DataError("it holds text that is not valid Unicode") from None
        plain = unicodedata.normalize("NFKC", text)
        if text.replace("\uff0e", "").lstrip("\uff0d").isdecimal() and plain.isascii():
            return _text_spelling(plain)  # Full-width digits.
    return _BOOLEANS.get(text.lower(), text)


def _text_number(text: str) -> Level | None:
    if _WHOLE.fullmatch(text):
        return spelling(int(text))
    if not _FRACTION.fullmatch(text):
        return None
    amount = float(text)
    if abs(amount) >= 2**53 and (whole := _LONG_WHOLE.fullmatch(text)):
        return _text_spelling(whole[1])
    return spelling(amount)


def _other_spelling(value: Any) -> Level | None:
    kind = type(value).__name__
    if kind in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(value, np.floating):
        return spelling(float(str(value)))  # float32(0.1) means 0.1
    if isinstance(value, np.datetime64 | np.timedelta64):
        plain = value.astype(f"{value.dtype.kind}8[us]").item()
        return str(value) if isinstance(plain, int) else spelling(plain)
    if isinstance(value, np.generic) and not isinstance(value, np.clongdouble):
        return spelling(value.item())
    if isinstance(value, Decimal):
        return _decimal_spelling(value)
    if isinstance(value, numbers.Real):
        return spelling(float(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return moments.spell(datetime.timedelta(value.days, value.seconds, value.microseconds))
    if isinstance(value, bytes | bytearray | memoryview):
        try:
            return _text_spelling(bytes(value).decode())
        except UnicodeDecodeError:
            raise DataError("it holds bytes that are not text in UTF-8; decode them") from None
    if isinstance(value, str | uuid.UUID) or (
        kind in ("Interval", "Period") and type(value).__module__.startswith("pandas")
    ):
        return _text_spelling(str(value))
    article = "an" if kind[0] in "AEIOaeio" else "a"
    raise DataError(f"it holds {article} {kind}, not text, a number, a boolean or a date")


def _decimal_spelling(value: Decimal) -> Level | None:
    """A long id must not lose digits on the way through a float."""
    if value.is_nan():
        return None
    if value.is_finite() and value.adjusted() < 300 and value == value.to_integral_value():
        return spelling(int(value))
    amount = float(value)
    if not 1e-300 < abs(amount) < 1e300 or Decimal(repr(amount)) == value:
        return spelling(amount)
    return format(value, "f").rstrip("0")


def rank(value: Level | None) -> tuple[float, ...] | None:
    """Where a number, a date, a time or an interval of them lies; ``None`` for other text.

    >>> rank("(0.5, 10]"), rank("01:00:00"), rank("high")
    ((0.5, 10.0), (3600.0,), None)
    """
    if isinstance(value, str):
        if (moment := moments.read(value)) is not None:
            return (moments.seconds(moment),)
        if interval := _INTERVAL.fullmatch(value):
            low, high = rank(interval[2].strip()), rank(interval[3].strip())
            return low + high if low and high else None
    amount = number(value)
    return None if amount is None or math.isnan(amount) else (amount,)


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
    """Write the level ``new`` in the type and manner that the record used for ``old``, if it fits.

    >>> like("2.50", 3), like(2.5, 3), like("TRUE", False), like(2, "5more")
    ('3.00', 3.0, 'FALSE', '5more')
    >>> like("31 Jan 2024", "2025-12-24"), like(datetime.date(2024, 1, 31), "24 Dec 2025")
    ('24 Dec 2025', datetime.date(2025, 12, 24))
    """
    if isinstance(old, enum.Enum):
        wanted = fold(meaning(new))
        members = sorted(type(old), key=lambda member: spelling(member) != new)
        return next((member for member in members if fold(level(member)) == wanted), new)
    if isinstance(old, bytes | bytearray | memoryview):
        return str(like(bytes(old).decode(), new)).encode()
    try:
        if not isinstance(new, str):
            return _number_like(old, new)
        if is_numeral(new):
            if isinstance(old, Decimal):
                return Decimal(new)
            if not isinstance(old, str) or _text_number(old.strip()) is not None:
                return like(old, _text_number(new) or 0)
        return _text_like(old, new)
    except (ValueError, OverflowError):
        return new


def _number_like(old: Any, new: int | float) -> Any:
    if isinstance(old, str):
        return _spell(old, new)
    if isinstance(old, bool | np.bool_):
        return type(old)(new) if new in (0, 1) else new
    if isinstance(old, int | np.integer) and not isinstance(old, np.timedelta64):
        return new if isinstance(new, float) else type(old)(new)
    if isinstance(old, Decimal):
        return Decimal(_spell(str(old), +new))
    if type(old).__name__ == "Period":  # A year.
        return _text_like(old, str(new))
    return type(old)(new) if isinstance(old, float | np.floating) else new


def _text_like(old: Any, new: str) -> Any:
    kind = type(old)
    if isinstance(old, (str, *moments.TYPES)):
        moment = moments.read(new)
        written = None if moment is None else moments.like(old, moment)
        if written is None and isinstance(old, datetime.date | datetime.time):
            written = kind.fromisoformat(new)
            return written if level(written) == meaning(new) else new
        return new if written is None else written
    if kind.__name__ == "Period":
        period = kind(new, old.freq) if len(new) < 30 else None
        return period if level(period) == level(new) else new
    if kind.__name__ == "Interval" and (found := _INTERVAL.fullmatch(new)):
        ends = [level(end) or 0 for end in found.group(2, 3)]
        sides = {"[]": "both", "[)": "left", "(]": "right", "()": "neither"}
        return kind(like(old.left, ends[0]), like(old.right, ends[1]), sides[found[1] + found[4]])
    if kind in (int, Decimal) and _LONG.fullmatch(new):
        return kind(new)
    if isinstance(old, float | np.floating) and new in ("inf", "-inf"):
        return kind(new)
    return uuid.UUID(new) if isinstance(old, uuid.UUID) else new


def _spell(old: str, new: int | float) -> str:
    if old.strip().lower() in _BOOLEANS and new in (0, 1):
        word = str(bool(new))
        return word.upper() if old.isupper() else word.lower() if old.islower() else word
    if isinstance(new, bool):
        return str(int(new)) if _WHOLE.fullmatch(old.strip()) else str(new).lower()
    if decimals := _DECIMALS.search(old):
        padded = f"{Decimal(new):.{len(decimals[1])}f}"
        if (isinstance(new, int) or float(padded) == new) and len(decimals[1]) <= 6:
            return padded
    return repr(new)
