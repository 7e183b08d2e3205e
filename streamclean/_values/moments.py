"""Dates, instants, times and durations: what each means, and how to write another one alike.

A date is the instant of its midnight, and an instant without a zone is in UTC. A time of day is
the duration since midnight, since ``02:30:00`` spells both. All count to the microsecond.
"""

from __future__ import annotations

import contextlib
import functools
import re
from datetime import UTC, date, datetime, time, timedelta
from fractions import Fraction
from typing import Any

import numpy as np

Moment = datetime | timedelta
"""An instant in UTC, with no zone attached, or a duration."""

TYPES = (date, time, timedelta, np.datetime64, np.timedelta64)
UNITS = ("date", "time")
DAY = 86_400

_EPOCH = datetime(1970, 1, 1)
_TICK = timedelta(microseconds=1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 9)
} | {"sept": 9}

_YEAR, _MONTH, _DAY = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_WEEKDAY = rf"(?:(?P<weekday>{'|'.join(f'{day}|{day[:3]}' for day in _WEEKDAYS)}),? )?"
_REST = r":(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
_HALF = r"(?: ?(?P<half>[ap]m))?"
_ZONE = r"(?: ?(?:z|utc|gmt|(?:utc|gmt)?(?P<zone>[-+]\d\d(?::?[0-5]\d)?)))?"
_FLAGS = re.ASCII | re.IGNORECASE
_DATES = [
    re.compile(rf"{day}(?:(?:t|,? )(?P<hour>\d\d?){_REST}{_HALF}{_ZONE})?", _FLAGS)
    for day in (
        rf"{_YEAR}(?P<mark>[-/.]){_MONTH}(?P=mark){_DAY}",
        rf"{_DAY}\.{_MONTH}\.{_YEAR}",
        rf"{_WEEKDAY}{_DAY}(?:\.? |[-/]?){_NAME},?[- /]?{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[- ]{_DAY},?[- ]{_YEAR}",
        rf"{_YEAR}\u5e74{_MONTH}\u6708{_DAY}\u65e5",
        rf"{_DAY}(?P<mark>[-/]){_MONTH}(?P=mark){_YEAR}",
        rf"{_MONTH}(?P<mark>[-/]){_DAY}(?P=mark){_YEAR}",
    )
]
_DAY_FIRST, _MONTH_FIRST = _DATES[-2:]
_CLOCK = re.compile(rf"(?P<sign>-?)(?P<hour>\d{{1,11}}){_REST}{_HALF}(?:z|\+00(?::00)?)?", _FLAGS)
_DAYS = re.compile(rf"(?P<days>-?\d{{1,8}}) days?(?:,? \+?(?P<hour>\d\d?){_REST})?", _FLAGS)
_ISO_DURATION = re.compile(
    r"(?P<sign>-?)P(?=.)(?:(?P<days>\d{1,8})D)?(?:T(?=.)(?:(?P<hour>\d{1,9})H)?"
    r"(?:(?P<minute>\d{1,9})M)?(?:(?P<second>\d{1,12})(?:\.(?P<fraction>\d{1,9}))?S)?)?",
    re.ASCII,
)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?!24)\d\d:\d\d:\d\d(?:\.\d{1,6})?)?", re.ASCII)
_LIKELY = re.compile(r"\d:\d|\d day|^-?P[\dT]|\d{4}[-/.\u5e74]\d|[-/. a-z]\d{4}$", _FLAGS)


def read(value: object) -> Moment | None:
    """The moment that a value is or spells beyond doubt, or ``None``.

    >>> read("31 Jan 2024") == read("2024-01-31T01:00+01:00") == read(date(2024, 1, 31))
    True
    >>> read("01/02/2024"), read("1 days 02:00:00") == read("26:00")
    (None, True)
    """
    if isinstance(value, str):
        if _PLAIN_ISO.fullmatch(value):  # Ten times as quick as the general way.
            try:
                return datetime.fromisoformat(value)
            except ValueError:
                return None
        found = _parse(value) if len(value) < 60 and _LIKELY.search(value) else None
        return None if found is None else found[0]
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    with contextlib.suppress(OverflowError, ValueError):
        if isinstance(value, datetime) and value != value:  # pandas' NaT.
            return None
        if isinstance(value, datetime):
            day = datetime(value.year, value.month, value.day)
            return day + _since_midnight(value) - (value.utcoffset() or timedelta())
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day)
        if isinstance(value, time):
            return None if value.utcoffset() else _since_midnight(value)
        if isinstance(value, timedelta):
            return timedelta(value.days, value.seconds, value.microseconds)
    return None


