"""The same records in each format, library and codec, written and read back by other programs."""

import csv
import datetime
import io
import json
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from river import stream

from streamclean import Histogram
from streamclean._files import ReadOptions, count_files, repair_files
from tests.kafka.encodings import ENCODINGS


def arrow(records):
    return pa.table({name: pa.array([r[name] for r in records]) for name in records[0]})


def pandas(records):
    return arrow(records).to_pandas(date_as_object=False)


class Memory:
    """A frame, or a list of dicts."""

    def __init__(self, make):
        self._make = make

    def load(self, records, folder):
        return self._make(records)

    def count(self, data, spec):
        return Histogram.of(data, spec)

    def repair(self, data, repairer):
        repaired = repairer.repair_many(data)
        assert type(repaired) is type(data)
        if isinstance(data, pd.DataFrame):
            assert repaired.dtypes.equals(data.dtypes)
        elif not isinstance(data, list):
            assert repaired.schema == data.schema
        return repaired

    def column(self, data):
        if isinstance(data, list):
            return [record["x"] for record in data]
        return data["x"].to_pylist() if isinstance(data, pa.Table) else data["x"].to_list()


class File:
    def __init__(self, suffix, write, column):
        self._suffix, self._write, self.column = suffix, write, column

    def load(self, records, folder):
        path = folder / f"{id(self)}.{self._suffix}"
        self._write(records, path)
        return path

    def count(self, path, spec):
        return count_files([path], spec, ReadOptions())

    def repair(self, path, repairer):
        target = path.with_stem("repaired")
        repair_files([str(path)], str(target), repairer, None, ReadOptions())
        return target


class Codec:
    def __init__(self, encode):
        self._encode = encode

    def load(self, records, folder):
        return self._encode(records)

    def count(self, data, spec):
        fields, values = data
        return Histogram.of(map(fields.read, values), spec)

    def repair(self, data, repairer):
        fields, values = data
        repaired = []
        for value in values:
            old = fields.read(value)
            changes = {n: v for n, v in repairer.repair(old).items() if v is not old[n]}
            repaired.append(fields.replace(value, changes) if changes else value)
        return fields, repaired

    def column(self, data):
        fields, values = data
        return [fields.read(value)["x"] for value in values]


def _csv_column(path):
    return [row["x"] for row in csv.DictReader(io.StringIO(path.read_text("utf-8")))]


def _by_csv_module(records, path):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, records[0])
        writer.writeheader()
        writer.writerows(records)


def _by_duckdb(records, path):
    with duckdb.connect(config={"threads": 1}) as database:
        database.sql("set TimeZone = 'Asia/Kolkata'")
        database.from_arrow(arrow(records)).write_csv(str(path))


def _json_lines(records, path):
    def plain(value):
        if isinstance(value, np.float32) or (isinstance(value, Decimal) and value % 1):
            return float(value)
        return int(value) if isinstance(value, Decimal) else str(value)

    path.write_text("".join(json.dumps(record, default=plain) + "\n" for record in records))


def _json_column(path):
    return [json.loads(line)["x"] for line in path.read_text().splitlines()]


def _workbook(records, path):
    def cell(value):
        if isinstance(value, datetime.datetime) and value.tzinfo:
            return value.astimezone(datetime.UTC).replace(tzinfo=None)
        if isinstance(value, int | Decimal) and value > 1e15:
            return str(value)  # A cell holds 15 digits of a number.
        return float(str(value)) if isinstance(value, np.float32) else value

    book = openpyxl.Workbook()
    for row in [list(records[0]), *(map(cell, record.values()) for record in records)]:
        book.active.append(list(row))
    book.save(path)


def _sheet_column(path):
    return [row[0] for row in openpyxl.load_workbook(path).active.values][1:]


def _parquet_column(path):
    return pq.read_table(path)["x"].to_pylist()


def _river(frame):
    return [x for x, _ in stream.iter_frame(frame)]


CARRIERS = {
    "dicts": Memory(list),
    "river from pandas": Memory(lambda r: _river(pandas(r))),
    "river from polars": Memory(lambda r: _river(pl.from_arrow(arrow(r)))),
    "pandas": Memory(pandas),
    "pandas objects": Memory(lambda r: pd.DataFrame(r, dtype=object)),
    "pandas nullable": Memory(lambda r: pandas(r).convert_dtypes()),
    "pandas categories": Memory(lambda r: pandas(r).astype({"z": "category"})),
    "pandas on arrow": Memory(lambda r: arrow(r).to_pandas(types_mapper=pd.ArrowDtype)),
    "polars": Memory(lambda r: pl.from_arrow(arrow(r))),
    "arrow": Memory(arrow),
    "arrow from polars": Memory(lambda r: pa.table(pl.from_arrow(arrow(r)))),
    "csv": File("csv", _by_csv_module, _csv_column),
    "csv by pandas": File("csv", lambda r, p: pandas(r).to_csv(p, index=False), _csv_column),
    "csv by duckdb": File("csv", _by_duckdb, _csv_column),
    "json lines": File("jsonl", _json_lines, _json_column),
    "xlsx": File("xlsx", _workbook, _sheet_column),
    "parquet": File("parquet", lambda r, p: pq.write_table(arrow(r), p), _parquet_column),
    **{f"kafka {name}": Codec(encode) for name, encode in ENCODINGS.items()},
}
