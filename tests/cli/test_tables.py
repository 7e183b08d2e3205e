import csv
import gzip
import io
import json
from pathlib import Path

import pandas as pd
import pytest

import streamclean
from tests import datasets


def as_json_lines(text):
    return "".join(json.dumps(record) + "\n" for record in csv.DictReader(io.StringIO(text)))


def test_version(run):
    assert run("--version").stdout == f"streamclean {streamclean.__version__}\n"


def test_adult_gives_what_python_gives(run, adult_table, adult_test):
    fitted = run("fit -o a.table", datasets.ADULT_TRAIN, "--spec", datasets.ADULT_SPEC)
    assert streamclean.load("a.table").id == adult_table.id
    assert str(adult_table.summary) in fitted.stdout
    told = run("repair --table a.table --seed 3 -o out.csv.gz", datasets.ADULT_TEST).stderr
    repairer = streamclean.Repairer(adult_table, seed=3)
    expected = pd.DataFrame(map(repairer.repair, adult_test.to_dict("records")))
    pd.testing.assert_frame_equal(pd.read_csv("out.csv.gz"), expected)
    assert f"{repairer.edited:,} edited" in told and f"{repairer.unseen:,} unseen" in told


def test_repair_writes_data_to_standard_output_and_counts_to_standard_error(run, staff):
    result = run("repair - --table staff.table", stdin=staff + "040,cook,F,30,\n")
    assert result.stdout == staff.replace("nurse", "pilot") + "040,cook,F,30,\n"
    assert "41 records: 10 edited (24.4%), 1 unseen" in result.stderr


def test_columns_in_place_of_a_spec(run, staff):
    run("fit staff.csv --x job --y sex --given age,note --given id -o a.table")
    assert streamclean.load("a.table").spec.given == ("age", "note", "id")


def test_every_format_gives_the_same_table(run, staff):
    frame = pd.read_csv("staff.csv")
    frame.to_parquet("a.parquet")
    frame.to_excel("a.xlsx")
    frame.to_json("a.json", orient="records", indent=1)
    Path("a.jsonl.gz").write_bytes(gzip.compress(as_json_lines(staff).encode()))
    for name in ("a.parquet", "a.xlsx", "a.json", "a.jsonl.gz"):
        for path, stdin in ((name, None), ("-", Path(name).read_bytes())):
            run(f"fit {path} --spec spec.toml -o a.table", stdin=stdin)
            assert Path("a.table").read_bytes() == Path("staff.table").read_bytes()
            Path("out").write_bytes(run(f"repair {path} --table a.table", stdin=stdin).stdout_bytes)
            assert json.loads(run("audit out --table a.table --json").stdout)["cmi"] == 0


def test_histograms_and_counts_stand_for_the_data(run, staff):
    header, *rows = staff.splitlines(keepends=True)
    Path("a.csv").write_text(header + "".join(rows[:25]))
    Path("b.csv").write_text(header + "".join(rows[25:]))
    assert "25 records" in run("count a.csv --spec spec.toml -o a.hist").stderr
    run("fit a.hist b.csv --spec spec.toml -o a.table")
    assert Path("a.table").read_bytes() == Path("staff.table").read_bytes()
    run("count a.hist b.csv --spec spec.toml -o a.hist")
    Path("n.csv").write_text("job,sex,age,n\npilot,M,20,30\nnurse,F,30,10\n")
    sources = ("staff.csv", "a.hist", "n.csv --count n")
    assert len({run(f"audit {data} --spec spec.toml --json").stdout for data in sources}) == 1


def test_several_files_go_to_one_output_or_to_a_folder(run, staff):
    Path("b.csv").write_text("\ufeffA title\n" + staff[:-1], encoding="utf-8")
    repaired = staff.replace("nurse", "pilot")
    records = repaired.partition("\n")[2]
    joined = run("repair staff.csv b.csv staff.csv --table staff.table").stdout
    assert joined == repaired + records + records
    Path("c.jsonl").write_text(as_json_lines(staff))
    assert "-o FOLDER" in run("repair b.csv c.jsonl --table staff.table", code=2).stderr
    run("repair staff.csv c.jsonl --table staff.table -o out/")
    assert Path("out/staff.csv").read_text() == repaired
    assert Path("out/c.jsonl").read_text() == as_json_lines(repaired)


def test_a_keyed_repair_does_not_depend_on_order_or_format(run, staff):
    Path("spec.toml").write_text('x = ["job"]\ny = ["sex"]\ntarget = "pooled"\n')
    run("fit staff.csv --spec spec.toml -o a.table")
    header, *rows = staff.splitlines(keepends=True)
    line = "repair - --table a.table --key id"
    forward = run(line, stdin=staff).stdout
    backward = run(line, stdin=header + "".join(reversed(rows))).stdout
    assert sorted(forward.splitlines()) == sorted(backward.splitlines()) and forward != staff
    assert run(line, stdin=as_json_lines(staff)).stdout == as_json_lines(forward)