def either_way(text: str) -> tuple[Moment | None, Moment | None]:
    """What a date such as ``01/02/2024`` is with the day first, and with the month first."""
    return _instant(_DAY_FIRST.fullmatch(text)), _instant(_MONTH_FIRST.fullmatch(text))


def local_day(text: object) -> datetime | None:
    """The day whose midnight some text spells, in whatever zone it names.

    >>> local_day("2024-01-31T00:00+01:00"), local_day("2024-01-31T01:00+01:00")
    (datetime.datetime(2024, 1, 31, 0, 0), None)
    """
    found = _parse(text) if isinstance(text, str) and len(text) < 60 else None
    if found is None or not isinstance(found[0], datetime):
        return None
    local = found[0] + _offset(found[1].groupdict())
    return None if _since_midnight(local) else local


def on_day(old: Any, day: datetime) -> Any:
    """The midnight of ``day`` in the zone, type and spelling of ``old``."""
    if isinstance(old, datetime):
        return old.replace(year=day.year, month=day.month, day=day.day)
    found = _parse(old.strip()) if isinstance(old, str) else None
    return like(old, day - _offset(found[1].groupdict()) if found else day)


def spell(moment: Moment) -> str:
    """The one spelling of a moment.

    >>> spell(datetime(2024, 1, 31)), spell(datetime(2024, 1, 31, 9)), spell(timedelta(1.5))
    ('2024-01-31', '2024-01-31T09:00:00', '36:00:00')
    """
    if isinstance(moment, datetime):
        return moment.isoformat().removesuffix("T00:00:00")
    hours, rest = divmod(abs(moment), timedelta(hours=1))
    return f"{'-' * (moment.days < 0)}{hours:02}{str(rest)[1:]}"


def unit_of(moment: Moment) -> str:
    return "date" if isinstance(moment, datetime) else "time"


def seconds(moment: Moment) -> float:
    """An instant as seconds since 1970, or a duration as seconds."""
    return float((moment - _EPOCH if isinstance(moment, datetime) else moment) // _TICK) / 1e6


def from_seconds(amount: float, unit: str) -> Moment:
    """The inverse of :func:`seconds`, kept within the range that a moment has."""
    ticks = round(Fraction(min(max(amount, -1e15), 1e15)) * 10**6)
    span = min(max(ticks, timedelta.min // _TICK), timedelta.max // _TICK) * _TICK
    if unit == "time":
        return span
    return _EPOCH + min(max(span, datetime.min - _EPOCH), datetime.max - _EPOCH)


def step(old: Any) -> int:
    """The seconds that a value written like ``old`` counts in, or 0 if it can hold fractions."""
    if isinstance(old, str) and (found := _parse(old.strip())):
        parts = found[1].groupdict()
        if found[1].re in (_DAYS, _ISO_DURATION) or parts["fraction"]:
            return 0
        return 1 if parts["second"] else 60 if parts["minute"] else DAY
    if isinstance(old, np.datetime64 | np.timedelta64):
        return {"D": DAY, "h": 3_600, "m": 60, "s": 1}.get(np.datetime_data(old.dtype)[0], 0)
    return DAY if isinstance(old, date) and not isinstance(old, datetime) else 0


def like(old: Any, new: Moment) -> Any:
    """``new`` in the type, zone and spelling of ``old``, or ``None`` if those cannot hold it.

    >>> like("Jan 5, 2024 1:00 PM", datetime(2025, 12, 24, 0, 30))
    'Dec 24, 2025 12:30 AM'
    """
    if isinstance(old, str):
        found = _parse(old.strip())
        if found is None or type(found[0]) is not type(new):
            return None
        with contextlib.suppress(OverflowError):
            return _respell(found[1], new)
        return None
    with contextlib.suppress(OverflowError, ValueError):
        written = _as_type(old, new)
        if written is not None and read(written) == new:
            return written
    return None


def _as_type(old: Any, new: Moment) -> Any:
    if isinstance(new, timedelta):
        if isinstance(old, time):
            return (_EPOCH + new).time().replace(tzinfo=old.tzinfo)
        if isinstance(old, np.timedelta64):
            return np.timedelta64(new).astype(old.dtype)
        if isinstance(old, timedelta):
            return type(old)(days=new.days, seconds=new.seconds, microseconds=new.microseconds)
    elif isinstance(old, np.datetime64):
        return np.datetime64(new).astype(old.dtype)
    elif isinstance(old, datetime):
        if old.tzinfo is not None:
            new = new.replace(tzinfo=UTC).astimezone(old.tzinfo)
        if hasattr(old, "to_pydatetime"):  # pandas' Timestamp is made from a datetime.
            return type(old)(new)  # type: ignore[call-arg,arg-type]
        return type(old).combine(new.date(), new.timetz())
    elif isinstance(old, date):
        return type(old)(new.year, new.month, new.day)
    return None


def _since_midnight(value: datetime | time) -> timedelta:
    return timedelta(0, 3_600 * value.hour + 60 * value.minute + value.second, value.microsecond)


@functools.lru_cache(maxsize=4_096)
def _parse(text: str) -> tuple[Moment, re.Match[str]] | None:
    for pattern in _DATES:
        match = pattern.fullmatch(text)
        if match and (instant := _instant(match)):
            doubtful = pattern is _DAY_FIRST and either_way(text)[1] not in (None, instant)
            return None if doubtful else (instant, match)
    for pattern in (_CLOCK, _DAYS, _ISO_DURATION):
        if (match := pattern.fullmatch(text)) and (span := _span(match.groupdict())) is not None:
            return span, match
    return None


def _instant(match: re.Match[str] | None) -> datetime | None:
    if match is None:
        return None
    parts = match.groupdict()
    month = _MONTH_NUMBERS[parts["name"].lower()] if "name" in parts else int(parts["month"])
    clock = _span(parts)
    if clock is None or clock.days:
        return None
    try:
        return datetime(int(parts["year"]), month, int(parts["day"])) + clock - _offset(parts)
    except (ValueError, OverflowError):
        return None


def _span(parts: dict[str, Any]) -> timedelta | None:
    days, hour, minute, second = (
        int(parts.get(n) or 0) for n in ("days", "hour", "minute", "second")
    )
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half.lower() == "pm")
    ticks = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    with contextlib.suppress(OverflowError):
        span = timedelta(days, 3_600 * hour + 60 * minute + second, ticks)
        return -span if parts.get("sign") else span
    return None


def _offset(parts: dict[str, Any]) -> timedelta:
    zone = (parts["zone"] or "+00").replace(":", "")
    offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:] or 0))
    return -offset if zone[0] == "-" else offset


