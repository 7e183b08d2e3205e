"""Every engine counts what pandas does, whatever the order and the partitions."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streamclean import DataError, Histogram, LimitError, Spec, audit, fit, scan
from streamclean._histogram import sample_notes, sample_records
from tests.core.test_sampling import cells
from tests.engines.lakes import people

pytestmark = [
    pytest.mark.usefixtures("small_bounds"),
    pytest.mark.filterwarnings("ignore:columns outside"),
]

ROWS = people(4_000)
SHUFFLED = ROWS.sample(frac=1, random_state=1)
NARROW = Spec(["job"], ["sex"], ["town", "hours"])
WIDE = Spec(["job", "hours", "pay"], ["sex"], ["town"])
SPECS = {
    "few cells": NARROW,
    "given edges": Spec(["job"], ["sex"], ["pay"], columns={"pay": {"edges": [25, 35]}}),
    "learned edges": Spec(["job"], ["sex"], ["pay"]),
    "a sample": WIDE,
    "a sample with edges": WIDE.replace(columns={"hours": {"edges": [30, 40]}}),
}


@pytest.mark.parametrize("count", [None, "n"])
@pytest.mark.parametrize("case", SPECS)
def test_the_histogram_is_that_of_pandas(lake, case, count):
    wanted = Histogram.of(ROWS, SPECS[case], count=count)
    assert wanted.records == (4_000 if count is None else ROWS.n.sum())
    assert (wanted.sampled is not None) == case.startswith("a sample")
    for data in (SHUFFLED, lake.frame(ROWS.sort_values("pay"), 1), lake.frame(SHUFFLED, 7)):
        assert Histogram.of(data, SPECS[case], count=count).to_bytes() == wanted.to_bytes()


def test_the_counts_are_those_of_a_group_by(lake):
    found = cells(Histogram.of(lake.frame(ROWS), Spec(["job"], ["sex"]), count="n"))
    assert found.set_index(["job", "sex"]).n.equals(ROWS.groupby(["job", "sex"]).n.sum())


def test_the_table_is_that_of_pandas(lake):
    for spec in (NARROW, SPECS["learned edges"], WIDE):
        table = fit(lake.frame(SHUFFLED), spec)
        assert table.to_bytes() == fit(ROWS, spec).to_bytes()
        assert ("uniform sample" in str(table.summary)) == (spec != NARROW)
    assert (table.spec.solver, table.summary.records) == ("chain", 4_000)


def test_an_audit_and_a_scan_are_those_of_pandas(lake):
    rows = SHUFFLED[:1_000][["sex", "job", "town", "pay"]]
    frame, spec = lake.frame(rows.sort_values("pay")), Spec(["job"], ["sex"], ["town"])
    found = audit(frame, spec)
    assert found.violated
    assert found.to_dict() == audit(rows, spec).to_dict()
    found = scan(frame, "sex")
    assert set(found.spec.x) == {"job", "pay"}
    assert found.to_dict() == scan(rows, "sex").to_dict()


def test_a_scan_looks_into_structs(lake):
    flat = pa.table(SHUFFLED[:1_000].reset_index(drop=True))
    work = flat.select(["job", "sex"]).append_column("in", flat.select(["pay"]).to_struct_array())
    rows = flat.select(["town"]).append_column("work", work.to_struct_array())
    found = scan(lake.frame(rows), "work.sex")
    assert set(found.spec.x) == {"work.job", "work.in.pay"}
    assert found.to_dict() == scan(rows, "work.sex").to_dict()


def test_a_sample_is_told_of_even_after_a_sum_and_a_file():
    def notes(case):
        histogram = Histogram.of(ROWS, SPECS[case])
        return sample_notes(Histogram.from_bytes((histogram + histogram).to_bytes()))

    assert notes("given edges") == []
    assert notes("learned edges") == [
        "Bins were learned from a uniform sample of 1,000 of the 8,000 records."
    ]
    assert notes("a sample") == ["This rests on a uniform sample of 1,000 of the 8,000 records."]


def test_a_row_that_repeats_across_partitions_is_sampled_as_its_records(lake):
    """A third of the records are one row, and another third are 100 rows, spread over all parts."""
    repeated = pd.concat([ROWS[:1].assign(pay=-1.0)] * 3_000 + [ROWS[:100].assign(pay=-2.0)] * 30)
    rows = pd.concat([repeated, ROWS[:3_000]]).sample(frac=1, random_state=0)
    histogram = Histogram.of(lake.frame(rows, 5), WIDE)
    shares = cells(histogram).groupby("pay").n.sum() / histogram.sampled
    assert shares[[-1, -2]].tolist() == pytest.approx([1 / 3, 1 / 3], abs=0.04)
    assert histogram.to_bytes() == Histogram.of(rows, WIDE).to_bytes()


def test_every_type_is_sampled_as_in_pandas(lake):
    random, size = np.random.default_rng(0), 2_000
    gaps = random.random(size) < 0.1
    day = datetime.datetime(2024, 1, 1)
    moments = [day + datetime.timedelta(hours=int(h)) for h in random.integers(0, 9_000, size)]
    columns = {
        'a.b `c` "d"': pa.array(random.integers(0, 9, size), pa.int16(), mask=gaps),
        "*": pa.array(random.random(size), pa.float32(), mask=gaps[::-1]),
        "flag": pa.array(random.random(size) < 0.5, mask=gaps),
        "price": pa.array([Decimal(int(n)) / 100 for n in random.integers(0, 999, size)]),
        "day": pa.array([moment.date() for moment in moments]),
        "at": pa.array(moments, pa.timestamp("us", "UTC")),
        "long": pa.array(2**60 + random.integers(0, 5, size)),
        "tags": pa.array([[1]] * size),
    }
    table = pa.table(columns)
    found, weights, records = sample_records(lake.frame(table), 200)
    wanted, _, _ = sample_records(table.to_pandas().drop(columns="tags"), 200)
    assert (list(found), weights.tolist(), records) == (list(columns)[:-1], [1] * 200, size)
    assert (found["at"], found["price"]) == (wanted["at"], wanted["price"])


def test_bad_data_is_named_as_for_pandas(lake):
    rows = ROWS.assign(ticket=[f"t{i}" for i in range(4_000)], n=ROWS.n - (ROWS.id == 3_999) * 9)
    frame = lake.frame(rows)
    with pytest.raises(DataError, match='no column "jobs"; did you mean "job"'):
        fit(frame, Spec(["jobs"], ["sex"]))
    with pytest.raises(DataError, match=r'column "job": .* is not a number'):
        fit(frame, Spec(["job"], ["sex"], columns={"job": {"edges": [1]}}))
    with pytest.raises(LimitError, match='column "ticket" has at least'):
        fit(frame, Spec(["ticket"], ["sex"], ["pay"]))
    for spec in (NARROW, WIDE):
        with pytest.raises(DataError, match='count column "n" holds -'):
            Histogram.of(frame, spec, count="n")
    with pytest.raises(DataError, match="no records"):
        fit(lake.frame(ROWS[:0], 1), NARROW)
