"""Each kind of column that pandas, Polars and Arrow have, and what a repair keeps of a frame."""

import uuid
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamclean import DataError, Histogram, Repairer, Spec, fit
from streamclean._values import frames

RAW = Spec(["x"], ["y"], smoothing=0)
Y = ["M", "M", "M", "F"]
ORDER = ["low", "mid", "high"]


def column(new, old, make):
    return make([new, new, new, old])


def cut(values, **options):
    return pd.cut(values, [0, 1.5, 10, np.inf], **options)


PANDAS = {
    "cut": cut([1, 1, 1, 12]),
    "cut to the left": cut([2, 2, 2, 0], right=False),
    "cut dates": pd.cut(pd.to_datetime(["2024-01-01"] * 3 + ["2025-01-01"]), 2),
    "intervals": column(pd.Interval(0, 1), pd.Interval(1, 2), pd.arrays.IntervalArray),
    "months": column("2024-01", "2024-03", lambda v: pd.PeriodIndex(v, freq="M").array),
    "weeks": column("2024-01-01", "2024-03-01", lambda v: pd.PeriodIndex(v, freq="W").array),
    "quarters": column("2024Q1", "2023Q3", lambda v: pd.PeriodIndex(v, freq="Q").array),
    "years": column("2024", "2023", lambda v: pd.PeriodIndex(v, freq="Y").array),
    "durations": column("1h", "3 days", pd.to_timedelta),
    "far dates": np.array(["9999-12-31"] * 3 + ["0001-01-01"], "M8[s]"),
    "sparse": column(0, 5, pd.arrays.SparseArray),
    "halves": np.array([0.1, 0.1, 0.1, 0.3], np.float16),
    "unsigned": np.array([2**64 - 1] * 3 + [2**64 - 2], np.uint64),
    "nullable singles": pd.array([0.1, 0.1, 0.1, 0.3], "Float32"),
    "categories of singles": pd.Categorical(np.array([0.1, 0.1, 0.1, 0.3], np.float32)),
    "categories of dates": pd.Categorical(column("2024-01-01", "2024-01-02", pd.to_datetime)),
    "categories of codes": column("1.10", "1.2x", pd.Categorical),
    "bytes": [b"a", b"a", b"a", b"b"],
    "text as objects": pd.Series(list("aaab"), dtype=object),
}


@pytest.mark.parametrize("name", PANDAS)
def test_every_kind_of_pandas_column_is_repaired_in_its_own_type(name):
    """aequitas 61."""
    frame = pd.DataFrame({"x": PANDAS[name], "y": Y})
    table = fit(frame, RAW)
    wanted = frame.assign(x=frame.x.iloc[[0] * 4].set_axis(frame.index))
    pd.testing.assert_frame_equal(Repairer(table).repair_many(frame), wanted, check_exact=True)
    records = frame.to_dict("records")
    new = Repairer(table).repair(records[3])["x"]
    assert (np.float16(new) if name == "halves" else new) == records[0]["x"]


def words(kind):
    return pa.array(list("aaab"), kind)


ARROW = {
    "string view": words(pa.string_view()),
    "binary view": words(pa.binary_view()),
    "large binary": words(pa.large_binary()),
    "fixed binary": words(pa.binary(1)),
    "dictionary": words(pa.dictionary(pa.int8(), pa.string())),
    "dictionary of views": pa.table(
        pl.DataFrame({"x": pl.Series(list("aaab"), dtype=pl.Categorical)})
    )["x"],
    "two dictionaries": pa.chunked_array(
        [pa.array(list(s)).dictionary_encode() for s in ("aaa", "b")]
    ),
    "runs": pa.RunEndEncodedArray.from_arrays([3, 4], ["a", "b"]),
    "uuid": pa.array([uuid.UUID(int=i).bytes for i in (1, 1, 1, 2)], pa.uuid()),
    "halves": pa.array(np.array([0.1, 0.1, 0.1, 0.3], np.float16)),
    "date64": pa.array([0, 0, 0, 86_400_000], pa.date64()),
    "time32": pa.array([1, 1, 1, 2], pa.time32("s")),
    "decimal256": pa.array([10**40] * 3 + [10**40 + 1], pa.decimal256(50, 2)),
    "cut": pa.array(PANDAS["cut"]),
    "months": pa.array(PANDAS["months"]),
}


