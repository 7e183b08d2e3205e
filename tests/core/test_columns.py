"""Every kind of column and value, through fit and repair."""

import collections
import datetime
import decimal
import enum
import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamclean import (
    DataError,
    Histogram,
    LimitError,
    Repairer,
    Spec,
    StreamcleanWarning,
    Table,
    _limits,
    fit,
)
from tests.core import oracle

RAW = Spec(["x"], ["y"], smoothing=0)
Colour = enum.Enum("Colour", {"RED": "red", "BLUE": "blue"})


def forced(old, new, spec=RAW):
    """A table that always turns ``old`` in group F into ``new``."""
    return Repairer(fit([{"x": new, "y": "M"}] * 3 + [{"x": old, "y": "F"}], spec))


@pytest.mark.parametrize(
    ("fitted", "old", "new"),
    [
        (("1", "2"), 1, 2),
        (("1", "2"), 1.0, 2.0),
        ((1, 2), "1", "2"),
        ((1, 2), "1.00", "2.00"),
        ((1.0, 2.0), np.int8(1), np.int8(2)),
        ((0.1, 0.3), np.float32(0.1), np.float32(0.3)),
        ((1, 2.5), decimal.Decimal("1.0"), decimal.Decimal("2.5")),
        (("True", "False"), True, False),
        ((True, False), "TRUE", "FALSE"),
        ((True, False), "true", "false"),
        ((True, False), 1, 0),
        ((True, False), "t", "f"),
        ((0, 1), "f", "t"),
        (("t", "f"), True, False),
        (("f", "t"), "FALSE", "TRUE"),
        (("f", "t"), 0, 1),
        (("007", "008"), "007", "008"),
        (("2", "5more"), 2, "5more"),
        (("red", "blue"), Colour.RED, Colour.BLUE),
        (("red", "blue"), " RED ", "blue"),
        (("2024-01-01", "2024-01-02"), datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)),
        ((2**70, 2**70 + 1), 2**70, 2**70 + 1),
    ],
)
def test_a_repaired_value_takes_the_type_that_the_record_used(fitted, old, new):
    repaired = forced(*fitted).repair({"x": old, "y": "F"})["x"]
    assert (repaired, type(repaired), str(repaired)) == (new, type(new), str(new))


@pytest.mark.parametrize("gap", [None, float("nan"), np.nan, pd.NA, pd.NaT, "", "  ", "absent"])
def test_missing_stays_missing_where_it_may_change_and_is_a_level_elsewhere(gap):
    def record(**values):
        return {k: v for k, v in values.items() if not (isinstance(v, str) and v == "absent")}

    rows = [{"x": "a", "y": "M"}] * 3 + [{"x": "b", "y": None}, {"x": None, "y": "M"}]
    repairer = Repairer(fit(rows, RAW))
    assert repairer.repair(record(x="b", y=gap))["x"] == "a"
    assert repairer.table.distribution(record(x=gap, y="M")) == [({}, 1)]
    assert list(repairer.repair(record(x=gap, y="M"))) == list(record(x=gap, y="M"))
    assert repairer.unseen == 0
    assert "stays missing" in " ".join(repairer.table.summary.notes)


@pytest.mark.parametrize("smoothing", [0, "auto"])
@pytest.mark.parametrize("repair", ["ab", "aby", "abyz"])
def test_partly_missing_records_are_repaired_among_themselves(repair, smoothing):
    records = oracle.records_of(oracle.random_counts(0, (3, 3, 3, 2), zeros=0), "abyz")
    records = [{k: None if v in ("a0", "b0", "y0") else v for k, v in r.items()} for r in records]
    spec = Spec(
        ["a", "b"], ["y"], ["z"], repair=list(repair), smoothing=smoothing, solver="sinkhorn"
    )
    table = fit(records, spec, count="n")
    moves = oracle.pushed(table, records)
    assert all((old[k] is None) == (new[k] is None) for old, new, _ in moves for k in old)
    marked = [({**new, "gaps": tuple(new[k] is None for k in repair)}, m) for _, new, m in moves]
    assert oracle.cmi(marked, "ab", "y", ("z", "gaps")) <= (1e-9 if smoothing == 0 else 0.03)