def _respell(old: re.Match[str], new: Moment) -> str | None:
    """Put the parts of ``new`` in the places of the parts of ``old``."""
    had = old.groupdict()
    if isinstance(new, datetime):
        local = new + _offset(had)
        clock, parts = _since_midnight(local), _day_parts(had, local)
    elif old.re is _ISO_DURATION:
        count = f"{abs(new) // timedelta(seconds=1)}.{abs(new).microseconds:06}"
        return f"{'-' * (new.days < 0)}PT{count.rstrip('0').rstrip('.')}S"
    elif old.re is _DAYS:
        if "," in old.string.partition(":")[0]:  # As Python prints it.
            return str(new)
        clock, parts = new - timedelta(new.days), {"days": str(new.days)}
    else:
        clock, parts = abs(new), {"sign": "-" * (new.days < 0)}
    hour, minute, second = (
        24 * clock.days + clock.seconds // 3_600,
        *divmod(clock.seconds % 3_600, 60),
    )
    fraction = f"{clock.microseconds:06}".rstrip("0")
    if (clock and not had["hour"]) or ((second or fraction) and not had["second"]):
        return None
    if had.get("half"):
        if clock.days:
            return None
        parts["half"], hour = (
            _cased(had["half"], "pm" if hour >= 12 else "am"),
            (hour + 11) % 12 + 1,
        )
    padded = had["hour"] and (had["hour"][0] == "0" or not had.get("half")) and len(had["hour"]) > 1
    parts.update(hour=f"{hour:02}" if padded else str(hour), minute=f"{minute:02}")
    parts["second"] = f"{second:02}" + (f".{fraction}" if fraction and not had["fraction"] else "")
    parts["fraction"] = fraction.ljust(len(had["fraction"] or ""), "0")
    text = old.string
    for name in sorted((n for n in parts if had.get(n) is not None), key=old.span, reverse=True):
        text = text[: old.start(name)] + parts[name] + text[old.end(name) :]
    return text


def _day_parts(had: dict[str, Any], day: date) -> dict[str, str]:
    written = [had["day"], had.get("month", "")]
    bare = any(len(part) == 1 for part in written)
    # "January 15, 2024" does not show whether a day is padded; with a whole name it seldom is.
    spaced = len(had.get("name", "")) > 3 and had["day"][0] != "0"
    width = 1 if bare or spaced else 2
    parts = {
        "year": f"{day.year:04}",
        "month": f"{day.month:0{width}}",
        "day": f"{day.day:0{width}}",
    }
    for part, name in (("name", _MONTHS[day.month - 1]), ("weekday", _WEEKDAYS[day.weekday()])):
        if word := had.get(part):
            whole = len(word) > 3 and word.lower() != "sept"
            parts[part] = _cased(word, name if whole else name[:3])
    return parts


def _cased(old: str, new: str) -> str:
    return new.upper() if old.isupper() else new if old.islower() else new.title()
