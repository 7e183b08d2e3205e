"""Folders of Parquet parts, as Spark, DuckDB and Polars write them."""

import json
import shutil
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

import streamclean
from tests.files import programs
from tests.files.programs import WRITTEN, said, texts

FOLDERS = {
    "spark": lambda: shutil.copytree(WRITTEN / "spark-folder", "in"),
    "duckdb": lambda: programs.by_duckdb("in", ", partition_by (year, job)"),
    "polars": lambda: programs.by_polars("in", partition_by=["year", "job"]),
}


def files(folder):
    return {path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file()}


def fitted(run, x):
    Path("spec.toml").write_text(
        f'x = {json.dumps(x)}\ny = ["sex"]\ngiven = ["year"]\ntarget = "pooled"\nsolver = "exact"\n'
        + 'columns.job.kind = "nominal"\n' * ("job" in x)  # Polars' enum would give it an order.
    )
    run("fit in --spec spec.toml -o a.table")
    return streamclean.load("a.table")


@pytest.mark.parametrize("x", [["grade"], ["job"], ["job", "grade"]], ids=" and ".join)
@pytest.mark.parametrize("program", FOLDERS)
def test_a_folder_is_repaired_as_its_records_are(run, program, x):
    FOLDERS[program]()
    records, table = texts("in"), fitted(run, x)
    assert table.id == streamclean.fit(records.values(), streamclean.Spec.load("spec.toml")).id
    repairer = streamclean.Repairer(table, seed=1, key="id")
    expected = {number: repairer.repair(record) for number, record in records.items()}
    assert repairer.edited > 10

    assert "Read 60 records" in run("repair in --table a.table --seed 1 --key id -o out").stderr

    assert texts("out") == expected
    old, new = (sorted(Path(name).rglob("*.parquet")) for name in ("in", "out"))
    assert sum(pq.read_metadata(part).num_rows for part in new) == 60
    assert said(new[0])[0] == said(old[0])[0] == said(new[-1])[0]
    if "job" not in x:
        assert files("out") == {path for path in files("in") if path.suffix != ".crc"}
    if program == "polars":  # Its parts hold the partition columns too.
        inner = pl.concat(pl.read_parquet(part, hive_partitioning=False) for part in new)
        jobs = {str(number): job for number, job in inner.select("id", "job").rows()}
        assert jobs == {number: record["job"] for number, record in expected.items()}


def test_count_audit_and_a_second_repair(run):
    FOLDERS["spark"]()
    fitted(run, ["job"])
    assert "60 records" in run("count in --spec spec.toml -o a.hist").stderr
    run("audit in --spec spec.toml --check", code=1)
    run("repair in --table a.table --seed 1 -o out")
    compared = json.loads(run("audit in --repaired out --table a.table --json").stdout)
    assert compared["comparison"]["edits"] is None
    run("repair out --table a.table --seed 2 -o again")
    assert texts("again").keys() == texts("in").keys()


def test_a_new_partition_is_escaped_as_hive_does(run):
    FOLDERS["duckdb"]()
    rows = [{"job": "a/b=c: é%", "sex": "M"}] * 9 + [{"job": "nurse", "sex": "F"}]
    streamclean.fit(rows, streamclean.Spec(x=["job"], y=["sex"], smoothing=0)).save("a.table")
    run("repair in --table a.table -o out")
    assert Path("out/year=2020/job=a%2Fb%3Dc%3A é%25").is_dir()
    assert not Path("out/year=2020/job=nurse").exists()
    assert len(texts("out", "job = 'a/b=c: é%'")) == 26


def test_parts_without_an_ending_and_files_that_are_no_parts(run):
    Path("in/year=1/_temporary").mkdir(parents=True)
    for name in ("000000_0", "_temporary/000001_0", "../_metadata"):
        shutil.copy(WRITTEN / "spark.parquet", f"in/year=1/{name}")
    Path("in/README.md").write_text("Staff")
    fitted(run, ["job"])
    told = run("repair in --table a.table -o out/").stderr
    assert "Read 60 records" in told and '"_metadata", "_temporary"' in told
    assert files("out") == {Path("README.md"), Path("year=1/000000_0")}


@pytest.mark.parametrize(
    ("made", "output", "message"),
    [
        ("in/_delta_log/0.json", "out", "a Delta Lake table"),
        ("in/metadata/v1.metadata.json", "out", "an Iceberg table"),
        ("in/year=2020/more.csv", "out", "more.csv is not Parquet"),
        ("in/year=2021/z.parquet", "out", "z.parquet is a truncated or damaged"),
        ("out/old.parquet", "out", "would be mixed"),
        ("other", "in", "would be read as part of in"),
        ("other", "in/out", "would be read as part of in"),
        ("other", "-", "give -o FOLDER"),
    ],
)
def test_a_refusal_leaves_nothing_behind(run, made, output, message):
    FOLDERS["spark"]()
    fitted(run, ["job"])
    Path(made).parent.mkdir(parents=True, exist_ok=True)
    Path(made).write_text("job,sex\n")
    before = set(Path().rglob("*"))
    assert message in run(f"repair in --table a.table -o {output}", code=2).stderr
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("codes", [("1.1", "1.10"), ("1.10", "1.1"), ("1", "1.0"), ("2.50", "3")])
def test_codes_that_are_equal_as_numbers_keep_their_own_partitions(run, codes):
    for code, sexes in zip(codes, ("MMM", "F"), strict=True):
        Path(f"in/job={code}").mkdir(parents=True)
        pl.DataFrame({"sex": list(sexes)}).write_parquet(f"in/job={code}/0.parquet")
    Path("spec.toml").write_text('x=["job"]\ny=["sex"]\nsmoothing=0\ncolumns.job.kind="nominal"')
    run("fit in --spec spec.toml -o a.table")
    run("repair in --table a.table -o out")
    assert [path.name for path in Path("out").iterdir()] == [f"job={codes[0]}"]


def test_scan_and_refit_read_a_folder_with_its_partitions(run):
    def deliver(name, size):
        for job, sexes in (("pilot", "MMMF"), ("nurse", "FFFM")):
            Path(f"in/job={job}").mkdir(parents=True, exist_ok=True)
            pl.DataFrame({"sex": list(sexes * size)}).write_parquet(f"in/job={job}/{name}.parquet")

    def refit():
        line = "refit in --x job --y sex --min-records 10 -o a.table --json"
        told = json.loads(run(line).stdout)
        return told["window_records"], [each["status"] for each in told["inputs"]]

    deliver("a", 50)
    run("scan in --y sex -o spec.toml")
    assert list(streamclean.Spec.load("spec.toml").x) == ["job"]
    assert refit() == (400, ["new", "new"])
    deliver("b", 25)
    assert refit() == (600, ["duplicate", "new"] * 2)


def test_records_named_like_a_document_are_not_copied_unrepaired(run):
    Path("in").mkdir()
    pl.DataFrame({"job": ["pilot"] * 3, "sex": "M"}).write_parquet("in/a.parquet")
    pl.DataFrame({"job": ["nurse"], "sex": "F"}).write_parquet("in/license.parquet")
    Path("in/LICENSE.txt").write_text("Free")
    Path("spec.toml").write_text('x = ["job"]\ny = ["sex"]\nsmoothing = 0')
    run("fit in --spec spec.toml -o a.table")
    run("repair in --table a.table -o out")
    assert files("out") == files("in")
    assert pl.read_parquet("out/license.parquet")["job"].to_list() == ["pilot"]
    Path("in/license.csv").write_text("job,sex\nnurse,F\n")
    assert "is not Parquet" in run("repair in --table a.table -o more", code=2).stderr
