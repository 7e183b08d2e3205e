"""From records to a histogram."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean import _engines
from streamclean._cells import nested, row_reader
from streamclean._cells.rows import flattened, indirect
from streamclean._engines import Batch, Lazy, Source
from streamclean._errors import DataError, LimitError, SpecError, quote
from streamclean._histogram.counts import AnyCounts, Counts, Sampling
from streamclean._histogram.hashing import row_hashes
from streamclean._histogram.inference import infer, refuse_wide_text
from streamclean._histogram.merging import merge, within
from streamclean._histogram.reshaping import conform, frame_factors, from_factors
from streamclean._histogram.sampling import sample
from streamclean._histogram.suiting import chain_reason
from streamclean._histogram.weights import whole_counts
from streamclean._spec import Spec, counted
from streamclean._values import frames

_ROWS_A_BATCH = 20_000
_HEAD_ROWS = 20_000

_CELLS_BEFORE_BINS = 200_000
"""Numbers without edges are counted as they are until they fill this many cells."""

_SAMPLE_CELLS = 100_000
_SAMPLE_VALUES = 4_000_000


def sample_cells(spec: Spec) -> int:
    """The bound on the cells of a job for the chain: fewer where each has many columns."""
    return min(_SAMPLE_CELLS, _SAMPLE_VALUES // len(counted(spec)))


def bounded(counts: AnyCounts, spec: Spec, cells: int | None = None) -> AnyCounts:
    """The counts of a job for the chain, kept within a bound from now on; others as they are.

    ``cells`` asks for a lower bound than :func:`sample_cells`.
    """
    own = counts._sampling.bound
    if own is None and chain_reason(counts, spec) is None:
        return counts
    return within(counts, min(n for n in (own, cells, sample_cells(spec)) if n is not None))


def count_tuples(kind: type[AnyCounts], rows: Sequence[tuple[Any, ...]], spec: Spec) -> AnyCounts:
    return count_columns(kind, _factorize(rows, len(counted(spec))), spec)


def count_columns(
    kind: type[AnyCounts], columns: Sequence[frames.Factors], spec: Spec
) -> AnyCounts:
    return from_factors(kind, columns, np.ones(len(columns[0][1]), np.int64), spec, strict=False)


def count_data(kind: type[AnyCounts], data: Any, spec: Spec, count: str | None) -> AnyCounts:
    """Count a frame or an iterable of dicts. A value that does not fit the spec is an error."""
    if not isinstance(spec, Spec):
        raise SpecError(f"spec must be a Spec, not a {type(spec).__name__}; see Spec.load")
    if isinstance(data, kind):
        if count is not None:
            raise SpecError("count does not go with a histogram, which holds counts already")
        return bounded(conform(data, spec, strict=True), spec)
    if _engines.is_lazy(data) or frames.is_frame(data):
        if not _engines.is_lazy(data):
            data = nested.lift(data, _wanted(spec, count))
        return _count_frame(kind, _engines.source(data), spec, count)
    _engines.refuse_foreign(data)
    return count_stream(kind, _dict_batches(data, _wanted(spec, count)), spec, count)


def _most_cells(spec: Spec) -> int:
    """Up to this many cells, every record is counted as it is, whatever the job."""
    return min(_CELLS_BEFORE_BINS, 2 * sample_cells(spec))


def count_stream(
    kind: type[AnyCounts], batches: Iterable[list[frames.Factors]], spec: Spec, count: str | None
) -> AnyCounts:
    """In one pass, so bins that the spec leaves open may have to come from the first records."""
    _wanted(spec, count)  # Refuses a count that is a column of the constraint.
    parts: list[AnyCounts] = []
    for columns in batches:
        parts.append(_part(kind, columns, spec, count))
        if _due(parts):
            total = merge(parts)
            refuse_wide_text(total, spec)
            if len(total) > _most_cells(spec):
                total = bounded(total, spec)
            if len(total) > _CELLS_BEFORE_BINS:
                spec = infer(total, spec, only_wide=True)
                total = conform(total, spec, strict=True)
            parts = [total]
    return bounded(merge(parts or [count_tuples(kind, [], spec)]), spec)


def _count_frame(kind: type[AnyCounts], source: Source, spec: Spec, count: str | None) -> AnyCounts:
    """In as many passes as it takes to depend on neither the rows' order nor their partitions."""
    names, wanted = counted(spec), _wanted(spec, count)
    source = source.select(wanted)
    head = source.head(_HEAD_ROWS)
    if len(head) < _HEAD_ROWS:
        source = _engines.source(head.to_native())
    # These decide only which way is tried first, and never the result.
    most = _most_cells(spec)
    few = not isinstance(source, Lazy) and source.length() <= most
    repeats = not few and _repeats(head, wanted)
    if few or repeats or any(spec.column(name).edges is not None for name in names):
        with contextlib.suppress(_TooManyCells):
            return bounded(_tally(kind, source, spec, count, repeats, most), spec)
    found = sample(source, names, count, most)
    counts = from_factors(kind, found.factors(names), found.counts, spec, strict=True)
    refuse_wide_text(counts, spec)
    if found.rate == 1:
        return bounded(counts, spec)
    if chain_reason(counts, spec) is not None:
        sampling = Sampling(most, found.rate, found.records - counts.records)
        return bounded(kind(counts._margins, counts._codes, counts._counts, sampling), spec)
    binning = infer(counts, spec, only_wide=True)
    total = _tally(kind, source, binning, count, repeats, None)
    learned = any(spec.column(name).edges != binning.column(name).edges for name in names)
    sampling = Sampling(binned_from=counts.records if learned else 0)
    return kind(total._margins, total._codes, total._counts, sampling)


