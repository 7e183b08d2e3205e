"""A stream's own clock, which a few wrong timestamps cannot move."""

from __future__ import annotations

import bisect
import collections
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

VOTERS = 31
"""The clock follows the median of this many recent timestamps."""

PATIENCE = 1_000
"""Records for which that median must stay out of reach before the clock goes back to it."""

_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_LAST_SECOND = 1e11  # In the year 5138. A larger number must be in a finer unit.


def seconds(value: Any) -> float | None:
    """Seconds since 1970 of a number, a datetime or ISO text; None if it is no time.

    A time without a zone is in UTC. Milli-, micro- and nanoseconds are told by their size.

    >>> seconds("2001-09-09T01:46:40Z"), seconds(1_000_000_000_000), seconds("soon")
    (1000000000.0, 1000000000.0, None)
    """
    if type(value) is float or type(value) is int:
        return _scaled(value)
    try:
        if isinstance(value, str):
            if not _NUMBER.fullmatch(value := value.strip()):
                value = datetime.fromisoformat(value)
        elif isinstance(value, np.datetime64):
            value = value.astype("datetime64[us]").item()
        if isinstance(value, datetime):
            return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day, tzinfo=UTC).timestamp()
        return None if isinstance(value, bool) else _scaled(float(value))
    except (TypeError, ValueError, OverflowError):
        return None


def _scaled(number: float) -> float | None:
    if -_LAST_SECOND < number < _LAST_SECOND:
        return float(number)
    for unit in (1e3, 1e6, 1e9):
        if abs(number) < _LAST_SECOND * unit:
            return number / unit
    return None


class Clock:
    """Follows the median of recent timestamps forward, and goes back only on long evidence.

    ``reach`` is how many seconds the median may trail the clock as mere lateness.
    """

    def __init__(self, reach: float, now: float | None = None, recent: Iterable[float] = ()):
        self.reach = reach
        self.now = now
        self.recent = collections.deque(recent, VOTERS)
        self._sorted = sorted(self.recent)
        self._behind = 0

    def observe(self, time: float) -> float:
        """Take in one timestamp, and return the clock's time."""
        recent, ordered = self.recent, self._sorted
        settled = len(recent) == VOTERS
        if settled:
            del ordered[bisect.bisect_left(ordered, recent[0])]
        recent.append(time)
        bisect.insort(ordered, time)
        median, now = ordered[(len(ordered) - 1) // 2], self.now
        if now is not None and median <= now - self.reach:
            self._behind += 1
            # A clock that rests on the stream's first few timestamps has earned no patience.
            if settled and self._behind < PATIENCE:
                return now
        elif now is not None and median < now:
            median = now
        self._behind = 0
        self.now = median
        return median
