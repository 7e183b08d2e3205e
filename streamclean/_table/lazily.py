"""Repair a lazy frame: its engine runs the repair on each batch, whenever it runs the query."""

from __future__ import annotations

import functools
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from streamclean import _engines
from streamclean._engines import Edit, Progress
from streamclean._errors import StreamcleanWarning
from streamclean._table.batch import FrameColumns
from streamclean._table.table import Table

DrawsAt = Callable[[int, int], np.ndarray]

_COUNTING = threading.Lock()
"""One query may run two frames of one repairer at once."""


class Whole(Protocol):
    """What is needed here of a ``Repairer``."""

    seen: int
    edited: int
    unseen: int
    missing: int

    @property
    def table(self) -> Table: ...
    @property
    def key(self) -> str | None: ...
    @property
    def problem(self) -> str | None: ...
    @property
    def unread(self) -> int: ...
    def for_part(self, label: str, log: Callable[[str], object] | None = None) -> Whole: ...
    def set_aside(self, count: int, first: Sequence[dict[str, Any]]) -> DrawsAt: ...
    def repair_frame(self, native: Any, draws: np.ndarray | None = None) -> Any: ...
    def finish(self) -> None: ...
    def absorb(self, progress: Progress) -> None: ...


def repair_lazily(repairer: Whole, native: Any) -> Any:
    """A lazy frame of the same kind and schema.

    With no key, rows that have an order get the draws that they would get in memory. Each of
    Spark's partitions draws by its label.
    """
    source, spec, key = _engines.lazy_source(native), repairer.table.spec, repairer.key
    if (eager := source.in_memory()) is not None:
        # Waiting would spare nothing, and callers may rely on counts and errors at once.
        repaired = repairer.repair_frame(eager)
        repairer.finish()
        return repaired.lazy()
    reads, writes = (
        list(dict.fromkeys(path[0] for path in source.paths(names)))
        for names in (spec.names if key is None else (*spec.names, key), spec.repair)
    )
    call, draws = "", None
    if key is None and source.ordered:
        unread = repairer.unread
        first = FrameColumns(source.head(unread).to_native()).records(0, unread) if unread else []
        draws = repairer.set_aside(source.length(), first)
    elif key is None:  # One draw tells this frame's partitions from those of the next.
        call = float(repairer.set_aside(1, [{}])(0, 1)[0]).hex()
    start = functools.partial(_start, repairer.for_part(""), call, draws)
    return source.edited(reads, writes, start, _reporter(repairer), draws is not None)


def _start(model: Whole, call: str, draws: DrawsAt | None, label: str) -> Edit:
    told: list[str] = []
    part = model.for_part(f"{call} {label}", told.append)

    def edit(batch: Any, numbers: np.ndarray | None) -> tuple[Any, Progress]:
        before, own = _counts(part), None
        if draws is not None and numbers is not None and len(numbers):
            own = draws(int(numbers[0]), int(numbers[-1]) + 1)
            if len(own) != len(numbers):  # They rise, but a filter may have left gaps.
                own = own.take(numbers - numbers[0])
        repaired = part.repair_frame(batch, own)
        part.finish()
        seen, edited, unseen, missing = (a - b for a, b in zip(_counts(part), before, strict=True))
        news, told[:] = tuple(told), []
        return repaired, Progress(seen, edited, unseen, missing, news, part.problem)

    return edit


def _counts(part: Whole) -> tuple[int, ...]:
    return part.seen, part.edited, part.unseen, part.missing


def _reporter(repairer: Whole) -> Callable[[Progress], None]:
    """Add the parts' counts to the repairer's, and give each of their warnings once."""
    told: set[str] = set()

    def report(progress: Progress) -> None:
        with _COUNTING:
            repairer.absorb(progress)
            news = [text for text in progress.warnings if text not in told]
            told.update(news)
        for text in news:
            warnings.warn(text, StreamcleanWarning, stacklevel=1)

    return report
