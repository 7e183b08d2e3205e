"""The bytes that stand for a record's key in the hash that gives its draw.

Stored tables must draw alike in every release, so this spelling never changes. That is why it
does not use ``level``, whose reading of values is free to improve.
"""

from __future__ import annotations

import datetime
import enum
import math
import numbers
import re
import unicodedata
import uuid
from decimal import Decimal

import numpy as np

from streamclean._errors import DataError

_WHOLE = re.compile(r"-?(?:0|[1-9][0-9]{0,18})")
_FRACTION = re.compile(r"-?(?:(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?|[1-9][eE][-+][0-9]+)")
_BOOLEANS = {"true": "1", "false": "0"}


def spelled(identity: object) -> bytes | None:
    """The key as bytes, or ``None`` if it is missing.

    >>> spelled(17.0), spelled(" 17"), spelled("007"), spelled(float("nan"))
    (b'17', b'17', b'007', None)
    """
    if type(identity) is int and abs(identity) < 2**63:
        return b"%d" % identity
    if isinstance(identity, Decimal) and identity.is_finite():
        identity = str(identity)  # A long id must not lose digits on the way through a float.
    text = _value(identity)
    return None if text is None else text.encode()


def _value(value: object) -> str | None:
    if type(value) is str:
        return _text(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, enum.Enum):
        return _value(value.value)
    if isinstance(value, int):
        return format(Decimal(int(value)), "f")
    if isinstance(value, float):
        if math.isnan(value):
            return None
        return str(int(value) if value.is_integer() and abs(value) < 2**63 else float(value))
    if isinstance(value, np.floating):
        return _value(float(str(value)))
    if isinstance(value, np.datetime64):
        return _value(value.astype("datetime64[us]").item())
    if isinstance(value, np.generic):
        return _value(value.item())
    if isinstance(value, Decimal | numbers.Real):
        return _value(float(value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str | uuid.UUID):
        return _text(str(value))
    raise _unhashable(f"it holds a {type(value).__name__}, not text, a number or a boolean")


def _text(text: str) -> str | None:
    text = text.strip()
    if text in ("", "nan", "NaN"):
        return None
    if _WHOLE.fullmatch(text):
        return str(int(text))
    if _FRACTION.fullmatch(text):
        return _value(float(text))
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise _unhashable("it holds text that is not valid Unicode") from None
        plain = unicodedata.normalize("NFKC", text)
        if text.replace("\uff0e", "").lstrip("\uff0d").isdecimal() and plain.isascii():
            return _text(plain)  # Full-width digits.
    return _BOOLEANS.get(text.lower(), text)


def _unhashable(reason: str) -> DataError:
    return DataError(f"a record's key cannot be hashed: {reason}")
