"""One pass from records to a histogram."""

# mypy: disable-error-code="arg-type"
from __future__ import annotations

import functools
import itertools
import operator
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells import row_reader
from streamclean._errors import DataError, SpecError, quote
from streamclean._histogram.counts import AnyCounts
from streamclean._histogram.inference import infer, refuse_wide_text
from streamclean._histogram.merging import merge, within
from streamclean._histogram.reshaping import conform, from_factors
from streamclean._histogram.suiting import chain_reason
from streamclean._spec import Spec, counted
from streamclean._values import frames
from streamclean._values.levels import level, number

_ROWS_A_BATCH = 20_000
_FRAME_ROWS_A_BATCH = 500_000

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
    columns = _factorize(rows, len(counted(spec)))
    return from_factors(kind, columns, np.ones(len(rows), np.int64), spec, strict=False)


def count_data(kind: type[AnyCounts], data: Any, spec: Spec, count: str | None) -> AnyCounts:
    """Count a frame or an iterable of dicts. A value that does not fit the spec is an error."""
    if not isinstance(spec, Spec):
        raise SpecError(f"spec must be a Spec, not a {type(spec).__name__}; see Spec.load")
    if isinstance(data, kind):
        if count is not None:
            raise SpecError("count does not go with a histogram, which holds counts already")
        return bounded(conform(data, spec, strict=True), spec)
    names = counted(spec)
    if count in names:
        raise SpecError(f"count names {quote(count)}, which is a column of the constraint")
    wanted = names if count is None else (*names, count)
    batches = _frame_batches(data, wanted) if frames.is_frame(data) else _dict_batches(data, wanted)
    parts: list[AnyCounts] = []
    for columns in batches:
        counts = np.ones(len(columns[0][1]), np.int64) if count is None else _counts(count, columns)
        parts.append(from_factors(kind, columns[: len(names)], counts, spec, strict=True))
        # Merging only once the new parts match the total in size keeps the pass linear.
        if 2 * len(parts[0]) <= sum(map(len, parts)) or len(parts) == 1:
            total = merge(parts)
            refuse_wide_text(total, spec)
            if len(total) > min(_CELLS_BEFORE_BINS, 2 * sample_cells(spec)):
                total = bounded(total, spec)
            if len(total) > _CELLS_BEFORE_BINS:
                spec = infer(total, spec, only_wide=True)
                total = conform(total, spec, strict=True)
            parts = [total]
    return bounded(merge(parts or [count_tuples(kind, [], spec)]), spec)


def _factorize(rows: Sequence[tuple[Any, ...]], width: int) -> list[frames.Factors]:
    flat: list[Any] = functools.reduce(operator.iadd, rows, [])
    return [frames.factorize_list(flat[column::width]) for column in range(width)]


def _frame_batches(data: Any, names: Sequence[str]) -> Iterator[list[frames.Factors]]:
    frame = frames.wrap(data)
    frames.require_columns(names, frame.columns)
    columns = [frame.get_column(name) for name in names]
    # Every batch spans the whole frame, so that bins learned from the first suit sorted data too.
    stride = -(-len(frame) // _FRAME_ROWS_A_BATCH)
    for start in range(stride):
        batch = columns if stride == 1 else [c.gather_every(stride, start) for c in columns]
        yield [frames.factorize(column) for column in batch]


def _dict_batches(data: Any, names: Sequence[str]) -> Iterator[list[frames.Factors]]:
    if isinstance(data, str | bytes | os.PathLike | Mapping) or not isinstance(data, Iterable):
        raise DataError(
            f"data must be a data frame or an iterable of dicts, not a {type(data).__name__}"
        )
    read = row_reader(names)
    keys: dict[Any, None] = {}

    def noting_keys(records: Iterator[Any]) -> Iterator[tuple[Any, ...]]:
        absent = set(names)
        for record in records:
            yield read(record)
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


def _counts(name: str, columns: Sequence[frames.Factors]) -> np.ndarray:
    values, codes = columns[-1]
    counts = []
    for value in values:
        try:
            amount = number(level(value))
        except DataError:
            amount = None
        if amount is None or not 0 <= amount < 2**53 or not amount.is_integer():
            raise DataError(
                f"the count column {quote(name)} holds {quote(value)}, not a whole number from 0 up"
            )
        counts.append(int(amount))
    return np.array(counts, np.int64)[codes]
