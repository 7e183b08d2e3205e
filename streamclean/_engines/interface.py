"""What counting and repairing ask of an engine: to group rows, and to run Python on batches."""

from __future__ import annotations

import abc
import dataclasses
import queue
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from streamclean._errors import DataError
from streamclean._values import frames
from streamclean._values.paths import Path, leaf_names, locate

T = TypeVar("T")

Batch = Any
"""Some rows in memory, behind narwhals' interface."""

BATCH_VALUES = 2_000_000
"""Rows times columns in a batch that is read."""


@dataclasses.dataclass(frozen=True)
class Progress:
    """What a repair did to some rows."""

    seen: int = 0
    edited: int = 0
    unseen: int = 0
    missing: int = 0
    warnings: tuple[str, ...] = ()
    problem: str | None = None

    def __add__(self, other: Progress) -> Progress:
        return Progress(
            self.seen + other.seen,
            self.edited + other.edited,
            self.unseen + other.unseen,
            self.missing + other.missing,
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            self.problem or other.problem,
        )


Edit = Callable[[Any, np.ndarray | None], tuple[Any, Progress]]
"""From a native batch, and its rows' rising numbers in the frame if known, to the edited batch."""


class Source(abc.ABC):
    """A frame that can be read many times, a batch at a time."""

    ordered = True
    """Whether the rows have an order, in which ``batches`` gives them."""

    def __init__(self, native: Any) -> None:
        self._native = native

    @property
    @abc.abstractmethod
    def columns(self) -> list[Any]:
        """The names of the columns."""

    @abc.abstractmethod
    def select(self, names: Sequence[str]) -> Self:
        """Just these columns; an error names one that is absent."""

    @abc.abstractmethod
    def length(self) -> int:
        """The number of rows."""

    @abc.abstractmethod
    def head(self, rows: int) -> Batch:
        """At most so many rows, from the start."""

    @abc.abstractmethod
    def batches(self) -> Iterator[Batch]:
        """All the rows, brought to this process a batch at a time."""

    def reduce(self, work: Callable[[Iterator[Batch]], T], add: Callable[[Iterator[T]], T]) -> T:
        """Run ``work`` on each partition's batches, where they are, and ``add`` its results."""
        return work(self.batches())

    def _batch_rows(self) -> int:
        return max(BATCH_VALUES // max(len(self.columns), 1), 50_000)


class Lazy(Source):
    """A frame whose rows an engine makes on demand. A dotted name may be a field of a struct."""

    @classmethod
    def of(cls, native: Any) -> Self:
        """A user's frame, made ready to be read many times."""
        return cls(native)

    def in_memory(self) -> Any | None:
        """The eager frame, if this is no more than its ``lazy()``."""
        return None

    @property
    def columns(self) -> list[Any]:
        return [name for name, _ in self._types()]

    def paths(self, names: Sequence[str]) -> list[Path]:
        """For each name, its column and then the fields that lead to it."""
        schema, columns = dict(self._types()), self.columns
        found = {name: at[0] for name in names if (at := locate(schema, name, self._fields))}
        frames.require_columns([name for name in names if name not in found], columns)
        require_once([path[0] for path in found.values()], columns)
        return [found[name] for name in names]

    def with_fields(self, names: Sequence[str]) -> Any:
        """A native frame that also has a column for each field of its structs, ``names`` first."""
        schema, fields = dict(self._types()), self._fields
        every = dict.fromkeys([*names, *leaf_names(schema, fields)])
        inner = [name for name in every if name not in schema and locate(schema, name, fields)]
        return self._project([*schema, *inner]) if inner else self._native

    def _project(self, names: Sequence[str]) -> Any:
        """As ``select``, but native, and with no demand that Python can read the columns."""
        return self.select(names)._native

    @abc.abstractmethod
    def _types(self) -> list[tuple[str, Any]]:
        """Each column's name, and its type in the engine."""

    @abc.abstractmethod
    def _fields(self, kind: Any) -> Mapping[str, Any] | None:
        """The types of a struct's fields, or ``None`` for any other type."""

    @abc.abstractmethod
    def grouped(self, names: Sequence[str], weight: str | None = None) -> Self:
        """The distinct rows of ``names``, and last their number of rows or sum of ``weight``."""

    @abc.abstractmethod
    def edited(
        self,
        reads: Sequence[str],
        writes: Sequence[str],
        start: Callable[[str], Edit],
        report: Callable[[Progress], None],
        numbered: bool,
    ) -> Any:
        """A native lazy frame of the same schema, whose batches go through an edit.

        ``start`` makes the edit for the partition of some label; it may run in another process.
        ``report`` runs in this one. If ``numbered``, an ordered frame numbers its rows.
        """


def on_threads(
    start: Callable[[str], Edit], report: Callable[[Progress], None]
) -> Callable[[Any, np.ndarray | None], Any]:
    """An edit that an engine's threads may run at once, and that reports its own progress."""
    idle: queue.SimpleQueue[Edit] = queue.SimpleQueue()

    def run(batch: Any, numbers: np.ndarray | None) -> Any:
        try:
            edit = idle.get_nowait()
        except queue.Empty:
            edit = start("")
        batch, progress = edit(batch, numbers)
        idle.put(edit)
        report(progress)
        return batch

    return run


def unused_name(names: Sequence[Any]) -> str:
    """A name for a column of ours, in engines that ignore letter case too."""
    name, taken = "streamclean_", {str(name).lower() for name in names}
    while name in taken:
        name += "_"
    return name


def require_once(names: Sequence[str], present: Sequence[str]) -> None:
    if any(present.count(name) > 1 for name in names):
        raise DataError("the frame has two columns of the same name; rename one")
