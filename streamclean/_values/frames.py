"""Data frames of pandas, Polars and Arrow, seen as columns of codes."""

from __future__ import annotations

import collections
import contextlib
import itertools
import operator
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._errors import DataError, quote, suggest
from streamclean._values.levels import Level, fold, sort_key, spelling

Factors = tuple[Sequence[Any], np.ndarray]
"""A column as its distinct raw values, and each row's index into them."""

_LIBRARIES = ("pandas", "polars", "pyarrow")
_TEXT = frozenset({str, type(None)})
_LABELS = "streamclean.labels"


class Ordered(list[Any]):
    """The distinct values of a column whose type lists its values from low to high."""

    order: tuple[Level, ...] | None = None


def is_frame(data: object) -> bool:
    if not any(library in sys.modules for library in _LIBRARIES):
        return False
    import narwhals as nw

    return bool(
        nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_polars_lazyframe(data)
    )


def wrap(frame: Any) -> Any:
    """The frame behind narwhals' interface, with the names of its columns as text."""
    import narwhals as nw

    if not is_frame(frame):
        raise DataError(f"expected a pandas, Polars or Arrow frame, not a {type(frame).__name__}")
    if nw.dependencies.is_pandas_dataframe(frame) and set(map(type, frame.columns)) - {str}:
        # pandas copies and compares `attrs` at every step; a function is spared both.
        labels = frame.columns
        frame = frame.copy(deep=False)
        frame.columns, frame.attrs = (
            list(map(str, labels)),
            {**frame.attrs, _LABELS: lambda: labels},
        )
    try:
        wrapped = nw.from_native(frame)
    except nw.exceptions.DuplicateError:
        raise DataError("the frame has two columns of the same name; rename one") from None
    return wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped


def restore_labels(copy: Any) -> None:
    """Give a copy of a wrapped pandas frame the column labels that the user's frame has."""
    if _LABELS in copy.attrs:
        copy.columns = copy.attrs.pop(_LABELS)()


def require_columns(names: Iterable[str], present: Sequence[Any]) -> None:
    for name in names:
        if name not in present:
            raise DataError(f"the data has no column {quote(name)}{suggest(name, present)}")


def factorize_list(values: Sequence[Any]) -> Factors:
    """Factorize Python values.

    Equal ones that are written in two ways stay apart: ``True`` and ``1``, an interval of ints and
    one of floats, or one instant in two zones.
    """
    if len(values) < 2:
        return values, np.arange(len(values))
    try:
        found, codes = _number(values)
        if kinds := set(map(type, found)) - _TEXT:
            spelled = any(kind.__name__ == "Interval" for kind in kinds) or (
                any(hasattr(kind, "tzinfo") for kind in kinds)
                and any(getattr(value, "tzinfo", None) for value in found)
            )
            if spelled or len(set(map(type, values)) - _TEXT) > 1:
                manners = map(repr if spelled else type, values)
                pairs, codes = _number(list(zip(manners, values, strict=True)))
                return [value for _, value in pairs], codes
    except (TypeError, ValueError):  # A list or a dict among the values; `level` will name it.
        return values, np.arange(len(values))
    return found, codes


