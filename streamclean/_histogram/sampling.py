"""A uniform sample of a frame's records that depends on neither their order nor their partitions.

Each distinct row draws by its hash, and those with the least draw over their count are kept. The
least of all partitions are among the least of each, so every part is sampled where it lies.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamclean import _engines
from streamclean._engines import Batch, Lazy, Source
from streamclean._errors import DataError, LimitError
from streamclean._histogram.hashing import row_hashes
from streamclean._histogram.merging import share_that_fits, thinned, uniform
from streamclean._histogram.reshaping import frame_factors
from streamclean._histogram.weights import whole_counts
from streamclean._values import frames


@dataclasses.dataclass(frozen=True)
class Sample:
    """Distinct rows, and the ``counts`` of the records sampled from each, out of ``records``."""

    rows: Batch
    counts: np.ndarray
    rate: float
    records: int

    def factors(self, names: Sequence[str]) -> list[frames.Factors]:
        return [frame_factors(self.rows.get_column(name)) for name in names]


@dataclasses.dataclass(frozen=True)
class _Rows:
    """Distinct rows of a native frame, each with its hash and its true count."""

    native: Any
    hashes: np.ndarray
    counts: np.ndarray


def sample_records(
    data: Any, limit: int, count: str | None = None
) -> tuple[dict[str, list[Any]], np.ndarray, int]:
    """At most ``limit`` distinct rows of any frame, in all its columns of plain values.

    Returns them by column, how many sampled records each stands for, and the frame's records.
    """
    import narwhals as nw

    source = _engines.source(data)
    frames.require_columns([] if count is None else [count], source.columns)
    names = [
        name
        for name, dtype in source.head(0).schema.items()
        if name != count and not dtype.is_nested() and dtype != nw.Binary
    ]
    if not names:
        raise DataError("the frame has no column of text, numbers, booleans or dates")
    found = sample(source, names, count, limit)
    factors = {name: frames.factorize(found.rows.get_column(name)) for name in names}
    columns = {
        name: [values[code] for code in codes.tolist()] for name, (values, codes) in factors.items()
    }
    return columns, found.counts, found.records


def sample(source: Source, names: Sequence[str], count: str | None, cells: int) -> Sample:
    """All the records if they make at most ``cells`` distinct rows, or else a sample that does."""
    # With the total as a salt, frames that are later added up do not lose the same cells.
    records, names = _records(source, count), list(names)
    source = source.select(names if count is None else [*names, count])
    least = functools.partial(_least, cells=cells)
    if isinstance(source, Lazy):
        rows = source.grouped(names, count).reduce(
            lambda batches: least(_hashed(batches, names, records)), least
        )
    else:
        rows = least([_grouped_in_memory(source, names, count, records)])
    if rows is None:
        return Sample(source.head(0), np.zeros(0, np.int64), 1.0, 0)
    draws = uniform(rows.hashes)
    rate = share_that_fits(rows.counts, draws, cells)
    counts = thinned(rows.counts, draws, rate) if rate < 1 else rows.counts
    kept = np.flatnonzero(counts)
    return Sample(frames.wrap(rows.native)[kept], counts[kept], rate, records)


def _records(source: Source, count: str | None) -> int:
    if count is None:
        return source.length()

    def total(batches: Iterator[Batch]) -> float:
        columns = (frames.factorize(batch[count]) for batch in batches)
        return math.fsum(whole_counts(count, column).sum(dtype=float) for column in columns)

    records = source.select([count]).reduce(total, math.fsum)
    if records >= 2**53:
        raise LimitError("the counts add up to more records than the limit of 2**53")
    return int(records)


def _hashed(batches: Iterator[Batch], names: list[str], salt: int) -> Iterator[_Rows]:
    for batch in batches:
        counts = batch[batch.columns[-1]].to_numpy().astype(np.int64)
        yield _Rows(batch.to_native(), row_hashes(batch, names, salt), counts)


def _grouped_in_memory(
    source: Source, names: list[str], count: str | None, salt: int
) -> _Rows | None:
    """The first of each set of equal rows has the count of them all, and the others none."""
    if not (length := source.length()):
        return None
    whole = source.head(length)
    hashes = np.concatenate([row_hashes(batch, names, salt) for batch in source.batches()])
    counts = None if count is None else whole_counts(count, frames.factorize(whole[count]))
    return _Rows(whole.to_native(), hashes, _on_one_of_each(hashes, counts))


def _on_one_of_each(hashes: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    _, example, which = np.unique(hashes, return_index=True, return_inverse=True)
    totals = np.zeros(len(hashes), np.int64)
    totals[example] = np.bincount(which, counts)
    return totals


def _least(parts: Iterable[_Rows | None], cells: int) -> _Rows | None:
    """The rows that a sample of ``cells`` keeps and the next one, which fixes its rate."""
    held: list[_Rows] = []
    bar = np.inf
    for part in filter(None, parts):
        held.append(_under(part, bar, cells))
        if sum(len(rows.counts) for rows in held) > 2 * cells:
            held = [_under(_together(held), bar, cells)]
            if len(held[0].counts) > cells:
                bar = _priorities(held[0]).max()
    return _under(_together(held), bar, cells) if held else None


def _priorities(rows: _Rows) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return uniform(rows.hashes) / rows.counts


def _under(rows: _Rows, bar: float, cells: int) -> _Rows:
    """The first ``cells + 1`` rows by priority, of those that have records and pass the bar."""
    priorities = _priorities(rows)
    kept = np.flatnonzero((priorities <= bar) & (rows.counts > 0))
    if len(kept) > cells + 1:
        kept = kept[np.argpartition(priorities[kept], cells)[: cells + 1]]
    kept = kept[np.argsort(priorities[kept])]
    return _Rows(frames.wrap(rows.native)[kept].to_native(), rows.hashes[kept], rows.counts[kept])


def _together(parts: list[_Rows]) -> _Rows:
    import narwhals as nw

    native = nw.concat([frames.wrap(rows.native) for rows in parts]).to_native()
    hashes = np.concatenate([rows.hashes for rows in parts])
    # An engine may keep apart what is one value here, such as NaN and null.
    counts = _on_one_of_each(hashes, np.concatenate([rows.counts for rows in parts]))
    return _Rows(native, hashes, counts)
