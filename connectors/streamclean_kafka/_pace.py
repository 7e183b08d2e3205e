"""How much goes into one commit: as much as is sure to get through in time."""

from __future__ import annotations

import bisect
import itertools
import time

from streamclean_kafka._clients import Interrupted, Messages, TimedOut
from streamclean_kafka._options import ClientOptions

_FIRST_BYTES = 2**18
_LEAST_BYTES = 2**13
_FRAMING_BYTES = 64
"""About what Kafka and the table's header add to a message."""
_SHARE_OF_TIMEOUT = 1 / 6
"""A quota lets a burst through and then stalls the client, so most of the time is kept in hand."""


class Pace:
    """A budget of bytes, which starts low, doubles after a quick batch, and falls after a slow one.

    >>> pace = Pace(ClientOptions({"request_timeout_ms": 6_000}))
    >>> pace.took(pace.budget, seconds=0.1), pace.budget
    (None, 524288)
    >>> pace.took(pace.budget, seconds=4), pace.budget
    (None, 131072)
    >>> pace.took(pace.budget, seconds=0.8), pace.budget
    (None, 163840)
    """

    def __init__(self, options: ClientOptions) -> None:
        self._most_records: int = options.get("max_poll_records")
        self._most_bytes: int = options.get("max_batch_bytes")
        self._seconds = options.commit_seconds * _SHARE_OF_TIMEOUT
        self._message_bytes = 256.0
        self._under_way: tuple[int, float] | None = None
        self._set(_FIRST_BYTES)

    @property
    def records(self) -> int:
        """How many messages to ask for, if they are like the last ones."""
        return max(1, min(self._most_records, int(0.9 * self.budget / self._message_bytes)))

    def fit(self, messages: Messages) -> tuple[int, int]:
        """How many of the first messages go in one batch, at least one, and their bytes."""
        count, total = len(messages), size(messages)
        self._message_bytes = total / count
        if total > self.budget:
            totals = list(itertools.accumulate(sizes(messages)))
            count = max(bisect.bisect_right(totals, self.budget), 1)
            total = totals[count - 1]
        return count, total

    def took(self, sent: int, seconds: float) -> None:
        if seconds > self._seconds:
            # A small batch that is slow tells of an outage more than of a rate.
            self._set(max(sent, self.budget / 2) * self._seconds / seconds)
        else:
            # Also after a middling one, or a link of long round trips would keep it low for good.
            self._set(max(self.budget, sent * self._seconds / max(seconds, self._seconds / 2)))

    def sending(self, size: int, began: float) -> None:
        """Note a commit of ``size`` bytes, of a batch that was begun at a monotonic time."""
        self._under_way = size, began

    def ended(self, fault: Interrupted | None = None) -> None:
        """Learn from how the commit ended. A fault outside one teaches nothing."""
        if self._under_way is None:
            return
        (size, began), self._under_way = self._under_way, None
        seconds = time.monotonic() - began
        if isinstance(fault, TimedOut):
            self._set(min(size, self.budget) / 4)
        elif fault is None or seconds > self._seconds:  # The broker may end one as overdue.
            self.took(size, seconds)

    def _set(self, budget: float) -> None:
        self.budget = min(max(int(budget), _LEAST_BYTES), self._most_bytes)


def size(messages: Messages) -> int:
    """About how many bytes the messages take, uncompressed."""
    headers = itertools.chain.from_iterable(filter(None, messages.headers))
    parts = itertools.chain(messages.values, messages.keys, itertools.chain.from_iterable(headers))
    return sum(map(len, filter(None, parts))) + _FRAMING_BYTES * len(messages)


def sizes(messages: Messages) -> list[int]:
    """The same for each."""
    parts = zip(messages.values, messages.keys, messages.headers, strict=True)
    return [
        len(value or b"")
        + len(key or b"")
        + (sum(len(name) + len(data or b"") for name, data in headers) if headers else 0)
        + _FRAMING_BYTES
        for value, key, headers in parts
    ]
