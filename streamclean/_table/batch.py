"""Frames and lists of dicts, read by column."""

from __future__ import annotations

import functools
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._table.replacing import (
    Orders,
    Replacement,
    new_amounts,
    with_replaced,
    with_replaced_arrow,
)
from streamclean._values import frames, singles
from streamclean._values.jsoncolumns import JsonColumns, column

_ONE_WAY_TO_WRITE: tuple[set[type], ...] = ({str}, {int}, {float}, {bool}, set())


class FrameColumns:
    """The columns of a pandas, Polars or Arrow frame."""

    def __init__(self, native: Any) -> None:
        self._native = native
        self.names: list[Any] = self._frame.columns

    @functools.cached_property
    def _frame(self) -> Any:
        return frames.wrap(self._native)

    def __len__(self) -> int:
        return len(self._frame)

    def factors(self, name: str) -> frames.Factors:
        if name not in self.names:
            return [None], np.zeros(len(self), np.int64)
        return frames.factorize_in(self._frame, name)

    def numbers(self, name: str) -> np.ndarray | None:
        if name not in self.names:
            return None
        series = self._frame.get_column(name)
        if not series.dtype.is_numeric() or str(series.dtype).endswith("Int128"):  # Not in NumPy.
            return None
        numbers: np.ndarray = series.to_numpy()
        return numbers if numbers.dtype.kind in "iu" or numbers.dtype == np.float64 else None

    def new_amounts(
        self, name: str, rows: np.ndarray, numbers: np.ndarray, unit: str | None
    ) -> Replacement | None:
        series = self._frame.get_column(name)
        if unit is None:
            typed = series.dtype.is_float() or (series.dtype.is_integer() and _whole(numbers))
        else:
            typed = series.dtype.is_temporal()
        return new_amounts(series, rows, numbers, unit) if typed else None

    def replaced(self, columns: Mapping[str, Replacement], orders: Orders) -> Any:
        """A native copy with new values."""
        return with_replaced(self._frame, columns, orders)

    def values(self, name: str) -> list[Any]:
        """A column as Python's own values."""
        if name not in self.names:
            return [None] * len(self)
        values: list[Any] = self._frame.get_column(name).to_list()
        return values

    def record(self, index: int) -> dict[str, Any]:
        return self.records(index, index + 1)[0]

    def records(self, start: int, stop: int) -> list[dict[str, Any]]:
        """Some rows, less the columns whose values Python cannot hold, such as far dates."""
        stop = min(stop, len(self))
        records: list[dict[str, Any]] = [{} for _ in range(start, stop)]
        part = self._frame[start:stop] if records else None
        for name in () if part is None else part.columns:
            try:
                values = part.get_column(name).to_list()  # type: ignore[union-attr]
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException:  # Polars panics, and a panic is no Exception.
                continue
            for record, value in zip(records, values, strict=True):
                record[name] = value
        return records


class _ArrowColumns(FrameColumns):
    """The same, mostly without narwhals, whose checks take longer than a small batch does."""

    def __init__(self, table: Any) -> None:
        self._native, self.names = table, table.column_names
        if len(set(self.names)) < len(self.names):
            frames.wrap(table)  # Raises, in the words that any frame gets.

    def __len__(self) -> int:
        return len(self._native)

    def factors(self, name: str) -> frames.Factors:
        if name not in self.names:
            return super().factors(name)
        return frames.factorize_arrow(self._native.column(name))

    def numbers(self, name: str) -> np.ndarray | None:
        if name in self.names:
            found = self._native.column(name)
            if str(found.type) in ("int32", "int64", "double"):
                return np.asarray(found.to_numpy())
        return super().numbers(name)

    def replaced(self, columns: Mapping[str, Replacement], orders: Orders) -> Any:
        return with_replaced_arrow(self._native, columns, orders)


def frame_columns(native: Any) -> FrameColumns:
    is_arrow = isinstance(native, getattr(sys.modules.get("pyarrow"), "Table", ()))
    return _ArrowColumns(native) if is_arrow else FrameColumns(native)


class DictColumns:
    """The columns of some flat records."""

    def __init__(self, records: Sequence[dict[str, Any]]) -> None:
        self._records = records
        self._read: dict[str, tuple[list[Any], set[type]]] = {}

    def __len__(self) -> int:
        return len(self._records)

    def factors(self, name: str) -> frames.Factors:
        values, types = self._column(name)
        # 1, 1.0 and True are one key of a dict, but a new value is written as the old one was.
        if types in _ONE_WAY_TO_WRITE:
            return frames.factorize_list(values)
        return values, np.arange(len(values))

    def numbers(self, name: str) -> np.ndarray | None:
        values, types = self._column(name)
        if not types <= {int, float}:
            return None
        try:
            return np.array(values, float)
        except OverflowError:
            return None

    def new_amounts(
        self, name: str, rows: np.ndarray, numbers: np.ndarray, unit: str | None
    ) -> Replacement | None:
        values, types = self._column(name)
        if unit is None and types == {int} and _whole(numbers):
            return rows, numbers.astype(np.int64), None
        if unit is None and types == {float}:
            widened, new = singles.find_widened(np.array(values, float)[rows]), numbers.copy()
            new[widened] = new[widened].astype(np.float32)
            return rows, new, None
        return None

    def record(self, index: int) -> dict[str, Any]:
        return self._records[index]

    def _column(self, name: str) -> tuple[list[Any], set[type]]:
        if name not in self._read:
            values = self._values(name)
            self._read[name] = values, set(map(type, values)) - {type(None)}
        return self._read[name]

    def _values(self, name: str) -> list[Any]:
        return column(self._records, name)


class _ReadColumns(DictColumns):
    """The same, where most columns are factors already. Their ``_values`` are the distinct ones."""

    def __init__(self, records: JsonColumns) -> None:
        super().__init__(records)
        self._factors = records.factors

    def factors(self, name: str) -> frames.Factors:
        return self._factors.get(name) or super().factors(name)

    def numbers(self, name: str) -> np.ndarray | None:
        found = super().numbers(name)
        if found is None or name not in self._factors:
            return found
        return found.take(self._factors[name][1])

    def _values(self, name: str) -> list[Any]:
        if name in self._factors:
            return list(self._factors[name][0])
        return super()._values(name)


def dict_columns(records: Sequence[dict[str, Any]]) -> DictColumns:
    return _ReadColumns(records) if isinstance(records, JsonColumns) else DictColumns(records)


def _whole(numbers: np.ndarray) -> bool:
    return bool(((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**63)).all())