def _number(values: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    index = numbering()
    return as_factors(index, numbers_in(index, values))


def numbering() -> dict[Any, int]:
    """A dict that gives each new key the next number."""
    return collections.defaultdict(itertools.count().__next__)


def numbers_in(index: dict[Any, int], values: Sequence[Any]) -> Sequence[int]:
    if len(values) < 2:  # Of one value, `itemgetter` would make no tuple.
        return [index[value] for value in values]
    numbers: Sequence[int] = operator.itemgetter(*values)(index)
    return numbers


def as_factors(index: dict[Any, int], codes: Sequence[int]) -> tuple[list[Any], np.ndarray]:
    """From a :func:`numbering` and the numbers that it gave."""
    if len(index) <= 256:
        return list(index), np.frombuffer(bytes(codes), np.uint8).astype(np.int64)
    return list(index), np.array(codes, np.int64)


def concatenated(parts: Sequence[Factors]) -> Factors:
    """One column after another."""
    starts = itertools.accumulate((len(values) for values, _ in parts), initial=0)
    codes = [own + start for (_, own), start in zip(parts, starts, strict=False)]
    found, recode = factorize_list([value for values, _ in parts for value in values])
    return found, recode[np.concatenate(codes)]


def factorize(series: Any) -> Factors:
    """Factorize a column of a wrapped frame."""
    native = series.to_native()
    if series.implementation.is_pandas():
        return _factorize_pandas(native)
    if series.implementation.is_pyarrow():
        return factorize_arrow(native)
    return _factorize_polars(native)


def factorize_in(frame: Any, name: str) -> Factors:
    """The same by name. To hand out a column, Polars would first undo a file's dictionary."""
    native, place = frame.to_native(), frame.columns.index(name)
    if frame.implementation.is_polars() and _is_castable_text(native.dtypes[place]):
        return _factorize_text(native, place)
    return factorize(frame.get_column(name))


def _factorize_pandas(series: Any) -> Factors:
    pandas = sys.modules["pandas"]
    if isinstance(series.dtype, pandas.ArrowDtype):
        return factorize_arrow(series.array.__arrow_array__())
    if isinstance(series.dtype, pandas.CategoricalDtype):
        categories = _pandas_values(series.dtype.categories)
        found, codes = only_used(categories, series.array.codes)
        return _ordered(found, categories) if series.dtype.ordered else found, codes
    if series.dtype == object and pandas.api.types.infer_dtype(series) != "string":
        return factorize_list(series.tolist())
    codes, found = series.array.factorize()
    return _with_missing(_pandas_values(found), codes)


def _pandas_values(array: Any) -> list[Any]:
    if array.dtype.kind not in "biuf":
        return list(array.tolist())
    plain = np.asarray(array)
    # As a Python float, the float32 0.1 would turn into 0.10000000149.
    return list(plain if plain.dtype.kind == "f" and plain.itemsize < 8 else plain.tolist())


def _is_castable_text(dtype: Any) -> bool:
    polars = sys.modules["polars"]
    return dtype == polars.String and hasattr(getattr(polars, "Categories", 0), "to_series")


def _factorize_text(frame: Any, place: int) -> Factors:
    polars = sys.modules["polars"]
    names = polars.Categories.random()
    held = polars.Series(dtype=polars.Categorical(names))  # Names live only while a column does.
    number = polars.nth(place).cast(held.dtype).to_physical().cast(int).fill_null(-1)
    codes = frame.select_seq(number).to_series().to_numpy()
    return only_used(names.to_series().to_list(), codes)


def _factorize_polars(series: Any) -> Factors:
    polars = sys.modules["polars"]
    if series.dtype.is_nested() or series.dtype == polars.Object:
        return factorize_list(series.to_list())
    if series.dtype == polars.Enum:
        categories = series.dtype.categories.to_list()
        found, codes = only_used(
            categories, series.to_physical().cast(int).fill_null(-1).to_numpy()
        )
        return _ordered(found, categories), codes
    if series.dtype == polars.Categorical:
        series = series.cast(polars.String)
    if _is_castable_text(series.dtype):
        return _factorize_text(series.to_frame(), 0)
    distinct = series.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return [None], np.zeros(len(series), np.int64)
    if series.dtype == polars.String:
        numbered = series.cast(polars.Enum(distinct)).to_physical().cast(int)
    else:
        numbered = series.replace_strict(distinct, np.arange(len(distinct)), default=None)
    single = series.dtype.is_float() and series.dtype != polars.Float64
    values = list(distinct.to_numpy()) if single else distinct.to_list()
    return _with_missing(values, numbered.fill_null(-1).to_numpy())


def factorize_arrow(column: Any) -> Factors:
    """Factorize an Arrow array, chunked or not."""
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_string(column.type) or arrow.types.is_large_string(column.type):
        encoded = column.dictionary_encode(null_encoding="encode")
        if isinstance(encoded, arrow.ChunkedArray):
            encoded = encoded.chunk(0) if encoded.num_chunks == 1 else encoded.combine_chunks()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)
    if arrow.types.is_run_end_encoded(column.type):
        import pyarrow.compute

        column = pyarrow.compute.run_end_decode(column)
    if isinstance(column, arrow.ChunkedArray):
        if arrow.types.is_dictionary(column.type) and column.num_chunks > 1:
            return _factorize_chunks(column.chunks)
        if not arrow.types.is_dictionary(column.type):
            with contextlib.suppress(arrow.ArrowNotImplementedError):
                column = column.dictionary_encode()
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if not arrow.types.is_dictionary(column.type):
        try:
            column = column.dictionary_encode()
        except arrow.ArrowNotImplementedError:
            return factorize_list(_arrow_list(column))
    categories = _arrow_list(column.dictionary)
    found, codes = only_used(categories, column.indices.cast("int64").fill_null(-1).to_numpy())
    return _ordered(found, categories) if column.type.ordered else found, codes


