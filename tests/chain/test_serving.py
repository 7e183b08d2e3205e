"""Draws from a chain: one by one and in batches, keyed, unseen, and from a stored table."""

import copy
import datetime
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamclean import (
    FitError,
    FormatError,
    Repairer,
    Spec,
    Table,
    UnseenError,
    _storage,
    fit,
    load,
)
from streamclean._fit.chain import promise
from tests import datasets
from tests.chain import data


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
@pytest.mark.parametrize(
    "settings",
    [{}, {"unseen": "resample", "strength": 0.8}, {"cost": "hamming", "solver": "chain"}],
)
def test_batches_equal_one_by_one(train, fresh, spec, settings):
    table = fit(train[:2_000], spec.replace(**settings))
    live = fresh[:1_500].copy()
    live.loc[::31, "plan"], live.loc[::37, "g"], live.loc[::41, "region"] = "new", "c", None
    live.loc[::43, "price"], live.loc[::47, "visits"] = 1e9, -5
    loop = Repairer(table, seed=3)
    wanted = [loop.repair(record) for record in records(live)]
    for batch in (live, pl.from_pandas(live), records(live)):
        repairer = Repairer(table, seed=3)
        got = repairer.repair_many(batch)
        got = records(got) if batch is live else got if type(got) is list else got.to_dicts()
        assert got == wanted
        assert (repairer.edited, repairer.unseen) == (loop.edited, loop.unseen)
    assert loop.unseen == ((live.plan == "new") | (live.g == "c")).sum()


def test_wide_steps_equal_one_by_one():
    frame = data.normal(3_000, 8, groups=3, correlation=0.97)
    table = fit(frame, Spec(list(frame.columns[:-1]), ["g"]))
    loop = Repairer(table, seed=0)
    wanted = [loop.repair(record) for record in records(frame[:400])]
    assert records(Repairer(table, seed=0).repair_many(frame[:400])) == wanted


def test_a_key_gives_each_step_a_draw_of_its_own():
    random = np.random.default_rng(0)
    small = random.random(20_000) < 0.3
    coins = {n: np.where(random.random(20_000) < np.where(small, 0.9, 0.5), "h", "t") for n in "ab"}
    table = fit(pd.DataFrame({**coins, "g": small}), Spec(["a", "b"], ["g"], solver="chain"))
    live = pd.DataFrame({"id": range(20_000), "a": "h", "b": "h", "g": True})
    after = Repairer(table, key="id").repair_many(live)
    assert after[::-1].equals(Repairer(table, key="id").repair_many(live[::-1]))
    turned = (after[["a", "b"]] == "t").astype(int)
    assert turned.mean().to_numpy() == pytest.approx(4 / 9, abs=0.025)
    assert abs(turned.a.corr(turned.b)) < 0.04


def test_an_unseen_value_stays_and_the_other_columns_are_repaired(table, fresh, train, spec):
    live = fresh[fresh.g == "b"].assign(size="giant")
    repairer = Repairer(table, seed=0)
    with pytest.warns(UserWarning, match='"size"'):
        after = repairer.repair_many(live)
    assert repairer.unseen == len(live) and (after["size"] == "giant").all()
    assert (after.plan == "pro").mean() == pytest.approx(0.25, abs=0.05)
    strict = fit(train[:500], spec.replace(unseen="error"))
    with pytest.raises(UnseenError, match='"giant" of column "size"'):
        Repairer(strict).repair(records(live[:1])[0])


def test_the_distribution_is_bounded_and_agrees_with_the_draws(table, fresh):
    record = records(fresh[(fresh.g == "b") & (fresh.plan == "pro")].dropna()[:1])[0]
    outcomes = table.distribution(record)
    assert len(outcomes) <= 512 and sum(p for _, p in outcomes) == pytest.approx(1)
    drawn = Repairer(table, seed=0).repair_many(pd.DataFrame([record] * 20_000))
    stays = sum(p for changes, p in outcomes if "plan" not in changes)
    assert 0.1 < stays == pytest.approx((drawn.plan == "pro").mean(), abs=0.03)


