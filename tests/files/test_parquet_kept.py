"""Real edits to the Parquet files of other programs."""

import contextlib
import datetime
import decimal
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamclean import DataError, Spec, fit
from streamclean._files import ReadOptions, count_files
from streamclean._files.output import open_output
from streamclean._files.reader import read_batches
from streamclean._files.source import open_source
from tests.files.programs import PROGRAMS, WRITTEN, by_duckdb, chunk_bytes, query, said, texts
from tests.files.reading import edit, read

REPAIRED = "job grade badge rate wide share senior day until early instant clock code home.town"


def give_odd_records_the_values_of_the_third(path, names):
    third = read(path, names)[2]
    with (
        open_output(target := path.with_name("edited-" + path.name)) as output,
        open_source(path) as source,
        contextlib.closing(read_batches(source, ["id", *names], ReadOptions(), output)) as batches,
    ):
        for batch in batches:
            for index, (number, *values) in enumerate(zip(*batch.columns, strict=True)):
                change = zip(names, values, third, strict=True)
                if number % 4 == 1:
                    batch.changes[index] = {n: new for n, old, new in change if old is not None}
    return target


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_type_is_edited_and_all_else_is_kept(program, tmp_path):
    PROGRAMS[program](path := tmp_path / f"{program}.parquet")
    expected = texts(path)
    names = [name for name in REPAIRED.split() if name in expected["0"]]
    if program == "duckdb-v2":  # It stores these in a way that Arrow cannot read, so they pass.
        names.remove("badge")
    for record in list(expected.values())[1::4]:
        record.update({name: expected["2"][name] for name in names if record[name] is not None})
        record["home"] = record["home"] and record["home"].replace("Rome", "Oslo")
    assert expected["0"]["until"].startswith("9999-12-31 23:59:59.999999")

    edited = give_odd_records_the_values_of_the_third(path, names)

    assert texts(edited) == expected
    assert said(edited) == said(path)
    before, after = chunk_bytes(path), chunk_bytes(edited)
    assert {name for (_, name), data in before.items() if data != after[_, name]} == set(names)
    if program in ("polars", "arrow", "spark"):  # Polars cannot read the others as they come.
        assert pl.read_parquet(edited).schema == pl.read_parquet(path).schema


def test_a_new_value_passes_the_bloom_filter_and_the_bounds(tmp_path):
    by_duckdb(path := tmp_path / "a.parquet")
    probe = "select bloom_filter_excludes as gone from parquet_bloom_probe('{}', 'job', '{}')"
    assert query(probe.format(path, "welder"))["gone"].to_pylist() == [True]
    edited = edit(path, ["job"], {"nurse": "welder"})
    assert query(probe.format(edited, "welder"))["gone"].to_pylist() == [False]
    assert len(texts(edited, "job = 'welder'")) == len(texts(path, "job = 'nurse'")) == 26
    assert b"nurse" not in edited.read_bytes()


@pytest.mark.parametrize(
    ("name", "old", "new", "bounds"),
    [("wide", 0.25, 7, ("-0.750", "7.000")), ("badge", 4 * 10**9, 5, ("5", "4000000001"))],
)
def test_bounds_follow_the_order_of_the_type(name, old, new, bounds, tmp_path):
    by_duckdb(path := tmp_path / "a.parquet")
    chunks = f"parquet_metadata('{edit(path, [name], {old: new})}') where path_in_schema = '{name}'"
    [found] = query(f"select stats_min_value, stats_max_value from {chunks}").to_pylist()
    assert tuple(found.values()) == bounds


def test_an_order_is_claimed_only_where_it_still_holds(tmp_path):
    table = pa.table({"year": [1, 1], "job": ["a", "b"], "id": [1, 2]})
    order = [pq.SortingColumn(i) for i in range(3)]
    pq.write_table(table, path := tmp_path / "a.parquet", sorting_columns=order)
    for swaps, kept in (({}, 3), ({"a": "c"}, 1)):
        group = pq.read_metadata(edit(path, ["job"], swaps)).row_group(0)
        assert list(group.sorting_columns) == order[:kept]


def test_categories_keep_their_order_and_those_unused(tmp_path):
    sizes = pd.Categorical(["high", "low", "high"], ["low", "mid", "high", "top"], ordered=True)
    pd.DataFrame({"size": sizes}, index=[7, 8, 9]).to_parquet(path := tmp_path / "a.parquet")
    frame = pd.read_parquet(edit(path, ["size"], {"high": "mid"}))
    assert frame["size"].dtype == sizes.dtype
    assert frame["size"].to_dict() == {7: "mid", 8: "low", 9: "mid"}


def test_a_new_category_takes_its_place_in_the_order(tmp_path):
    sizes = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    orders = {"size": ["low", "mid", "high"]}
    pd.DataFrame({"size": sizes}).to_parquet(path := tmp_path / "a.parquet")
    edited = pd.read_parquet(edit(path, ["size"], {"low": "mid"}, orders=orders))["size"]
    assert (list(edited), list(edited.cat.categories)) == (["high", "mid"], orders["size"])
    pd.DataFrame({"size": sizes}).to_parquet(path, row_group_size=1)
    with pytest.raises(DataError, match='categories of column "size" lack the repaired value'):
        edit(path, ["size"], {"low": "mid"}, orders=orders)


