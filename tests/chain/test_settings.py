"""Which jobs the chain gets, and what each field of the spec means to it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from streamclean import Histogram, LimitError, Repairer, Spec, SpecError, _terminal, fit
from streamclean._histogram import chain_reason
from tests.chain import data
from tests.chain.test_repair import BY_CHANCE, apart

GIVEN = ["occupation", "education-num", "hours-per-week", "age"]
THREE = ["marital-status", "relationship", "workclass"]


@pytest.mark.parametrize(
    "x, settings, chained",
    [
        (THREE[:1], {}, False),
        (THREE[:2], {}, False),
        (THREE, {}, True),
        (THREE, {"cost": "hamming"}, True),
        (THREE, {"repair": [*THREE, "sex", *GIVEN]}, True),
        (THREE, {"solver": "exact"}, False),
        (THREE[:1], {"repair": [THREE[0], "sex", *GIVEN]}, False),
        (["capital-gain"], {}, True),
        (["capital-gain"], {"columns": {"capital-gain": {"edges": [1, 5_000]}}}, False),
        (["capital-gain"], {"columns": {"capital-gain": {"bins": 4}}}, False),
        (["capital-gain"], {"cost": "sqeuclidean"}, False),
        (["capital-gain"], {"smoothing": 0}, False),
    ],
)
def test_auto_picks_the_chain_where_it_serves_better(adult_train, x, settings, chained):
    spec = Spec(x, ["sex"], GIVEN, **settings)
    assert bool(chain_reason(Histogram.of(adult_train, spec), spec)) == chained


@pytest.mark.parametrize(
    "x, groups, given, settings, chained",
    [
        ([15, 15], 2, [20], {}, False),
        ([15, 15], 4, [3], {}, False),
        ([15, 15], 8, [20], {}, True),
        ([12], 4, [30, 10], {"repair": ["x0", "g"]}, False),
        ([12], 4, [30, 30, 30], {"repair": ["x0", "g"]}, True),
        ([300], 8, [100, 30], {}, False),
        ([600], 8, [100, 90], {}, True),
    ],
)
def test_auto_keeps_solves_of_seconds_and_gives_up_longer_ones(x, groups, given, settings, chained):
    random = np.random.default_rng(0)
    xs, zs = ({f"{c}{i}": k for i, k in enumerate(side)} for c, side in (("x", x), ("z", given)))
    levels = {**xs, "g": groups, **zs}
    frame = "v" + pd.DataFrame({n: random.integers(0, k, 20_000) for n, k in levels.items()}).map(
        str
    )
    spec = Spec(list(xs), ["g"], list(zs), **settings)
    assert bool(chain_reason(Histogram.of(frame, spec), spec)) == chained


def test_four_given_numbers_are_not_cut_into_coarse_strata():
    frame = data.many_given(1_000, columns=4).assign(x=lambda f: np.where(f.x > 0, "high", "low"))
    spec = Spec(["x"], ["y"], list(frame.columns[:4]))
    assert chain_reason(Histogram.of(frame, spec), spec)


@pytest.mark.parametrize(
    "settings, named",
    [
        ({"cost": "cosine"}, 'the cost "cosine"'),
        ({"smoothing": 0}, "smoothing = 0"),
        ({"repair": ["a"]}, "neither all of x nor all of y"),
        ({"columns": {"a": {"costs": {"p": {"q": np.inf}}}}}, "forbidden moves in columns.a.costs"),
    ],
)
def test_what_the_chain_cannot_honour_is_refused_by_name(settings, named):
    with pytest.raises(SpecError, match=named):
        Spec(["a", "b"], ["g"], solver="chain", **settings)


def test_a_wide_job_that_the_chain_cannot_take_says_why():
    frame = data.normal(12_000, 12)
    with pytest.raises(LimitError, match=r"chain.*cannot take smoothing = 0"):
        fit(frame, Spec(list(frame.columns[:-1]), ["g"], smoothing=0))


def test_a_trusted_group_is_never_edited(train, fresh, spec):
    after = Repairer(fit(train, spec.replace(target={"g": "b"}))).repair_many(fresh)
    assert after[fresh.g == "b"].equals(fresh[fresh.g == "b"])
    assert max(apart(after, name) for name in data.MIXED) < BY_CHANCE


def test_the_pooled_target_keeps_each_columns_distribution(train, fresh, spec):
    after = Repairer(fit(train, spec.replace(target="pooled"))).repair_many(fresh)
    both = pd.concat([fresh.assign(when="before"), after.assign(when="after")])
    for name in data.MIXED:
        assert apart(after, name) < BY_CHANCE and apart(both, name, "when") < 0.025, name


def test_strength_is_the_share_of_records_that_get_their_repair(train, fresh, spec, repaired):
    half = Repairer(fit(train, spec.replace(strength=0.5)), seed=0).repair_many(fresh)
    raw, full, got = (frame.fillna(-1) for frame in (fresh, repaired, half))
    kept, whole = (got == raw).all(axis=1), (got == full).all(axis=1)
    assert (kept | whole).all()
    assert whole[(full != raw).any(axis=1)].mean() == pytest.approx(0.5, abs=0.02)


def test_the_heavier_column_is_edited_less():
    frame = data.normal(6_000, 2, correlation=0.9).assign(c=lambda f: np.where(f.x0 > 0, "p", "q"))
    frame["d"] = np.where(frame.x1 > 0, "p", "q")

    def edits(heavy):
        spec = Spec(["c", "d"], ["g"], solver="chain", columns={heavy: {"weight": 5}})
        return fit(frame[["c", "d", "g"]], spec).summary.edited_by_column

    first, second = edits("c"), edits("d")
    assert first["c"] < second["c"] and second["d"] < first["d"]


def test_hamming_edits_the_fewest_and_given_edges_hold():
    frame = data.normal(20_000, 1)
    columns = {"x0": {"edges": [-1, 0, 1]}}
    table = fit(frame, Spec(["x0"], ["g"], solver="chain", cost="hamming", columns=columns))
    after = Repairer(table).repair_many(frame)
    old, new = (np.digitize(each.x0, [-1, 0, 1]) for each in (frame, after))
    assert ((old == new) == (after.x0 == frame.x0)).all()
    least = apart(frame.assign(bin=old.astype(str)), "bin") * (frame.g == "g1").mean()
    assert (old != new).mean() == pytest.approx(least, abs=0.008)
    assert apart(after.assign(bin=new.astype(str)), "bin") < 0.02


def test_counts_stand_for_records(train):
    spec = Spec(["visits", "plan", "size"], ["g"], solver="chain")
    rows = train[list(spec.names)]
    assert fit(rows.value_counts().reset_index(), spec, count="count") == fit(rows, spec)


def test_the_side_that_may_change_can_be_y(train, fresh):
    table = fit(train[["g", "visits"]], Spec(["g"], ["visits"], repair=["visits"]))
    assert apart(Repairer(table).repair_many(fresh), "visits") < 0.04


def test_a_leak_that_the_model_cannot_see_is_warned_of():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 8_000))
    checks = (np.floor(1.5 * a) + np.floor(1.5 * b)) % 2 == 0
    frame = pd.DataFrame({"a": a, "b": b, "g": checks ^ (random.random(8_000) < 0.02)})
    frame["a"] += 0.02 * frame.g
    summary = fit(frame, Spec(["a", "b"], ["g"])).summary
    assert summary.leak_left > 0.1
    assert "Warning    Much of the leak is left" in str(summary)


def test_too_few_records_to_measure_are_warned_of():
    summary = fit(data.normal(80, 3), Spec(["x0", "x1", "x2"], ["g"])).summary
    assert summary.held_out is None and "could not be measured" in str(summary)


@pytest.mark.parametrize("rows", [1, 2, 30, 400])
def test_odd_columns_fit_and_come_out_whole(rows):
    random = np.random.default_rng(rows)
    frame = data.normal(rows, 1).assign(
        constant=7,
        empty=np.nan,
        huge=random.normal(size=rows) * 1e200,
        tiny=random.normal(size=rows) * 1e-200,
        endless=np.where(random.random(rows) < 0.1, np.inf, random.random(rows)),
        rare=np.where(np.arange(rows) == 0, "once", "often"),
        many=[f"v{i % 97}" for i in range(rows)],
        copy=lambda f: f.x0,
        only=lambda f: f.x0.where(f.g == "g0"),
    )
    table = fit(frame, Spec([name for name in frame if name != "g"], ["g"], solver="chain"))
    after = Repairer(table, seed=0).repair_many(frame)
    assert after.isna().equals(frame.isna()) and (after.constant == 7).all()
    assert rows < 400 or after["copy"].equals(after.x0)


def test_a_long_fit_reports_its_column_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(_terminal, "LOG_SECONDS", 0)
    frame, spec = data.normal(300, 2), Spec(["x0", "x1"], ["g"])
    fit(frame, spec)
    assert not capsys.readouterr().err
    with _terminal.working("fitting", log=True):
        fit(frame, spec)
    assert re.search(r'column "x1": 50%, \d+ s, about \d+ s left', capsys.readouterr().err)


def test_a_few_numbers_keep_their_rank_at_the_proven_least_cost():
    random = np.random.default_rng(0)
    small = random.random(8_000) < 0.3
    frame = pd.DataFrame({"x": random.binomial(8, np.where(small, 0.6, 0.4)), "g": small})
    table = fit(frame, Spec(["x"], ["g"], smoothing=0))
    after = Repairer(table).repair_many(frame).x[small].groupby(frame.x[small])
    assert (after.max().to_numpy()[:-1] <= after.min().to_numpy()[1:]).all()
    least = stats.wasserstein_distance(frame.x[small], frame.x[~small]) * small.mean()
    assert table.summary.status == "optimal"
    assert table.summary.cost == pytest.approx(least / frame.x.std(ddof=0))