def test_dates_and_text_numbers_are_written_as_they_came():
    frame = data.normal(3_000, 2).assign(x0=lambda f: f.x0 + (f.g == "g1"))
    days = [datetime.date(2020, 1, 1) + datetime.timedelta(int(300 * x)) for x in frame.x0]
    frame = frame.assign(x0=[day.isoformat() for day in days], x1=frame.x1.map("{:.3f}".format))
    after = Repairer(fit(frame, Spec(["x0", "x1"], ["g"]))).repair_many(frame)
    assert after.x0.str.fullmatch(r"\d{4}-\d\d-\d\d").all()
    assert after.x1.str.fullmatch(r"-?\d\.\d{3}").all()
    before, now = (pd.to_datetime(f.x0).groupby(f.g).mean().diff().iloc[-1] for f in (frame, after))
    assert abs(now) < abs(before) / 5


def test_days_in_a_zone_with_summer_time_stay_days():
    frame = data.normal(2_000, 1).assign(x0=lambda f: f.x0 + (f.g == "g1"))
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta((600 * frame.x0).round(), "D")
    frame["x0"] = days.dt.tz_localize("CET")
    after = Repairer(fit(frame, Spec(["x0"], ["g"]))).repair_many(frame)
    assert (after.x0.dt.hour == 0).all() and (after.x0 != frame.x0).mean() > 0.3


def test_the_table_is_the_same_in_any_order_and_survives_its_file(train, spec, table, fresh):
    assert fit(train.sample(frac=1, random_state=0), spec) == table
    again = fit(train, table.spec)
    assert Repairer(again).repair_many(train).equals(Repairer(table).repair_many(train))
    opened = Table.from_bytes(table.to_bytes())
    assert opened.to_bytes() == table.to_bytes() and opened.summary == table.summary
    live = fresh[:500]
    assert Repairer(opened).repair_many(live).equals(Repairer(table).repair_many(live))


def test_the_sample_of_version_2_draws_as_it_did():
    wanted = json.loads((datasets.SAMPLES / "table-v2.json").read_text())
    table = load(datasets.SAMPLES / "table-v2.table")
    assert table.id == wanted["id"]
    for key, name in ((None, "seeded"), ("id", "keyed")):
        repairer = Repairer(table, seed=7, key=key)
        assert [repairer.repair(record) for record in wanted["records"]] == wanted[name]


def test_serving_a_chain_imports_no_solver():
    program = (
        "import sys, streamclean\n"
        f"table = streamclean.load({str(datasets.SAMPLES / 'table-v2.table')!r})\n"
        "streamclean.Repairer(table).repair({'g': 'b', 'price': 30.5, 'plan': 'pro'})\n"
        "assert not {'scipy', 'pandas', 'river', 'streamclean._fit'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_step_that_breaks_the_promise_fails_the_fit(monkeypatch, train, spec):
    honest = promise.move
    monkeypatch.setattr(promise, "move", lambda how, own, aim, *rest: honest(how, aim, aim, *rest))
    with pytest.raises(FitError, match="the chain left a CMI"):
        fit(train[:1_000], spec)


@pytest.mark.parametrize("empty", [[], {}, 0])
def test_a_summary_with_an_empty_check_is_refused(empty):
    stored = (datasets.SAMPLES / "table-v2.table").read_bytes()
    payload = _storage.unpack("table", stored, {2: lambda found: found}, "sample")
    payload["summary"]["held_out"] = empty
    with pytest.raises(FormatError, match="its summary is malformed"):
        Table.from_bytes(_storage.pack("table", 2, payload))


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
def test_a_tampered_chain_is_refused_or_edits_only_what_it_may(fresh):
    table = load(datasets.SAMPLES / "table-v2.table")
    payload = _storage.unpack("table", table.to_bytes(), {2: lambda found: found}, "sample")
    random, live, refused = np.random.default_rng(0), records(fresh[:12]), 0
    for _ in range(250):
        changed = copy.deepcopy(payload)
        holder, key = changed, str(random.choice(["chain", "chain", "axes"]))
        while isinstance(holder[key], list | dict) and holder[key] and random.random() < 0.93:
            holder = holder[key]
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = keys[random.integers(len(keys))]
        old = holder[key]
        wrong = random.bytes(len(old)) if isinstance(old, bytes) else int(random.integers(-2, 9))
        holder[key] = wrong
        try:
            opened = Table.from_bytes(_storage.pack("table", 2, changed))
        except FormatError:
            refused += 1
            continue
        for record, after in zip(live, Repairer(opened, seed=0).repair_many(live), strict=True):
            assert {k for k in record if after[k] != record[k]} <= set(data.MIXED)
    assert refused > 150