@pytest.mark.parametrize("name", ARROW)
def test_every_kind_of_arrow_column_is_repaired_in_its_own_type(name):
    """narwhals 3450."""
    frame = pa.table({"x": ARROW[name], "y": pa.array(Y, pa.string_view())})
    repaired = Repairer(fit(frame, RAW)).repair_many(frame)
    repaired.validate(full=True)
    assert repaired.schema == frame.schema
    assert repaired["x"].to_pylist() == frame["x"].to_pylist()[:1] * 4


def test_an_arrow_table_of_views_that_takes_several_batches_is_counted():
    frame = pl.DataFrame({"x": list("aaab"), "y": Y}).sample(600_000, with_replacement=True, seed=0)
    assert fit(pa.table(frame), RAW) == fit(frame, RAW)


def test_intervals_are_ordered_wherever_they_come_from():
    frame = pd.DataFrame({"x": pd.cut([1, 7, 70], [0, 5, 10, 100]), "y": list("abc")})
    for data in (frame, frame.to_dict("records"), frame.astype(str)):
        assert fit(data, RAW).distribution({"x": "(10, 100]", "y": "c"}) == [({"x": "(5, 10]"}, 1)]


def ordered(library, values, groups, order=ORDER):
    frame = pd.DataFrame({"x": pd.Categorical(values, order, ordered=True), "y": list(groups)})
    if library == "polars":
        return pl.DataFrame({"x": pl.Series(values, dtype=pl.Enum(order)), "y": list(groups)})
    return frame if library == "pandas" else pa.Table.from_pandas(frame)


def categories(frame):
    found = (frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()).x
    assert found.cat.ordered
    return found.tolist(), found.cat.categories.tolist()


@pytest.mark.parametrize("settings", [{}, {"kind": "ordered"}])
@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_an_ordered_type_gives_its_order_and_keeps_it(library, settings):
    """scikit-learn 12086."""
    frame = ordered(library, ["high", "low", "mid"], "abc")
    spec = RAW.replace(columns={"x": settings})
    halves = (Histogram.of(part, spec).to_bytes() for part in (frame[:1], frame[1:]))
    table = fit(sum(map(Histogram.from_bytes, halves)), spec)
    assert table.spec.column("x").order == tuple(ORDER)
    assert categories(Repairer(table).repair_many(frame)) == (["mid"] * 3, ORDER)
    narrow = ordered(library, ["high", "low"], "ab", ["low", "high"])
    if library == "polars":
        with pytest.raises(DataError, match='column "x" is of type Enum'):
            Repairer(table).repair_many(narrow)
    else:
        assert categories(Repairer(table).repair_many(narrow)) == (["mid"] * 2, ORDER)


@pytest.mark.parametrize("names", [[0], ["0"], 0, [np.int64(0)]])
def test_columns_may_be_named_by_numbers(names):
    """feature_engine 176."""
    frame = pd.DataFrame(np.array([[5, 1, 7], [5, 1, 8], [5, 1, 9], [6, 2, 10]]))
    spec = Spec(names, [1], smoothing=0, columns={0: {"kind": "nominal"}}, target={1: 1})
    repaired = Repairer(fit(frame, spec)).repair_many(frame)
    pd.testing.assert_frame_equal(repaired, frame.replace(6, 5), check_column_type=True)
    assert (repaired.attrs, frame.attrs, frame[0][3]) == ({}, {}, 6)


def test_all_else_of_a_pandas_frame_is_kept():
    class Staff(pd.DataFrame):
        _constructor = property(lambda self: Staff)

    index = pd.MultiIndex.from_arrays([[2, 2, 1, 0], list("abcd")], names=["team", None])
    others = {"ns": np.array([1, 2, 3, "NaT"], "M8[ns]"), "any": [[1], {}, None, pd.NA]}
    frame = Staff({"x": pd.Series(list("aaab"), index, object), "y": Y, **others}, index)
    frame = frame.rename_axis(columns="field").set_flags(allows_duplicate_labels=False)
    frame.attrs["source"] = "payroll"
    repaired = Repairer(fit(frame, RAW)).repair_many(frame)
    assert (type(repaired), repaired.attrs, repaired.x.dtype) == (Staff, frame.attrs, object)
    pd.testing.assert_frame_equal(repaired.drop(columns="x"), frame.drop(columns="x"))


