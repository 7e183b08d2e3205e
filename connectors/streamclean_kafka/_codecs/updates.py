"""Tells the change events that bring a window news from those that repeat a row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from streamclean_kafka._codecs.envelopes import Event

_ROWS_KEPT = 100_000


class Updates:
    """A row is news only when one of ``columns`` changes, or a busy row would fill a window.

    PostgreSQL sends no ``before`` unless it is told to, so recent rows are remembered by ``key``.
    """

    def __init__(self, columns: Sequence[str], key: str | None) -> None:
        self._columns, self._key = columns, key
        self._recent: dict[Any, tuple[int, int]] = {}

    def is_news(self, event: Event, offset: int) -> bool:
        before, after = event.before, event.after
        old, new = (row and tuple(map(row.get, self._columns)) for row in (before, after))
        identity = (after or before or {}).get(self._key or "")
        try:
            if before is not None or after is None:
                self._recent.pop(identity, None)
                return after is not None and old != new
            return identity is None or not self._repeats(identity, hash(new), offset)
        except TypeError:  # It holds a list or an object, which the repair will name.
            return False

    def _repeats(self, identity: Any, values: int, offset: int) -> bool:
        known, since = self._recent.get(identity, (None, offset))
        if known == values and since < offset:  # A message that is read again is no repeat.
            return True
        if len(self._recent) >= _ROWS_KEPT:
            self._recent.clear()
        self._recent[identity] = values, offset
        return False
