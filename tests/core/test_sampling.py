"""Histograms that become a uniform sample, where nearly every record is its own cell."""

import pickle

import numpy as np
import pandas as pd
import pytest

from streamclean import FormatError, Histogram, Spec, _storage
from streamclean._histogram import bounded, conform, count_rows, counting, merge, to_payload
from streamclean._histogram.keys import joined, tidied
from streamclean._values.levels import level, sort_key
from tests import datasets

SPEC = Spec(["a", "b"], ["y"])
BOUND = 1_000


@pytest.fixture(autouse=True)
def small_bound(monkeypatch):
    monkeypatch.setattr(counting, "_SAMPLE_CELLS", BOUND)
    monkeypatch.setattr(counting, "_ROWS_A_BATCH", 500)


def frame(seed, size, shift=0.0):
    random = np.random.default_rng(seed)
    a, b = random.random(size) + shift, random.normal(size=size)
    return pd.DataFrame({"a": a, "b": b, "y": random.choice(["F", "M"], size)})


def cells(histogram):
    """The histogram as a frame, with its counts in `n`."""
    pairs = zip(histogram._margins, histogram._codes, strict=True)
    return pd.DataFrame(
        {m.name: [m.keys[code] for code in codes] for m, codes in pairs} | {"n": histogram._counts}
    )


def share(histogram, query):
    held = cells(histogram)
    return held.query(query).n.sum() / held.n.sum()


@pytest.mark.parametrize("form", [lambda f: f, lambda f: f.to_dict("records")])
def test_a_sample_holds_real_records_from_all_over_sorted_data(form):
    data = frame(0, 20_000).sort_values("a")
    histogram = Histogram.of(form(data), SPEC)
    assert histogram.records == 20_000
    assert 0.9 * BOUND <= histogram.sampled == len(histogram) <= BOUND
    assert len(cells(histogram).merge(data)) == len(histogram)
    for upto in (0.1, 0.5, 0.9):
        assert share(histogram, f"a < {upto}") == pytest.approx(upto, abs=0.05)
    assert Histogram.of(form(data), SPEC).to_bytes() == histogram.to_bytes()


def test_few_cells_and_narrow_jobs_are_counted_exactly():
    assert Histogram.of(frame(0, BOUND), SPEC).sampled is None
    narrow = Histogram.of(frame(0, 1_500), Spec(["y"], ["a"]))
    assert (len(narrow + narrow), merge([narrow], cells=10).sampled) == (1_500, None)
    assert to_payload(narrow).keys() == {"columns", "counts"}


def test_a_cell_that_comes_once_in_every_batch_keeps_its_share():
    """Drawn alike in each batch, each of these 100 cells would be lost, or hold all its 60."""
    regulars = frame(1, 100, shift=5)
    batches = [pd.concat([regulars, frame(seed, 400)]) for seed in range(2, 62)]
    streamed = Histogram.of(pd.concat(batches).to_dict("records"), SPEC)
    for histogram in (streamed, sum(Histogram.of(batch, SPEC) for batch in batches)):
        held = cells(histogram).query("a >= 5")
        assert len(held) > 80
        assert held.n.max() < 12
        assert share(histogram, "a >= 5") == pytest.approx(0.2, abs=0.04)


def test_parts_of_any_size_weigh_as_their_records_do():
    large, small = Histogram.of(frame(0, 9_000), SPEC), Histogram.of(frame(1, 900, 5), SPEC)
    total = large + small
    assert (total.records, len(total)) == (9_900, BOUND)
    assert share(total, "a >= 5") == pytest.approx(1 / 11, abs=0.03)
    assert (small + large).to_bytes() == total.to_bytes()


def test_a_common_cell_keeps_its_share_and_only_one_place():
    data = frame(0, 5_000).assign(n=1)
    data.loc[0, ["a", "n"]] = 7, 5_000
    histogram = Histogram.of(data, SPEC, count="n")
    assert (histogram.records, len(histogram)) == (9_999, BOUND)
    assert share(histogram, "a == 7") == pytest.approx(0.5, abs=0.03)


