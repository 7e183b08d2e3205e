"""From a histogram to a grid, and to counts on that grid."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from streamclean import _limits
from streamclean._cells import Axis, Cells, Grid
from streamclean._errors import DataError, quote, setting
from streamclean._histogram.counts import Counts, sample_notes
from streamclean._histogram.inference import FEW, crowded, infer, refuse_wide_text
from streamclean._histogram.margin import Margin
from streamclean._histogram.reshaping import conform
from streamclean._spec import Column, Spec
from streamclean._values import moments, singles
from streamclean._values.amounts import shown
from streamclean._values.levels import (
    Level,
    fold,
    is_numeral,
    meaning,
    number,
    rank,
    sort_key,
    spelling,
    whole_if_exact,
)

_VALUES_A_BIN = 32


def place(histogram: Counts, spec: Spec) -> Cells:
    """Infer what the spec leaves open, and number the histogram's cells on the resulting grid.

    The grid has an axis for each of ``counted(spec)``.
    """
    histogram = conform(histogram, spec, strict=True)
    if not len(histogram):
        raise DataError("the data has no records")
    refuse_wide_text(histogram, spec)
    filled = infer(histogram, spec)
    notes = [*sample_notes(histogram), *guess_notes(histogram, spec, filled)]
    histogram = conform(histogram, filled, strict=True)
    axes, rows, merged = [], [], False
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        totals = np.bincount(codes, histogram._counts, len(margin.keys))
        if margin.edges is None:
            axis, found = level_axis(margin, totals, filled.column(margin.name))
            recode = [axis.code(key) for key in margin.keys]
            codes = np.array(recode, np.int64)[codes]
            merged |= len(set(recode)) < len(recode)
            notes += found
        else:
            axis = bin_axis(margin, margin.edges)
        axes.append(axis)
        rows.append(codes)
    every_note = (*notes, *_bin_notes(histogram, spec))
    cells = Cells(
        filled, Grid(tuple(axes)), np.array(rows, np.int64), histogram._counts, every_note
    )
    return cells.summed() if merged else cells


def level_axis(margin: Margin, totals: np.ndarray, column: Column) -> tuple[Axis, list[str]]:
    """The axis of a nominal or ordered column, and notes on spellings that it joins or parts."""
    codes = column.kind != "ordered" or column.order is not None
    common_first = (margin.keys[code] for code in np.argsort(-totals, kind="stable").tolist())
    keys = [key for key in common_first if key is not None]
    axis = Axis(
        margin.name, column.kind or "nominal", column.order or (), None, (), column.case_sensitive
    )
    spellings: dict[object, list[Level]] = {}
    if column.order is None and _two_writers(keys):
        keys = [(meaning(key) or 0) if is_numeral(key) else key for key in keys]
    for key in keys:
        spellings.setdefault(_identity(key, axis), []).append(key)
    if column.order is not None:
        found = [spellings.get(code, [key])[0] for code, key in enumerate(column.order)]
    else:
        found = [same[0] for same in spellings.values()]
        found = [singles.narrow(key) if type(key) is float else key for key in found]
    levels = _plainest(found)
    if column.order is None:
        levels.sort(key=_by_meaning if codes else lambda key: rank(key) or ())
    spelled = codes and any(type(key) is float or is_numeral(key) for key in levels)
    long = any(abs(number(key) or 0) >= 2**53 for key in levels)
    axis = dataclasses.replace(axis, levels=tuple(levels), exact=spelled or long)
    return axis, list(_spelling_notes(axis, list(spellings.values())))


def _two_writers(keys: list[Level]) -> bool:
    """Whether ``1``, ``1.0``, ``2`` and ``2.0`` are whole numbers that two programs wrote.

    Among fractions, or as a single pair, they are more likely codes that differ.
    """
    numbers = [meaning(key) for key in keys if type(key) in (int, float) or is_numeral(key)]
    twice = sum(count > 1 for count in collections.Counter(numbers).values())
    return twice > 1 and all(type(each) is int for each in numbers)


def _identity(key: Level, axis: Axis) -> object:
    """Equal for the spellings of one level. A number keeps its spelling where it is a code."""
    if axis.levels:
        return axis.code(key)
    found = key if is_numeral(key) else meaning(key)
    return found if axis.case_sensitive else fold(found)


def _by_meaning(key: Level) -> tuple[object, ...]:
    return sort_key(meaning(key) if is_numeral(key) else key), len(str(key)), str(key)


def _plainest(levels: list[Level]) -> list[Level]:
    """Days, and whole numbers, that are all spelled in one way: a record's own value shows how.

    The table is then the same whichever format the fit read.
    """
    texts = [key for key in levels if isinstance(key, str)]
    if not texts or len(texts) < len(levels):
        return levels
    plain = [meaning(text) or 0 for text in texts]
    pairs = list(zip(texts, map(str, plain), strict=True))
    tails = {text.removeprefix(short) if text.startswith(short) else None for text, short in pairs}
    days = all(moments.read(text) and len(short) == 10 for text, short in pairs)
    alike = len(tails) == 1 and None not in tails
    return plain if alike and (days or all(type(key) is int for key in plain)) else levels


def _spelling_notes(axis: Axis, spellings: Sequence[list[Level]]) -> Iterator[str]:
    for same in spellings:
        if variants := [key for key in same if meaning(key) != meaning(same[0])]:
            yield (
                f"Column {quote(axis.name)} has values that differ only in case or form, such as "
                f"{quote(same[0])} and {quote(variants[0])}. They count as one; to keep them "
                f"apart, set {setting(axis.name, 'case_sensitive')} = true."
            )
            break
    if axis.kind == "nominal" and (twins := _twins(axis.levels)):
        yield (
            f"Column {quote(axis.name)} has the codes {twins}, which are equal as numbers. They "
            "count as two; if they mean the same, spell them alike."
        )


def _twins(keys: Sequence[Level | None]) -> str | None:
    """Two spellings of one number, if there are any."""
    found = collections.defaultdict(list)
    for key in keys:
        if type(key) in (int, float) or is_numeral(key):
            found[meaning(key) if isinstance(key, str) else key].append(quote(str(key)))
    return next((" and ".join(same[:2]) for same in found.values() if len(same) > 1), None)


def guess_notes(histogram: Counts, spec: Spec, filled: Spec) -> Iterator[str]:
    """What the inference of kinds may have got wrong, from a histogram that is not yet binned."""
    for margin in histogram._margins:
        column = filled.column(margin.name)
        if spec.column(margin.name).kind is not None or column.order is not None:
            continue
        remedy = f'set {setting(margin.name, "kind")} = "nominal"'
        if column.unit is not None:
            yield (
                f"The {column.unit}s in {quote(margin.name)} were taken for quantities. To make "
                f"each a level of its own, {remedy}."
            )
        elif column.kind == "nominal" and len(margin.keys) > FEW and margin.disguise:
            found, remedy = margin.disguise
            yield (
                f"Column {quote(margin.name)} holds {found}, and each counts as a category of its "
                f"own. To have them ordered, {remedy}."
            )
        elif column.kind in ("ordered", "numeric") and len(margin.keys) <= _limits.LEVELS:
            fractions = [key for key in margin.keys if type(meaning(key)) is float]
            if twins := _twins(fractions):
                yield (
                    f"Column {quote(margin.name)} has {twins}, which count as one number. If they "
                    f"are codes, {remedy}."
                )


def _bin_notes(histogram: Counts, spec: Spec) -> Iterator[str]:
    guessed = [
        margin.name
        for margin in histogram._margins
        if spec.column(margin.name).kind is None
        and margin.unit is None
        and len(margin.numbers)
        and (margin.numbers == np.round(margin.numbers)).all()
    ]
    if guessed:
        yield (
            f"The whole numbers in {', '.join(map(quote, guessed))} were taken for quantities and "
            f'binned. For codes of categories, set {setting(guessed[0], "kind")} = "nominal"'
            f"{', or the like,' * (len(guessed) > 1)} in a spec file."
        )
    for name in crowded(histogram):
        yield (
            f"Much of {quote(name)} lies in one bin, inside which a dependence is neither seen "
            f"nor repaired. If the numbers have outgrown the bins, fit anew or give other edges."
        )


def bin_axis(margin: Margin, edges: tuple[float, ...]) -> Axis:
    """The axis of a binned column, with the values that a record moved to each bin may get."""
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
            levels.append(spelling(edges[code - 1] if code else np.floor(below)) or 0)
            values.append(())
    exact = margin.unit is None and any(type(value) is float for value in (*edges, *plain))
    if margin.unit is not None:
        levels = [shown(float(typical), margin.unit) for typical in levels]
    return Axis(
        margin.name, "numeric", tuple(levels), edges, tuple(values), False, margin.unit, exact
    )
