"""Which columns get bins, where their edges fall, and dates as numbers."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamclean import DataError, Histogram, LimitError, Repairer, Spec, SpecError, Table, fit
from streamclean._histogram.inference import kinds, trim
from streamclean._table.replacing import new_amounts, with_replaced
from streamclean._values import frames
from streamclean._values.amounts import amount, amount_like, amounts

SPEC = Spec(["x"], ["y"], solver="exact")


def column_of(values, name="x"):
    spec = Spec([name], ["y"])
    return kinds(Histogram.of(pd.DataFrame({name: values, "y": 0}), spec), spec).column(name)


@pytest.mark.parametrize("common", [100, 50, 0])
@pytest.mark.parametrize("share", [0.85, 0.55])
def test_mirrored_numbers_get_mirrored_bins(common, share):
    """scikit-learn 19433."""
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 3_000)
    rest = random.normal(np.where(y, 60, 35), 8).round().clip(1, 99)
    x = np.where(random.random(3_000) < share, common, rest)
    tables = [fit(pd.DataFrame({"x": each, "y": y}), SPEC) for each in (x, 100 - x)]
    straight, mirrored = (table.spec.column("x").edges for table in tables)
    assert len(straight) == 4
    assert (np.digitize(x, straight) == 4 - np.digitize(100 - x, mirrored)).all()
    assert tables[0].summary.edited == pytest.approx(tables[1].summary.edited)
    assert tables[0].summary.edited > 0.03


def test_a_quantity_with_few_repeats_is_no_id():
    random = np.random.default_rng(0)
    for values in (random.lognormal(13, 1, 1_200), random.uniform(0, 10**7, 3_000)):
        assert column_of(np.unique(values.round())).kind == "numeric"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", np.arange(1_500) * 10),
        ("x", np.random.default_rng(0).choice(9_000, 1_500, replace=False)),
        ("x", np.random.default_rng(0).integers(10**11, 10**12, 1_500)),
        ("customer_id", np.arange(3_000) // 2 * 7),
    ],
)
def test_an_id_is_refused_and_told_how_to_be_a_quantity(name, values):
    with pytest.raises(
        LimitError, match=f'looks like an id, or set columns.{name}.kind = "numeric"'
    ):
        column_of(values, name)


def test_a_text_id_is_not_told_to_get_bins():
    with pytest.raises(LimitError, match=r"leave it out if it is an id, or else group its values$"):
        column_of([f"T{i}" for i in range(1_500)])


def test_many_dates_that_read_both_ways_are_refused_for_that():
    with pytest.raises(LimitError, match="write them as year-month-day"):
        column_of(pd.date_range("2020-01-01", periods=1_500).strftime("%m/%d/%Y"))


def test_a_mark_of_a_gap_is_missing_among_ordered_dates():
    rows = [{"x": x, "y": 0} for x in ("2 Jan 2024", "NA", "31 Dec 2023")]
    axis = fit(rows, SPEC.replace(columns={"x": {"kind": "ordered"}}))._grid["x"]
    assert [axis.code(row["x"]) for row in rows] == [1, axis.missing, 0]


def hired(size=4_000):
    random = np.random.default_rng(0)
    y = random.integers(0, 2, size)
    days = random.normal(3_000 + 900 * y, 700).round()
    return pd.DataFrame({"x": pd.Timestamp("2000-01-01") + pd.to_timedelta(days, "D"), "y": y})


def test_many_dates_are_binned_and_repaired_as_numbers_are():
    dates = hired()
    numbers = dates.assign(x=(dates.x - pd.Timestamp(0)).dt.days)
    spec = SPEC.replace(columns={"x": {"bins": 5}})
    table = Table.from_bytes(fit(dates, SPEC).to_bytes())
    assert "were taken for quantities" in table.summary.notes[0]
    assert Spec.from_dict(table.spec.to_dict()) == table.spec
    edges = [
        str(date(1970, 1, 1) + timedelta(d)) for d in fit(numbers, spec).spec.column("x").edges
    ]
    assert table.spec.to_dict()["columns"]["x"]["edges"] == edges
    repaired = Repairer(table, seed=1).repair_many(dates)
    assert set(repaired.x) <= set(dates.x)
    assert abs(repaired.groupby("y").x.mean().diff().iloc[-1]) < timedelta(150)


def test_dates_that_many_records_share_stay_levels():
    assert column_of(np.repeat(pd.date_range("2024-01-01", periods=60), 20)).kind == "nominal"
    assert column_of(pd.date_range("2024-01-01", periods=60)).unit == "date"


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
def test_edges_may_be_dates(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text('x = ["x"]\ny = ["y"]\ncolumns.x.edges = [2008-01-01, "2011-01-01 12:00"]')
    spec = Spec.load(path)
    counts = Histogram.from_bytes(Histogram.of(hired(), spec).to_bytes())
    table = fit(counts + Histogram.of(hired(9), SPEC), SPEC)
    axis = table._grid["x"]
    assert [axis.label(axis.code(day)) for day in ("31 Dec 2007", date(2008, 1, 1))] == [
        "before 2008-01-01",
        "2008-01-01 to before 2011-01-01T12:00:00",
    ]
    repairer = Repairer(table)
    repairer.repair({"x": 1_300_000_000, "y": 0})
    repairer.repair_many(pd.DataFrame({"x": [1.3e9], "y": [0]}))
    assert repairer.unseen == 2


@pytest.mark.parametrize(
    ("values", "settings", "words"),
    [
        (["2024-01-01"], {"edges": [5]}, "give the edges as dates too"),
        ([5], {"edges": ["2024-01-01"]}, "5 is not a date"),
        (["01/02/2024"], {"bins": 2}, "can be read as two dates"),
        (["2024-01-01", "2024-01-02", 7], {"bins": 2}, "holds dates and also 7"),
    ],
)
def test_a_column_is_of_dates_or_of_numbers(values, settings, words):
    with pytest.raises(DataError, match=words):
        fit([{"x": x, "y": 0} for x in values], SPEC.replace(columns={"x": settings}))


@pytest.mark.parametrize(
    "values",
    [
        [pd.Timestamp("2024-01-01"), pd.NaT, datetime.max, datetime.min, "NA"],
        [timedelta(0), pd.NaT, timedelta.max, timedelta(-3)],
    ],
)
def test_gaps_and_the_ends_of_time_can_be_binned(values):
    rows = [{"x": x, "y": i % 2} for i, x in enumerate(values)]
    table = Table.from_bytes(fit(rows, SPEC.replace(columns={"x": {"bins": 3}})).to_bytes())
    assert [table._grid["x"].code(x) for x in values[:4]] == [1, 3, 2, 0]


def test_a_stream_leaves_out_a_stray_value_among_dates():
    rows = [*hired(300).to_dict("records"), {"x": "soon", "y": 0}, {"x": 5, "y": 0}]
    counts = trim(Histogram.of(rows, SPEC), SPEC)
    assert (counts.records, kinds(counts, SPEC).column("x").unit) == (300, "date")


def test_edges_are_of_one_unit():
    with pytest.raises(SpecError, match="all numbers, all dates or all times"):
        SPEC.replace(columns={"x": {"edges": [5, "2024-01-01"]}})


NOON = datetime(2024, 7, 1, 12, 0, 0, 250_000)


@pytest.mark.parametrize("library", ["pandas", "pandas on arrow", "polars", "arrow"])
@pytest.mark.parametrize(
    ("old", "kind", "unit", "new"),
    [
        (7, pa.int16(), None, 2.6),
        (0.5, pa.float64(), None, 0.3),
        (0.10000000149011612, pa.float64(), None, 0.3),
        (0.1, pa.float32(), None, 0.3),
        (Decimal("1.50"), pa.decimal128(6, 2), None, 2.347),
        ("1.50", pa.string(), None, 2.3),
        (date(2024, 1, 1), pa.date32(), "date", 86_400 * 2.4),
        (NOON, pa.timestamp("ms"), "date", 1e9 + 0.5),
        (NOON, pa.timestamp("ns", "Asia/Tokyo"), "date", -1e9 + 0.25),
        ("1 Jul 2024", pa.string(), "date", 86_400.0),
        (timedelta(hours=30), pa.duration("s"), "time", 90.0),
        (NOON.time(), pa.time64("us"), "time", 90.5),
    ],
)
def test_a_column_is_read_and_written_as_each_of_its_values_is(library, old, kind, unit, new):
    table = pa.table({"x": pa.array([old, None, old], kind)})
    native = {
        "pandas": lambda: table.to_pandas(types_mapper={pa.int16(): pd.Int16Dtype()}.get),
        "pandas on arrow": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": lambda: pl.from_arrow(table),
        "arrow": lambda: table,
    }[library]()
    series = frames.wrap(native).get_column("x")
    first = frames.factorize(series)[0][0]
    change = new_amounts(series, np.array([2]), np.array([new]), unit)
    repaired = frames.wrap(with_replaced(frames.wrap(native), {"x": change})).get_column("x")
    assert repaired.dtype == series.dtype
    values, codes = frames.factorize(repaired)
    numbers, unreadable = (each[codes] for each in amounts(values, unit))
    wanted = [amount(first, unit), np.nan, amount(amount_like(first, new, unit), unit)]
    np.testing.assert_array_equal(numbers, wanted)
    assert not unreadable.any()
    assert abs(numbers[2] - new) <= (43_200 if kind == pa.date32() else 0.4)


def test_many_values_tell_missing_from_unreadable():
    numbers, unreadable = amounts(["1.50", "", "NA", "soon", [1], date(2024, 1, 1), True])
    np.testing.assert_array_equal(numbers, [1.5, *[np.nan] * 5, 1])
    assert unreadable.tolist() == [False, False, False, True, True, True, False]
    assert amounts(["1,2", "3"])[1].tolist() == [True, False]
