"""Which engine a frame belongs to."""

from __future__ import annotations

import sys
from typing import Any

from streamclean._engines.duckdb import DuckDB
from streamclean._engines.eager import Eager
from streamclean._engines.interface import Lazy, Source
from streamclean._engines.polars import Polars
from streamclean._engines.spark import Spark
from streamclean._errors import DataError

_LAZY: tuple[tuple[str, str, type[Lazy]], ...] = (
    ("polars", "LazyFrame", Polars),
    ("duckdb", "DuckDBPyRelation", DuckDB),
    ("pyspark.sql", "DataFrame", Spark),
)

_THROUGH_PARQUET = "or write Parquet and pass duckdb.read_parquet(...) or polars.scan_parquet(...)"
_FOREIGN = {
    "dask.dataframe": f"frame.compute() if it fits in memory, {_THROUGH_PARQUET}",
    "dask_expr": f"frame.compute() if it fits in memory, {_THROUGH_PARQUET}",
    "ibis": f"table.to_pyarrow() if it fits in memory, {_THROUGH_PARQUET}",
    "ray.data": f"dataset.to_pandas() if it fits in memory, {_THROUGH_PARQUET}",
    "pyspark.pandas": "frame.to_spark()",
    "pyspark.core.rdd": "rdd.toDF()",
    "pyarrow._dataset": "duckdb.from_arrow(dataset) or polars.scan_pyarrow_dataset(dataset)",
}


def is_lazy(data: object) -> bool:
    """Whether this is a Polars LazyFrame, a DuckDB relation or a Spark frame."""
    return _engine(data) is not None


def lazy_source(data: Any) -> Lazy:
    engine = _engine(data)
    if engine is None:
        raise DataError(f"expected a lazy frame, not a {type(data).__name__}")
    return engine.of(data)


def source(data: Any) -> Source:
    """Any frame, eager or lazy."""
    return lazy_source(data) if is_lazy(data) else Eager(data)


def refuse_foreign(data: object) -> None:
    """Say what to pass in place of a frame of an engine that is not served."""
    module = type(data).__module__
    for package, remedy in _FOREIGN.items():
        if f"{module}.".startswith(f"{package}."):
            raise DataError(f"a {type(data).__name__} of {package} cannot be read; pass {remedy}")


def _engine(data: object) -> type[Lazy] | None:
    for module, name, engine in _LAZY:
        if isinstance(data, getattr(sys.modules.get(module), name, ())):
            return engine
    return None
