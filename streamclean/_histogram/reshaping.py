"""Counts read in the columns and bins of a spec."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean._errors import DataError, quote
from streamclean._histogram.counts import AnyCounts
from streamclean._histogram.margin import REFUSED, Margin, binned, encode
from streamclean._spec import Column, Spec, counted
from streamclean._values.amounts import shown
from streamclean._values.frames import Factors, Ordered, factorize

_GLANCE = 256


def from_factors(
    kind: type[AnyCounts],
    columns: Sequence[Factors],
    counts: np.ndarray,
    spec: Spec,
    strict: bool,
) -> AnyCounts:
    """Count rows. Unless ``strict``, a row with a value that does not fit is left out."""
    names = counted(spec)
    parts = [_unread(name, values) for name, (values, _) in zip(names, columns, strict=True)]
    settings = [spec.column(name) for name in names]
    return kind._gather(*_encoded(parts, [codes for _, codes in columns], counts, settings, strict))


def frame_factors(series: Any) -> Factors:
    """As ``factorize``, but floats that seldom repeat stay an array, with a code for each row."""
    import narwhals as nw

    if series.dtype == nw.Float64 and len(series) > _GLANCE:
        numbers = series.to_numpy()
        if len(np.unique(numbers[:: len(numbers) // _GLANCE])) > 0.9 * _GLANCE:
            return numbers, np.arange(len(numbers))
    return factorize(series)


def _unread(name: str, values: Any) -> Margin:
    """Raw values in the place of keys, for ``_encoded`` to read."""
    return Margin(name, values, order=values.order if isinstance(values, Ordered) else None)


def _encoded(
    margins: Sequence[Margin],
    codes: Sequence[np.ndarray],
    counts: np.ndarray,
    columns: Sequence[Column],
    strict: bool,
) -> tuple[list[Margin], list[np.ndarray], np.ndarray]:
    """Read the keys of each margin that is not yet binned as its column's settings say."""
    found = {}
    for i, (margin, column) in enumerate(zip(margins, columns, strict=True)):
        if margin.edges is None:
            if margin.order and column.kind == "ordered" and column.order is None:
                column = dataclasses.replace(column, order=margin.order)
            found[i] = _, recode = encode(margin.name, margin.keys, column, strict)
            if (recode == REFUSED).any():
                counts = np.where(recode[codes[i]] == REFUSED, 0, counts)
        elif not _settled(margin, column):
            given = [shown(edge, margin.unit) for edge in margin.edges]
            raise DataError(
                f"column {quote(margin.name)} was counted in other bins, with the edges "
                f"{quote(given)}; count every part with the same edges in the spec"
            )
    margins, codes = list(margins), list(codes)
    for i, (keys, recode) in found.items():
        name, edges = margins[i].name, columns[i].edges
        if isinstance(keys, np.ndarray) and edges is not None:
            weights = np.bincount(codes[i], counts, len(keys))
            margins[i] = binned(name, edges, keys, weights, columns[i].unit)
        else:
            margins[i] = Margin(name, tuple(keys), order=margins[i].order)
        codes[i] = recode[codes[i]]
    return margins, codes, counts


def reshape(histogram: AnyCounts, columns: dict[str, Column], strict: bool) -> AnyCounts:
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
    return histogram._with(
        *_encoded(margins, codes, histogram._counts, [*columns.values()], strict)
    )


def _settled(margin: Margin, column: Column) -> bool:
    if margin.edges is not None:
        if column.edges is None:
            return column.kind in (None, "numeric") and column.unit in (None, margin.unit)
        return (column.edges, column.unit) == (margin.edges, margin.unit)
    if column.kind in (None, "nominal"):
        return True
    # Keys are in order, so text would stand last, before the missing value.
    as_they_are = column.edges is None and column.order is None and column.unit is None
    return as_they_are and not any(isinstance(key, str) for key in margin.keys[-2:])


def conform(histogram: AnyCounts, spec: Spec, strict: bool = False) -> AnyCounts:
    """The same counts in the columns and bins of ``spec``, less those that do not fit them."""
    return reshape(histogram, {name: spec.column(name) for name in counted(spec)}, strict)
