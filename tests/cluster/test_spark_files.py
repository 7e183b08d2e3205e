"""Spark reads what a repair made of Spark's own files, through their indexes and checksums."""

import pytest

import streamclean
from streamclean._files import ReadOptions, count_files, repair_files
from tests.engines.spark import session
from tests.files.programs import WRITTEN

COLUMNS = ["job", "grade", "rate", "wide", "share", "day", "until", "home.town"]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    checked = {"spark.hadoop.parquet.page.verify-checksum.enabled": "true"}
    with session(tmp_path_factory.mktemp("spark"), "local[1]", checked) as started:
        yield started


def texts(frame):
    names = [f"{name}::string as `{name}`" for name in ["home.town", *frame.columns]]
    return {row["id"]: row.asDict() for row in frame.selectExpr(*names).collect()}


@pytest.mark.parametrize(
    "name", ["spark.parquet", "spark-v2.parquet", "spark-legacy.parquet", "spark-folder"]
)
def test_spark_finds_the_edits_and_nothing_else(spark, name, tmp_path):
    path = str(WRITTEN / name)
    raw = spark.read.parquet(path)
    expected = texts(raw)
    for step, column in enumerate(COLUMNS):
        # The group M has one value in each column, which every record then gets.
        spec = streamclean.Spec(
            x=[column], y=["sex"], target={"sex": "M"}, smoothing=0, solver="exact"
        )
        table = streamclean.fit(count_files([path], spec, ReadOptions()), spec)
        old, path = path, str(tmp_path / f"out{step}")
        repair_files([old], path, streamclean.Repairer(table), None, ReadOptions())
        for record in expected.values():
            record[column] = record[column] and expected["2"][column]
    for record in expected.values():
        record["home"] = record["home"] and record["home"].replace("Rome", "Oslo")

    repaired = spark.read.parquet(path)

    assert repaired.schema == raw.schema
    assert texts(repaired) == expected
    wanted = "job = 'pilot' and rate < 0 and wide < 0 and day = date'2024-02-01' and id > 30"
    assert {str(row.id) for row in repaired.where(wanted).select("id").collect()} == {
        number for number, record in expected.items() if record["job"] and int(number) > 30
    }
