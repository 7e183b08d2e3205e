"""How much goes into one commit: as much as is sure to get through in time."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence

from streamclean_kafka._clients import Message
from streamclean_kafka._options import ClientOptions

_FIRST_BYTES = 2**18
_LEAST_BYTES = 2**13
_FRAMING_BYTES = 64
"""About what Kafka and the table's header add to a message."""
_SHARE_OF_TIMEOUT = 1 / 6
"""A quota lets a burst through and then stalls the client, so most of the time is kept in hand."""
_BATCHES_A_POLL = 4

LARGE_BATCH = 2_000
"""From this many messages on, it pays to repair the next batch while one is being committed."""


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
        self.seconds = options.commit_seconds * _SHARE_OF_TIMEOUT
        self._message_bytes = 256.0
        self._set(_FIRST_BYTES)

    @property
    def records(self) -> int:
        """How many messages to ask for, if they are like the last ones."""
        count = max(1, min(self._most_records, int(0.9 * self.budget / self._message_bytes)))
        return count * _BATCHES_A_POLL if count >= LARGE_BATCH else count

    def fit(self, messages: Sequence[Message]) -> tuple[int, int]:
        """How many of the first messages go in one batch, at least one, and their bytes."""
        messages = messages[: self._most_records]
        count, total = len(messages), size(messages)
        self._message_bytes = total / count
        if total > self.budget:
            totals = list(itertools.accumulate(size([message]) for message in messages))
            count = max(bisect.bisect_right(totals, self.budget), 1)
            total = totals[count - 1]
        return count, total

    def took(self, sent: int, seconds: float) -> None:
        if seconds > self.seconds:
            # A small batch that is slow tells of an outage more than of a rate.
            self._set(max(sent, self.budget / 2) * self.seconds / seconds)
        else:
            # Also after a middling one, or a link of long round trips would keep it low for good.
            self._set(max(self.budget, sent * self.seconds / max(seconds, self.seconds / 2)))

    def failed(self, sent: int) -> None:
        self._set(min(sent, self.budget) / 4)

    def _set(self, budget: float) -> None:
        self.budget = min(max(int(budget), _LEAST_BYTES), self._most_bytes)


def size(messages: Sequence[Message]) -> int:
    """About how many bytes the messages take, uncompressed."""
    total = sum([len(m.value or b"") + len(m.key or b"") for m in messages])
    headers = itertools.chain.from_iterable([m.headers for m in messages if m.headers])
    total += sum(map(len, filter(None, itertools.chain.from_iterable(headers))))
    return total + _FRAMING_BYTES * len(messages)
