"""Spark's frames, whose Arrow batches are counted and edited on the executors."""

from __future__ import annotations

import inspect
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from streamclean._engines.interface import (
    Batch,
    Edit,
    Lazy,
    Progress,
    T,
    require_once,
    unused_name,
)
from streamclean._errors import DataError, StreamcleanError, StreamcleanWarning, quote
from streamclean._values import frames

_RESULT = "result binary"


class Spark(Lazy):
    ordered = False

    def select(self, names: Sequence[str]) -> Self:
        chosen = self._project(names)
        _require_arrow(chosen, "cast it to a string or a number")
        return type(self)(chosen)

    def length(self) -> int:
        return int(self._bounded().count())

    def head(self, rows: int) -> Batch:
        frame, session = _blanked(self._bounded()), self._native.sparkSession
        if (jvm := getattr(session, "_jsparkSession", None)) is None:
            return frames.wrap(frame.limit(rows).toArrow())
        # `limit(rows).toArrow()` would read that many rows of every partition, and shuffle them.
        taken = jvm.createDataFrame(frame._jdf.takeAsList(rows), frame._jdf.schema())
        return frames.wrap(type(frame)(taken, session).toArrow())

    def batches(self) -> Iterator[Batch]:
        raise DataError("the rows of a Spark frame do not come to the driver")

    def reduce(self, work: Callable[[Iterator[Batch]], T], add: Callable[[Iterator[T]], T]) -> T:
        names, rows = self.columns, self._batch_rows()

        def each(batches: Iterator[Any]) -> Iterator[Any]:
            yield _packed(lambda: work(map(frames.wrap, _tables(batches, names, rows))))

        def together(batches: Iterator[Any]) -> Iterator[Any]:
            results = (_unpacked(one.as_py()) for batch in batches for one in batch.column(0))
            yield _packed(lambda: add(results))

        # The sum too is made on an executor, so the driver gets one value from any number of parts.
        parts = _by_place(self._bounded()).mapInArrow(each, _RESULT)
        found = parts.repartition(1).mapInArrow(together, _RESULT).collect()
        return _unpacked(found[0][0]) if found else work(iter(()))

    def grouped(self, names: Sequence[str], weight: str | None = None) -> Self:
        from pyspark.sql.functions import expr

        total = "count(*)" if weight is None else f"sum(double({_quoted(weight)}))"
        groups = self._native.groupBy(*map(_quoted, names))
        return type(self)(groups.agg(expr(total).alias(unused_name(names))))

    def edited(
        self,
        reads: Sequence[str],
        writes: Sequence[str],
        start: Callable[[str], Edit],
        report: Callable[[Progress], None],
        numbered: bool,
    ) -> Any:
        from pyspark.sql.functions import monotonically_increasing_id, spark_partition_id

        names, rows, counter = self.columns, self._batch_rows(), self._counter(report)
        require_once(names, names)
        _require_arrow(self._native, "drop it, or cast it to a string and back after the repair")
        frame, own = _by_place(self._native), unused_name(names)
        places = frame.columns

        def run(batches: Iterator[Any]) -> Iterator[Any]:
            from pyspark import TaskContext

            edit = None
            for table in _tables(batches, [*names, own], rows):
                if edit is None:
                    task = TaskContext.get()
                    micro_batch = task and task.getLocalProperty("streaming.sql.batchId")
                    edit = start(f"{micro_batch} {table[own][0].as_py()}")
                table, progress = edit(table.drop_columns(own), None)
                if counter is not None:
                    counter.add(progress)
                yield from table.rename_columns(places).to_batches()

        # Not the task's number: after `coalesce`, one task runs many partitions.
        # Nor the partition's, which Spark takes to be 0 in all of a frame made on the driver;
        # but a stream may not number its rows.
        label = spark_partition_id() if frame.isStreaming else monotonically_increasing_id()
        return frame.withColumn(own, label).mapInArrow(run, frame.schema).toDF(*names)

    def _project(self, names: Sequence[str]) -> Any:
        fields = (".".join(map(_quoted, path)) for path in self.paths(names))
        return self._native.select(*fields).toDF(*names)

    def _types(self) -> list[tuple[str, Any]]:
        return [(field.name, field.dataType) for field in self._native.schema]

    def _fields(self, kind: Any) -> Mapping[str, Any] | None:
        if not hasattr(kind, "fields") or len(set(kind.names)) < len(kind.names):
            return None
        return {field.name: field.dataType for field in kind}

    def _bounded(self) -> Any:
        if self._native.isStreaming:
            raise DataError(
                "a streaming Spark frame has no end, so it cannot be counted; pass a frame from "
                "spark.read, or each frame that foreachBatch gives"
            )
        return self._native

    def _counter(self, report: Callable[[Progress], None]) -> Any:
        context = getattr(self._native.sparkSession, "_sc", None)
        if context is None:
            warnings.warn(
                "Spark Connect has no accumulators, so the repairer's counts and warnings will "
                "not show what the executors did",
                StreamcleanWarning,
                stacklevel=5,
            )
            return None
        return context.accumulator(Progress(), _Relay(report))


