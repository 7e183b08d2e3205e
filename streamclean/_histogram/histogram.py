"""The histogram, and the ways to combine and reshape one."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells import distinct
from streamclean._errors import DataError, LimitError, quote
from streamclean._histogram.margin import REFUSED, Margin, binned, encode
from streamclean._spec import Column, Spec, counted
from streamclean._storage import StrPath, read_file, write_atomically
from streamclean._values.frames import Factors
from streamclean._values.levels import Level, sort_key


class Histogram:
    """Counts of records by cell: all that a fit needs, and small enough to send around.

    Histograms of the same columns add up, so parts of the data can be counted apart.

    >>> spec = Spec(x=["status"], y=["sex"])
    >>> monday = Histogram.of([{"status": "single", "sex": "F"}], spec)
    >>> tuesday = Histogram.of([{"status": "single", "sex": "F", "n": 4}], spec, count="n")
    >>> monday + tuesday
    <Histogram of status, sex: 5 records in 1 cells>
    """

    def __init__(self, margins: Iterable[Margin], codes: np.ndarray, counts: np.ndarray) -> None:
        self._margins = tuple(margins)
        self._codes = codes
        self._counts = counts

    @staticmethod
    def of(data: Any, spec: Spec, *, count: str | None = None) -> Histogram:
        """Count a data frame or an iterable of dicts in one pass.

        ``count`` names a column that says how many records each row stands for.
        """
        from streamclean._histogram.counting import count_data

        return count_data(data, spec, count)

    @property
    def records(self) -> int:
        """How many records were counted."""
        return int(self._counts.sum())

    def __len__(self) -> int:
        return len(self._counts)

    def __add__(self, other: Histogram) -> Histogram:
        return merge([self, other]) if isinstance(other, Histogram) else NotImplemented

    def __radd__(self, other: int) -> Histogram:
        return self if other == 0 else NotImplemented  # For the built-in `sum`.

    def __repr__(self) -> str:
        names = ", ".join(margin.name for margin in self._margins)
        return f"<Histogram of {names}: {self.records} records in {len(self)} cells>"

    def to_bytes(self) -> bytes:
        """The contents of a histogram file."""
        from streamclean._histogram.stored import to_bytes

        return to_bytes(self)

    @staticmethod
    def from_bytes(data: bytes, *, source: str = "the data") -> Histogram:
        """Read what :meth:`to_bytes` wrote. ``source`` names it in errors."""
        from streamclean._histogram.stored import from_bytes

        return from_bytes(data, source)

    def save(self, path: StrPath) -> None:
        """Write a histogram file, whole or not at all."""
        write_atomically(path, self.to_bytes())

    @staticmethod
    def load(path: StrPath) -> Histogram:
        """Read a histogram file."""
        return Histogram.from_bytes(read_file(path), source=str(path))


def gather(margins: Sequence[Margin], codes: Sequence[np.ndarray], counts: np.ndarray) -> Histogram:
    """Add up equal cells, into the one form that equal counts have however they arrived."""
    if not counts.all():
        codes, counts = [row[counts > 0] for row in codes], counts[counts > 0]
    tidy = [_tidy(margin, row) for margin, row in zip(margins, codes, strict=True)]
    example, cell = distinct([row for _, row in tidy], len(counts))
    if len(example) > _limits.CELLS:
        widest = max((margin for margin, _ in tidy), key=lambda margin: len(margin.keys))
        raise LimitError(
            f"the histogram has more occupied cells than the limit of {_limits.CELLS}; use fewer "
            f"columns or coarser bins (the widest column is {quote(widest.name)})"
        )
    totals = np.bincount(cell, counts, len(example))
    if totals.sum() >= 2**53:
        raise LimitError("the counts add up to more records than the limit of 2**53")
    stacked = np.array([row[example] for _, row in tidy], np.int32)
    return Histogram((margin for margin, _ in tidy), stacked, totals.astype(np.int64))


def _tidy(margin: Margin, codes: np.ndarray) -> tuple[Margin, np.ndarray]:
    """Drop a raw margin's unused keys, and sort the rest."""
    if margin.edges is not None:
        return margin, codes
    keys = margin.keys
    used = np.flatnonzero(np.bincount(codes, minlength=len(keys))).tolist()
    used.sort(key=lambda code: sort_key(keys[code]))
    if used == list(range(len(keys))):
        return margin, codes
    recode = np.zeros(len(keys), np.int32)
    recode[used] = np.arange(len(used))
    return Margin(margin.name, tuple(keys[code] for code in used)), recode[codes]


