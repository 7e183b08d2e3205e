"""Write new values into a pandas, Polars or Arrow frame, keeping every dtype."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from streamclean._errors import DataError, quote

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
