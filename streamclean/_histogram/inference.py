"""The kind of each column, and its bins, where the spec leaves them open."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote, setting
from streamclean._histogram.counts import AnyCounts, Counts
from streamclean._histogram.edges import quantile_edges
from streamclean._histogram.margin import Margin, encode
from streamclean._spec import Column, Spec
from streamclean._values import moments
from streamclean._values.amounts import amounts
from streamclean._values.levels import Level

FEW = 20
"""A column of numbers with at most this many values keeps them as ordered levels."""

_RECORDS_A_DATE = 20
"""Dates that have this many records each, on average, are levels and need no bins."""

_MANY, _RECORDS_A_LABEL = 50, 5
"""More levels than the one, with fewer records each than the other, are too thin to compare."""

_ID_NAME = re.compile(r"(?i:(?:^|[\W_])id)$|[a-z]I[dD]$")
_NUMBERS = {"number", "code", "flag"}


def kinds(histogram: Counts, spec: Spec) -> Spec:
    """``spec`` with a kind for each column that holds anything, and a unit or an order if any."""
    return _filled(histogram, spec, bin_them=False, only_wide=False)


def infer(histogram: Counts, spec: Spec, only_wide: bool = False) -> Spec:
    """As :func:`kinds`, with edges for each numeric column (or just for each with many values)."""
    return _filled(histogram, spec, bin_them=True, only_wide=only_wide)


def _filled(histogram: Counts, spec: Spec, bin_them: bool, only_wide: bool) -> Spec:
    columns = dict(spec.columns)
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        column = spec.column(margin.name)
        if margin.edges is not None:
            if column.edges is None:
                column = dataclasses.replace(
                    column, kind="numeric", edges=margin.edges, bins=None, unit=margin.unit
                )
        elif only_wide and len(margin.keys) <= FEW:
            continue
        elif column.edges is None and column.order is None:
            totals = np.bincount(codes, histogram._counts, len(margin.keys))
            column = _with_kind(margin, totals, column)
            if bin_them and column.kind == "numeric":
                bins = column.bins or _default_bins(margin.name, spec, totals)
                column = _with_edges(margin, totals, column, bins)
        if column.kind == "numeric" or not only_wide:
            columns[margin.name] = column
    return spec if columns == spec.columns else spec.replace(columns=columns)


def refuse_wide_text(histogram: Counts, spec: Spec) -> None:
    """Raise as soon as a column that cannot be binned passes the limit of levels."""
    for margin in histogram._margins:
        kind = spec.column(margin.name).kind
        if _is_wide_text(margin, kind):
            _refuse_strays(margin, kind)
            raise too_many_levels(margin)


def _levels(margin: Margin) -> int:
    return len(margin.keys) - (margin.keys[-1:] == (None,))


def trim(histogram: AnyCounts, spec: Spec | None = None) -> AnyCounts:
    """Leave out what would stop a live refit: stray text, and the rarest levels past the limit.

    A column in which those levels hold most of the records is an id, and raises.
    """
    counts = histogram._counts
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        if margin.edges is not None:
            continue
        column = Column() if spec is None else spec.column(margin.name)
        kind = "nominal" if column.order else column.kind
        sparse = len(margin.keys) * _RECORDS_A_DATE > histogram._counts.sum()
        if stray := set(_strays(margin, kind, FEW if sparse else _limits.LEVELS)):
            counts = np.where(np.array([key in stray for key in margin.keys])[codes], 0, counts)
        elif _is_wide_text(margin, kind):
            totals = np.bincount(codes, histogram._counts, len(margin.keys))
            rare = np.argsort(-totals, kind="stable")[_limits.LEVELS :]
            if totals[rare].sum() > totals.sum() / 2:
                raise too_many_levels(margin)
            counts = np.where(np.isin(codes, rare), 0, counts)
    if counts is histogram._counts:
        return histogram
    return histogram._with(histogram._margins, list(histogram._codes), counts)


def _is_wide_text(margin: Margin, kind: str | None) -> bool:
    if margin.edges is not None or _levels(margin) <= _limits.LEVELS:
        return False
    return kind in ("nominal", "ordered") or (kind is None and _content(margin) is None)


def _content(margin: Margin) -> str | None:
    """``number``, ``date`` or ``time``, if a raw margin holds that and else only missing values."""
    sorts = set(margin.sorts)
    if "number" in sorts and sorts <= _NUMBERS:
        return "number"
    return next((unit for unit in moments.UNITS if sorts == {unit}), None)


def _commonest(margin: Margin) -> str:
    sizes = {
        sort: len(margin.sorts.get(sort, ())) for sort in ("number", *moments.UNITS, "interval")
    }
    return max(sizes, key=sizes.__getitem__)


def _strays(margin: Margin, kind: str | None, many_dates: int = _limits.LEVELS) -> list[Level]:
    """The few words among many numbers or dates, which must not make them all unrelated levels."""
    if kind == "nominal":
        return []
    main = _commonest(margin)
    own = _NUMBERS if main == "number" else {main}
    strays = [key for sort, keys in margin.sorts.items() if sort not in own for key in keys]
    if kind is None:
        least = FEW if main == "number" else many_dates
        return strays if len(margin.sorts.get(main, ())) > max(least, 10 * len(strays)) else []
    # Any text that is left in an ordered column has its place in an order.
    return [] if "text" in margin.sorts or margin.order else strays


def _refuse_strays(margin: Margin, kind: str | None) -> None:
    if strays := _strays(margin, kind):
        raise DataError(
            f"column {quote(margin.name)} holds {_commonest(margin)}s and also {quote(strays[0])}; "
            f'correct that value, or set {setting(margin.name, "kind")} = "nominal"'
        )


def _default_bins(name: str, spec: Spec, totals: np.ndarray) -> int:
    """Finer bins where the data can fill them: not in the strata, nor in a side of many columns."""
    side = spec.x if name in spec.x else spec.y
    return 10 if name in side and len(side) <= 2 and totals.sum() >= 5_000 else 5


def crowded(histogram: Counts, skip: Spec | None = None) -> list[str]:
    """The binned columns in which one bin holds far more than its share, and many values.

    That is what becomes of bins when the numbers drift away from them. Columns that have their
    edges in ``skip`` are passed over.
    """
    names = []
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        given = skip is not None and skip.column(margin.name).edges is not None
        if margin.edges is not None and len(margin.edges) >= 2 and not given:
            totals = np.bincount(codes, histogram._counts, len(margin.keys))[:-1]
            if totals.max() > np.clip(2.5 / len(totals), 0.3, 0.8) * totals.sum():
                inside = np.searchsorted(margin.edges, margin.numbers, "right") == totals.argmax()
                weights = margin.weights[inside]
                if len(weights) > FEW and weights.max() < weights.sum() / 4:
                    names.append(margin.name)
    return names


def _with_kind(margin: Margin, totals: np.ndarray, column: Column) -> Column:
    if column.kind == "nominal":
        return column
    if column.kind != "numeric" and margin.order is not None:
        order = Column.parse(margin.name, {"order": margin.order}).order
        ordered = dataclasses.replace(column, kind="ordered", order=order)
        if encode(margin.name, margin.keys, ordered, strict=False)[1].min(initial=0) >= 0:
            return ordered
    _refuse_strays(margin, column.kind)
    content = _content(margin)
    unit = content if content in moments.UNITS else None
    if column.kind is not None:
        return (
            dataclasses.replace(column, unit=unit) if column.kind == "numeric" and unit else column
        )
    if content is None:
        _refuse_disguise(margin, totals)
        # A column that holds nothing yet may turn out to be of any kind.
        kind = "ordered" if set(margin.sorts) == {"interval"} else "nominal"
        return dataclasses.replace(column, kind=kind if _levels(margin) else None)
    numbers = amounts(margin.keys, unit)[0]
    values, weights = _distribution(numbers, totals)
    if unit is not None:
        common = len(values) <= min(_limits.LEVELS, weights.sum() / _RECORDS_A_DATE)
        if len(values) <= FEW or common:
            return dataclasses.replace(column, kind="nominal")
        return dataclasses.replace(column, kind="numeric", unit=unit)
    # Such as hashes of 64 bits, whose last digits a number would lose.
    long = any(len(str(key)) > 18 for key in margin.sorts.get("code", ()))
    if long and _levels(margin) <= min(_limits.LEVELS, max(FEW, weights.sum() / _RECORDS_A_LABEL)):
        return dataclasses.replace(column, kind="nominal")
    whole = bool((values == np.round(values)).all())
    repeats = whole or 2 * len(values) <= weights.sum()
    if len(values) <= FEW and repeats and not np.isinf(numbers).any():
        return dataclasses.replace(column, kind="ordered")
    if whole and _levels(margin) > _limits.LEVELS and _is_id(margin, values, weights):
        raise LimitError(
            f"column {quote(margin.name)} has at least {_levels(margin)} distinct values, above "
            f"the limit of {_limits.LEVELS}; leave it out, since it looks like an id, or set "
            f'{setting(margin.name, "kind")} = "numeric" if it is a quantity'
        )
    return dataclasses.replace(column, kind="numeric")


def _refuse_disguise(margin: Margin, totals: np.ndarray) -> None:
    """As categories of a few records each, they would pass an audit and get no repair."""
    if _levels(margin) > max(_MANY, totals.sum() / _RECORDS_A_LABEL) and margin.disguise:
        found, remedy = margin.disguise
        raise DataError(
            f"column {quote(margin.name)} holds {found}, and each would be a category of its own; "
            f'{remedy}, or set {setting(margin.name, "kind")} = "nominal"'
        )


def _is_id(margin: Margin, values: np.ndarray, weights: np.ndarray) -> bool:
    """Whether many whole numbers name their records. Few repeats alone do not show that."""
    if _ID_NAME.search(margin.name):
        return True
    repeats = weights.sum() - _levels(margin)
    if repeats > 0.001 * weights.sum():
        return False
    if values[0] >= 1e8 and (values[-1] < 10 * values[0] or values[-1] >= 2**53):
        return True
    # Amounts that often lie side by side would also coincide, about half as often.
    gaps = np.diff(values)
    return bool(np.count_nonzero(gaps == gaps.min()) > 50 + 10 * repeats)


def _distribution(numbers: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct finite numbers, rising, and the records that have each."""
    finite = np.isfinite(numbers)
    numbers, totals = numbers[finite], totals[finite]
    if (numbers[:-1] < numbers[1:]).all():
        return numbers, totals
    values, index = np.unique(numbers, return_inverse=True)
    return values, np.bincount(index, totals, len(values))


def _with_edges(margin: Margin, totals: np.ndarray, column: Column, bins: int) -> Column:
    values, weights = _distribution(amounts(margin.keys, column.unit)[0], totals)
    if not len(values):
        raise DataError(f"column {quote(margin.name)} has no numbers to learn bins from")
    edges = quantile_edges(values, weights, bins, at_values=column.unit is not None)
    return dataclasses.replace(column, edges=edges, bins=None)


def too_many_levels(margin: Margin) -> LimitError:
    remedy = "leave it out if it is an id, or else group its values"
    if _content(margin) is not None:
        remedy = "leave it out or give it bins"
    elif margin.disguise:
        remedy = "it holds {}, so {}".format(*margin.disguise)
    return LimitError(
        f"column {quote(margin.name)} has at least {len(margin.keys)} distinct values, above the "
        f"limit of {_limits.LEVELS}; {remedy}"
    )
