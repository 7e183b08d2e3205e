"""One refit, inline or in the background, and how its failure is put without quoting a record."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

from streamclean._errors import (
    DataError,
    FitError,
    FormatError,
    InfeasibleError,
    LimitError,
    SpecError,
    quote,
)
from streamclean._fit import refit
from streamclean._histogram import Histogram, trim
from streamclean._online.child import Child
from streamclean._spec import Spec
from streamclean._table import Table

REST_FACTOR = 20
LONGEST_REST_SECONDS = 5.0

_CAUSES = {
    InfeasibleError: "no allowed edit meets the constraint",
    FitError: "no table was found that keeps the promise",
    LimitError: "the job is past a limit",
    FormatError: "the file is damaged, too new or not a table",
    DataError: "the records cannot be used",
    SpecError: "the spec does not suit it",
}


class Refusal(Exception):
    """A reason to keep the old table, whose text quotes no record."""


def attempt_fit(counts: Histogram, spec: Spec) -> Table | Exception:
    """Fit a window's counts. No failure may stop the stream, not even in a user's cost."""
    try:
        return refit(trim(counts, spec), spec)
    except Exception as error:
        return error


class BackgroundFit(threading.Thread):
    """A fit that shares nothing mutable with the cleaner, which collects ``outcome``.

    ``rest_until`` is the monotonic time before which the next fit should not start. With
    ``in_child`` the thread only waits for a process, unless none can be had.
    """

    def __init__(self, task: Callable[[], Table | Exception], in_child: bool = False) -> None:
        super().__init__(name="streamclean-refit", daemon=True)
        self._task, self._child = task, Child() if in_child else None
        self.outcome: Table | Exception | None = None
        self.rest_until = 0.0

    def run(self) -> None:
        clock = time.monotonic if self._child else time.thread_time
        started = clock()
        outcome = self._child.run(self._task) if self._child else None
        if self._child and self._child.stopped:
            return
        if outcome is None and self._child and self._child.signal:
            # What killed that process, such as a want of memory, would kill the stream's too.
            outcome = Refusal(f"its process was ended by signal {self._child.signal}")
        elif outcome is None:
            outcome = self._task()
        if isinstance(outcome, Table):
            outcome.id  # noqa: B018  Worked out here, not on the thread that serves records.
        self.outcome = outcome
        # Fits without pause on a fast stream would take half of the interpreter's lock from the
        # records, or a whole core from the machine.
        rest = min(REST_FACTOR * (clock() - started), LONGEST_REST_SECONDS)
        self.rest_until = time.monotonic() + rest

    def abandon(self) -> None:
        """Stop the work, if it can be stopped."""
        if self._child is not None and self.is_alive():
            self._child.stop()

    def wait(self) -> Table | Exception:
        """The outcome. A copy or a forked process has no thread, and fits now."""
        if self.is_alive():
            self.join()
        return self._task() if self.outcome is None else self.outcome

    def __reduce__(self) -> tuple[Any, ...]:
        return BackgroundFit, (self._task,)


def value_free(error: Exception, spec: Spec) -> str:
    """The kind of ``error`` and the columns that it names, but none of its own text."""
    if isinstance(error, Refusal):
        return str(error)
    name = type(error).__name__
    if isinstance(error, OSError):
        return f"{name}: {error.strerror}"
    cause = next((f": {text}" for kind, text in _CAUSES.items() if isinstance(error, kind)), "")
    columns = [quote(column) for column in spec.names if quote(column) in str(error)]
    return name + cause + (f", at column {', '.join(columns)}" if columns else "")
