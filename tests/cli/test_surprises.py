"""Files that are read without an error, but perhaps not as their authors meant."""

import datetime
import gzip
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamclean
from streamclean._files import text
from tests.files import reading

FIT = "fit a.csv --x x --y y -o a.table"


def write_groups(first, second, *, delimiter=",", last="", settings=""):
    """Group M holds the ``first`` values and F the ``second``, and the spec pools them."""
    rng = random.Random(0)
    rows = [(i, rng.choice([first, second][i % 2]), "MF"[i % 2]) for i in range(400)]
    lines = [delimiter.join(map(str, row)) for row in [("id", "x", "y"), *rows]]
    Path("a.csv").write_text("\n".join([*lines, last]))
    Path("spec.toml").write_text(f'x = ["x"]\ny = ["y"]\ntarget = "pooled"\n{settings}')


def repaired(run, delimiter=","):
    run("fit a.csv --spec spec.toml -o a.table")
    result = run("repair a.csv --table a.table")
    assert " 0 edited" not in result.stderr and " 0 unseen" in result.stderr
    return [line.split(delimiter)[1] for line in result.stdout.splitlines()[1:]]


@pytest.mark.parametrize(
    ("first", "second", "delimiter"),
    [
        (["3.10", "3.1"], ["3.9", "3"], ","),
        (["3.10"], ["3.9"], ";"),
        (["1,10", "1,1"], ["2.000", "2000"], ";"),
        (["10 001", "10001"], ["20 002", "other"], ","),
    ],
)
def test_codes_stay_apart_and_keep_their_spelling(run, first, second, delimiter):
    write_groups(first, second, delimiter=delimiter, settings='columns.x.kind = "nominal"')
    written = repaired(run, delimiter)
    assert set(written) == {*first, *second}
    assert set(written[::2]) & set(second) and set(written[1::2]) & set(first)
    audited = run("audit a.csv --repaired a.csv --table a.table --json")
    assert json.loads(audited.stdout)["records"] == 400


def test_numbers_keep_the_marks_of_their_column(run):
    write_groups(["10 001", "999"], ["1 220 002,5"], delimiter=";")
    assert set(repaired(run, ";")) == {"10 001", "999", "1 220 002,5", "10 001,0", "999,0"}


def test_a_table_of_plain_numbers_still_reads_grouped_ones(run):
    write_groups([10001], [20002], settings='columns.x.kind = "nominal"')
    run("fit a.csv --spec spec.toml -o a.table")
    write_groups(["10 001"], ["20 002"])
    result = run("repair a.csv --table a.table")
    assert "0 unseen" in result.stderr and "10001" not in result.stdout


def test_json_numbers_among_words_stay_numbers(run):
    records = [{"x": [2, "5more"][i % 2], "y": "MF"[i % 2]} for i in range(100)]
    Path("a.jsonl").write_text("\n".join(map(json.dumps, records)))
    Path("spec.toml").write_text('x = ["x"]\ny = ["y"]\ntarget = "pooled"')
    run("fit a.jsonl --spec spec.toml -o a.table")
    lines = run("repair a.jsonl --table a.table").stdout.splitlines()
    assert {json.loads(line)["x"] for line in lines[1::2]} == {2, "5more"}


def test_a_mark_of_a_missing_label_is_pointed_out(run):
    write_groups(["a", "NA"], ["b"])
    assert "--missing 'NA'" in run(FIT).stderr
    assert "--missing 'NA'" in run("repair a.csv --table a.table").stderr
    assert run(FIT + " --missing NA").stderr == ""
    write_groups([1, "NA"], [2])
    assert run(FIT).stderr == ""


@pytest.mark.parametrize(
    ("last", "said"),
    [
        ("Total,9000,", 'line 402 says "Total"'),
        (",9000,Summe:", 'line 402 says "Summe:"'),
        (",9000,", "line 402 is the last row and has no y"),
        (",9000,\n400,1,M", ""),
        ("400,1,\n401,2,", ""),
    ],
)
def test_a_row_of_totals_with_a_number_is_pointed_out(run, last, said):
    write_groups([1, 2], [3], last=last)
    for line in (FIT, "repair a.csv --table a.table"):
        told = run(line).stderr
        assert said in told and ("remove it if it holds totals" in told) == bool(said)


def test_a_row_of_units_is_pointed_out(run):
    write_groups([1, 2], [3])
    Path("a.csv").write_text(Path("a.csv").read_text().replace("\n", "\n,-,\n", 1))
    assert "line 2 is the first row and has no y" in run(FIT).stderr


def test_small_files_do_not_share_their_draws(run):
    write_groups(["a"], ["b"])
    repaired(run)
    line = "repair - --table a.table"
    for record in ("id,x,y\n%d,a,M\n", '{"x": "a", "y": "M", "tags": [%d]}\n'):
        outputs = [run(line, stdin=record % i).stdout for i in range(16)]
        assert 3 <= sum("b" in output for output in outputs) <= 13
        assert [run(line, stdin=record % i).stdout for i in range(4)] == outputs[:4]
    assert len({"b" in run(line + " --seed 0", stdin=record % i).stdout for i in range(6)}) == 1


