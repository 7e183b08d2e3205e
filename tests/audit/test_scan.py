"""scan, and the warnings about columns outside a constraint, on records with planted leaks."""

import json
import tomllib
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from typer.testing import CliRunner

from streamclean import (
    DataError,
    Histogram,
    Repairer,
    Spec,
    SpecError,
    StreamcleanWarning,
    audit,
    fit,
    scan,
)
from streamclean._cli import app
from streamclean._measures.records import Reservoir

N = 3_000


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    sex, left = rng.integers(2, size=(2, N))
    age = rng.normal(size=N) + sex
    return pd.DataFrame(
        {
            "sex": np.array(["F", "M"])[sex],
            "age": age,
            "follows age": age + rng.normal(size=N),
            'the "pay"': rng.normal(size=N) + 1.5 * sex,
            "left": left,
            "right": left ^ sex ^ (rng.random(N) < 0.15),
            "noise": rng.normal(size=N),
            "colour": rng.choice(list("rgb"), N),
            "row": np.arange(N),
            "remark": [f"said {i} things" for i in range(N)],
            "label": sex ^ (rng.random(N) < 0.1),
        }
    )


@pytest.fixture(scope="module")
def found(people):
    return scan(people, "sex", "age", ignore="label")


@pytest.fixture
def run(people, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people[:1000].to_csv("people.csv", index=False)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_it_finds_what_was_planted_and_nothing_else(found):
    telling = {one.column: one.partners for one in found.columns if one.tells}
    assert telling == {'the "pay"': (), "left": ("right",), "right": ("left",)}
    assert set(found.spec.x) == set(telling)
    assert list(found.skipped) == ["row", "remark"] and "label" not in str(found)
    assert "left tells only together with right" in str(found)


def test_the_spec_file_is_the_spec(found):
    assert Spec.from_dict(tomllib.loads(found.to_toml())) == found.spec
    assert json.loads(json.dumps(found.to_dict()))["spec"]["given"] == ["age"]


def test_a_column_that_would_disagree_with_a_repaired_one_is_repaired_too():
    rng = np.random.default_rng(0)
    sex, size, noise = rng.integers(2, size=N), rng.normal(size=N), rng.normal(size=N)
    # The sign tells the group, and its size tells nothing but is in another column too.
    data = {"sex": sex, "balance": np.abs(size) * (2 * sex - 1), "size": size**2, "noise": noise}
    found = scan(pd.DataFrame(data), "sex")
    assert (found.spec.x, found.tied) == (("balance", "size"), ("size",))


def test_nothing_to_find(people):
    found = scan(people[["sex", "noise", "colour"]].to_dict("records"), "sex")
    assert found.spec is None and "No column was found" in str(found)
    with pytest.raises(DataError, match="no spec to write"):
        found.to_toml()


def test_counted_rows_and_nested_fields():
    rows = [
        {"sex": sex, "work": {"job": job}, "tags": ["x"], "n": n}
        for sex, job, n in [("F", "a", 300), ("F", "b", 100), ("M", "a", 100), ("M", "b", 300)]
    ]
    for data in (rows, pl.DataFrame(rows)):
        found = scan(data, "sex", count="n")
        assert (found.spec.x, found.records, list(found.skipped)) == (("work.job",), 800, ["tags"])
        assert found.leak.accuracy == 0.75


@pytest.mark.parametrize(
    ("change", "arguments", "error", "message"),
    [
        ({}, {"y": "sx"}, DataError, 'did you mean "sex"'),
        ({}, {"y": "sex", "ignore": "lable"}, DataError, 'did you mean "label"'),
        ({}, {"y": "sex", "given": "sex"}, SpecError, "named twice"),
        ({"sex": None}, {"y": "sex"}, DataError, '"sex" is empty'),
        ({"sex": "M"}, {"y": "sex"}, DataError, "outside the largest group"),
        ({"copy": lambda d: d.sex}, {"y": "sex", "given": "copy"}, DataError, "alone reveal"),
    ],
)
def test_what_cannot_be_scanned(people, change, arguments, error, message):
    with pytest.raises(error, match=message):
        scan(people[["sex", "noise", "label"]][:300].assign(**change), **arguments)


def test_an_audit_names_the_outside_columns(people):
    spec, data = Spec("colour", "sex"), people[["colour", "sex", "noise", "label"]]
    with pytest.warns(StreamcleanWarning, match='still reveal "sex": "label"\\.'):
        found = audit(data, spec)
    assert found.passed and found.revealed and "Warning: columns outside" in str(found)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not audit(data, spec, ignore="label").revealed


@pytest.mark.parametrize("kind", [lambda data: data, lambda data: iter(data.to_dict("records"))])
def test_a_fit_warns_and_makes_the_same_table(people, kind):
    spec, data = Spec("colour", "sex"), people[["colour", "sex", "noise", "left", "right"]]
    with pytest.warns(StreamcleanWarning, match='reveal "sex": "left", "right"\\.') as caught:
        table = fit(kind(data), spec)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit(Histogram.of(data, spec), spec).id == table.id
        assert fit(kind(data.drop(columns="right")), spec).id == table.id


def test_an_audit_in_stated_bins_tells_of_what_hides_inside_them(people):
    data = pd.DataFrame({"sex": people.sex, "pay": people.left + (people.sex == "M") / 2})
    with pytest.warns(StreamcleanWarning, match="exact numbers inside"):
        found = audit(data, Spec("pay", "sex", columns={"pay": {"edges": [1]}}))
    assert found.passed and found.revealed


def test_the_commands(run):
    done = run("scan people.csv --y sex --given age --ignore label,left -o spec.toml --json")
    assert json.loads(done.stdout)["spec"]["x"] == list(Spec.load("spec.toml").x) == ['the "pay"']
    fitted = run("fit people.csv --x colour --y sex -o colour.table")
    assert 'warning: columns outside the constraint still reveal "sex": "label"' in fitted.stderr
    gate = "audit people.csv --x colour --y sex"
    assert [run(f"{gate} {flag}").exit_code for flag in ("--check", "--check-all")] == [0, 1]


def test_a_gate_that_could_not_test_exits_with_2(run, people):
    people[["colour", "sex"]].assign(colour=None).to_csv("empty.csv", index=False)
    done = run("audit empty.csv --x colour --y sex --check")
    assert done.exit_code == 2 and 'column "colour" is empty' in done.stderr
    assert run("audit empty.csv --x colour --y sex").exit_code == 0


def test_a_stream_is_sampled_evenly_though_it_reuses_its_dict():
    def stream():
        record = {}
        for record["i"] in range(50_000):
            yield record

    reservoir = Reservoir(2_000)
    assert sum(1 for _ in reservoir.passing(stream())) == 50_000
    records = reservoir.records(None)
    assert (records.length, records.total) == (2_000, 50_000)
    tenths = np.bincount(np.array(records.columns["i"][0]) // 5_000)
    assert tenths == pytest.approx([200] * 10, abs=50)


@pytest.fixture
def few(people):
    return people[["sex", "colour"]][:600]


def test_codes_that_are_equal_as_numbers_stay_apart(few, people):
    data = few.assign(code=np.where(people.label[:600], "1.1", "1.10"))
    found = scan(data, "sex")
    assert found.spec == Spec("code", "sex", columns={"code": {"kind": "nominal"}})
    assert Spec.from_dict(tomllib.loads(found.to_toml())) == found.spec
    repaired = Repairer(fit(data, found.spec)).repair_many(data)
    shares = (repaired.code == "1.1").groupby(repaired.sex).mean()
    assert shares["M"] == pytest.approx(shares["F"], abs=0.15)
    with pytest.warns(StreamcleanWarning, match='reveal "sex": "code"'):
        assert audit(data, Spec("colour", "sex")).revealed


@pytest.mark.parametrize("name", ["pay", ""])
def test_a_column_that_a_fit_would_refuse_is_still_said_to_tell(few, people, name):
    pay = ["refused", *people['the "pay"'][1:600].round(2).astype(str)]
    found = scan(few.assign(**{name: pay}), "sex")
    assert [one.column for one in found.columns if one.tells] == [name] == list(found.skipped)
    assert found.spec is None and "No column was found" not in str(found)


def test_amounts_as_text_are_no_all_clear(run, few, people):
    data = few.assign(pay=[f"${9_000 + 1_000 * v:,.0f}" for v in people['the "pay"'][:600]])
    assert "but pay could not be read" in str(scan(data, "sex"))
    data.assign(remark=people.remark).to_csv("pay.csv", index=False)
    gate = "audit pay.csv --x colour --y sex --check-all"
    done = run(gate)
    assert done.exit_code == 2 and 'test column "pay": it holds amounts as text' in done.stderr
    assert run(f"{gate} --ignore pay").exit_code == 0


def test_a_column_with_more_values_than_a_spec_takes_is_still_audited():
    rng = np.random.default_rng(0)
    sex = rng.integers(2, size=4_000)
    names = [f"{own}n{rank}" for rank, own in zip(rng.zipf(1.15, 4_000), sex, strict=True)]
    data = pd.DataFrame({"sex": sex, "name": names, "coin": rng.integers(2, size=4_000)})
    assert 1_000 < data.name.nunique() < 2_000
    with pytest.warns(StreamcleanWarning, match='reveal "sex": "name"'):
        assert audit(data, Spec("coin", "sex")).revealed


def test_it_says_when_gaps_tell_which_no_repair_fills(few, people):
    gappy = {"a": people.noise.where(people.label == 1), "b": people.age.where(people.left == 1)}
    found = scan(few.assign(**gappy), "sex")
    assert set(found.spec.x) == {"a", "b"} and found.gaps == ("a",)
    assert "Where a is missing" in str(found) and "Where a is missing" in found.to_toml()


def test_a_fit_is_silent_about_the_label_once_told(run, people):
    data, spec = people[["colour", "sex", "label", "left", "right"]], Spec("colour", "sex")
    with pytest.warns(StreamcleanWarning, match='reveal "sex": "left", "right"\\.'):
        fit(data, spec, ignore="label")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(data, spec, ignore=["label", "left"])
    data.to_csv("few.csv", index=False)
    done = run("fit few.csv --x colour --y sex --ignore label,left -o colour.table")
    assert done.exit_code == 0 and "warning" not in done.stderr
