"""Lengths of a stream: so many records, or so much time."""

from __future__ import annotations

import numbers
import re
from datetime import timedelta

from streamclean._errors import SpecError, quote

Span = int | timedelta

_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_RECORDS = re.compile(r"[0-9]{1,18}")
_DURATION = re.compile(r"([0-9]{1,8}(?:\.[0-9]+)?) ?([smhdw])")


def parse_span(text: str) -> Span:
    """Read a number of records, or a time in ``s``, ``m``, ``h``, ``d`` or ``w``.

    >>> parse_span("50_000"), parse_span("15m")
    (50000, datetime.timedelta(seconds=900))
    """
    plain = text.strip().replace("_", "")
    span: Span = 0
    if _RECORDS.fullmatch(plain):
        span = int(plain)
    elif match := _DURATION.fullmatch(plain):
        span = timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    if not span:
        raise SpecError(
            f"{quote(text)} is neither a number of records nor a time above zero; "
            "write it like 50000, 30s, 15m, 12h or 7d"
        )
    return span


def as_span(value: object, name: str) -> Span:
    """Check the argument ``name``, which may also be text for :func:`parse_span`."""
    if isinstance(value, str):
        try:
            return parse_span(value)
        except SpecError as error:
            raise SpecError(f"{name}: {error}") from None
    if isinstance(value, timedelta) and value > timedelta(0):
        return value
    return as_count(value, name, ', a timedelta or text such as "15m"')


def as_count(value: object, name: str, otherwise: str = "") -> int:
    """Check that the argument ``name`` is a number of records."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise SpecError(
            f"{name} must be a whole number of records above zero{otherwise}, not {quote(value)}"
        )
    return int(value)