def test_the_default_draws_are_those_of_python_in_any_format(run):
    write_groups(["a"], ["b"])
    frame, written = pd.read_csv("a.csv"), repaired(run)
    expected = streamclean.Repairer(streamclean.load("a.table")).repair_many(frame)
    frame.to_parquet("a.parquet", row_group_size=20)
    run("repair a.parquet --table a.table -o b.parquet")
    assert written == list(expected["x"]) == list(pd.read_parquet("b.parquet")["x"])


@pytest.mark.parametrize("records", [1, 300])
def test_records_that_pass_unrepaired_get_one_plain_warning(run, records):
    write_groups(["a"], ["b"])
    run(FIT)
    told = run("repair - --table a.table", stdin="x,y\n" + "a,Male\n" * records).stderr
    warning, tally = told.splitlines()
    assert warning.startswith('warning: records have values of "y"') and ".py" not in warning
    assert f"{records} unseen" in tally


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.astype(str).to_json(path, orient="records", lines=True),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("fitted_on", WRITERS)
def test_dates_and_short_floats_mean_the_same_in_every_format(run, fitted_on):
    rows = range(120)
    frame = pd.DataFrame(
        {
            "id": rows,
            "x": np.array([0.1 * (1 + i % 2 + i % 3 // 2) for i in rows], np.float32),
            "y": ["MF"[i % 2] for i in rows],
            "day": [datetime.date(2024, 2, 1 + i % 5) for i in rows],
            "at": [datetime.datetime(2024, 2, 1, i // 60 * 10) for i in rows],
        }
    )
    for ending, write in WRITERS.items():
        write(frame, f"a.{ending}")
    run(f"fit a.{fitted_on} --x x --y y --given day,at -o a.table")
    repairer = streamclean.Repairer(streamclean.load("a.table"), key="id")
    expected = repairer.repair_many(frame)["x"]
    assert repairer.edited and not repairer.unseen
    readers = [pd.read_csv, lambda path: pd.read_json(path, lines=True), pd.read_excel]
    for ending, read in zip(WRITERS, [*readers, pd.read_parquet], strict=True):
        assert (
            " 0 unseen" in run(f"repair a.{ending} --table a.table --key id -o b.{ending}").stderr
        )
        assert list(read(f"b.{ending}")["x"].astype(np.float32)) == list(expected)


@pytest.mark.parametrize("start", ["x,y\n", "x,y\na,M\n", '{"x": "a", "y": "M"}\n', "[", ""])
@pytest.mark.parametrize("blank", ["\n", " \r\n"])
def test_a_compressed_flood_of_empty_lines_is_refused(run, start, blank, monkeypatch):
    monkeypatch.setattr(text, "MOST_BLANK_LINES", 100_000)
    # The end is cut off, so a reader that gets that far calls the file damaged.
    Path("a.gz").write_bytes(gzip.compress((start + blank * 1_000_000).encode())[:-8])
    assert "empty lines" in run(FIT.replace("a.csv", "a.gz"), code=2).stderr


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet", "xlsx"])
@pytest.mark.parametrize(
    ("mark", "values"),
    [
        ("-999", [-999.0, 1.5, 2.5]),
        ("2200-12-31", pd.to_datetime(["2200-12-31", "2024-01-01", "2024-01-02"])),
    ],
)
def test_a_mark_of_a_missing_value_is_found_however_it_is_typed(run, ending, mark, values):
    frame = pd.DataFrame({"x": [values[i] for i in (1, 0, 2, 2, 2)], "y": list("FFMMM")})
    if ending == "jsonl":
        Path("a.jsonl").write_text(
            frame.to_json(orient="records", lines=True, date_format="iso").replace("9.0", "9")
        )
    else:
        getattr(frame, f"to_{ending.replace('xlsx', 'excel')}")(f"a.{ending}", index=False)
    Path("spec.toml").write_text('x = ["x"]\ny = ["y"]\nsmoothing = 0\nsolver = "exact"')
    run(f"fit a.{ending} --spec spec.toml --missing={mark} -o a.table")
    told = run(f"repair a.{ending} --table a.table --missing={mark} -o b.{ending}").stderr
    assert "1 edited (20.0%), 0 unseen" in told
    assert mark in str(reading.read(f"b.{ending}", ["x"])[1][0])


def test_parquet_columns_of_one_name_outside_the_constraint_are_copied(run):
    twins = pa.StructArray.from_arrays([[1] * 4, [2] * 4], ["k", "k"])
    table = pa.table([list("abbb"), list("FMMM"), [3] * 4, [4] * 4, twins], list("xyqqs"))
    pq.write_table(table, "a.parquet")
    Path("spec.toml").write_text('x = ["x"]\ny = ["y"]\nsmoothing = 0')
    run("fit a.parquet --spec spec.toml -o a.table")
    run("repair a.parquet --table a.table -o b.parquet")
    assert pq.ParquetFile("b.parquet").read() == table.set_column(0, "x", [list("bbbb")])


def test_a_chain_does_not_claim_that_unseen_records_passed(run):
    rows = [{"a": i % 2 + i / 400, "b": "pq"[i % 3 > 0], "y": "MF"[i % 2]} for i in range(400)]
    streamclean.fit(rows, streamclean.Spec(["a", "b"], ["y"], solver="chain")).save("a.table")
    pd.DataFrame(rows).assign(b="new").to_csv("a.csv", index=False)
    told = run("repair a.csv --table a.table -o b.csv").stderr
    assert "400 unseen" in told and " 0 edited" not in told
    assert "its other columns were repaired" in told
