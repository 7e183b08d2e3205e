"""Frames of pandas, Polars and Arrow, which are in memory already."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any, Self

from streamclean._engines.interface import Batch, Source
from streamclean._values import frames


class Eager(Source):
    def __init__(self, native: Any) -> None:
        super().__init__(native)
        self._frame = frames.wrap(native)

    @property
    def columns(self) -> list[Any]:
        return list(self._frame.columns)

    def select(self, names: Sequence[str]) -> Self:
        frames.require_columns(names, self.columns)
        native = self._frame.select(list(names)).to_native()
        return type(self)(_takeable(native) if self._frame.implementation.is_pyarrow() else native)

    def length(self) -> int:
        return len(self._frame)

    def head(self, rows: int) -> Batch:
        return self._frame.head(rows)

    def batches(self) -> Iterator[Batch]:
        rows = self._batch_rows()
        return (self._frame[start : start + rows] for start in range(0, self.length(), rows))


def _takeable(table: Any) -> Any:
    """Arrow cannot pick rows from a column of views or of runs."""
    arrow = sys.modules["pyarrow"]
    for place, column in enumerate(table.columns):
        if arrow.types.is_run_end_encoded(column.type):
            import pyarrow.compute

            column = pyarrow.compute.run_end_decode(column)
        if arrow.types.is_string_view(column.type):
            column = column.cast(arrow.large_string())
        table = table.set_column(place, table.column_names[place], column)
    return table
