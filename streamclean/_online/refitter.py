"""A window of raw records, and the decision when to fit a new table to it."""

from __future__ import annotations

import math
import time
from datetime import timedelta

from streamclean._errors import SpecError
from streamclean._histogram import crowded
from streamclean._online.attempt import (
    BackgroundFit,
    Refusal,
    attempt_fit,
    empty_columns,
    refit_spec,
)
from streamclean._online.spans import Span, as_count, as_span
from streamclean._online.timer import Timer
from streamclean._online.window import Window
from streamclean._table import Table

MIN_RECORDS = 1_000

_CLOSING_SECONDS = 5.0


class Refitter:
    """Keeps the schedule, and runs one fit at a time.

    ``wanted`` asks for a refit. ``empty`` names the columns that the last fit had no value for.
    """

    def __init__(
        self, window: Window, every: Span | str | None, min_records: int | None, background: bool
    ) -> None:
        every = None if every is None else as_span(every, "refit_every")
        self.window = window
        self._spec = self._next_spec = window.spec
        self.timer = Timer(every) if isinstance(every, timedelta) else None
        self.wanted = False
        self.empty: list[str] = []
        self.job: BackgroundFit | None = None
        self._every = every if isinstance(every, int) else None
        self._min_records = _least_records(min_records, window.size)
        self._background = background
        self._first_fit_at: float = self._min_records
        self._tried_at = self._cold_since = 0
        self._outgrown: list[str] = []
        self._reopened_at = -math.inf
        self._rest_until = 0.0

    def __getstate__(self) -> dict[str, object]:
        # A thread cannot be copied, so the copy starts that fit again.
        return {**self.__dict__, "job": None, "wanted": self.busy, "_rest_until": 0.0}

    @property
    def busy(self) -> bool:
        """Whether a fit is running, or waits for its turn."""
        return self.job is not None or self.wanted

    @property
    def ready(self) -> bool:
        """Whether :meth:`step` has work to do though no record has come."""
        if self.job is not None:
            return not self.job.is_alive()
        return self.wanted and time.monotonic() >= self._rest_until

    def next_due(self, learned: int) -> float:
        """The number of records learned at which :meth:`step` must be called next."""
        scheduled = (learned // self._every + 1) * self._every if self._every else math.inf
        return min(scheduled, self._first_fit_at if self.job is None else math.inf)

    def step(self, learned: int) -> Table | Exception | None:
        """Collect a finished fit, or start one that is due. Return its outcome, if any."""
        if self._every and learned // self._every > self._tried_at // self._every:
            self.wanted = True
        if self.job is not None:
            if self.job.is_alive():
                return None
            outcome, self._rest_until, self.job = self.job.outcome, self.job.rest_until, None
            self.wanted |= outcome is None  # A fork leaves the thread behind.
            return outcome
        if self.ready or learned >= self._first_fit_at:
            return self._start(learned)
        return None

    def idle(self, learned: int) -> None:
        """Let the timer ring though no record arrives, if any has since the last refit."""
        if self.timer is not None and learned > self._tried_at and self.timer.rings_idle():
            self.wanted = True

    def serve(self, table: Table) -> None:
        """Note that a table is in service. A fit that began before it must not replace it."""
        self._next_spec = refit_spec(self._spec, table)
        self._first_fit_at = math.inf
        self.job = None

    def reopen_outgrown_bins(self, learned: int) -> None:
        """Where the last fit found numbers crowded into one learned bin, learn the bins anew.

        Counts cannot be moved to other bins, so the window starts again: at most once in its span.
        """
        if self._outgrown and self.window.newest - self._reopened_at > self.window.panes:
            opened = {name: self._spec.column(name) for name in self._outgrown}
            self._next_spec = self._next_spec.replace(columns=self._next_spec.columns | opened)
            self.window.restart(self.window.spec.replace(columns=self.window.spec.columns | opened))
            self._reopened_at, self._cold_since = self.window.newest, learned
            self._first_fit_at = learned + self._min_records

    def close(self) -> None:
        if self.job is not None:
            self.job.join(_CLOSING_SECONDS)
        self.job, self.wanted = None, False

    def _start(self, learned: int) -> Table | Exception | None:
        self.wanted, self._tried_at = False, learned
        cold, least = self._first_fit_at < math.inf, self._min_records
        counts = self.window.histogram()
        if counts.records < least:
            if cold:
                self._first_fit_at = learned + max(least - counts.records, least // 10)
                if learned - self._cold_since < 2 * least:
                    return None  # Nothing is wrong yet: the stream has only just begun.
            return Refusal(
                f"the window holds {counts.records} records, fewer than min_records = {least}"
            )
        if cold:
            # Should this fit fail, back off: the next is likely to fail as well.
            self._first_fit_at = learned + min(learned - self._cold_since, 10 * least)
        self.empty = empty_columns(counts)
        self._outgrown = crowded(counts, skip=self._spec)
        if not self._background:
            return attempt_fit(counts, self._next_spec)
        self.job = BackgroundFit(counts, self._next_spec)
        self.job.start()
        return None


def _least_records(given: int | None, size: Span) -> int:
    if given is None:
        return min(MIN_RECORDS, max(size // 2, 1)) if isinstance(size, int) else MIN_RECORDS
    least = as_count(given, "min_records")
    if isinstance(size, int) and least > size:
        raise SpecError(
            f"min_records is {least}, but the window holds at most {size} records, so no table "
            "would ever be fitted; lower min_records or widen the window"
        )
    return least
