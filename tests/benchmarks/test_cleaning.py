"""The cleaning experiment damages, fills and measures as its page says."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.cleaning import damage, imputers, measures, tasks
from benchmarks.cleaning.tasks import LABEL


@pytest.fixture(scope="module")
def car():
    return tasks.car()


def test_noise_follows_the_label_at_the_stated_rate(car):
    clean = pd.concat([car.data] * 30, ignore_index=True)
    dirty = damage.add_noise(clean, "doors", 0.6, seed=0)
    assert dirty.drop(columns="doors").equals(clean.drop(columns="doors"))
    at_risk = clean["doors"] != 3 * clean[LABEL]
    changed = dirty["doors"] != clean["doors"]
    assert (dirty["doors"] == 3 * dirty[LABEL])[changed].all()
    assert changed[at_risk].mean() == pytest.approx(0.6, abs=0.01)


def test_the_fitted_cost_is_low_only_for_values_that_noise_writes(car):
    cost = damage.noise_cost(car.data, "doors", 0.5)
    noisy, safe = {"doors": 3, LABEL: 1}, {"doors": 3, LABEL: 0}
    assert cost(noisy, noisy | {"doors": 1}) == pytest.approx(-math.log(0.5 / (0.5 + 0.5 / 4)))
    assert cost(safe, safe | {"doors": 1}) > 5


def test_only_values_at_risk_go_missing(car):
    def gaps(mechanism):
        gone = damage.blank(car.data, "doors", mechanism, 0.8, seed=0)["doors"].isna()
        return set(car.data.loc[gone, [LABEL, "doors"]].itertuples(index=False, name=None))

    assert gaps("MAR") == {(1, 0), (1, 1), (1, 2), (1, 3)}
    assert gaps("MNAR") == {(1, 0), (1, 1), (0, 2), (0, 3)}


@pytest.mark.parametrize("name", imputers.IMPUTERS)
def test_imputers_fill_a_plain_gap(name):
    clean = pd.DataFrame({"doors": [1] * 8 + [3] * 12, LABEL: [0] * 8 + [1] * 12})
    gappy = clean.assign(doors=clean["doors"].mask(clean.index == 19))
    assert imputers.impute(tasks.Task("", clean, "doors"), gappy, name).equals(clean)


def test_the_earth_movers_distance_ignores_order_and_measures_a_shift():
    first = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    second = first[::-1].assign(a=first["a"] + 3)
    assert measures.earth_movers(first, second, pd.Series({"a": 2, "b": 1})) == pytest.approx(1.5)
