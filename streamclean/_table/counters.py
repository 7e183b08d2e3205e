"""What a repairer has done so far, and its warnings when records stop being repaired."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamclean._engines import Progress
from streamclean._errors import StreamcleanWarning
from streamclean._spec import Spec
from streamclean._table.lapses import Lapses
from streamclean._table.serving import MISSING, UNSEEN, Columns, Lookup, Outcome, Outcomes

Changes = dict[str, Any]
Log = Callable[[str], object]


class Counters:
    """The base of ``Repairer``, whose quickest path adds to the counts with no call between."""

    def __init__(self) -> None:
        self.seen = self.edited = self.unseen = self.missing = 0
        self._log: Log | None = None
        self._lapses = Lapses()
        self._of_parts: tuple[int, str | None] = 0, None
        """``seen`` after the last part of a lazy frame, and the first problem among its parts."""

    @property
    def problem(self) -> str | None:
        """Why records are not being repaired just now, or ``None``. It quotes no value."""
        seen, problem = self._of_parts
        return (seen == self.seen and problem) or self._lapses.problem(self.seen)

    def absorb(self, part: Progress) -> None:
        """Add the counts of a part of a lazy frame."""
        self.seen += part.seen
        self.edited += part.edited
        self.unseen += part.unseen
        self.missing += part.missing
        self._of_parts = self.seen, self._of_parts[1] or part.problem

    def finish(self) -> None:
        """Say that the input may end here, so that even a short one that went wrong warns."""
        self._warn(self._lapses.finish(self.seen))

    def _judge_by(self, spec: Spec, lookup: Lookup) -> None:
        self._lookup, self._refuses = lookup, spec.unseen == "error"
        self._lapses.watch(spec, lookup)

    def _count(self, record: dict[str, Any], outcome: Outcome) -> Changes:
        changes, status, unknown, empty = outcome
        if status or unknown or empty:
            if status == UNSEEN:
                self.unseen += 1
                if self._refuses:
                    raise self._lookup.refusal(record)
            elif status == MISSING:
                self.missing += 1
            if lapses := self._lapses.note(self.seen, record, outcome):
                self._warn(lapses)
        if changes:
            self.edited += 1
        return changes

    def _count_many(self, columns: Columns, outcomes: Outcomes) -> None:
        edited = np.zeros(len(columns), bool)
        for rows, _, _ in outcomes.replaced.values():
            edited[rows] = True
        lapses = self._lapses.note_many(self.seen, columns, outcomes)
        self.seen += len(columns)
        self.edited += int(np.count_nonzero(edited))
        self.unseen += int(np.count_nonzero(outcomes.status == UNSEEN))
        self.missing += int(np.count_nonzero(outcomes.status == MISSING))
        self._warn(lapses)

    def _warn(self, messages: Sequence[tuple[str, str]]) -> None:
        for value_free, full in messages:
            if self._log is not None:
                self._log(value_free)
            else:
                warnings.warn(full, StreamcleanWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The ``stacklevel`` at which a warning points to the user's own line."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("streamclean"):
        frame, depth = frame.f_back, depth + 1
    return depth
