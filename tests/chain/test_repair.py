"""What a chain makes of held-out records, judged without its bins."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.whole import yardstick
from streamclean import Repairer, Spec, fit
from tests import datasets
from tests.chain import data

BY_CHANCE = 0.054
"""The 99% point of `apart`, from the sampling of both the fitted and the fresh records."""


def apart(frame, name, group="g"):
    """The Kolmogorov-Smirnov distance between two groups' values, or else the total variation."""
    first, second = (values.dropna() for _, values in frame.groupby(group)[name])
    if pd.api.types.is_numeric_dtype(first):
        return stats.ks_2samp(first, second).statistic
    shares = [values.value_counts(normalize=True) for values in (first, second)]
    return shares[0].sub(shares[1], fill_value=0).abs().sum() / 2


def test_every_kind_of_column_ends_alike_in_the_groups(table, train, fresh, repaired):
    fitted = Repairer(table, seed=0).repair_many(train)
    for name in data.MIXED:
        assert apart(fresh, name) > 0.25
        assert apart(fitted, name) < 0.025 and apart(repaired, name) < BY_CHANCE, name
    assert yardstick.leak_left(fresh, repaired, data.MIXED, "g", ["region"]) < 0.03


def test_numbers_stay_on_their_grid_and_in_their_range(train, fresh, repaired):
    assert repaired.dtypes.equals(fresh.dtypes)
    assert (repaired.visits % 5 == 0).all()
    assert repaired.price.isna().equals(fresh.price.isna())
    for name in ("price", "gain", "visits"):
        moved = repaired[name][(repaired[name] != fresh[name]) & fresh[name].notna()]
        assert moved.between(train[name].min(), train[name].max()).all()
        assert (moved.round(2) == moved).all()
    assert repaired.price.nunique() > 0.9 * fresh.price.nunique()
    assert 0.5 < (repaired.gain == 0).mean() < 0.85
    assert repaired[["id", "g", "region"]].equals(fresh[["id", "g", "region"]])


def test_values_that_never_meet_do_not_start_to(repaired):
    assert ((repaired.plan == "pro") == (repaired.addon != "nothing")).all()
    assert not (repaired.gain > repaired.price).any()


def test_one_number_follows_the_quantile_map_between_its_groups():
    random = np.random.default_rng(0)
    small = random.random(40_000) < 0.3
    frame = pd.DataFrame({"x": random.normal(2 * small, 1 + small), "y": small})
    table = fit(frame[:30_000], Spec(["x"], ["y"]))
    raw = frame[30_000:]
    after = Repairer(table).repair_many(raw)
    assert after.x[~raw.y].equals(raw.x[~raw.y])
    moved = raw[raw.y].sort_values("x")
    assert after.x[moved.index].is_monotonic_increasing
    assert np.quantile(abs(after.x[moved.index] - (moved.x - 2) / 2), 0.95) < 0.06


@pytest.mark.parametrize("columns, groups, correlation", [(6, 2, 0.98), (4, 8, 0.6)])
def test_correlated_numbers_keep_their_correlation(columns, groups, correlation):
    train, raw = (data.normal(6_000, columns, seed, groups, correlation) for seed in (0, 1))
    names = list(train.columns[:-1])
    after = Repairer(fit(train, Spec(names, ["g"]))).repair_many(raw)
    assert after.groupby("g")[names].mean().std().max() < 0.09
    assert after[names].corr().to_numpy()[0, 1:] == pytest.approx(correlation, abs=0.05)
    assert yardstick.leak_left(raw, after, names, "g", []) < 0.05


def test_twelve_given_columns_lose_the_effect_and_keep_their_own():
    train, raw = data.many_given(10_000), data.many_given(20_000, seed=1)
    table = fit(train, Spec(["x"], ["y"], list(train.columns[:12])))
    after = Repairer(table).repair_many(raw)
    assert data.effect_on_x(raw) == pytest.approx(0.7, abs=0.04)
    assert abs(data.effect_on_x(after)) < 0.07
    assert after.x.corr(after.filter(like="z").sum(axis=1)) > 0.68
    assert len(table.to_bytes()) < 30_000


def test_an_effect_that_turns_with_two_given_columns_is_repaired():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({name: random.choice(list("pq"), 16_000) for name in ("a", "b", "g")})
    sign = np.where(frame.a == frame.b, 1, -1)
    frame["x"] = random.normal(sign * (frame.g == "p"))
    after = Repairer(fit(frame[:8_000], Spec(["x"], ["g"], ["a", "b"]))).repair_many(frame[8_000:])
    for _, stratum in after.groupby(["a", "b"]):
        assert apart(stratum, "x") < 0.08


def test_a_given_column_of_many_levels_is_not_put_down_to_the_group():
    random = np.random.default_rng(0)
    town = random.integers(0, 150, 20_000)
    wealth = random.normal(size=150)[town]
    y = random.random(len(town)) < 1 / (1 + np.exp(-2 * wealth))
    x = 2 * wealth + 0.5 * y + random.normal(size=len(town))
    frame = pd.DataFrame({"x": x, "y": y.astype(int), "town": [f"t{t}" for t in town], "z": wealth})
    table = fit(frame[:12_000][["x", "y", "town"]], Spec(["x"], ["y"], ["town"]))
    assert abs(data.effect_on_x(Repairer(table).repair_many(frame[12_000:]))) < 0.1


def test_independent_data_is_hardly_moved():
    frame = data.normal(8_000, 4).assign(g=np.random.default_rng(5).choice(list("ab"), 8_000))
    names = list(frame.columns[:-1])
    table = fit(frame, Spec(names, ["g"]))
    assert (Repairer(table).repair_many(frame)[names] - frame[names]).abs().mean().max() < 0.01
    assert table.summary.leak_left is None


def test_the_whole_adult_record(adult_train, adult_test):
    spec = Spec.load(datasets.ADULT_WHOLE)
    table = fit(adult_train[list(spec.names)], spec)
    after = Repairer(table, seed=0).repair_many(adult_test)
    assert yardstick.leak_left(adult_test, after, spec.x, "sex", spec.given) < 0.02
    assert yardstick.unmarried_spouses(after) <= 0.001
    assert not ((after["capital-gain"] > 0) & (after["capital-loss"] > 0)).any()
    assert table.summary.leak_left < 0.05 and len(table.to_bytes()) < 100_000
    edited = (after != adult_test).any(axis=1).mean()
    assert table.summary.edited == pytest.approx(edited, abs=0.015)
