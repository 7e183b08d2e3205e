"""A window of raw records, and the decision when to fit a new table to it."""

from __future__ import annotations

import functools
import importlib
import math
import time
from datetime import timedelta

from streamclean._errors import SpecError, quote
from streamclean._online.attempt import BackgroundFit, Refusal
from streamclean._online.policy import Policy
from streamclean._online.spans import Span, as_count, as_span
from streamclean._online.timer import Timer
from streamclean._online.window import Window
from streamclean._spec import Spec
from streamclean._table import Table

MIN_RECORDS = 1_000

LONGEST_LAG = 5_000
"""Records after which a paced fit takes over, if no other refit has fallen due by then."""

_CLOSING_SECONDS = 5.0


class Refitter:
    """Keeps the schedule, and runs one fit at a time. ``wanted`` asks for a refit.

    With ``background=None``, only the refits of a wide table go to the background.
    If the run must be ``repeatable``, such a fit is paced: its table takes over at a set record,
    which waits for it if need be.
    """

    def __init__(
        self,
        window: Window,
        policy: Policy,
        every: Span | str | None,
        min_records: int | None,
        background: bool | None,
        repeatable: bool,
    ) -> None:
        every = None if every is None else as_span(every, "refit_every")
        self.window, self.policy = window, policy
        self.timer = Timer(every) if isinstance(every, timedelta) else None
        self.wanted = False
        self.job: BackgroundFit | None = None
        self._serving: Table | None = None
        self._every = every if isinstance(every, int) else None
        self._min_records = _least_records(min_records, window.size)
        self._background, self._paced = background, background is None and repeatable
        self._first_fit_at: float = self._min_records
        self._tried_at = self._cold_since = 0
        self._rest_until = 0.0
        if background:
            # Else the first fit loads it while records wait, and rests as if that were its work.
            importlib.import_module("scipy.special")

    def __getstate__(self) -> dict[str, object]:
        if self._paced:
            return self.__dict__
        # A thread cannot be copied, so the copy starts that fit again.
        return {**self.__dict__, "job": None, "wanted": self.busy, "_rest_until": 0.0}

    @property
    def busy(self) -> bool:
        """Whether a fit is running, or waits for its turn."""
        return self.job is not None or self.wanted

    @property
    def ready(self) -> bool:
        """Whether :meth:`step` has work to do though no record has come."""
        if self.job is not None and not self._paced:
            return not self.job.is_alive()
        return self.wanted and time.monotonic() >= self._rest_until

    def next_due(self, learned: int) -> float:
        """The number of records learned at which :meth:`step` must be called next."""
        scheduled = (learned // self._every + 1) * self._every if self._every else math.inf
        if self.job is None:
            return min(scheduled, self._first_fit_at)
        return min(scheduled, self._tried_at + LONGEST_LAG) if self._paced else scheduled

    def step(self, learned: int) -> Table | Exception | None:
        """Collect a finished fit, or start one that is due. Return its outcome, if any."""
        if self._every and learned // self._every > self._tried_at // self._every:
            self.wanted = True
        job = self.job
        if job is None:
            return self._start(learned) if self.ready or learned >= self._first_fit_at else None
        if self._paced:
            if not self.wanted and learned < self._tried_at + LONGEST_LAG:
                return None
            self.job = None
            return job.wait()
        if job.is_alive():
            return None
        self._rest_until, self.job = job.rest_until, None
        self.wanted |= job.outcome is None  # A fork leaves the thread behind.
        return job.outcome

    def idle(self, learned: int) -> None:
        """Let the timer ring though no record arrives, if any has since the last refit."""
        if self.timer is not None and learned > self._tried_at and self.timer.rings_idle():
            self.wanted = True

    def serve(self, table: Table, learned: int) -> None:
        """Note that a table is in service. A fit that began before it must not replace it."""
        if self.job is not None:
            self.job.abandon()
        self._serving, self.job, self._first_fit_at = table, None, math.inf
        if self.window.adopt(self.policy.window_spec(table), self.policy.outgrown(table)):
            self._cold_since, self._first_fit_at = learned, learned + self._min_records

    def close(self) -> None:
        if self.job is not None and self.job.is_alive():
            self.job.abandon()
            self.job.join(_CLOSING_SECONDS)
        self.job, self.wanted = None, False

    def _start(self, learned: int) -> Table | Exception | None:
        self.wanted, self._tried_at = False, learned
        cold, least = self._first_fit_at < math.inf, self._min_records
        parts = self.window.parts()
        if (records := sum(part.records for part in parts)) < least:
            if cold:
                self._first_fit_at = learned + max(least - records, least // 10)
                if learned - self._cold_since < 2 * least:
                    return None  # Nothing is wrong yet: the stream has only just begun.
            reason = f"the window holds {records} records, fewer than min_records = {least}"
            if (name := self.window.unfit) is not None:
                reason += (
                    f", since it leaves out those whose {quote(name)} is of no use, such as a "
                    "list, or text among numbers"
                )
            return Refusal(reason)
        if cold:
            # Should this fit fail, back off: the next is likely to fail as well.
            self._first_fit_at = learned + min(learned - self._cold_since, 10 * least)
        task = functools.partial(self.policy.propose, [parts], self._serving)
        wide = _is_wide(self.policy.spec, self._serving)
        # With no table in service, to wait for one is better than to pass records unrepaired.
        by_default = wide and self._serving is not None
        if not (by_default if self._background is None else self._background):
            return task()
        # To find a cost function, a child would import the user's module and run it anew.
        in_child = wide and not self._paced and not callable(self.policy.spec.cost)
        self.job = BackgroundFit(task, in_child)
        self.job.start()
        return None


def _is_wide(spec: Spec, serving: Table | None) -> bool:
    """Whether its refits take long enough to stall a stream."""
    many = len(spec.repair) > 2 or len(spec.names) > 8
    return many and (serving is None or serving.spec.solver == "chain")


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