def test_values_that_stay_in_a_repaired_column_are_kept_to_the_bit():
    ticks = [10**18, 10**18, 10**18, 10**18 + 10**9, 10**18 + 7]
    stamps = pa.array(ticks, pa.timestamp("ns", "UTC"))
    field = pa.field("x", stamps.type, nullable=False, metadata={"doc": "when"})
    schema = pa.schema([field, ("y", pa.string())], {"by": "payroll"})
    frame = pa.table([stamps, [*Y, "M"]], schema=schema)
    repairer = Repairer(fit(frame, RAW))
    assert repairer.repair_many(frame).schema.equals(schema, check_metadata=True)
    for each in (frame, pl.from_arrow(frame), frame.to_pandas()):
        repaired = pa.table(repairer.repair_many(each))["x"].cast(pa.int64()).to_pylist()
        assert [tick // 1_000 for tick in repaired] == [10**15] * 5
        assert repaired[:3] + repaired[4:] == ticks[:3] + ticks[4:]


def test_each_of_mixed_objects_keeps_its_own_type():
    frame = pd.DataFrame({"x": [0, 0, 0, 0, 1, 1.0, True, "1"], "y": list("MMMMFFFF")})
    table = fit(frame, RAW.replace(target={"y": "M"}))
    assert list(map(repr, Repairer(table).repair_many(frame).x[4:])) == ["0", "0.0", "False", "'0'"]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_days_cannot_take_an_instant(make):
    rows = [
        {"x": x, "y": y} for x, y in zip(["2024-01-01 10:00"] * 3 + ["2024-01-02"], Y, strict=True)
    ]
    day = datetime(2024, 1, 2).date()
    frame = make({"x": [day], "y": ["F"]})
    if make is pd.DataFrame:
        frame = frame.astype({"x": pd.ArrowDtype(pa.date32())})
    with pytest.raises(DataError, match='column "x" is of type Date'):
        Repairer(fit(rows, RAW)).repair_many(frame)


@pytest.mark.parametrize("library", ["pandas", "pandas on arrow", "polars", "arrow"])
def test_a_dotted_name_finds_a_field_of_a_struct(library):
    def record(x, y):
        return {"n": 1, "after": {"db.Value": {"x": x, "k": [2]}, "y": y}}

    others = [{"n": 2, "after": None}, {"n": 3, "after": {"db.Value": None, "y": "F"}}]
    rows = [*map(record, "aaab", Y), *others]
    make = {
        "pandas": pd.DataFrame,
        "pandas on arrow": lambda r: pa.Table.from_pylist(r).to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.DataFrame,
        "arrow": pa.Table.from_pylist,
    }[library]
    frame, spec = make(rows), Spec(["after.db.Value.x"], ["after.y"], smoothing=0)
    table = fit(frame, spec)
    assert table == fit(rows, spec)
    repaired = Repairer(table).repair_many(frame)
    assert pa.table(repaired).equals(pa.table(make([*map(record, "aaaa", Y), *others])))
    assert pa.table(frame).to_pylist()[3] == record("b", "F")


@pytest.mark.parametrize("distinct", [1, 7, 90, 5_000])
@pytest.mark.parametrize("gaps", [0, 3, 10_000])
def test_text_in_polars_has_each_value_once(distinct, gaps, tmp_path):
    random = np.random.default_rng(distinct)
    texts = [f"{'long ' * (n % 5)}{n}" for n in random.integers(0, distinct, 40_000)]
    for place in random.integers(0, len(texts), gaps):
        texts[place] = None
    texts[1], texts[-2], texts[-1] = "", "rare", "filtered out"
    parts = texts[:999], texts[999:]
    frame = pl.concat([pl.DataFrame({"other": "a", "*": part}) for part in parts])
    # Read from Parquet, a batch keeps the file's dictionary, with values that no row of it has.
    frame.write_parquet(tmp_path / "file", row_group_size=15_000)
    read = pl.scan_parquet(tmp_path / "file").filter(pl.nth(1).ne_missing("filtered out"))
    for batches in ([frame.head(-1)], read.collect_batches(chunk_size=7_000)):
        found = [frames.factorize_in(frames.wrap(batch), "*") for batch in batches]
        assert [values[code] for values, codes in found for code in codes] == texts[:-1]
        assert all(len(values) == len(set(values)) == len(set(codes)) for values, codes in found)