@pytest.mark.parametrize("whole", [True, False])
def test_a_number_is_binned_and_moves_to_an_observed_value(whole):
    """AIF360 439."""
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 4_000)
    x = random.normal(50 + 10 * y, 10)
    frame = pd.DataFrame({"x": x.astype(int) if whole else x, "y": y})
    table = fit(frame, Spec(["x"], ["y"], solver="exact"))
    edges = table.spec.columns["x"].edges
    assert np.bincount(np.digitize(frame.x, edges)) == pytest.approx([800] * 5, rel=0.15)
    repaired = Repairer(table).repair_many(frame)
    moved = repaired.x != frame.x
    assert repaired.x.dtype == frame.x.dtype
    assert moved.mean() > 0.1
    assert set(repaired.x) <= set(frame.x)
    assert (np.digitize(repaired.x, edges) != np.digitize(frame.x, edges))[moved].all()
    assert abs(repaired.groupby("y").x.mean().diff().iloc[-1]) < 2


def test_an_edge_belongs_to_the_bin_above_it():
    spec = RAW.replace(columns={"x": {"edges": [10]}})
    repairer = forced(9, 15, spec)
    assert repairer.repair({"x": 9.99, "y": "F"})["x"] == 15.0
    assert repairer.repair({"x": 10, "y": "M"})["x"] == 10
    assert repairer.unseen == 0


def test_a_whole_number_stays_whole_where_its_new_bin_allows():
    rows = [{"x": x, "y": "M"} for x in (10.5, 12.5, 12.5)] + [{"x": 1.5, "y": "F"}]
    table = fit(rows, RAW.replace(columns={"x": {"edges": [10]}}))
    assert {changes["x"] for changes, _ in table.distribution({"x": 2, "y": "F"})} == {10, 12}


def test_a_common_value_does_not_swallow_the_bins():
    rows = [{"x": max(i - 900, 0), "y": i % 2} for i in range(1_000)]
    assert fit(rows, Spec(["x"], ["y"], columns={"x": {"bins": 3}})).spec.columns["x"].edges == (
        1,
        51,
    )


def test_an_order_sets_the_distance():
    records = [{"x": x, "y": y} for x, y in [("low", 0), ("mid", 1), ("high", 2)]]
    table = fit(records, RAW.replace(columns={"x": {"order": ["low", "mid", "high"]}}))
    assert [table.distribution(r) for r in records[::2]] == [[({"x": "mid"}, 1)]] * 2
    with pytest.raises(DataError, match='column "x": "mid" is not in its order'):
        fit(records, RAW.replace(columns={"x": {"order": ["low", "high"]}}))


def test_marks_of_a_missing_number_are_missing_and_other_text_is_refused():
    rows = [{"x": str(i), "y": i % 2} for i in range(100)]
    table = fit([*rows, {"x": "NA", "y": 0}], RAW)
    assert table.spec.columns["x"].kind == "numeric"
    assert table.distribution({"x": "?", "y": 1}) == [({}, 1)]
    with pytest.raises(DataError, match='column "x" holds numbers and also "1O"'):
        fit([*rows, {"x": "1O", "y": 0}], RAW)


def test_values_that_differ_in_case_or_form_are_one_group_and_the_summary_says_so():
    rows = [{"x": "a", "y": y} for y in ("Ma\u00eetre", "Ma\u00eetre ", "MAI\u0302TRE")]
    rows.append({"x": "b", "y": "F"})
    summary = fit(rows, RAW).summary
    assert list(summary.edited_by_group) == ['y = "F"', 'y = "Ma\u00eetre"']
    assert "differ only in case" in summary.notes[0]
    apart = fit(rows, RAW.replace(columns={"y": {"case_sensitive": True}}))
    assert len(apart.summary.edited_by_group) == 3


@pytest.mark.parametrize("make", [str, int, "T-{}".format])
def test_an_id_is_refused_by_name(make):
    """AIF360 439."""
    rows = ({"x": i % 2, "y": i % 3, "ticket": make(i)} for i in range(200_000))
    with pytest.raises(LimitError, match=r'column "ticket" has .* limit of 1000; leave it out'):
        fit(rows, Spec(["x"], ["y"], ["ticket"]))


def test_an_endless_text_id_is_refused_early():
    rows = ({"x": f"T{i}", "y": 0} for i in itertools.count())
    with pytest.raises(LimitError, match='column "x"'):
        Histogram.of(rows, RAW)


@pytest.mark.parametrize(("limit", "words"), [("PLAN_ROWS", "plan would have"), ("CELLS", "cells")])
def test_a_job_past_a_limit_is_refused(limit, words, monkeypatch):
    monkeypatch.setattr(_limits, limit, 10)
    with pytest.raises(LimitError, match=f"{words}.*limit of 10"):
        fit(oracle.records_of(np.ones((4, 3, 2))), Spec(["x"], ["y"], ["z"]))