def from_factors(
    names: Sequence[str], columns: Sequence[Factors], counts: np.ndarray, spec: Spec, strict: bool
) -> Histogram:
    """Count rows. Unless ``strict``, a row with a value that does not fit is left out."""
    parts = [Margin(name, tuple(values)) for name, (values, _) in zip(names, columns, strict=True)]
    settings = [spec.column(name) for name in names]
    return _encoded(parts, [codes for _, codes in columns], counts, settings, strict)


def _encoded(
    margins: Sequence[Margin],
    codes: Sequence[np.ndarray],
    counts: np.ndarray,
    columns: Sequence[Column],
    strict: bool,
) -> Histogram:
    """Read the keys of each margin that is not yet binned as its column's settings say."""
    found = {}
    for i, (margin, column) in enumerate(zip(margins, columns, strict=True)):
        if margin.edges is None:
            found[i] = _, recode = encode(margin.name, margin.keys, column, strict)
            if (recode == REFUSED).any():
                counts = np.where(recode[codes[i]] == REFUSED, 0, counts)
        elif column.kind not in (None, "numeric") or column.edges not in (None, margin.edges):
            raise DataError(
                f"column {quote(margin.name)} was counted in other bins, with the edges "
                f"{quote(list(margin.edges))}; count every part with the same edges in the spec"
            )
    margins, codes = list(margins), list(codes)
    for i, (keys, recode) in found.items():
        name, edges = margins[i].name, columns[i].edges
        if isinstance(keys, np.ndarray) and edges is not None:
            margins[i] = binned(name, edges, keys, np.bincount(codes[i], counts, len(keys)))
        else:
            margins[i] = Margin(name, tuple(keys))
        codes[i] = recode[codes[i]]
    return gather(margins, codes, counts)


def reshape(histogram: Histogram, columns: dict[str, Column], strict: bool) -> Histogram:
    """The counts of just these columns, in this order, read with these settings."""
    own = [margin.name for margin in histogram._margins]
    for name in columns:
        if name not in own:
            raise DataError(f"the histogram has no column {quote(name)}; it counts {quote(own)}")
    picked = [own.index(name) for name in columns]
    margins = [histogram._margins[i] for i in picked]
    pairs = zip(margins, columns.values(), strict=True)
    if own == list(columns) and all(_settled(margin, column) for margin, column in pairs):
        return histogram
    codes = [histogram._codes[i] for i in picked]
    return _encoded(margins, codes, histogram._counts, list(columns.values()), strict)


def _settled(margin: Margin, column: Column) -> bool:
    if margin.edges is not None:
        return column.kind in (None, "numeric") and column.edges in (None, margin.edges)
    return column.kind in (None, "nominal")


def conform(histogram: Histogram, spec: Spec, strict: bool = False) -> Histogram:
    """The same counts in the columns and bins of ``spec``, less those that do not fit them."""
    return reshape(histogram, {name: spec.column(name) for name in counted(spec)}, strict)


def merge(histograms: Iterable[Histogram]) -> Histogram:
    """Add histograms up. A column that any of them has binned is binned alike in the rest."""
    parts = list(histograms)
    if not parts:
        raise DataError("there are no histograms to merge")
    columns = {margin.name: Column() for margin in parts[0]._margins}
    for part in parts:
        if {margin.name for margin in part._margins} != set(columns):
            raise DataError(f"{parts[0]!r} and {part!r} count different columns")
        for margin in part._margins:
            if margin.edges is not None and columns[margin.name].edges is None:
                columns[margin.name] = Column("numeric", margin.edges)
    if len(parts) == 1:
        return parts[0]
    parts = [reshape(part, columns, strict=True) for part in parts]
    joined = [
        _join([part._margins[i] for part in parts], [part._codes[i] for part in parts])
        for i in range(len(columns))
    ]
    counts = np.concatenate([part._counts for part in parts])
    return gather([margin for margin, _ in joined], [codes for _, codes in joined], counts)


def _join(margins: list[Margin], codes: list[np.ndarray]) -> tuple[Margin, np.ndarray]:
    first = margins[0]
    if first.edges is not None:
        numbers = np.concatenate([margin.numbers for margin in margins])
        weights = np.concatenate([margin.weights for margin in margins])
        return binned(first.name, first.edges, numbers, weights), np.concatenate(codes)
    index: dict[Level | None, int] = {key: code for code, key in enumerate(first.keys)}
    for i, margin in enumerate(margins):
        if margin.keys != first.keys:
            recode = [index.setdefault(key, len(index)) for key in margin.keys]
            codes[i] = np.array(recode, np.int32)[codes[i]]
    return dataclasses.replace(first, keys=tuple(index)), np.concatenate(codes)
