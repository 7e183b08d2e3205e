"""A 64-bit hash of each row, the same for equal values in the frames of every engine."""

from __future__ import annotations

import datetime
import hashlib
import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from streamclean._engines import Batch
from streamclean._values import frames

_MISSING = np.float64("nan").view(np.uint64)
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_MICROSECOND = datetime.timedelta(microseconds=1)


def row_hashes(batch: Batch, names: list[str], salt: int) -> np.ndarray:
    """One for each row, of its values in ``names``."""
    hashes = np.full(len(batch), salt % 2**64, np.uint64)
    _mix(hashes)
    for name in names:
        hashes ^= _words(batch.get_column(name))
        _mix(hashes)
    return hashes


def _mix(words: np.ndarray) -> None:
    """SplitMix64's step, in place."""
    words += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)


def _words(series: Any) -> np.ndarray:
    """What :func:`_word` gives for each value."""
    import narwhals as nw

    if series.dtype in (nw.Datetime, nw.Date):
        if getattr(series.dtype, "time_zone", None):
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        if (stamps := series.to_numpy()).dtype.kind == "M":
            microseconds = stamps.astype("M8[us]").view(np.int64)
            return _bits(np.where(np.isnat(stamps), np.nan, microseconds))
    elif series.dtype.is_float() or series.dtype in (nw.Int8, nw.Int16, nw.Int32, nw.Int64):
        plain = series.to_numpy()
        if series.dtype.is_float() or not (np.abs(plain) >= 2**53).any():
            return _bits(plain)
    values, codes = frames.factorize(series)
    return np.array(list(map(_word, values)), np.uint64)[codes]


def _bits(plain: np.ndarray) -> np.ndarray:
    floats = np.add(plain, 0.0, dtype=np.float64)  # Adding turns -0.0 into 0.0.
    bits = floats.view(np.uint64)
    bits[np.isnan(floats)] = _MISSING
    return bits


def _word(value: Any) -> int:
    """A number's bits as a float, since pandas makes floats of ints with gaps; else a digest."""
    if type(value) is not str:
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return int(_MISSING)
        if isinstance(value, datetime.date):
            if not isinstance(value, datetime.datetime):
                value = datetime.datetime.combine(value, datetime.time())
            moment = value.replace(tzinfo=value.tzinfo or datetime.UTC)
            value = float((moment - _EPOCH) // _MICROSECOND)
        rounded = isinstance(value, numbers.Integral) and abs(int(value)) >= 2**53
        if isinstance(value, numbers.Real | Decimal | np.bool_) and not rounded:
            number = float(value) + 0.0
            return int(_MISSING if math.isnan(number) else np.float64(number).view(np.uint64))
    text = str(value).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())
