"""The audit where strata are sparse or numbers fine. benchmarks/audit_power.py has the rates."""

import numpy as np
import pandas as pd
import pytest

from streamclean import Histogram, Spec, audit, scan
from tests.audit.confounded import GIVEN, SHAPES, confounded

WIDE = Spec(x=["x"], y=["y"], given=GIVEN)
N = 2_000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_small_effect_behind_twelve_columns():
    found = audit(confounded("their sum", 10_000, 0.25, seed=0), WIDE)
    assert (found.violated, found.test, found.permutations) == (True, "model", 0)
    assert "Violated slightly" in str(found) and "Model test" in str(found)


@pytest.mark.parametrize("shape", SHAPES)
def test_following_the_given_columns_is_no_violation(shape):
    found = audit(confounded(shape, N, 0, seed=0), WIDE)
    assert (found.passed, found.test) == (True, "model")


def test_a_guessed_bin_of_a_given_column_raises_no_alarm_but_a_stated_one_counts(rng):
    z = rng.normal(size=N)
    data = pd.DataFrame({"z": z, "x": z + rng.normal(size=N) / 9, "y": z + rng.normal(size=N) > 0})
    assert audit(data, Spec(["x"], ["y"], ["z"])).passed
    stated = audit(data, Spec(["x"], ["y"], ["z"], columns={"z": {"edges": [0]}}))
    assert (stated.violated, stated.test) == (True, "permutation")


@pytest.mark.parametrize("source", [lambda data, spec: data, Histogram.of])
def test_a_group_written_in_the_decimals(rng, source):
    y = rng.integers(2, size=N)
    data, spec = pd.DataFrame({"x": rng.integers(40, size=N) + y / 100, "y": y}), Spec("x", "y")
    found = audit(source(data, spec), spec)
    assert (found.violated, found.test) == (True, "model") and found.leak.accuracy > 0.9


def test_two_of_many_columns_that_tell_only_together(rng):
    data = pd.DataFrame(rng.normal(size=(N, 20))).add_prefix("c")
    spec = Spec(list(data), ["y"])
    assert audit(data.assign(y=rng.integers(2, size=N)), spec).passed
    found = audit(data.assign(y=(data.c3 * data.c11 > 0) ^ (rng.random(N) < 0.2)), spec)
    assert found.violated and found.leak.accuracy > 0.7
    assert not any(one.tells for one in found.columns)


@pytest.mark.parametrize("effect", [0, 0.6])
def test_many_towns_of_few_records_each(rng, effect):
    town = rng.integers(600, size=N)
    wealth = 2 * rng.normal(size=600)[town]
    y = wealth + rng.logistic(size=N) > 0
    x = wealth + rng.normal(size=N) + effect * y
    data = pd.DataFrame({"town": [f"t{t}" for t in town], "age": rng.random(N), "x": x, "y": y})
    found = audit(data, Spec(["x"], ["y"], ["town", "age"]))
    assert (found.violated, found.test, found.untested) == (effect > 0, "model", None)


def test_a_rare_value_and_a_rare_group_that_never_meet(rng):
    data = pd.DataFrame({"x": ["a"] * N, "y": ["M"] * N, "z": rng.random(N)})
    data.loc[:39, "x"], data.loc[40:79, "y"] = "b", "F"
    assert audit(data, Spec(["x"], ["y"], ["z"])).passed


def test_the_tolerance_and_the_share_left_are_of_the_leak():
    raw = confounded("their sum", N, 2, seed=0)
    found = audit(raw, WIDE, repaired=raw.assign(x=raw.x - 2 * raw.y), tolerance=1)
    assert not found.violated and "within tolerance" in str(found)
    assert found.leak.clear and abs(found.comparison.leak_left) < 0.03
    assert found.comparison.edits.edited == raw.y.sum()
    (before,), (after,) = found.distributions, found.comparison.repaired.distributions
    means = {one.group: one.mean for one in before.groups}
    assert means == pytest.approx({str(y): x for y, x in raw.groupby("y").x.mean().items()})
    assert (after.low, after.high) == (before.low, before.high)


def test_a_difference_among_the_smaller_of_many_groups(rng):
    state = np.repeat(np.arange(30), [70] * 12 + [60] * 18)
    coin, z = rng.integers(2, size=len(state)), rng.normal(size=len(state))
    data = pd.DataFrame({"y": [f"s{i}" for i in state], "z": z, "coin": coin})
    data["x"] = np.where(state < 12, rng.permutation(coin), state % 2)
    assert audit(data[["x", "y", "z"]], Spec("x", "y", "z")).violated
    assert audit(data[["coin", "y", "z"]], Spec("coin", "y", "z")).passed
    assert scan(data, "y", "z").spec.x == ("x",)
