"""Frames of pandas, Polars and Arrow, which are in memory already."""

from __future__ import annotations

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
        return type(self)(self._frame.select(list(names)).to_native())

    def length(self) -> int:
        return len(self._frame)

    def head(self, rows: int) -> Batch:
        return self._frame.head(rows)

    def batches(self) -> Iterator[Batch]:
        rows = self._batch_rows()
        return (self._frame[start : start + rows] for start in range(0, self.length(), rows))
