"""From a histogram to a grid, and to counts on that grid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from streamclean._cells import Axis, Cells, Grid
from streamclean._errors import DataError, quote
from streamclean._histogram.histogram import Histogram, conform
from streamclean._histogram.inference import crowded, infer, refuse_wide_text
from streamclean._histogram.margin import Margin
from streamclean._spec import Column, Spec
from streamclean._values.levels import Level, fold, level, sort_key, whole_if_exact

_VALUES_A_BIN = 32


def place(histogram: Histogram, spec: Spec) -> Cells:
    """Infer what the spec leaves open, and number the histogram's cells on the resulting grid.

    The grid has an axis for each of ``counted(spec)``.
    """
    histogram = conform(histogram, spec, strict=True)
    if not len(histogram):
        raise DataError("the data has no records")
    refuse_wide_text(histogram, spec)
    filled = infer(histogram, spec)
    histogram = conform(histogram, filled, strict=True)
    axes, rows, notes = [], [], []
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        totals = np.bincount(codes, histogram._counts, len(margin.keys))
        if margin.edges is None:
            axis, variants = _level_axis(margin, totals, filled.column(margin.name))
            codes = np.array([axis.code(key) for key in margin.keys], np.int64)[codes]
            if variants:
                notes.append(_case_note(margin.name, variants))
        else:
            axis = _bin_axis(margin, margin.edges)
        axes.append(axis)
        rows.append(codes)
    every_note = (*notes, *_bin_notes(histogram, spec))
    cells = Cells(
        filled, Grid(tuple(axes)), np.array(rows, np.int64), histogram._counts, every_note
    )
    return cells.summed() if notes else cells  # Merging spellings may have merged cells.


def _level_axis(margin: Margin, totals: np.ndarray, column: Column) -> tuple[Axis, list[Level]]:
    """The axis, and the spellings of one level that the data writes in more than one case."""
    spellings: dict[Level | None, list[Level]] = {}
    for code in np.argsort(-totals, kind="stable").tolist():
        if (key := margin.keys[code]) is not None:
            spellings.setdefault(key if column.case_sensitive else fold(key), []).append(key)
    levels = tuple(sorted((found[0] for found in spellings.values()), key=sort_key))
    if column.order is not None:
        levels = tuple(
            spellings.get(key if column.case_sensitive else fold(key), [key])[0]
            for key in column.order
        )
    axis = Axis(margin.name, column.kind or "nominal", levels, None, (), column.case_sensitive)
    return axis, next((found for found in spellings.values() if len(found) > 1), [])


def _case_note(name: str, variants: list[Level]) -> str:
    return (
        f"Column {quote(name)} has values that differ only in case or form, such as "
        f"{quote(variants[0])} and {quote(variants[1])}. They count as one; to keep them apart, "
        f"set columns.{name}.case_sensitive = true."
    )


def _bin_notes(histogram: Histogram, spec: Spec) -> Iterator[str]:
    guessed = [
        quote(margin.name)
        for margin in histogram._margins
        if spec.column(margin.name).kind is None
        and len(margin.numbers)
        and (margin.numbers == np.round(margin.numbers)).all()
    ]
    if guessed:
        yield (
            f"The whole numbers in {', '.join(guessed)} were taken for quantities and binned. For "
            'codes of categories, set columns.NAME.kind = "nominal" in a spec file.'
        )
    for name in crowded(histogram):
        yield (
            f"Much of {quote(name)} lies in one bin, inside which a dependence is neither seen "
            f"nor repaired. If the numbers have outgrown the bins, fit anew or give other edges."
        )


def _bin_axis(margin: Margin, edges: tuple[float, ...]) -> Axis:
    bounds = [0, *np.searchsorted(margin.numbers, edges).tolist(), len(margin.numbers)]
    shares = (np.arange(_VALUES_A_BIN) + 0.5) / _VALUES_A_BIN
    plain = list(map(whole_if_exact, margin.numbers.tolist()))
    levels: list[Level] = []
    values: list[tuple[int | float, ...]] = []
    for code in range(len(edges) + 1):
        inside = slice(bounds[code], bounds[code + 1])
        upto = margin.weights[inside].cumsum()
        if len(upto):
            picked = list(
                map(
                    plain.__getitem__,
                    (bounds[code] + np.searchsorted(upto, shares * upto[-1])).tolist(),
                )
            )
            levels.append(picked[(len(picked) - 1) // 2])
            values.append(tuple(picked) if picked[0] != picked[-1] else (picked[0],))
        else:
            below = np.nextafter(edges[0] - 1.0, -np.inf) if edges else 0
            levels.append(level(edges[code - 1] if code else np.floor(below)) or 0)
            values.append(())
    return Axis(margin.name, "numeric", tuple(levels), edges, tuple(values))
