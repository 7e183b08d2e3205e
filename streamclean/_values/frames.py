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
