"""Smoothing, judged on records that the fit never saw, and the noise floor, by shuffling."""

import itertools

import numpy as np
import pandas as pd
import pytest

from streamclean import Histogram, Repairer, Spec, fit
from streamclean._histogram import place
from streamclean._measures.dependence import violation
from tests import datasets
from tests.core import oracle

SPEC = Spec(["x"], ["y"], ["a", "b", "c"], cost="hamming")


def measured(data, spec, **settings):
    return violation(place(Histogram.of(data, spec, **settings), spec))


def violation_left(table, frame, seeds=5):
    repaired = [Repairer(table, seed).repair_many(frame) for seed in range(seeds)]
    after = np.mean([measured(each, table.spec).excess for each in repaired])
    return after / measured(frame, table.spec).excess


def confounded(seed, size, effect):
    """x and y both follow the stratum; ``effect`` (strata, groups, x) adds a true dependence."""
    world, random = np.random.default_rng(0), np.random.default_rng(seed)
    z = random.integers(0, 6, (size, 3))
    stratum = z @ [36, 6, 1]
    y = (random.random((size, 1)) > world.dirichlet([2] * 3, 216)[stratum].cumsum(1)).sum(1)
    logits = world.normal(size=(216, 1, 4)) + effect + np.zeros((216, 3, 4))
    x = (logits[stratum, y] + random.gumbel(size=(size, 4))).argmax(1)
    return pd.DataFrame({"x": x, "y": y, **dict(zip("abc", z.T, strict=True))})


def test_adult_on_held_out_data(adult_table, adult_test):
    repairer = Repairer(adult_table)
    repairer.repair_many(adult_test)
    assert violation_left(adult_table, adult_test) <= 0.01
    assert repairer.edited / repairer.seen <= 0.115
    assert repairer.unseen == 0
    assert len(adult_table.to_bytes()) <= 256_000
    assert adult_table.summary.served_cmi <= 1e-9


def test_smoothing_beats_raw_counts_on_another_data_set():
    frame, spec = pd.read_csv(datasets.COMPAS), Spec.load(datasets.COMPAS_SPEC)
    spec = spec.replace(
        given=["c_charge_degree", "sex", "decile_score"],
        x=["priors_count"],
        columns={"priors_count": spec.column("priors_count")},
        y=["two_year_recid"],
    )
    left = [
        violation_left(fit(frame[::2], spec.replace(smoothing=s)), frame[1::2]) for s in ("auto", 0)
    ]
    assert left[0] < left[1]


def test_data_that_meets_the_constraint_is_left_alone():
    """AIF360 241."""
    summary = fit(confounded(1, 20_000, 0), SPEC).summary
    assert summary.edited < 0.01
    assert "no violation found" in str(summary)
    assert fit(confounded(1, 20_000, 0), SPEC.replace(smoothing=0)).summary.edited > 0.05


def test_one_bad_stratum_among_many_good_ones_is_repaired():
    effect = np.zeros((216, 3, 4))
    effect[100, 0, 0] = 4
    table = fit(confounded(1, 60_000, effect), SPEC)
    fresh = confounded(2, 200_000, effect).query("a == 2 and b == 4 and c == 4")
    assert violation_left(table, fresh) < 0.15
    assert table.summary.edited < 0.02


def test_with_much_data_the_estimate_is_the_data():
    records = oracle.records_of(oracle.random_counts(0, (4, 3, 3)) * 10**9)
    table = fit(records, Spec(["x"], ["y"], ["z"]), count="n")
    assert oracle.served_cmi(table, records) < 1e-5


def test_a_weight_goes_smoothly_from_raw_counts():
    frame = confounded(1, 5_000, 0)
    edits = [
        fit(frame, SPEC.replace(smoothing=weight)).summary.edited for weight in (1e-6, 10, 1e6)
    ]
    assert edits[0] > edits[1] > edits[2]


@pytest.mark.parametrize("repair", ["x", "xy", "xyabc"])
def test_a_stratum_that_the_fit_never_saw_is_repaired(repair):
    effect = np.zeros((1, 3, 4))
    effect[0, 0, 0] = 2
    inside = "a == 1 and b > 2"
    table = fit(
        confounded(1, 9_000, effect).query(f"not ({inside})"), SPEC.replace(repair=list(repair))
    )
    fresh = confounded(2, 60_000, effect).query(inside)
    repairer = Repairer(table)
    repairer.repair_many(fresh)
    assert repairer.unseen == 0
    assert violation_left(table, fresh) < 0.5


def test_strata_of_one_group_get_a_warning():
    spec = Spec(["doors"], ["class"], ["buying", "maint", "persons", "lug_boot", "safety"])
    assert "set target to a group" in " ".join(fit(pd.read_csv(datasets.CAR), spec).summary.notes)


def test_the_noise_floor_is_the_mean_over_every_shuffle():
    xs, ys = "aabbbcc", "MMFFFFX"
    spec = Spec(["x"], ["y"])
    shuffles = [
        oracle.cmi([({"x": x, "y": y}, 1) for x, y in zip(xs, order, strict=True)], "x", "y", ())
        for order in set(itertools.permutations(ys))
    ]
    found = measured([{"x": x, "y": y} for x, y in zip(xs, ys, strict=True)], spec)
    assert found.noise_floor == pytest.approx(np.mean(shuffles), rel=1e-9)


@pytest.mark.parametrize("scale", [30, 10**9])
def test_the_noise_floor_of_large_counts_is_half_the_degrees_of_freedom(scale):
    counts = oracle.random_counts(0, (4, 3, 2), zeros=0) * scale
    found = measured(oracle.records_of(counts), Spec(["x"], ["y"], ["z"]), count="n")
    assert found.noise_floor * counts.sum() == pytest.approx(3 * 2 * 2 / 2, rel=5e-3)


def test_thin_strata_are_repaired_alike_in_fitted_and_in_new_records():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, 15, (12_000, 3)), columns=list("abc"))
    frame["y"] = random.random(12_000) < 0.6
    frame["x"] = random.random(12_000) < 0.3 + 0.35 * frame.y
    table = fit(frame[:6_000], SPEC)
    for part in (frame[:6_000], frame[6_000:]):
        rates = Repairer(table).repair_many(part).groupby("y").x.mean()
        assert rates[False] == pytest.approx(rates[True], abs=0.04)
