"""What holds for Polars and DuckDB alone, and for frames of no engine."""

import subprocess
import sys

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

from streamclean import DataError, Histogram, Repairer, Spec, UnseenError, audit, fit
from tests.engines.lakes import people

pytestmark = pytest.mark.filterwarnings("ignore:columns outside")

ROWS = people(6_000)
SPEC = Spec(["job"], ["sex"], ["town"])


@pytest.fixture(scope="module")
def table():
    return fit(ROWS, SPEC)


@pytest.mark.parametrize("seed", [{}, {"seed": 1}], ids=str)
def test_with_no_key_the_draws_are_those_of_pandas(lake, table, seed):
    eager, lazy = Repairer(table, **seed), Repairer(table, **seed)
    parts = ROWS[:10], ROWS[10:5_000], ROWS[5_000:]
    repaired = [lazy.repair_many(lake.frame(part)) for part in parts]
    wanted = [eager.repair_many(part).job.tolist() for part in parts]
    assert [lake.collect(one)["job"].to_pylist() for one in repaired[::-1]] == wanted[::-1]
    assert lazy.repair_many(ROWS).equals(eager.repair_many(ROWS))


def test_a_repaired_relation_serves_in_sql_on_its_connection(table):
    wanted = Repairer(table, seed=1).repair_many(ROWS)
    with duckdb.connect() as connection:
        connection.from_arrow(pa.table(ROWS)).create("raw")
        connection.execute("ALTER TABLE raw ALTER job TYPE ENUM('pilot', 'nurse', 'clerk')")
        repaired = Repairer(table, seed=1).repair_many(connection.table("raw"))
        assert repaired.types == connection.table("raw").types
        query = (
            "FROM repaired r JOIN raw USING (id) SELECT id WHERE r.job != raw.job AND r.pay > 30"
        )
        found = connection.sql(query).fetchall()
    assert sorted(i for (i,) in found) == list(ROWS.id[(wanted.job != ROWS.job) & (ROWS.pay > 30)])


def test_a_repaired_relation_keeps_every_type_and_the_order_of_its_rows(table, tmp_path):
    others = """1::TINYINT AS a, {'x': [1::UTINYINT]} AS b, [1, 2]::INT[2] AS c, '{}'::JSON AS d,
        MAP {'k': 1} AS e, 1::UHUGEINT AS f, '1'::BIT AS g, 1.5::FLOAT AS h, NULL::UUID AS i"""
    rows, path = people(300_000), str(tmp_path / "rows.parquet")
    with duckdb.connect(config={"threads": 4}) as connection:
        connection.from_arrow(pa.table(rows)).write_parquet(path, row_group_size=10_000)
        raw = connection.read_parquet(path).project(f"*, {others}")
        repaired = Repairer(table, seed=1).repair_many(raw)
        assert (repaired.columns, repaired.types) == (raw.columns, raw.types)
        repaired.project("id, job").write_parquet(path + "2")
        found = connection.read_parquet(path + "2").to_arrow_table()
    wanted = Repairer(table, seed=1).repair_many(rows)
    assert found.to_pydict() == wanted[["id", "job"]].to_dict("list")


def test_a_filter_after_the_repair_sees_repaired_values(table):
    frame = pl.from_pandas(ROWS).with_columns(pl.col("job").cast(pl.Categorical))
    wanted = Repairer(table).repair_many(frame).filter(job="pilot").select("id")[5:50]
    query = frame.lazy().filter(pl.col("id") >= 0)
    lazy = Repairer(table).repair_many(query).filter(job="pilot").select("id")[5:50]
    assert lazy.collect(engine="streaming").equals(wanted)
    assert lazy.collect(engine="in-memory").equals(wanted)


def test_a_stream_that_polars_reads_once_loses_no_row(table, small_bounds):
    def stream():
        return pl.scan_arrow_c_stream(pa.table(ROWS).to_reader(100))

    assert fit(stream(), SPEC) == table
    assert str(audit(stream(), SPEC)) == str(audit(ROWS, SPEC))
    repaired = Repairer(table).repair_many(stream())
    wanted = Repairer(table).repair_many(ROWS).job.tolist()
    assert [repaired.collect()["job"].to_list() for _ in range(2)] == [wanted, wanted]


def test_a_frame_that_polars_has_in_memory_is_counted_and_refused_at_once(table):
    frame, eager, lazy = pl.from_pandas(ROWS), Repairer(table), Repairer(table)
    wanted, repaired = eager.repair_many(frame), lazy.repair_many(frame.lazy())
    assert (lazy.seen, lazy.edited) == (len(ROWS), eager.edited)
    assert repaired.collect().equals(wanted)
    assert lazy.seen == len(ROWS)
    strict = Repairer(fit(ROWS, SPEC.replace(unseen="error")))
    with pytest.raises(UnseenError):
        strict.repair_many(frame.with_columns(sex=pl.lit("X")).lazy())


def test_an_arrow_table_of_views_is_sampled(small_bounds):
    rows, wide = pa.table(ROWS), Spec(["job", "hours", "pay"], ["sex"])
    views = rows.set_column(2, "job", rows["job"].cast(pa.string_view()))
    assert Histogram.of(views, wide).to_bytes() == Histogram.of(ROWS, wide).to_bytes()


def test_a_frame_of_another_engine_is_told_what_to_pass(table):
    dataset = pyarrow.dataset.dataset(pa.table(ROWS))
    for call in (lambda: fit(dataset, SPEC), lambda: Repairer(table).repair_many(dataset)):
        with pytest.raises(DataError, match=r"pass duckdb\.from_arrow\(dataset\)"):
            call()
    assert fit(duckdb.from_arrow(dataset), SPEC) == table


def test_no_engine_is_imported_for_plain_records():
    code = (
        "import sys, streamclean as s; rows = [{'x': 1, 'y': 2}, {'x': 2, 'y': 1}];"
        "s.Repairer(s.fit(rows, s.Spec(['x'], ['y']))).repair_many(rows);"
        "print({'pyspark', 'duckdb', 'polars', 'pyarrow', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
