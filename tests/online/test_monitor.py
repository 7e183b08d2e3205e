import numpy as np
import pandas as pd
import pytest

import streamclean
from streamclean._online import LiveCleaner
from streamclean._online.monitor import SIGNIFICANCE
from tests.online.streams import SPEC, cmi, learn, people

DRIFT_ONLY = {"window": 10_000, "refit_every": None, "refit_on_drift": True, "seed": 0}


@pytest.fixture(scope="module")
def table():
    return streamclean.fit(people(20_000, seed=9), SPEC)


def test_a_steady_stream_raises_no_alarm(table):
    stats = learn(LiveCleaner(SPEC, table, **DRIFT_ONLY), people(100_000)).stats
    assert (stats.drifts, stats.refits) == (0, 0)


def test_a_repair_of_half_strength_is_not_taken_for_drift():
    spec = SPEC.replace(strength=0.5)
    cleaner = LiveCleaner(spec, streamclean.fit(people(20_000, seed=9), spec), **DRIFT_ONLY)
    stats = learn(cleaner, people(30_000)).stats
    assert stats.violation_out > 0.1 * stats.violation_in
    assert stats.drifts == 0


def test_an_excess_that_is_significant_but_slight_raises_no_alarm(table):
    cleaner = LiveCleaner(SPEC, table, **{**DRIFT_ONLY, "window": 50_000})
    learn(cleaner, people(30_000, gap=0.55))
    assert cleaner._monitor.last.reading.repaired.p_value < 1e-4
    assert cleaner.stats.drifts == 0


@pytest.mark.parametrize("gap", [-0.4, 0.0], ids=["flips", "vanishes"])
def test_after_an_alarm_refits_go_on_until_the_window_has_turned_over(table, gap):
    cleaner = learn(LiveCleaner(SPEC, table, **DRIFT_ONLY), people(10_000))
    assert learn(cleaner, people(1_000, seed=1, gap=gap)).stats.refits == 1
    refits = learn(cleaner, people(25_000, seed=2, gap=gap)).stats.refits
    later = people(20_000, seed=3, gap=gap)
    assert cmi([cleaner.repair(record) for record in later]) < 0.02 * cmi(people(20_000))
    assert learn(cleaner, later).stats.refits == refits


def test_a_slow_stream_is_checked_with_each_pane_of_a_time_window(table):
    cleaner = LiveCleaner(SPEC, table, **{**DRIFT_ONLY, "window": "3000s"}, time="id")
    learn(cleaner, people(10_000))
    assert learn(cleaner, people(650, gap=-0.4, first_id=10_000)).stats.drifts


def test_a_block_is_measured_with_the_table_that_served_it(table):
    cleaner = LiveCleaner(SPEC, table, window=2_000, refit_every=200, min_records=200)
    stats = learn(cleaner, people(200, gap=-0.4)).stats
    assert stats.table_id != table.id
    assert stats.violation_out > stats.violation_in


def test_without_a_window_or_a_table_the_violation_is_still_measured():
    stats = learn(LiveCleaner(SPEC, window=None), people(3_200)).stats
    assert stats.violation_out == stats.violation_in
    assert stats.violation_in == pytest.approx(cmi(people(3_200)[1_600:]), abs=0.002)
    assert stats.table_id is None


def test_reading_the_counters_changes_nothing():
    watched, alone = (LiveCleaner(SPEC, **{**DRIFT_ONLY, "window": 2_000}) for _ in range(2))
    for record in people(2_000) + people(2_000, gap=-0.4):
        for cleaner in (watched, alone):
            cleaner.learn(record)
        assert watched.stats.learned > 0
        assert watched.repair(record) == alone.repair(record)
    assert watched.stats == alone.stats
    assert alone.stats.drifts


@pytest.mark.parametrize("unseen", ["pass", "error"])
def test_a_new_group_that_differs_raises_an_alarm(unseen):
    spec = SPEC.replace(unseen=unseen)
    cleaner = LiveCleaner(spec, streamclean.fit(people(20_000), spec), **DRIFT_ONLY)
    newcomer = {"job": "a", "sex": "X", "status": "single"}
    learn(cleaner, people(10_000))
    learn(cleaner, [newcomer if x["id"] % 5 == 0 else x for x in people(1_000, seed=1)])
    assert cleaner.stats.drifts == 1
    assert any(cleaner.changes(newcomer) for _ in range(50))


def test_a_drift_too_mild_for_one_block_shows_over_several(table):
    cleaner = LiveCleaner(SPEC, table, **{**DRIFT_ONLY, "window": 2_000})
    for record in people(10_000, gap=0.24):
        cleaner.learn(record)
        if cleaner.stats.drifts:
            break
    assert cleaner.stats.drifts == 1
    assert cleaner._monitor.last.reading.repaired.p_value > SIGNIFICANCE


def test_a_mild_drift_that_runs_one_way_in_a_thousand_strata(adult_train, adult_spec):
    rows = pd.DataFrame(adult_train)[list(adult_spec.names)]
    table = streamclean.fit(rows, adult_spec)
    cleaner = LiveCleaner(adult_spec, table, **{**DRIFT_ONLY, "window": 50_000})
    assert learn(cleaner, rows[:16_400].to_dict("records")).stats.drifts == 0
    later = rows[16_400:26_400].copy()
    later.loc[::4, "sex"] = later.sex[::4].map({"Male": "Female", "Female": "Male"})
    assert learn(cleaner, later.to_dict("records")).stats.drifts


def scores(records, seed, gap):
    """Six scores that follow an age, and of which the first is ``gap`` higher for women."""
    rng = np.random.default_rng(seed)
    age, woman = rng.normal(size=records), rng.random(records) < 0.5
    data = pd.DataFrame(age[:, None] + rng.normal(size=(records, 6))).add_prefix("s")
    return data.assign(s0=data.s0 + gap * woman, age=age, sex=np.where(woman, "F", "M"))


def test_a_wide_spec_has_gauges_and_an_alarm():
    spec = streamclean.Spec([f"s{i}" for i in range(6)], ["sex"], ["age"])
    cleaner = LiveCleaner(spec, streamclean.fit(scores(6_000, 0, 2), spec), **DRIFT_ONLY)
    stats = learn(cleaner, scores(6_000, 1, 2).to_dict("records")).stats
    # Two normal laws that lie two deviations apart hold 0.337 nats.
    assert stats.violation_in == pytest.approx(0.337, abs=0.08)
    assert stats.violation_out < 0.01 and stats.drifts == 0
    odd = {"s0": [1], "s1": "many", "sex": "F"}
    assert learn(cleaner, [odd, *scores(3_000, 2, 1).to_dict("records")]).stats.drifts


def test_a_wide_spec_is_measured_before_it_has_a_table():
    spec = streamclean.Spec([f"s{i}" for i in range(6)], ["sex"], ["age"])
    stats = learn(LiveCleaner(spec, window=None), scores(1_600, 1, 2).to_dict("records")).stats
    assert stats.violation_out == stats.violation_in == pytest.approx(0.337, abs=0.1)