def test_a_file_can_be_repaired_in_place(run, staff):
    run("repair staff.csv --table staff.table -o staff.csv")
    assert Path("staff.csv").read_text() == staff.replace("nurse", "pilot")


def test_a_failed_repair_leaves_the_old_output(run, staff):
    Path("long.csv").write_text(staff + "1,pilot,M,20,\n" * 30_000 + "ragged\n")
    Path("out.csv").write_text("old")
    before = set(Path().iterdir())
    assert "line 30042" in run("repair long.csv --table staff.table -o out.csv", code=2).stderr
    assert Path("out.csv").read_text() == "old" and set(Path().iterdir()) == before


def test_a_row_of_totals_is_pointed_out(run, staff):
    told = run("fit - --spec spec.toml -o a.table", stdin=staff + "Total,,,1400,\n").stderr
    assert "line 42 has no job and no sex" in told


@pytest.mark.parametrize(
    "line",
    [
        "fit - --spec spec.toml -o a",
        "count - --spec spec.toml -o a",
        "audit - --spec spec.toml",
        "repair - --table staff.table",
    ],
)
def test_each_command_takes_the_reading_options(run, staff, line):
    data = staff.replace(",", ":").replace(":25:", ":unknown:")
    assert "--delimiter" in run(line, stdin=data, code=2).stderr
    run(line + " --delimiter : --missing unknown", stdin=data)


def test_inspect(run, staff):
    table = streamclean.load("staff.table")
    text = run("inspect staff.table").stdout
    assert str(table.summary) in text and table.id in text and '"edges": [100]' in text
    piped = run("fit staff.csv --spec spec.toml -o -").stdout_bytes
    assert json.loads(run("inspect - --json", stdin=piped).stdout)["spec"] == table.spec.to_dict()


FIT = "fit - --spec spec.toml -o a.table"
REPAIR = "repair - --table staff.table"


@pytest.mark.parametrize(
    ("line", "stdin", "message"),
    [
        ("fit nowhere.csv --spec spec.toml -o a", None, "nowhere.csv: No such file"),
        ("fit . --spec spec.toml -o a", None, "no Parquet file in it; name its files"),
        ("fit staff.csv -o a", None, "give --spec"),
        ("fit staff.csv --spec spec.toml --x job -o a", None, "not both"),
        ("fit staff.csv --spec staff.csv -o a", None, "staff.csv"),
        ("fit staff.csv --x jobs --y sex -o a", None, 'did you mean "job"'),
        ("fit staff.csv --spec spec.toml -o staff.csv", None, "would replace the input"),
        ("fit staff.csv --spec spec.toml -o no/a", None, "folder no does not exist"),
        ("fit staff.table --spec spec.toml -o a", None, "not a histogram"),
        ("fit - - --spec spec.toml -o a", "", "only once"),
        (FIT, "job,sex,age\n", "no records"),
        (FIT, "job,sex,age\na,M,1\nb,F,ten\n", 'line 3: column "age": "ten" is not a number'),
        (FIT, '{"job": "a", "sex": "M", "age": 1}\n{"job": []}\n', 'line 2: column "job"'),
        (FIT, "job,sex,age\n" + "".join(f"j{i},M,1\n" for i in range(2_000)), "limit of 1000"),
        (REPAIR, "jobs,sex,age\na,M,1\n", 'did you mean "jobs"'),
        (REPAIR, '{"jobs": "a", "sex": "M", "age": 1}\n', 'did you mean "jobs"'),
        (REPAIR, '{"job": {}, "sex": "M", "age": 1}\n', "line 1: "),
        (REPAIR + " --key id", "id,job,sex,age\n,nurse,F,30\n", "line 2: "),
        (REPAIR + " -o a.xlsx", "job,sex,age\n", "keeps the format"),
        ("repair staff.table --table staff.table", None, "holds no records"),
        ("repair staff.csv --table staff.csv", None, "not a streamclean table"),
        ("repair staff.csv --table staff.table -o staff.table", None, "would replace"),
        ("inspect spec.toml", None, "not a streamclean table"),
        ("audit - --x a --y b", "x\x1b[2J,y\n1,2\n", "x\\u001b[2J"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_one_line_and_exit_code_2(run, staff, line, stdin, message):
    result = run(line, stdin=stdin, code=2)
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1
    assert message in result.stderr