@pytest.mark.parametrize("solver", ["auto", "qclp", "sinkhorn"])
@pytest.mark.parametrize("smoothing", [0, "auto"])
@pytest.mark.parametrize(
    "rows",
    [
        ["aM0"],
        ["aM0", "aF0", "aF1"],
        ["aM0", "bM0", "bM1"],
        ["aM0", "bF1", "cX2"],
        ["aM0", "bF0", "bF0", "aM1"],
        [" M0", " F0"],
        ["a  ", "b  "],
    ],
)
def test_degenerate_data_gives_finite_probabilities(rows, smoothing, solver):
    """fairlearn 1148: an empty cell, a stratum of one row, a constant column."""
    records = [dict(zip("xyz", row, strict=True)) for row in rows]
    for repair in ["x", "xyz"]:
        spec = Spec(["x"], ["y"], ["z"], repair=list(repair), smoothing=smoothing, solver=solver)
        table = fit(records, spec)
        assert table.summary.served_cmi <= 1e-9
        assert type(table).from_bytes(table.to_bytes()) == table
        for record in records:
            assert sum(p for _, p in table.distribution(record)) == pytest.approx(1)


def test_every_group_is_repaired_however_small():
    """AIF360 429."""
    counts = np.array([[900, 300, 18], [100, 400, 0]])[:, :, None]
    records = oracle.records_of(counts)
    table = fit(records, Spec(["x"], ["y"]), count="n")
    shares = collections.Counter()
    for _, new, mass in oracle.pushed(table, records):
        shares[new["y"]] += mass * (new["x"] == "x0") / counts[:, int(new["y"][1])].sum()
    assert max(shares.values()) - min(shares.values()) < 0.06


def mixed_frame():
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 300)
    draw = (random.random((5, 300)) < 0.3 + 0.4 * y).astype(int)
    frame = pd.DataFrame(
        {
            "id": np.arange(300),
            "whole": draw[0].astype("int16"),
            "flag": draw[1].astype(bool),
            "word": np.array(["no", "yes"])[draw[2]],
            "kind": pd.Categorical.from_codes(draw[3], ["z", "a"], ordered=True),
            "real": (draw[4] + random.random(300)).astype("float32"),
            "gaps": pd.array([None if i % 7 == 0 else v for i, v in enumerate(draw[0])], "Int64"),
            "y": y,
        }
    )
    frame.index = frame.index[::-1] // 2
    return frame


@pytest.mark.parametrize("key", [None, "id"])
@pytest.mark.parametrize("x", [["whole", "flag"], ["word"], ["kind"], ["real"], ["gaps", "word"]])
@pytest.mark.parametrize("library", ["pandas", "objects", "polars", "arrow"])
def test_frames_come_back_as_they_went_in_and_as_a_loop_would_repair_them(library, x, key):
    """AIF360 164."""
    source = mixed_frame()
    frame = {
        "pandas": lambda: source.copy(),
        "objects": lambda: source.astype(object),
        "polars": lambda: pl.from_pandas(source),
        "arrow": lambda: pa.Table.from_pandas(source, preserve_index=False),
    }[library]()

    def dicts(each):
        if isinstance(each, pd.DataFrame):
            each = pa.Table.from_pandas(each, preserve_index=False)
        return each.to_pylist() if isinstance(each, pa.Table) else each.to_dicts()

    before = dicts(frame)
    table = fit(frame, Spec(x, ["y"], ["real"] if "real" not in x else []))
    batch, loop = Repairer(table, 3, key), Repairer(table, 3, key)
    repaired = batch.repair_many(frame)
    assert type(repaired) is type(frame)
    if isinstance(frame, pd.DataFrame):
        assert repaired.dtypes.equals(frame.dtypes) and repaired.index.equals(frame.index)
    else:
        assert repaired.schema == frame.schema
    assert dicts(frame) == before
    for got, wanted in zip(dicts(repaired), map(loop.repair, before), strict=True):
        assert got == {**wanted, "real": pytest.approx(wanted["real"])}
    assert (batch.seen, batch.edited, batch.unseen) == (loop.seen, loop.edited, loop.unseen)
    assert batch.edited > 10
    assert len(batch.repair_many(frame[:0])) == 0


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_that_cannot_hold_its_repair_is_named(make):
    with pytest.raises(DataError, match='column "x" is of type Int64'):
        forced("2", "5more").repair_many(make({"x": [2], "y": ["F"]}))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([], "no records"),
        ("adult.csv", "not a str"),
        ([1, 2], "a record must be a dict"),
        ([{"x": [1], "y": 1}], 'column "x": it holds a list'),
        ([{"X": 1, "y": 1}], 'no column "x"; did you mean "X"'),
        (pd.DataFrame({"x": [1], "yy": [1]}), 'no column "y"; did you mean "yy"'),
    ],
)
def test_bad_data_is_named(data, words):
    with pytest.raises(DataError, match=words):
        fit(data, RAW)


