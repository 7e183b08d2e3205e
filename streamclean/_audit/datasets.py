"""Data that an audit can read more than once."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from streamclean import _engines
from streamclean._cells import row_reader
from streamclean._errors import DataError
from streamclean._histogram import Histogram, sample_records
from streamclean._measures.outside import is_stream
from streamclean._measures.records import SAMPLE, Records, Reservoir, repeated, with_fields
from streamclean._spec import Spec
from streamclean._values import frames


class Dataset(Protocol):
    def read(self, spec: Spec) -> tuple[Histogram, Records | None]:
        """The counts in the columns of ``spec``, and a sample of all columns if there are any."""

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        """Each record's values of ``names``, or ``None`` if their order is not known."""


class InMemory:
    """A frame, an iterable of dicts or a histogram. ``again`` keeps an iterator's records."""

    def __init__(self, data: Any, count: str | None, *, again: bool) -> None:
        self._data = list(data) if again and isinstance(data, Iterator) else data
        self._count = count
        self._is_frame = _engines.is_lazy(data) or frames.is_frame(data)

    def read(self, spec: Spec) -> tuple[Histogram, Records | None]:
        if self._is_frame or not is_stream(self._data):
            histogram = Histogram.of(self._data, spec, count=self._count)
            has_sample = self._is_frame and histogram.records
            return histogram, self.sample(spec.names) if has_sample else None
        reservoir = Reservoir(SAMPLE)
        histogram = Histogram.of(reservoir.passing(self._data), spec, count=self._count)
        return histogram, reservoir.records(self._count)

    def sample(self, names: Sequence[str]) -> Records:
        """Of all columns. That of a frame depends on neither its order nor its partitions."""
        if self._is_frame:
            data = self._lifted(names)
            columns, counts, total = sample_records(data, SAMPLE, self._count)
            factors = {name: frames.factorize_list(values) for name, values in columns.items()}
            read = {self._count, *columns, *(name.split(".")[0] for name in columns)}
            unread = tuple(str(name) for name in _engines.source(data).columns if name not in read)
            return dataclasses.replace(repeated(factors, counts, total, SAMPLE), unread=unread)
        if not is_stream(self._data):
            kind = type(self._data).__name__
            raise DataError(f"data must be a data frame or an iterable of dicts, not a {kind}")
        reservoir = Reservoir(SAMPLE)
        for record in reservoir.passing(self._data):
            if not hasattr(record, "items"):
                raise DataError(f"a record must be a dict, not a {type(record).__name__}")
        return reservoir.records(self._count)

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]] | None:
        if self._count is not None or isinstance(self._data, Histogram):
            return None
        if not self._is_frame:
            return map(row_reader(names), self._data)
        source = _engines.source(self._lifted(names))
        if not source.ordered:
            return None
        batches = source.select(list(names)).batches()
        return itertools.chain.from_iterable(_rows(batch, names) for batch in batches)

    def _lifted(self, names: Sequence[str]) -> Any:
        if _engines.is_lazy(self._data):
            return _engines.lazy_source(self._data).with_fields(names)
        return with_fields(self._data, names)


def _rows(batch: Any, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    factors = [frames.factorize(batch.get_column(name)) for name in names]
    return zip(*(map(values.__getitem__, codes) for values, codes in factors), strict=True)