def test_categories_and_intervals_mean_what_they_do_in_a_frame(tmp_path):
    order, ages = ["low", "mid", "high"], pd.Series(range(60))
    sizes = pd.Categorical.from_codes(ages % 2 + ages % 3 // 2, order, ordered=True)
    frame = pd.DataFrame({"size": sizes, "sex": ["M", "F"] * 30})
    pl.from_pandas(frame).cast({"size": pl.Enum(order)}).write_parquet(tmp_path / "a.parquet")
    frame["month"] = pd.period_range("2024-01", periods=2, freq="M").repeat(30)
    frame["age"] = pd.cut(ages, [-1, 30, 60]).astype("interval")
    frame.to_parquet(tmp_path / "b.parquet")
    for name, given in (("a", []), ("b", ["month", "age"])):
        spec = Spec(x=["size"], y=["sex"], given=given)
        counts = count_files([tmp_path / f"{name}.parquet"], spec, ReadOptions())
        assert fit(counts, spec).id == fit(frame, spec).id
        assert fit(counts, spec).spec.column("size").order == tuple(order)
    old, new = frame["month"].unique()
    assert set(pd.read_parquet(edit(tmp_path / "b.parquet", ["month"], {old: new}))["month"]) == {
        new
    }


def test_a_value_outside_an_enum_is_refused(tmp_path):
    PROGRAMS["polars"](path := tmp_path / "a.parquet")
    with pytest.raises(DataError, match=r'"job" is an enum, which cannot hold .* "welder"'):
        edit(path, ["job"], {"nurse": "welder"})


@pytest.mark.parametrize(
    ("name", "new"),
    [
        ("rate", decimal.Decimal("0.125")),
        ("share", 0.123456789),
        ("day", datetime.datetime(2024, 2, 1, 10)),
        ("early", datetime.datetime(2024, 2, 1, 10, 0, 0, 1)),
        ("badge", -1),
    ],
)
def test_no_value_is_rounded_to_fit(name, new, tmp_path):
    by_duckdb(path := tmp_path / "a.parquet")
    with pytest.raises(DataError, match=f'column "{name}" is of type .* cannot hold'):
        edit(path, [name], {read(path, [name])[0][0]: new})


def test_a_time_beyond_python_passes_unless_it_is_wanted(tmp_path):
    path, columns = tmp_path / "a.parquet", "'cook' as job, 'infinity'::timestamp as t"
    query(f"copy (select {columns}) to '{path}'")
    edited = edit(path, ["job"], {"cook": "chef"})
    assert query(f"select job, t::text as t from '{edited}'").to_pylist() == [
        {"job": "chef", "t": "infinity"}
    ]
    with pytest.raises(DataError, match=r'column "t" of type timestamp.* cannot be read'):
        read(path, ["t"])


def test_int96_times_are_read_in_full():
    assert read(WRITTEN / "spark.parquet", ["until"])[0] == (datetime.datetime.max,)


def test_plain_binary_is_text(tmp_path):
    table = pa.table({"job": [b"cook", "maître".encode()], "photo": [b"\xff", b""]})
    pq.write_table(table, path := tmp_path / "a.parquet", store_schema=False)
    assert read(path, ["job"]) == [("cook",), ("maître",)]
    edited = pq.read_table(edit(path, ["job"], {"cook": "garçon"}))
    assert edited.schema == table.schema and edited["job"][0].as_py() == "garçon".encode()
    with pytest.raises(DataError, match='record 1: column "photo": it holds bytes that are not'):
        count_files([path], Spec(x=["job"], y=["photo"]), ReadOptions())


def test_a_file_without_records_is_copied(tmp_path):
    table = pa.table({"job": pa.array([], pa.string())})
    pq.write_table(table, path := tmp_path / "a.parquet")
    assert pq.read_table(edit(path, ["job"], {})) == table


PEAK = """
import pathlib, sys, pyarrow
from streamclean._files import ReadOptions, Sample, sample_files
from tests.files.reading import edit
for path in map(pathlib.Path, sys.argv[1:]):
    sample_files([path], ["id"], ReadOptions(), Sample(10))
    edit(path, ["id"], {1: 2})
    edit(path, ["note"], {"short": "brief"})
print(pyarrow.default_memory_pool().max_memory())
"""


def test_one_long_text_repeated_is_held_once(tmp_path):
    rows = 4_000
    notes = pa.DictionaryArray.from_arrays([0] + [1] * (rows - 1), ["short", "x" * 100_000])
    pieces = pa.chunked_array([notes.slice(at, 100) for at in range(0, rows, 100)])
    table = pa.table({"id": [1] * rows, "note": pieces})
    forms = {
        "a": {},
        "b": {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}},
    }
    for name, form in forms.items():
        pq.write_table(table, tmp_path / name, store_schema=False, compression="zstd", **form)
    command = [sys.executable, "-c", PEAK, *(tmp_path / name for name in forms)]
    assert int(subprocess.check_output(command, cwd=WRITTEN.parents[2])) < rows * 100_000 / 2
