"""Parquet files from other programs, and what DuckDB, which shares no code with us, reads."""

import functools
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet as pq

WRITTEN = Path(__file__).parents[1] / "data" / "written"

STAFF = """
select i as id,
  if(i % 2 = 0, 'M', 'F') as sex,
  case when i % 2 = 0 then 'pilot' when i % 7 = 0 then null else 'nurse' end as job,
  (2020 + i // 30)::int as year,
  (i % 2)::tinyint as grade,
  (4000000000 + i % 2)::uinteger as badge,
  (i % 2 - 0.75)::decimal(7, 2) as rate,
  (i % 2 - 0.75)::decimal(30, 3) as wide,
  (0.1 * (1 + i % 2))::float as share,
  i % 2 = 0 as senior,
  date '2024-02-01' + (i % 2)::int as day,
  if(i % 2 = 0, timestamp '9999-12-31 23:59:59.999999', timestamp '2024-02-01 10:00') as until,
  (timestamp '2024-02-01 10:00:00.123' + to_hours(i % 2))::timestamp_ms as early,
  timestamptz '2024-02-01 10:00:00+02' + to_hours(i % 2) as instant,
  time '10:00:00.5' + to_hours(i % 2) as clock,
  if(i % 5 = 0, null, {'town': if(i % 2 = 0, 'Oslo', 'Rome'), 'zip': i}) as home,
  if(i % 4 = 0, null, [[i, null], []]) as lists
  {more}
from range(60) t(i)
"""
DUCKDB_ONLY = """, map {'k': i} as tags, to_months(i::int) as span, '{"a": 1}'::json as doc,
  md5((i % 2)::text)::uuid as code"""


def query(sql):
    found = _database().sql(sql)
    return None if found is None else found.to_arrow_table()


@functools.cache
def _database():
    database = duckdb.connect(config={"threads": 1, "enable_external_file_cache": False})
    database.sql("set TimeZone = 'UTC'")
    return database


def by_duckdb(path, options=""):
    options = f"format parquet, field_ids 'auto', kv_metadata {{origin: 'payroll'}} {options}"
    query(f"copy ({STAFF.replace('{more}', DUCKDB_ONLY)}) to '{path}' ({options})")


def staff():
    return query(STAFF.replace("{more}", ""))


def by_polars(path, **options):
    frame = pl.from_arrow(staff()).with_columns(pl.col("job").cast(pl.Enum(["pilot", "nurse"])))
    frame.write_parquet(path, row_group_size=25, metadata={"origin": "payroll"}, **options)


def by_arrow(path):
    pq.write_table(
        staff(),
        path,
        25,
        compression={"job": "gzip", "id": "brotli", "rate": "lz4"},
        use_dictionary=["job"],
        column_encoding={"share": "BYTE_STREAM_SPLIT", "home.town": "DELTA_BYTE_ARRAY"},
        data_page_version="2.0",
        write_page_index=True,
        write_page_checksum=True,
        store_decimal_as_integer=True,
    )


def _copier(name):
    return lambda path: shutil.copy(WRITTEN / f"{name}.parquet", path)


PROGRAMS = {
    "duckdb": by_duckdb,
    "duckdb-v2": lambda path: by_duckdb(path, ", parquet_version v2, dictionary_size_limit 0"),
    "polars": by_polars,
    "arrow": by_arrow,
    **{name: _copier(name) for name in ("spark", "spark-v2", "spark-legacy")},
}


def texts(path, where="true"):
    """Each record by its id, with every value as DuckDB spells it."""
    if "legacy" in str(path):  # DuckDB lacks Hadoop's LZ4.
        table = pq.read_table(path, coerce_int96_timestamp_unit="us")
        pq.write_table(table, path := Path(path).with_name("recoded"))
    source = f"'{path}/**/*.parquet'" if Path(path).is_dir() else f"'{path}'"
    rows = f'select *, home.town as "home.town" from read_parquet({source}) where {where}'
    return {r["id"]: r for r in query(f"select columns(*)::text from ({rows})").to_pylist()}


def said(path):
    """All that the footer says, but for places and sizes: of the file, and of each chunk."""
    file = [
        query(f"select * exclude (file_name) from {part}('{path}')").to_pylist()
        for part in ("parquet_schema", "parquet_kv_metadata")
    ]
    head = f"select created_by, num_rows, format_version from parquet_file_metadata('{path}')"
    chunks = f"""select row_group_id, row_group_num_rows, path_in_schema, type, compression,
        num_values, stats_null_count, coalesce(dictionary_page_offset, 0) > 0,
        bloom_filter_offset is null, from parquet_metadata('{path}')"""
    return file, query(head).to_pylist(), query(chunks).to_pylist()


def chunk_bytes(path):
    data, metadata, found = Path(path).read_bytes(), pq.read_metadata(path), {}
    for group in range(metadata.num_row_groups):
        for chunk in map(metadata.row_group(group).column, range(metadata.num_columns)):
            start = chunk.dictionary_page_offset or chunk.data_page_offset
            found[group, chunk.path_in_schema] = data[start : start + chunk.total_compressed_size]
    return found
