"""Write new values into a pandas, Polars or Arrow frame, keeping every dtype."""

from __future__ import annotations

import contextlib
import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._errors import DataError, quote
from streamclean._values import frames, moments, singles
from streamclean._values.amounts import amount_like
from streamclean._values.levels import Level, fold, level, rank, spelling

Values = Sequence[Any] | np.ndarray
Replacement = tuple[np.ndarray, Values, np.ndarray | None]
"""The rows to change in a column, the new values, and which of them each row gets.

``None`` in the last place gives each row a value of its own. An array holds numbers, or instants
in UTC.
"""
Orders = Mapping[str, Sequence[Level]]
"""The levels of ordered columns, to place a category that a frame lacks."""


def with_replaced(
    frame: Any, columns: Mapping[str, Replacement], orders: Orders | None = None
) -> Any:
    """A native copy of a wrapped frame, with some values replaced and every dtype kept."""
    native, orders = frame.to_native(), orders or {}
    if frame.implementation.is_pandas():
        # From pandas 3 on, a shallow copy is copied on write.
        native = native.copy(deep=int(sys.modules["pandas"].__version__.split(".")[0]) < 3)
        for name, new in columns.items():
            with _explained(native, name, new):
                native[name] = _replace_pandas(native[name], *new, orders.get(name, ()))
        frames.restore_labels(native)
        return native
    if not frame.implementation.is_polars():
        return with_replaced_arrow(native, columns, orders)
    native = native.clone()
    for name, new in columns.items():
        with _explained(native, name, new):
            native = native.with_columns(_replace_polars(native[name], *new))
    return native


def with_replaced_arrow(table: Any, columns: Mapping[str, Replacement], orders: Orders) -> Any:
    for name, new in columns.items():
        with _explained(table, name, new):
            column = replace_arrow(table[name], *new, orders.get(name, ()))
            table = table.set_column(table.column_names.index(name), table.field(name), column)
    return table


@contextlib.contextmanager
def _explained(native: Any, name: str, replacement: Replacement) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each library has errors of its own for a value of wrong type.
        values = replacement[1][:20]
        listed = values.tolist() if isinstance(values, np.ndarray) else values
        raise DataError(
            f"column {quote(name)} is of type {frames.wrap(native).schema[name]}, which cannot "
            f"hold all of the repaired values {quote(listed)}; cast it to a type that can"
        ) from error


def new_amounts(
    series: Any, rows: np.ndarray, numbers: np.ndarray, unit: str | None = None
) -> Replacement:
    """Give ``rows`` of a wrapped column what ``amount_like`` makes of each of ``numbers``."""
    import narwhals as nw

    dtype = series.dtype
    if unit is None and dtype.is_integer() and np.abs(numbers).max(initial=0) < 2**63:
        return rows, np.rint(numbers).astype(np.int64), None
    if unit is None and dtype.is_float():
        if dtype == nw.Float64:
            widened = singles.find_widened(series.to_numpy()[rows].astype(float, copy=False))
            numbers = numbers.astype(float)
            numbers[widened] = numbers[widened].astype(np.float32)
        return rows, numbers, None
    if unit == "date" and dtype == nw.Date:
        return rows, np.rint(numbers / moments.DAY).astype(np.int64).view("M8[D]"), None
    if unit == "date" and dtype == nw.Datetime:
        whole = np.floor(numbers)
        ticks = whole.astype(np.int64) * 10**6 + np.rint((numbers - whole) * 1e6).astype(np.int64)
        return rows, ticks.view("M8[us]"), None
    values, codes = frames.factorize(series)
    pairs = zip(codes[rows].tolist(), numbers.tolist(), strict=True)
    return rows, [amount_like(values[code], new, unit) for code, new in pairs], None


