"""The kind of each column, and its bins, where the spec leaves them open."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from streamclean import _limits
from streamclean._errors import DataError, LimitError, quote
from streamclean._histogram.histogram import Histogram, gather
from streamclean._histogram.margin import Margin
from streamclean._spec import Column, Spec
from streamclean._values.levels import number, whole_if_exact

FEW = 20
"""A column of numbers with at most this many values keeps them as ordered levels."""

_ID_NAME = re.compile(r"(?i:(?:^|[\W_])id)$|[a-z]I[dD]$")


def infer(histogram: Histogram, spec: Spec, only_wide: bool = False) -> Spec:
    """``spec`` with a kind, and edges if numeric, for each column (or each with many values)."""
    columns = dict(spec.columns)
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        column = spec.column(margin.name)
        if margin.edges is not None:
            if column.edges is None:
                column = dataclasses.replace(column, kind="numeric", edges=margin.edges, bins=None)
        elif only_wide and len(margin.keys) <= FEW:
            continue
        elif column.edges is None and column.order is None:
            totals = np.bincount(codes, histogram._counts, len(margin.keys))
            column = _infer_column(margin, totals, column, _default_bins(margin.name, spec, totals))
        if column.kind == "numeric" or not only_wide:
            columns[margin.name] = column
    return spec if columns == spec.columns else spec.replace(columns=columns)


def refuse_wide_text(histogram: Histogram, spec: Spec) -> None:
    """Raise as soon as a column that cannot be binned passes the limit of levels."""
    for margin in histogram._margins:
        kind = spec.column(margin.name).kind
        if _is_wide_text(margin, kind):
            _refuse_stray_text(margin, kind)
            raise too_many_levels(margin)


def _levels(margin: Margin) -> int:
    return len(margin.keys) - (margin.keys[-1:] == (None,))


def trim(histogram: Histogram, spec: Spec | None = None) -> Histogram:
    """Leave out what would stop a live refit: stray text, and the rarest levels past the limit.

    A column in which those levels hold most of the records is an id, and raises.
    """
    counts = histogram._counts
    for margin, codes in zip(histogram._margins, histogram._codes, strict=True):
        if margin.edges is not None:
            continue
        kind = None if spec is None else spec.column(margin.name).kind
        if stray := set(_stray_text(margin, kind)):
            counts = np.where(np.array([key in stray for key in margin.keys])[codes], 0, counts)
        elif _is_wide_text(margin, kind):
            totals = np.bincount(codes, histogram._counts, len(margin.keys))
            rare = np.argsort(-totals, kind="stable")[_limits.LEVELS :]
            if totals[rare].sum() > totals.sum() / 2:
                raise too_many_levels(margin)
            counts = np.where(np.isin(codes, rare), 0, counts)
    if counts is histogram._counts:
        return histogram
    return gather(histogram._margins, list(histogram._codes), counts)


def _is_wide_text(margin: Margin, kind: str | None) -> bool:
    if margin.edges is not None or _levels(margin) <= _limits.LEVELS:
        return False
    return kind in ("nominal", "ordered") or not holds_numbers(margin)


def _stray_text(margin: Margin, kind: str | None) -> list[str]:
    """The few words in a column of many numbers, which must not make them all unrelated levels."""
    amounts = {key: number(key) for key in margin.keys if isinstance(key, str)}
    stray = [key for key, amount in amounts.items() if amount != amount]
    many = len(margin.keys) - len(amounts) > max(FEW, 10 * len(stray))
    return stray if kind is None and many else []


def _refuse_stray_text(margin: Margin, kind: str | None) -> None:
    if stray := _stray_text(margin, kind):
        raise DataError(
            f"column {quote(margin.name)} holds numbers and also {quote(stray[0])}; correct that "
            f'value, or set columns.{margin.name}.kind = "nominal"'
        )


def _default_bins(name: str, spec: Spec, totals: np.ndarray) -> int:
    """Finer bins where the data can fill them: not in the strata, nor in a side of many columns."""
    side = spec.x if name in spec.x else spec.y
    return 10 if name in side and len(side) <= 2 and totals.sum() >= 5_000 else 5


def crowded(histogram: Histogram, skip: Spec | None = None) -> list[str]:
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


def _infer_column(margin: Margin, totals: np.ndarray, column: Column, bins: int) -> Column:
    if column.kind in ("nominal", "ordered"):
        return column
    if column.kind is None and not holds_numbers(margin):
        _refuse_stray_text(margin, None)
        # A column that holds nothing yet may turn out to be of any kind.
        return dataclasses.replace(column, kind="nominal" if _levels(margin) else None)
    numbers = np.array([number(key) for key in margin.keys], float)
    finite = np.isfinite(numbers)
    values, index = np.unique(numbers[finite], return_inverse=True)
    weights = np.bincount(index, totals[finite], len(values))
    whole = bool((values == np.round(values)).all())
    if column.kind is None:
        repeats = whole or 2 * len(values) <= weights.sum()
        if len(values) <= FEW and repeats and not np.isinf(numbers).any():
            return dataclasses.replace(column, kind="ordered")
        unique = len(values) >= 0.999 * weights.sum()
        if whole and len(values) > _limits.LEVELS and (unique or _ID_NAME.search(margin.name)):
            raise LimitError(f"{too_many_levels(margin)} (it looks like an id)")
    if not len(values):
        raise DataError(f"column {quote(margin.name)} has no numbers to learn bins from")
    edges = _quantile_edges(values, weights, column.bins or bins)
    return dataclasses.replace(column, kind="numeric", edges=edges, bins=None)


def _quantile_edges(values: np.ndarray, weights: np.ndarray, bins: int) -> tuple[float, ...]:
    """Cut rising values into equally full bins, sharing out anew what a common value leaves."""
    upto = np.cumsum(weights)
    edges: list[float] = []
    start = 0
    for left in range(bins, 1, -1):
        if start >= len(values) - 1:
            break
        done = upto[start - 1] if start else 0.0
        goal = done + (upto[-1] - done) / left
        last = min(int(np.searchsorted(upto, goal)), len(values) - 2)
        if last > start and goal - upto[last - 1] < upto[last] - goal:
            last -= 1
        start = last + 1
        edges.append(_round_edge(float(values[last]), float(values[start])))
    return tuple(edges)


def _round_edge(below: float, above: float) -> float:
    """A short number to cut at. Between fractions it is neither, so rounding cannot cross it."""
    if below.is_integer() and above.is_integer():
        return whole_if_exact(above)
    middle = below / 2 + above / 2
    shortened = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    edge = next((edge for edge in shortened if below < edge < above), above)
    return int(edge) if edge.is_integer() else edge


def too_many_levels(margin: Margin) -> LimitError:
    return LimitError(
        f"column {quote(margin.name)} has at least {len(margin.keys)} distinct values, above the "
        f"limit of {_limits.LEVELS}; leave it out or give it bins"
    )


def holds_numbers(margin: Margin) -> bool:
    """Whether a raw margin holds numbers, and besides them only marks of a missing one."""
    amounts = [number(key) for key in margin.keys if isinstance(key, str)]
    if any(amount != amount for amount in amounts):
        return False
    return any(type(key) in (int, float) for key in margin.keys)