class _Relay:
    """Spark's ``AccumulatorParam``: adds up on an executor, and reports on the driver."""

    def __init__(self, report: Callable[[Progress], None] | None = None) -> None:
        self._report = report

    def zero(self, value: Progress) -> Progress:
        return Progress()

    def addInPlace(self, total: Progress, more: Progress) -> Progress:
        if self._report is not None:
            self._report(more)
        return total + more

    def __reduce__(self) -> tuple[Any, ...]:
        return _Relay, ()


def _by_place(frame: Any) -> Any:
    """With plain names, since ``mapInArrow`` takes a dot in one for a path."""
    return frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))


def _fits_arrow(kind: Any) -> bool:
    from pyspark.errors import PySparkException
    from pyspark.sql.pandas.types import to_arrow_schema
    from pyspark.sql.types import StructType

    try:
        to_arrow_schema(
            StructType().add("column", kind),
            error_on_duplicated_field_names_in_struct=True,
            **_zone(to_arrow_schema),
        )
    except (PySparkException, ValueError):  # Arrow itself refuses the type of `array()`.
        return False
    return True


def _zone(convert: Callable[..., Any]) -> dict[str, Any]:
    """Newer releases of Spark need a time zone to convert a type, and older ones take none."""
    return {"timezone": "UTC"} if "timezone" in inspect.signature(convert).parameters else {}


def _require_arrow(frame: Any, remedy: str) -> None:
    for field in frame.schema:
        if not _fits_arrow(field.dataType):
            raise DataError(
                f"column {quote(field.name)} is of the type {field.dataType.simpleString()}, "
                f"which Spark cannot hand to Python through Arrow; {remedy}"
            )


def _blanked(frame: Any) -> Any:
    """With empty binary columns, which no sample reads, for those that Arrow cannot carry."""
    fits = [_fits_arrow(field.dataType) for field in frame.schema]
    if all(fits):
        return frame
    plain = _by_place(frame)
    kept = (name if ok else "binary(null)" for name, ok in zip(plain.columns, fits, strict=True))
    return plain.selectExpr(*kept).toDF(*frame.columns)


def _tables(batches: Iterator[Any], names: list[str], rows: int) -> Iterator[Any]:
    """Spark's small batches, joined into tables of about so many rows."""
    import pyarrow

    held: list[Any] = []
    for batch in filter(len, batches):
        held.append(batch)
        if sum(map(len, held)) >= rows or sum(one.nbytes for one in held) >= 2**26:
            yield pyarrow.Table.from_batches(held).rename_columns(names)
            held = []
    if held:
        yield pyarrow.Table.from_batches(held).rename_columns(names)


def _packed(work: Callable[[], Any]) -> Any:
    """The result as a batch. An error of ours travels as one too, to be raised as it was."""
    import pyarrow

    try:
        result = work()
    except StreamcleanError as error:
        result = error
    return pyarrow.record_batch({"result": [pickle.dumps(result)]})


def _unpacked(data: bytes) -> Any:
    result = pickle.loads(data)
    if isinstance(result, StreamcleanError):
        raise result
    return result


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"
