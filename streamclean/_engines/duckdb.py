"""DuckDB's relations, read and edited in Arrow batches."""

from __future__ import annotations

import functools
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from streamclean._engines.interface import (
    Batch,
    Edit,
    Lazy,
    Progress,
    T,
    on_threads,
    require_once,
    unused_name,
)
from streamclean._errors import DataError
from streamclean._values import frames


class DuckDB(Lazy):
    def __init__(self, native: Any) -> None:
        super().__init__(native)
        try:
            import pyarrow
        except ImportError:
            raise DataError(
                "reading a DuckDB relation needs pyarrow: pip install 'streamclean[parquet]'"
            ) from None
        self._arrow = pyarrow

    def select(self, names: Sequence[str]) -> Self:
        paths = self.paths(names)
        require_once([path[0].lower() for path in paths], [name.lower() for name in self.columns])
        fields = (functools.reduce(_field, inner, _quoted(outer)) for outer, *inner in paths)
        named = (f"{field} AS {_quoted(name)}" for field, name in zip(fields, names, strict=True))
        return type(self)(self._native.project(", ".join(named)))

    def length(self) -> int:
        return int(self._native.aggregate("count(*)").fetchall()[0][0])

    def head(self, rows: int) -> Batch:
        return frames.wrap(self._native.limit(rows).to_arrow_table())

    def batches(self) -> Iterator[Batch]:
        """By way of a file, since a connection runs no other query while one is being read."""
        with tempfile.TemporaryFile() as file:
            with self._reader() as reader, self._arrow.ipc.new_stream(file, reader.schema) as copy:
                for batch in reader:
                    copy.write_batch(batch)
            file.seek(0)
            yield from map(self._wrap, self._arrow.ipc.open_stream(file))

    def reduce(self, work: Callable[[Iterator[Batch]], T], add: Callable[[Iterator[T]], T]) -> T:
        with self._reader() as reader:
            return work(map(self._wrap, reader))

    def grouped(self, names: Sequence[str], weight: str | None = None) -> Self:
        total = "count(*)" if weight is None else f"sum({_quoted(weight)}::DOUBLE)"
        keys = _listed(names)
        return type(self)(self._native.aggregate(f"{keys}, {total} AS {unused_name(names)}", keys))

    def edited(
        self,
        reads: Sequence[str],
        writes: Sequence[str],
        start: Callable[[str], Edit],
        report: Callable[[Progress], None],
        numbered: bool,
    ) -> Any:
        """By a function on Arrow, since ``relation.map`` goes through pandas and loses types."""
        arrow, edit, own = self._arrow, on_threads(start, report), unused_name(self.columns)
        require_once([name.lower() for name in self.columns], [n.lower() for n in self.columns])

        def run(rows: Any) -> Any:
            batch = arrow.Table.from_struct_array(rows)
            batch = edit(batch, batch[own].to_numpy() if numbered else None)
            return batch.select(list(writes)).to_struct_array()

        types = dict(self._types())
        taken = {name: types[name] for name in reads} | ({own: "BIGINT"} if numbered else {})
        function = self._register(run, taken, {name: types[name] for name in writes})
        fields = _listed(reads) + f", {own} := row_number() OVER () - 1" * numbered
        changed = ", ".join(f"{own}.{_quoted(name)} AS {_quoted(name)}" for name in writes)
        called = self._native.project(f"*, {function}(struct_pack({fields})) AS {own}")
        edited = called.project(f"* EXCLUDE ({own}) REPLACE ({changed})")
        return self._unbuffered(edited) if numbered else edited

    def _unbuffered(self, relation: Any) -> Any:
        """The same rows, from a plan that DuckDB does not expect to run on several threads.

        Numbered rows come from one thread, yet a writer would keep them for others to write,
        up to ``memory_limit``. It does not do so for a union with a source that has no batches.
        """
        nulls = ", ".join(["NULL"] * len(relation.columns))
        return relation.union(self._connection().sql(f"SELECT {nulls} WHERE random() < 0"))

    def _reader(self) -> Any:
        return self._native.to_arrow_reader(self._batch_rows())

    def _wrap(self, batch: Any) -> Batch:
        return frames.wrap(self._arrow.Table.from_batches([batch]))

    def _types(self) -> list[tuple[str, Any]]:
        return list(zip(self._native.columns, self._native.types, strict=True))

    def _fields(self, kind: Any) -> Mapping[str, Any] | None:
        return dict(kind.children) if kind.id == "struct" else None

    def _connection(self) -> Any:
        # There is no public way from a relation to its connection.
        connection = getattr(self._native, "_con", None)
        if connection is None:
            raise DataError(
                "repairing a relation needs DuckDB 2; upgrade it, or pass relation.pl(lazy=True)"
            )
        return connection

    def _register(
        self, function: Callable[..., Any], taken: dict[str, Any], given: dict[str, Any]
    ) -> str:
        name, struct = f"streamclean_{uuid.uuid4().hex}", sys.modules["duckdb"].struct_type
        # Side effects, or DuckDB may call it once for all the rows that are equal.
        self._connection().create_function(
            name,
            function,
            [struct(taken)],
            struct(given),
            type="arrow",
            null_handling="special",
            side_effects=True,
        )
        return name


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _field(struct: str, name: str) -> str:
    return f"({struct}).{_quoted(name)}"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(_quoted, names))