def test_a_lower_bound_can_be_asked_for_and_lifted():
    live = count_rows(list(frame(0, 3_000).itertuples(index=False)), SPEC)
    pane = bounded(live, SPEC, cells=200)
    assert (len(live), len(pane), pane.records) == (3_000, 200, 3_000)
    other = bounded(Histogram.of(frame(1, 3_000), SPEC), SPEC, cells=200)
    assert len(pane + other) == 200
    assert len(merge([pane, other], cells=BOUND)) > 350
    assert len(merge([Histogram.of(frame(1, 900), SPEC)], cells=50)) == 50


def test_a_sample_that_loses_cells_loses_its_share_of_the_records():
    histogram = Histogram.of(frame(0, 10_000), SPEC)
    women = conform(histogram, SPEC.replace(columns={"y": {"order": ["F"]}}))
    assert women.records == pytest.approx(5_000, rel=0.1)
    assert women.sampled == cells(histogram).query("y == 'F'").n.sum()


def test_a_sample_is_stored_whole():
    data = frame(0, 3_000).astype({"a": object, "b": object})
    data.loc[:599, "a"] = [None, 2, -3, 2**60 + 1, 1e300, 0] * 100
    data.loc[:599, "b"] = [None, True, "inf"] * 200
    histogram = Histogram.of(data, SPEC)
    for copy in (Histogram.from_bytes(histogram.to_bytes()), pickle.loads(pickle.dumps(histogram))):
        assert (copy.records, copy.sampled, len(copy + copy)) == (3_000, histogram.sampled, BOUND)
        assert [repr(m.keys) for m in copy._margins] == [repr(m.keys) for m in histogram._margins]
        assert cells(copy).equals(cells(histogram))


@pytest.mark.parametrize(
    "damage", [{"rate": 0.0}, {"rate": 1.0}, {"records": 5}, {"bound": 0}, {"bound": None}]
)
def test_a_sample_that_contradicts_itself_is_refused(damage):
    payload = to_payload(Histogram.of(frame(0, 2_000), SPEC))
    with pytest.raises(FormatError, match="its sample"):
        Histogram.from_bytes(_storage.pack("histogram", 2, payload | damage))


@pytest.mark.parametrize("extra", [[], [None], ["word", None], [2**53, 2**53 + 1], [True]])
def test_keys_are_sorted_and_joined_as_plain_python_would(extra):
    random = np.random.default_rng(0)
    pool = [*map(level, (np.arange(4, 400) / 2).tolist()), *extra]
    parts = [tuple(pool[i] for i in random.permutation(len(pool))[:380]) for _ in range(3)]
    codes = [random.integers(0, 380, 900) for _ in parts]
    values = [keys[code] for keys, own in zip(parts, codes, strict=True) for code in own]
    keys, together = tidied(*joined(parts, codes))
    assert repr(keys) == repr(tuple(sorted(set(values), key=sort_key)))
    assert [keys[code] for code in together] == values


def test_the_version_2_sample_opens_whole():
    """Record i of its 400 has the pay i / 4, and the other values in turn."""
    histogram = Histogram.load(datasets.SAMPLES / "histogram-v2.histogram")
    assert (histogram.records, histogram.sampled, len(histogram + histogram)) == (400, 50, 50)
    _, grade, _, _, day = histogram._margins
    assert (grade.order, day.unit, day.edges) == (("low", "high"), "date", (1_719_792_000,))
    for cell in cells(histogram).fillna({"code": "none"}).itertuples():
        i = int(cell.pay * 4)
        assert (cell.grade, cell.sex) == (("low", "high")[i % 2], "FMMFM"[i % 5])
        assert (cell.code, cell.day) == (("1.10", 1.1, "x", "none")[i % 4], i >= 182)
