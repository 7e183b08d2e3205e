"""Data frames of pandas, Polars and Arrow, seen as columns of codes."""

from __future__ import annotations

import collections
import itertools
import operator
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamclean._errors import DataError, quote, suggest

Factors = tuple[Sequence[Any], np.ndarray]
"""A column as its distinct raw values, and each row's index into them."""

_LIBRARIES = ("pandas", "polars", "pyarrow")


def is_frame(data: object) -> bool:
    if not any(library in sys.modules for library in _LIBRARIES):
        return False
    import narwhals as nw

    return bool(
        nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_polars_lazyframe(data)
    )


def wrap(frame: Any) -> Any:
    """The frame behind narwhals' interface."""
    import narwhals as nw

    if not is_frame(frame):
        raise DataError(f"expected a pandas, Polars or Arrow frame, not a {type(frame).__name__}")
    try:
        wrapped = nw.from_native(frame)
    except nw.exceptions.DuplicateError:
        raise DataError("the frame has two columns of the same name; rename one") from None
    return wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped


def require_columns(names: Iterable[str], present: Sequence[Any]) -> None:
    for name in names:
        if name not in present:
            raise DataError(f"the data has no column {quote(name)}{suggest(name, present)}")


def factorize_list(values: Sequence[Any]) -> Factors:
    if len(values) < 2:
        return values, np.arange(len(values))
    index: dict[Any, int] = collections.defaultdict(itertools.count().__next__)
    try:
        codes = operator.itemgetter(*values)(index)
    except TypeError:  # A list or a dict among the values; `level` will name it.
        return values, np.arange(len(values))
    if len(index) <= 256:
        return list(index), np.frombuffer(bytes(codes), np.uint8).astype(np.int64)
    return list(index), np.array(codes, np.int64)


def factorize(series: Any) -> Factors:
    """Factorize a column of a wrapped frame."""
    import narwhals as nw

    native = series.to_native()
    if series.implementation.is_pandas():
        try:
            codes, found = native.array.factorize()
        except (TypeError, NotImplementedError):
            return factorize_list(native.tolist())
        values = list(found.to_numpy()) if series.dtype == nw.Float32 else found.tolist()
        return _with_missing(values, codes)
    if series.dtype.is_nested() or series.dtype in (nw.Object, nw.Unknown):
        return factorize_list(series.to_list())
    if series.dtype in (nw.Categorical, nw.Enum):
        return _factorize_categories(series)
    if series.implementation.is_pyarrow():
        encoded = native.combine_chunks().dictionary_encode()
        found, codes = encoded.dictionary, encoded.indices.fill_null(-1).to_numpy()
        values = list(found.to_numpy()) if series.dtype == nw.Float32 else found.to_pylist()
        return _with_missing(values, codes)
    found = native.drop_nulls().unique(maintain_order=True)
    if found.is_empty():
        return [None], np.zeros(len(native), np.int64)
    if series.dtype == nw.String:
        numbered = native.cast(sys.modules["polars"].Enum(found)).to_physical().cast(int)
    else:
        numbered = native.replace_strict(found, np.arange(len(found)), default=None)
    codes = numbered.fill_null(-1).to_numpy()
    values = list(found.to_numpy()) if series.dtype == nw.Float32 else found.to_list()
    return _with_missing(values, codes)


def _factorize_categories(series: Any) -> Factors:
    import narwhals as nw

    native = series.to_native()
    if series.implementation.is_pyarrow():
        plain = nw.from_native(native.cast(native.type.value_type), series_only=True)
        return factorize(plain)
    return factorize(series.cast(nw.String))


def _with_missing(values: list[Any], codes: np.ndarray) -> Factors:
    codes = codes.astype(np.int64, copy=False)
    if codes.min(initial=0) >= 0:
        return values, codes
    return [*values, None], np.where(codes < 0, len(values), codes)


Replacement = tuple[np.ndarray, list[Any], np.ndarray]
"""The rows to change in a column, the distinct new values, and which of them each row gets."""


def with_replaced(frame: Any, columns: dict[str, Replacement]) -> Any:
    """A native copy of a wrapped frame, with some values replaced and every dtype kept."""
    native = frame.to_native()
    if frame.implementation.is_pandas():
        # From pandas 3 on, a shallow copy is copied on write.
        native = native.copy(deep=int(sys.modules["pandas"].__version__.split(".")[0]) < 3)
    elif frame.implementation.is_polars():
        native = native.clone()
    for name, (rows, values, which) in columns.items():
        try:
            if frame.implementation.is_pandas():
                native[name] = _replace_pandas(native[name], rows, values, which)
            elif frame.implementation.is_polars():
                native = native.with_columns(_replace_polars(native[name], rows, values, which))
            else:
                column = _replace_arrow(native[name], rows, values, which)
                native = native.set_column(
                    native.column_names.index(name), native.field(name), column
                )
        except Exception as error:  # Each library has errors of its own for a value of wrong type.
            raise DataError(
                f"column {quote(name)} is of type {frame.schema[name]}, which cannot hold all of "
                f"the repaired values {quote(values)}; cast it to a type that can"
            ) from error
    return native


def _require_same(held: list[Any], values: list[Any]) -> None:
    """Casts may round or wrap in silence."""
    for kept, wanted in zip(held, values, strict=True):
        if isinstance(wanted, int | float) and kept != wanted:
            raise ValueError("the value changed")


def _replace_pandas(series: Any, rows: np.ndarray, values: list[Any], which: np.ndarray) -> Any:
    pandas = sys.modules["pandas"]
    if isinstance(series.dtype, pandas.CategoricalDtype):
        absent = [value for value in dict.fromkeys(values) if value not in series.dtype.categories]
        series = series.cat.add_categories(absent) if absent else series
    new = pandas.array(values, dtype=series.dtype)
    _require_same(new.tolist(), values)
    both = type(new)._concat_same_type([series.array, new])
    taken = both.take(_picks(len(series), rows, which))
    return pandas.Series(taken, series.index, series.dtype, copy=False)


def _replace_polars(series: Any, rows: np.ndarray, values: list[Any], which: np.ndarray) -> Any:
    new = type(series)(series.name, values, dtype=series.dtype)
    _require_same(new.to_list(), values)
    return series.clone().append(new).gather(_picks(len(series), rows, which))


def _replace_arrow(column: Any, rows: np.ndarray, values: list[Any], which: np.ndarray) -> Any:
    arrow = sys.modules["pyarrow"]
    new = arrow.array(values, column.type)
    _require_same(new.to_pylist(), values)
    return arrow.chunked_array([*column.chunks, new]).take(_picks(len(column), rows, which))


def _picks(length: int, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Indexes into a column followed by its new values."""
    picks = np.arange(length)
    picks[rows] = length + which
    return picks
