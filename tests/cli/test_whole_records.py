"""A chain table writes fine numbers into several columns of each record, whatever their types."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamclean

TYPES = {
    "small": pa.int8(),
    "count": pa.uint32(),
    "single": pa.float32(),
    "double": pa.float64(),
    "money": pa.decimal128(9, 2),
}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    group = np.arange(600) % 2
    noise = rng.normal(group, 1, (5, 600))
    return pd.DataFrame(
        {
            "id": range(600),
            "sex": np.array(["M", "F"])[group],
            "small": np.rint(noise[0] * 20).astype(int),
            "count": np.rint(np.exp(noise[1]) * 1_000).astype(int),
            "single": noise[2].round(3),
            "double": np.rint(noise[3] * 40) / 4,
            "money": (noise[4] * 1_000).round(2),
        }
    )


@pytest.fixture(scope="module")
def table(frame):
    return streamclean.fit(frame, streamclean.Spec(x=list(TYPES), y=["sex"], solver="chain"))


def typed(frame, **types):
    table = pa.table(frame)
    fields = [(name, (TYPES | types).get(name, table[name].type)) for name in table.column_names]
    return table.cast(pa.schema(fields), safe=False)


EUROPEAN = {"sep": ";", "decimal": ","}
FORMS = {
    "csv": (
        lambda frame, path: frame.to_csv(path, index=False, **EUROPEAN),
        lambda path: pd.read_csv(path, **EUROPEAN),
    ),
    "jsonl": (
        # As JavaScript writes it, with no point in a whole number.
        lambda frame, path: Path(path).write_text(
            frame.to_json(orient="records", lines=True).replace(".0,", ",")
        ),
        lambda path: pd.read_json(path, lines=True, precise_float=True),
    ),
    "xlsx": (lambda frame, path: frame.to_excel(path, index=False), pd.read_excel),
    "parquet": (lambda frame, path: pq.write_table(typed(frame), path, 250), pd.read_parquet),
}


@pytest.mark.parametrize("ending", FORMS)
def test_each_format_gets_the_repair_of_the_frame(run, frame, table, ending):
    write, read = FORMS[ending]
    table.save("a.table")
    write(frame, f"a.{ending}")
    expected = streamclean.Repairer(table, key="id").repair_many(frame)
    assert ((expected != frame).sum(axis=1) > 3).mean() > 0.8
    run(f"repair a.{ending} --table a.table --key id -o b.{ending}")
    found = read(f"b.{ending}")
    assert list(found.dtypes) == list(read(f"a.{ending}").dtypes)
    for name in TYPES:
        assert list(found[name].astype(str).astype(float)) == list(expected[name]), name


def test_numbers_finer_than_a_type_are_rounded_to_it(run, frame, table):
    table.save("a.table")
    coarse = typed(frame, money=pa.decimal128(9, 0), single=pa.float16())
    pq.write_table(coarse, "a.parquet")
    run("repair a.parquet --table a.table --key id -o b.parquet")
    expected = streamclean.Repairer(table, key="id").repair_many(coarse)
    assert pq.read_table("b.parquet").to_pydict() == expected.to_pydict()


def test_whole_numbers_that_would_undo_the_repair_are_refused(run, frame, table):
    table.save("a.table")
    pq.write_table(typed(frame, double=pa.int16()), "a.parquet")
    told = run("repair a.parquet --table a.table --key id -o b.parquet", code=2).stderr
    assert 'column "double" is of type int16, which cannot hold' in told