def _repeats(head: Batch, names: Sequence[str]) -> bool:
    """Whether rows repeat often enough for the engine to group them before Python sees them."""
    return len(np.unique(row_hashes(head, list(names), 0))) < 0.995 * len(head)


class _TooManyCells(LimitError):
    """An exact count was given up."""


def _tally(
    kind: type[AnyCounts],
    source: Source,
    spec: Spec,
    count: str | None,
    repeats: bool,
    most: int | None,
) -> AnyCounts:
    """Count every record, or give up once there are more than ``most`` cells."""
    wanted = _wanted(spec, count)
    if repeats and isinstance(source, Lazy):
        source = source.grouped(wanted)

    def part(batch: Batch) -> AnyCounts:
        columns = [frame_factors(batch.get_column(name)) for name in wanted]
        rows = batch[batch.columns[-1]].to_numpy() if len(batch.columns) > len(wanted) else None
        return _part(kind, columns, spec, count, rows)

    def checked(total: AnyCounts) -> AnyCounts:
        refuse_wide_text(total, spec)
        if most is not None and len(total) > most:
            raise _TooManyCells
        return total

    def add(each: Iterator[AnyCounts]) -> AnyCounts:
        parts: list[AnyCounts] = []
        for one in filter(len, each):
            parts.append(one)
            if _due(parts):
                parts = [checked(merge(parts))]
        return checked(merge(parts)) if parts else count_tuples(kind, [], spec)

    return source.reduce(lambda batches: add(map(part, batches)), add)


def _wanted(spec: Spec, count: str | None) -> tuple[str, ...]:
    if count in counted(spec):
        raise SpecError(f"count names {quote(count)}, which is a column of the constraint")
    return counted(spec) if count is None else (*counted(spec), count)


def _part(
    kind: type[AnyCounts],
    columns: list[frames.Factors],
    spec: Spec,
    count: str | None,
    rows: np.ndarray | None = None,
) -> AnyCounts:
    """Count one batch, each line of which is so many equal ``rows``."""
    counts = np.ones(len(columns[0][1]), np.int64) if rows is None else rows.astype(np.int64)
    if count is not None:
        weights = whole_counts(count, columns[-1])
        # In floats, so that a product above the limit is refused and does not wrap round.
        counts = np.minimum(counts * weights.astype(float), 2**53).astype(np.int64)
    return from_factors(kind, columns[: len(counted(spec))], counts, spec, strict=True)


def _due(parts: Sequence[Counts]) -> bool:
    """Merging only once the new parts match the total in size keeps the pass linear."""
    return len(parts) == 1 or 2 * len(parts[0]) <= sum(map(len, parts))


def _factorize(rows: Sequence[tuple[Any, ...]], width: int) -> list[frames.Factors]:
    flat: list[Any] = functools.reduce(operator.iadd, rows, [])
    return [frames.factorize_list(flat[column::width]) for column in range(width)]


def _dict_batches(data: Any, names: Sequence[str]) -> Iterator[list[frames.Factors]]:
    if isinstance(data, str | bytes | os.PathLike | Mapping) or not isinstance(data, Iterable):
        raise DataError(
            f"data must be a data frame or an iterable of dicts, not a {type(data).__name__}"
        )
    read = row_reader(names)
    keys: dict[Any, None] = {}

    def noting_keys(records: Iterator[Any]) -> Iterator[tuple[Any, ...]]:
        absent, paths = set(names), indirect(names)
        for record in records:
            yield read(record)
            record = flattened(record, paths)
            if len(keys) < 10_000 or not absent.isdisjoint(record.keys()):
                keys.update(dict.fromkeys(record.keys()))
                absent.difference_update(record.keys())
            if not absent:
                return

    records = iter(data)
    rows = itertools.chain(noting_keys(records), map(read, records))
    counted_any = False
    while batch := list(itertools.islice(rows, _ROWS_A_BATCH)):
        counted_any = True
        yield _factorize(batch, len(names))
    if counted_any:
        frames.require_columns(names, list(keys))
