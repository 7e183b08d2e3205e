"""From files to a histogram."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from streamclean import _limits
from streamclean._errors import DataError, LimitError, StreamcleanError
from streamclean._files.batch import Batch, located
from streamclean._files.folder import open_each
from streamclean._files.options import ReadOptions
from streamclean._files.reader import read_batches
from streamclean._files.remarks import Totals, note_missing_marks
from streamclean._files.sampling import Sample
from streamclean._files.source import Source, open_source
from streamclean._histogram import Histogram, count_batches, merge
from streamclean._histogram.margin import encode
from streamclean._spec import Column, Spec, counted
from streamclean._storage import StrPath
from streamclean._values import frames
from streamclean._values.levels import Level

_ROWS_A_RUN = 20_000


def count_files(
    paths: Sequence[StrPath],
    spec: Spec,
    options: ReadOptions,
    count: str | None = None,
    sample: Sample | None = None,
) -> Histogram:
    """Count data files, ``-`` and saved histograms together, in one pass that fills ``sample``."""
    options = options.for_spec(spec)
    names = counted(spec) if count is None else (*counted(spec), count)
    saved: list[Histogram] = []

    def batches() -> Generator[Batch]:
        with contextlib.closing(open_each(paths)) as sources:
            for source in sources:
                if source.binary_format == "streamclean":
                    saved.append(_load(source, spec))
                    if sample:
                        sample.note_histogram()
                    continue
                totals = Totals(names, spec, options, "counted")
                for batch in read_batches(source, names, options):
                    for name, values in zip(names, batch.columns, strict=True):
                        _check(batch, name, values, spec.column(name))
                    totals.look(batch)
                    if sample:
                        sample.offer(batch, names)
                    yield batch
                totals.finish()

    with contextlib.closing(batches()) as stream:
        histogram = count_batches(_factorized(stream, names), spec, count)
    for margin in histogram._margins:
        if margin.name in spec.repair:
            note_missing_marks(margin.name, margin.keys, options)
    return merge([histogram, *saved])


def read_rows(
    paths: Sequence[StrPath], names: Sequence[str], options: ReadOptions
) -> Iterator[tuple[Any, ...]]:
    """The values of ``names`` in each record of the files."""
    for batch in _batches(paths, names, options):
        yield from zip(*batch.columns, strict=True)


def sample_files(
    paths: Sequence[StrPath], names: Sequence[str], options: ReadOptions, sample: Sample
) -> None:
    """Fill ``sample`` from files that have the columns ``names``, by which a header is found."""
    for batch in _batches(paths, names, options):
        sample.offer(batch, names)


def _batches(
    paths: Sequence[StrPath], names: Sequence[str], options: ReadOptions
) -> Iterator[Batch]:
    with contextlib.closing(open_each(paths)) as sources:
        for source in sources:
            yield from read_batches(source, names, options)


def is_stored(path: StrPath) -> bool:
    """Whether ``path`` is a saved histogram or table, and not records."""
    if not os.path.isfile(path):
        return False
    with open_source(path) as source:
        return source.binary_format == "streamclean"


def _factorized(batches: Iterator[Batch], names: Sequence[str]) -> Iterator[list[frames.Factors]]:
    """In runs of one length, so that a file's format and chunks do not decide where bins fall."""
    held: list[list[Any]] = [[] for _ in names]
    orders: dict[str, tuple[Level, ...]] = {}

    def take() -> list[frames.Factors]:
        columns: list[frames.Factors] = []
        for name, values in zip(names, held, strict=True):
            found, codes = frames.factorize_list(values[:_ROWS_A_RUN])
            del values[:_ROWS_A_RUN]
            listed = frames.Ordered(found)
            listed.order = orders.get(name)
            columns.append((listed, codes))
        return columns

    for batch in batches:
        for name, order in batch.orders.items():
            orders[name] = max(orders.get(name, ()), order, key=len)
        for values, column in zip(held, batch.columns, strict=True):
            values += column
        while len(held[0]) >= _ROWS_A_RUN:
            yield take()
    if held[0]:
        yield take()


def _load(source: Source, spec: Spec) -> Histogram:
    data = bytearray()
    while chunk := source.read():
        data += chunk
        if len(data) > _limits.UNPACKED_BYTES:
            raise LimitError(f"{source.name} is above the limit of {_limits.UNPACKED_BYTES} bytes")
    histogram = Histogram.from_bytes(bytes(data), source=source.name)
    try:
        return Histogram.of(histogram, spec)
    except StreamcleanError as error:
        raise located(error, source.name) from None


def _check(batch: Batch, name: str, values: Sequence[Any], column: Column) -> None:
    """Refuse a value that the histogram would refuse, while its line is still known."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        distinct = set(values)
        if column.kind in (None, "nominal"):
            if bytes not in map(type, distinct):
                return
        elif column.order is None and column.unit is None:
            list(map(float, distinct - {None, ""}))
            return
    if _refusal(name, list({repr(value): value for value in values}.values()), column):
        for index, value in enumerate(values):
            if error := _refusal(name, [value], column):
                raise located(error, batch.where(index))


def _refusal(name: str, values: list[Any], column: Column) -> DataError | None:
    try:
        encode(name, values, column, strict=True)
    except DataError as error:
        return error
    return None