def _require_same(held: Any, values: Values) -> None:
    """Casts may round or wrap in silence. Only a float's or a second's last digits may go."""
    if isinstance(values, np.ndarray):
        kept = np.asarray(held) if values.dtype.kind in "iuf" else values
        if (np.isinf(kept) > np.isinf(values) if kept.dtype.kind == "f" else kept != values).any():
            raise ValueError("a value changed")
        return
    listed = held.to_pylist() if hasattr(held, "to_pylist") else list(held)
    for kept, wanted in zip(listed, values, strict=True):
        if isinstance(wanted, moments.TYPES):
            old, new = moments.read(kept), moments.read(wanted)
            same = old is new or (
                old is not None
                and new is not None
                and abs(moments.seconds(old) - moments.seconds(new)) < 1
            )
        else:
            same = isinstance(wanted, np.floating) or kept == wanted or level(kept) == level(wanted)
        if not same:
            raise ValueError("a value changed")


def _replace_pandas(
    series: Any, rows: np.ndarray, values: Values, which: np.ndarray | None, order: Sequence[Level]
) -> Any:
    pandas, dtype = sys.modules["pandas"], series.dtype
    if isinstance(dtype, pandas.ArrowDtype):
        column = replace_arrow(series.array.__arrow_array__(), rows, values, which, order)
        return pandas.Series(pandas.arrays.ArrowExtensionArray(column), series.index)
    if isinstance(dtype, pandas.CategoricalDtype):
        known = dtype.categories
        absent, moved, new = _categories(known.tolist(), values, order if dtype.ordered else None)
        if absent:
            added = pandas.Index(absent)
            if dtype.categories.dtype.kind not in "iu" or added.dtype.kind in "iu":
                with contextlib.suppress(TypeError, ValueError):
                    added = pandas.Index(absent, dtype=known.dtype)
            every = known.append(added).take(np.argsort(moved))
            dtype = pandas.CategoricalDtype(every, dtype.ordered)
        codes = np.append(moved, -1)[series.array.codes]
        codes[rows] = new if which is None else new[which]
        return pandas.Series(pandas.Categorical.from_codes(codes, dtype=dtype), series.index)
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        instants = pandas.DatetimeIndex(values, tz="UTC" if hasattr(dtype, "tz") else None)
        new = instants.astype(dtype).array
    elif isinstance(dtype, np.dtype) and dtype.kind in "iu":
        # pandas would take 5 and 2**63 + 1 through floats.
        new = pandas.array(np.asarray(values, dtype), dtype=dtype)
    else:
        new = pandas.array(values, dtype=dtype)
    _require_same(new, values)
    both = type(series.array)._concat_same_type([series.array, new])
    taken = both.take(_picks(len(series), rows, which))
    return pandas.Series(taken, series.index, dtype, copy=False)


def _replace_polars(series: Any, rows: np.ndarray, values: Values, which: np.ndarray | None) -> Any:
    if isinstance(values, np.ndarray):
        new = type(series)(series.name, values).cast(series.dtype)
    else:
        new = type(series)(series.name, values, dtype=series.dtype)
    _require_same(new, values)
    if series.dtype == sys.modules["polars"].String:
        return series.clone().scatter(rows, new if which is None else new.gather(which))
    return series.clone().append(new).gather(_picks(len(series), rows, which))


def replace_arrow(
    column: Any,
    rows: np.ndarray,
    values: Values,
    which: np.ndarray | None = None,
    order: Sequence[Level] = (),
) -> Any:
    """An Arrow array, chunked or not, with new values. The others never pass through Python."""
    arrow, kind = sys.modules["pyarrow"], column.type
    if not isinstance(column, arrow.ChunkedArray):
        return replace_arrow(arrow.chunked_array([column]), rows, values, which, order).chunk(0)
    if arrow.types.is_dictionary(kind):
        return _replace_dictionary(column, rows, values, which, order)
    if arrow.types.is_run_end_encoded(kind):
        import pyarrow.compute as compute

        plain = replace_arrow(compute.run_end_decode(column), rows, values, which, order)
        return compute.run_end_encode(plain, run_end_type=kind.run_end_type)
    both = arrow.chunked_array([*column.chunks, _arrow_array(values, kind)], kind)
    return _take(both, _picks(len(column), rows, which))