def test_guesses_and_likely_typos_get_a_note():
    rows = [{"x": "ab"[i % 2] * 5, "y": i % 3, "job": 100 + i % 40} for i in range(500)]
    costs = {"x": {"costs": {"aaaab": {"bbbbb": 9}}}}
    notes = " ".join(fit(rows, Spec(["x"], ["y"], ["job"], columns=costs)).summary.notes)
    assert 'whole numbers in "job" were taken for quantities' in notes
    assert 'names "aaaab", which no record holds; did you mean "aaaaa"?' in notes
    assert 'set columns.job.kind = "nominal"' in notes


def test_letters_are_booleans_only_where_nothing_else_is_a_level():
    for fitted, served in ((("m", "f"), False), ((0, 2), "f"), ((False, True), "F")):
        repairer = forced(*fitted)
        with pytest.warns(StreamcleanWarning, match="does not know"):
            repairer.repair_many([{"x": served, "y": "F"}] * 50)
        assert repairer.unseen == 50


NOON = datetime.datetime(2024, 2, 1, 12, tzinfo=datetime.UTC)


@pytest.mark.parametrize(
    "values",
    [
        (pd.Interval(0, 10), pd.Interval(10, 20), pd.Interval(0.0, 10.0)),
        (
            NOON,
            NOON.replace(day=2),
            NOON.astimezone(datetime.timezone(datetime.timedelta(hours=1))),
        ),
    ],
)
def test_the_order_of_rows_does_not_choose_among_equal_values(values):
    rows = [{"x": x, "y": y} for x, y in zip(values, "FMM", strict=True)] * 3
    assert fit(rows, RAW).id == fit(rows[::-1], RAW).id


@pytest.mark.parametrize("listed", [(0.1, 0.10000000149011612), (0.10000000149011612, "0.10")])
@pytest.mark.parametrize("value", [0.1, 0.10000000149011612, 0.100000001490116])
def test_an_order_may_list_a_single_in_two_forms(listed, value):
    spec = RAW.replace(columns={"x": {"order": [*listed, 0.2]}})
    table = fit([{"x": value, "y": "F"}, *[{"x": 0.2, "y": "M"}] * 3], spec)
    assert Table.from_bytes(table.to_bytes()).id == table.id


DRESSED = {
    "plain numbers": ["${:,.2f}", "{:.1f}%", "{:.2f} \u20ac", "USD {:.2f}", "{:.1f} kg"],
    "year-month-day": ["{1:%m/%d/%Y}", "{1:%d-%m-%Y}"],
}


@pytest.mark.parametrize(("remedy", "form"), [(r, f) for r in DRESSED for f in DRESSED[r]])
def test_quantities_in_text_do_not_pass_for_categories(remedy, form):
    texts = [form.format(i * 7.3 - 50, NOON + datetime.timedelta(i)) for i in range(200)]
    rows = [{"x": text, "y": i < 100} for i, text in enumerate([*texts, "NA", None])]
    with pytest.raises(DataError, match=f'column "x" .*{remedy}'):
        fit(rows, RAW)
    assert remedy in " ".join(fit(rows * 6, RAW).summary.notes)
    as_labels = fit(rows, RAW.replace(columns={"x": {"kind": "nominal"}}))
    assert remedy not in " ".join(as_labels.summary.notes)


@pytest.mark.parametrize("form", ["A{}", "{}A", "SKU {}", "#{}", "{} Main St"])
def test_codes_with_digits_are_no_quantities(form):
    rows = [{"x": form.format(i), "y": i < 50} for i in range(100)]
    assert fit(rows, RAW).spec.columns["x"].kind == "nominal"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_unsigned_codes_keep_every_digit(make):
    codes = np.array([5, 2**63 + 1], np.uint64)
    frame = make({"x": np.repeat(codes, 50), "y": ["F"] * 50 + ["M"] * 50})
    repairer = Repairer(fit(frame, RAW.replace(target="pooled")), seed=0)
    repaired = np.asarray(repairer.repair_many(frame)["x"])
    assert set(repaired[:50].tolist()) == set(repaired[50:].tolist()) == {5, 2**63 + 1}
