"""Rows written as Parquet parts, and read back by each engine."""

import contextlib
import itertools

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq


class Lake:
    """``engine`` is "polars", "duckdb" or a Spark session."""

    def __init__(self, engine, folder):
        self.engine, self._folder, self._numbers = engine, folder, itertools.count()
        self.name = engine if isinstance(engine, str) else "spark"
        self._connection = duckdb.connect()

    def frame(self, rows, parts=3):
        """A lazy frame of a pandas frame or an Arrow table."""
        table = rows if isinstance(rows, pa.Table) else pa.table(rows.reset_index(drop=True))
        folder = self._folder / f"lake{next(self._numbers)}"
        folder.mkdir()
        cuts = np.linspace(0, len(table), parts + 1).astype(int)
        for number, (start, stop) in enumerate(itertools.pairwise(cuts)):
            pq.write_table(table[start:stop], folder / f"{number:04}.parquet")
        if self.name == "polars":
            return pl.scan_parquet(folder)
        if self.name == "duckdb":
            return self._connection.read_parquet(f"{folder}/*.parquet")
        return self.engine.read.parquet(str(folder))

    def collect(self, frame):
        """An Arrow table."""
        if self.name == "polars":
            return frame.collect(engine="streaming").to_arrow()
        return frame.to_arrow_table() if self.name == "duckdb" else frame.toArrow()

    def schema(self, frame):
        if self.name == "duckdb":
            return frame.columns, frame.types
        return frame.collect_schema() if self.name == "polars" else frame.schema

    @contextlib.contextmanager
    def closing(self):
        with self._connection:
            yield self


def people(size, seed=0):
    """Pay, hours and job all tell of sex. Pay is different in nearly every record."""
    random = np.random.default_rng(seed)
    male = random.random(size) < 0.6
    hours = pd.array(np.round(random.normal(36 + 4 * male, 6)), "Int64")
    hours[random.random(size) < 0.03] = None
    return pd.DataFrame(
        {
            "id": np.arange(size),
            "sex": np.where(male, "M", "F"),
            "job": np.array(["clerk", "nurse", "pilot"])[random.binomial(2, 0.3 + 0.3 * male)],
            "town": random.choice(np.array(["York", "Bath", None]), size),
            "hours": hours,
            "pay": random.normal(30 + 5 * male, 8),
            "n": random.integers(0, 4, size),
        }
    )