def _factorize_chunks(chunks: list[Any]) -> Factors:
    """Each chunk has a dictionary of its own, and the longest is taken for their order."""
    found, codes = concatenated([factorize_arrow(chunk) for chunk in chunks])
    if chunks[0].type.ordered:
        found = _ordered(found, _arrow_list(max((c.dictionary for c in chunks), key=len)))
    return found, codes


def arrow_values(column: Any) -> list[Any]:
    """An Arrow array's values, as a fit reads them."""
    found, codes = factorize_arrow(column)
    return [found[code] for code in codes.tolist()]


def _arrow_list(array: Any) -> list[Any]:
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_float32(array.type) or arrow.types.is_float16(array.type):
        return list(array.to_numpy(zero_copy_only=False))
    if getattr(array.type, "extension_name", "").startswith("pandas."):
        return list(array.to_pandas().tolist())
    return list(array.to_pylist())


def order_of(categories: Sequence[Any]) -> tuple[Level, ...] | None:
    """Ordered categories as a spec's ``order``; ``None`` if they are none, or plain numbers.

    >>> order_of(["low", "high"]), order_of([3, 1, 2]), order_of([1, 2, 3])
    (('low', 'high'), (3, 1, 2), None)
    """
    if len(categories) > _limits.LEVELS:
        return None
    try:
        keys = [key for key in map(spelling, categories) if key is not None]
    except DataError:
        return None
    texts = any(isinstance(value, str) for value in (*categories, *keys))
    if not keys or (not texts and keys == sorted(keys, key=sort_key)):
        return None
    return tuple({fold(key): key for key in keys}.values())


def _ordered(found: Sequence[Any], categories: Sequence[Any]) -> Ordered:
    values = Ordered(found)
    values.order = order_of(categories)
    return values


def only_used(categories: Sequence[Any], codes: np.ndarray) -> Factors:
    """A category that no row has is no value of the column."""
    codes = codes.astype(np.int64, copy=False)
    met = np.zeros(len(categories) + 1, bool)
    met[codes] = True
    used = np.flatnonzero(met[:-1])
    if len(used) < len(categories):
        recode = np.full(len(categories) + 1, -1)
        recode[used] = np.arange(len(used))
        categories, codes = [categories[i] for i in used.tolist()], recode[codes]
    return _with_missing(categories, codes) if met[-1] else (categories, codes)


def _with_missing(values: Sequence[Any], codes: np.ndarray) -> Factors:
    codes = codes.astype(np.int64, copy=False)
    if codes.min(initial=0) >= 0:
        return values, codes
    return [*values, None], np.where(codes < 0, len(values), codes)