def _replace_dictionary(
    column: Any, rows: np.ndarray, values: Values, which: np.ndarray | None, order: Sequence[Level]
) -> Any:
    arrow, kind = sys.modules["pyarrow"], column.type
    # Arrow would list the categories as the chunks meet them, whatever their order.
    chunks = column.chunks
    listed = [chunk.dictionary for chunk in chunks]
    first = max(listed, key=len)
    entries = frames.arrow_values(first)
    rest = [own for own in listed if not own.equals(first)]
    others = [value for own in rest for value in frames.arrow_values(own)]
    wanted = [*others, *values]
    absent, moved, new = _categories(entries, wanted, order if kind.ordered else None)
    dictionary = first
    if absent:
        every = arrow.chunked_array([first, _arrow_array(absent, kind.value_type)])
        dictionary = _take(every, np.argsort(moved)).chunk(0)
    parts = []
    for chunk, own in zip(chunks, listed, strict=True):
        recode = moved
        if not own.equals(first):
            recode, new = new[: len(own)], new[len(own) :]
        parts.append(np.append(recode, -1)[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    codes = np.concatenate(parts)
    codes[rows] = new if which is None else new[which]
    indices = arrow.array(codes, mask=codes < 0).cast(kind.index_type)
    return arrow.chunked_array(
        [arrow.DictionaryArray.from_arrays(indices, dictionary, ordered=kind.ordered)]
    )


def _arrow_array(values: Values, kind: Any) -> Any:
    arrow = sys.modules["pyarrow"]
    if getattr(kind, "extension_name", "").startswith("pandas."):
        typed = arrow.array(sys.modules["pandas"].array(values, kind.to_pandas_dtype()))
        return arrow.ExtensionArray.from_storage(kind, typed.storage)
    if isinstance(values, np.ndarray) or arrow.types.is_float16(kind):
        new = arrow.array(np.asarray(values)).cast(kind, safe=False)
    else:
        new = arrow.array(values, kind)
    _require_same(new, values)
    return new


def _take(column: Any, picks: np.ndarray) -> Any:
    """Arrow cannot ``take`` from a view."""
    arrow, kind = sys.modules["pyarrow"], column.type
    if arrow.types.is_string_view(kind) or arrow.types.is_binary_view(kind):
        return column.cast(arrow.large_binary()).take(picks).cast(kind)
    return column.take(picks)


def _categories(
    known: list[Any], values: Values, order: Sequence[Level] | None
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """Make room for ``values`` among a column's categories, which ``order`` ranks if they have one.

    Returns the values that are absent, the new code of each known and then each absent category,
    and the code of each value.
    """
    index: dict[Level | None, int] = {}
    for code, category in enumerate(known):
        index.setdefault(_identity(category), code)
    absent: list[Any] = []
    codes = []
    for value in values:
        codes.append(index.setdefault(_identity(value), len(known) + len(absent)))
        if codes[-1] == len(known) + len(absent):
            absent.append(value)
    line = list(range(len(known)))
    places = [] if order is None or not absent else _places([*known, *absent], order)
    for code in range(len(known), len(known) + len(absent)):
        at = len(line)
        if places and places[code] is not None:
            later = (places[c] is not None and places[c] > places[code] for c in line)
            at = next(itertools.compress(itertools.count(), later), at)
        line.insert(at, code)
    moved = np.argsort(line)
    return absent, moved, moved[np.array(codes, np.int64)]


def _identity(category: Any) -> Level | None:
    return spelling(category) if isinstance(category, str | bytes) else level(category)


def _places(categories: list[Any], order: Sequence[Level]) -> list[Any]:
    """Where each category stands in the table's order or, with none, by its own value."""
    if order:
        places = {fold(level(key)): i for i, key in enumerate(order)}
        places.update((fold(key), i) for i, key in enumerate(order))
        return [places.get(fold(spelling(c)), places.get(fold(level(c)))) for c in categories]
    ranks: list[Any] = [rank(level(category)) for category in categories]
    return ranks


def _picks(length: int, rows: np.ndarray, which: np.ndarray | None) -> np.ndarray:
    """Indexes into a column followed by its new values."""
    picks = np.arange(length)
    picks[rows] = length + (np.arange(len(rows)) if which is None else which)
    return picks
