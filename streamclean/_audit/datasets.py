"""Data that an audit can read more than once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from streamclean._cells import row_reader
from streamclean._histogram import Histogram
from streamclean._spec import Spec
from streamclean._values import frames


class Dataset(Protocol):
    def histogram(self, spec: Spec) -> Histogram:
        """The counts in the columns of ``spec``."""

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        """Each record's values of ``names``, or ``None`` if only counts are known."""


class InMemory:
    """A frame, an iterable of dicts or a histogram. ``again`` keeps an iterator's records."""

    def __init__(self, data: Any, count: str | None, *, again: bool) -> None:
        self._data = list(data) if again and isinstance(data, Iterator) else data
        self._count = count

    def histogram(self, spec: Spec) -> Histogram:
        return Histogram.of(self._data, spec, count=self._count)

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        if self._count is not None or isinstance(self._data, Histogram):
            return None
        if not frames.is_frame(self._data):
            return map(row_reader(names), self._data)
        frame = frames.wrap(self._data)
        factors = [frames.factorize(frame.get_column(name)) for name in names]
        return zip(*(map(values.__getitem__, codes) for values, codes in factors), strict=True)
