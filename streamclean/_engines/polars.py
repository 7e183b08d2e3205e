"""Polars' LazyFrames, read by its streaming engine."""

from __future__ import annotations

import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from streamclean._engines.interface import Batch, Edit, Lazy, Progress, on_threads, unused_name
from streamclean._values import frames

_COPIES: dict[int, Any] = {}
"""Of frames that may be readable only once, by their ids and for as long as they live."""


class Polars(Lazy):
    @classmethod
    def of(cls, native: Any) -> Self:
        """A stream is first copied to a file: Polars finds it empty the second time, in silence."""
        if id(native) not in _COPIES:
            if not _may_be_stream(native):
                return cls(native)
            with tempfile.TemporaryFile() as file:
                native.sink_ipc(file, engine="streaming")
                file.seek(0)
                _COPIES[id(native)] = _polars().scan_ipc(file)
            weakref.finalize(native, _COPIES.pop, id(native), None)
        return cls(_COPIES[id(native)])

    def in_memory(self) -> Any | None:
        bare = self._native.explain(optimized=False).startswith("DF [")
        return self._native.collect() if bare else None

    def select(self, names: Sequence[str]) -> Self:
        picked = []
        for name, (outer, *inner) in zip(names, self.paths(names), strict=True):
            column = self._named([outer])[0]
            for field in inner:
                column = column.struct.field(field)
            picked.append(column.alias(name))
        return type(self)(self._native.select(picked))

    def length(self) -> int:
        return int(self._native.select(_polars().len()).collect(engine="streaming").item())

    def head(self, rows: int) -> Batch:
        return frames.wrap(self._native.head(rows).collect(engine="streaming"))

    def batches(self) -> Iterator[Batch]:
        chunks = self._native.collect_batches(chunk_size=self._batch_rows(), engine="streaming")
        return map(frames.wrap, chunks)

    def grouped(self, names: Sequence[str], weight: str | None = None) -> Self:
        polars = _polars()
        total = polars.len() if weight is None else self._named([weight])[0].cast(float).sum()
        return type(self)(
            self._native.group_by(self._named(names)).agg(total.alias(unused_name(names)))
        )

    def edited(
        self,
        reads: Sequence[str],
        writes: Sequence[str],
        start: Callable[[str], Edit],
        report: Callable[[Progress], None],
        numbered: bool,
    ) -> Any:
        edit, number = on_threads(start, report), unused_name(self.columns)

        def run(batch: Any) -> Any:
            if not numbered:
                return edit(batch, None)
            batch = batch.clone()
            return edit(batch, batch.drop_in_place(number).to_numpy())

        frame = self._native.with_row_index(number) if numbered else self._native
        return frame.map_batches(run, schema=self._native.collect_schema(), streamable=True)

    def _types(self) -> list[tuple[str, Any]]:
        return list(self._native.collect_schema().items())

    def _fields(self, kind: Any) -> Mapping[str, Any] | None:
        return kind.to_schema() if isinstance(kind, _polars().Struct) else None

    def _named(self, names: Sequence[str]) -> list[Any]:
        """By place, since Polars would take a name such as ``*`` for a pattern."""
        columns = self.columns
        return [_polars().nth(columns.index(name)) for name in names]


def _may_be_stream(frame: Any) -> bool:
    """A source in Python that cannot be pickled holds something live, such as an open reader."""
    if "PYTHON SCAN" not in frame.explain(optimized=False):
        return False
    try:
        frame.serialize()
    except Exception:  # Whatever the source's own pickling raises.
        return True
    return False


def _polars() -> Any:
    return sys.modules["polars"]
