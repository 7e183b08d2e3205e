"""Counting, merging and storing."""

import collections
import itertools

import numpy as np
import pandas as pd
import pytest

from streamclean import DataError, Histogram, LimitError, Spec, fit
from streamclean._histogram import count_rows, counting, place, trim

SPEC = Spec(["x"], ["y"], ["z"], columns={"z": {"edges": [0.3, 0.6]}})


def rows(seed, size=3_000):
    random = np.random.default_rng(seed)
    columns = [random.choice(list("abc"), size), random.integers(0, 2, size), random.random(size)]
    return [
        dict(zip("xyz", row, strict=True))
        for row in zip(*(c.tolist() for c in columns), strict=True)
    ]


def test_cells_hold_what_a_counter_holds():
    records = rows(0)
    cells = place(Histogram.of(iter(records), SPEC), SPEC)
    wanted = collections.Counter(
        ("abc".index(r["x"]), r["y"], (r["z"] >= 0.3) + (r["z"] >= 0.6)) for r in records
    )
    assert (
        dict(zip(map(tuple, cells.codes.T.tolist()), cells.counts.tolist(), strict=True)) == wanted
    )


@pytest.mark.parametrize("spec", [SPEC, SPEC.replace(columns={})], ids=["edges", "no edges"])
@pytest.mark.parametrize("seed", range(4))
def test_any_split_merges_to_the_same_histogram_and_table(seed, spec):
    records = rows(seed)
    cuts = [0, *sorted(np.random.default_rng(seed).integers(0, 3_000, 4)), 3_000]
    parts = [Histogram.of(records[a:b], spec) for a, b in itertools.pairwise(cuts)]
    merged = sum(Histogram.from_bytes(part.to_bytes()) for part in reversed(parts))
    assert merged.to_bytes() == Histogram.of(pd.DataFrame(records), spec).to_bytes()
    assert fit(merged, spec) == fit(records, spec)


@pytest.mark.parametrize("odd", [np.nan, np.inf, -0.0, 3.0, 2.0**60, float(np.float32(0.1))])
@pytest.mark.parametrize("column", [{}, {"edges": [0.1]}, {"kind": "numeric"}, {"kind": "nominal"}])
def test_an_array_of_floats_is_read_as_each_float_is(odd, column):
    records = [{**r, "z": odd} if i % 50 == 1 else r for i, r in enumerate(rows(0, 600))]
    spec = SPEC.replace(columns={"z": column})
    wanted = Histogram.of(records, spec).to_bytes()
    assert Histogram.of(pd.DataFrame(records), spec).to_bytes() == wanted


def test_a_count_column_equals_repeated_rows(adult_train, adult_spec, adult_table):
    grouped = adult_train.value_counts(list(adult_spec.names)).reset_index(name="n")
    assert fit(grouped, adult_spec, count="n") == adult_table


@pytest.mark.parametrize("count", [-1, 1.5, None, "many"])
def test_a_bad_count_is_named(count):
    with pytest.raises(DataError, match='count column "n" holds'):
        Histogram.of([{**rows(0, 1)[0], "n": count}], SPEC, count="n")


def test_raw_numbers_merge_into_bins_but_other_bins_do_not():
    binned, raw = (Histogram.of(rows(0), spec) for spec in (SPEC, SPEC.replace(columns={})))
    assert (raw + binned).to_bytes() == (binned + binned).to_bytes()
    with pytest.raises(DataError, match='column "z" was counted in other bins'):
        binned + Histogram.of(rows(0), SPEC.replace(columns={"z": {"edges": [0.5]}}))
    with pytest.raises(DataError, match="different columns"):
        binned + Histogram.of(rows(0), Spec(["x"], ["y"]))


def test_floats_without_edges_do_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(counting, "_CELLS_BEFORE_BINS", 500)
    monkeypatch.setattr(counting, "_ROWS_A_BATCH", 200)
    spec = SPEC.replace(columns={})
    histogram = Histogram.of(rows(0), spec)
    assert (histogram.records, len(histogram)) == (3_000, 3 * 2 * 5)
    assert not fit(histogram, spec).summary.notes
    rising = sorted(rows(0), key=lambda record: record["z"])
    assert "lies in one bin" in fit(rising, spec).summary.notes[0]


def test_a_live_count_leaves_out_what_does_not_fit():
    live = [("a", 0, 0.5), ("a", 0, "word"), (["a"], 0, 0.5), ("a", 0, None)]
    assert count_rows(live, SPEC).records == 2


def test_trim_drops_rare_levels_but_refuses_an_id():
    junk = [(f"junk{i}", 0, 0.5) for i in range(1_200)]
    assert trim(count_rows(junk + [("a", 0, 0.5)] * 900, SPEC), SPEC).records == 900 + 999
    with pytest.raises(LimitError, match='column "x"'):
        trim(count_rows([(f"id{i}", 0, 0.5) for i in range(3_000)], SPEC), SPEC)
