"""Data with a structure that a smooth model of numbers would miss: codes, sums, many groups."""

import numpy as np
import pandas as pd
import pytest

from streamclean import FormatError, Repairer, Spec, Table, _storage, fit
from tests.chain import data
from tests.chain.test_repair import apart
from tests.chain.test_serving import records


def shops(rows, levels):
    """x and y both follow z, which is the shop's own and has no order among its numbers."""
    random = np.random.default_rng(0)
    shop = random.integers(0, levels, rows)
    z = random.normal(size=levels)[shop]
    y = (random.random(rows) < 1 / (1 + np.exp(-2 * z))).astype(int)
    x = 2 * z + 0.5 * y + random.normal(size=rows)
    return pd.DataFrame({"x": x, "y": y, "shop": 1_000 + 7 * shop, "z": z})


@pytest.mark.parametrize("levels", [30, 150])
def test_a_given_column_of_numbered_codes_is_not_put_down_to_the_group(levels):
    frame = shops(20_000, levels)
    effects = []
    for each in (frame, frame.assign(shop="s" + frame.shop.astype(str))):
        table = fit(each[:12_000][["x", "y", "shop"]], Spec(["x"], ["y"], ["shop"]))
        effects.append(data.effect_on_x(Repairer(table, seed=0).repair_many(each[12_000:])))
    as_numbers, as_text = effects
    assert as_numbers == pytest.approx(as_text, abs=0.01) and abs(as_numbers) < 0.15


def test_a_number_follows_the_code_that_was_repaired_before_it():
    frame = shops(9_000, 40)
    table = fit(frame[:6_000][["shop", "x", "y"]], Spec(["shop", "x"], ["y"]))
    after = Repairer(table, seed=0).repair_many(frame[6_000:])
    after["z"] = after.shop.map(frame.groupby("shop").z.first())
    assert apart(after.assign(own=after.x - 2 * after.z), "own", "y") < 0.08
    assert 'set columns.shop.kind = "nominal"' in " ".join(table.summary.notes)


def test_groups_that_a_given_flag_keeps_apart_are_not_moved():
    random = np.random.default_rng(0)
    flag = (random.random(2_000) < 0.4).astype(int)
    frame = pd.DataFrame({"x": random.normal(3 * flag), "g": flag, "z": flag})
    assert fit(frame, Spec(["x"], ["g"], ["z"])).summary.edited == 0


def test_equal_groups_meet_at_the_middle_one():
    group = np.repeat(range(5), [640, 600, 600, 600, 600])
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(group), "g": group})
    after = Repairer(fit(frame, Spec(["x"], ["g"])), seed=0).repair_many(frame)
    assert after.groupby("g").x.mean().to_numpy() == pytest.approx(2, abs=0.15)


def test_a_group_that_is_nearly_everyone_is_not_edited():
    frame = data.normal(4_000, 2).assign(g=np.arange(4_000) < 100)
    frame.loc[frame.g, ["x0", "x1"]] += 0.5
    after = Repairer(fit(frame, Spec(["x0", "x1"], ["g"])), seed=0).repair_many(frame)
    assert after[~frame.g].equals(frame[~frame.g])
    assert after.groupby("g").x0.mean().std() < 0.1


@pytest.mark.filterwarnings("ignore::streamclean.StreamcleanWarning")
@pytest.mark.parametrize("strays", [0, 0.01])
def test_a_town_stays_in_its_state(strays):
    frame = data.towns(9_000, strays)
    table = fit(frame[:6_000], Spec(["town", "state"], ["g"]))
    after = Repairer(table, seed=0).repair_many(frame[6_000:])
    town, state = (after[name].str[1:].astype(int) for name in ("town", "state"))
    assert (after.town != frame.town[6_000:]).mean() > 0.15
    assert (town // 10 != state).mean() < strays + 0.01


def bills(rows, seed=0):
    random = np.random.default_rng(seed)
    g = random.random(rows) < 0.4
    goods, fees = np.exp(random.normal([3 + 0.5 * g, 2 - 0.3 * g], 0.5)).round(2)
    miles = random.normal(100 + 20 * g, 15).round(1)
    derived = {"total": (goods + fees).round(2), "km": (1.609344 * miles).round(2)}
    return pd.DataFrame({**derived, "goods": goods, "fees": fees, "miles": miles, "g": g})


@pytest.fixture(scope="module")
def of_bills():
    return fit(bills(3_000), Spec(["total", "goods", "miles", "fees", "km"], ["g"]))


def test_a_total_stays_the_sum_of_its_parts(of_bills):
    raw = bills(4_000, seed=1)
    after = Repairer(of_bills, seed=0).repair_many(raw)
    assert ((after.goods + after.fees).round(2) == after.total).mean() > 0.995
    assert (abs(1.609344 * after.miles - after.km) < 0.016).mean() > 0.995
    for name in ("total", "km"):
        assert apart(raw, name) > 0.2 and apart(after, name) < 0.07


def test_a_record_that_breaks_a_sum_is_still_repaired_alike_in_a_batch(of_bills):
    live = bills(2_000, seed=1)
    live.loc[::3, "fees"], live.loc[::7, "km"], live.loc[::50, "goods"] = np.nan, 170.0, np.inf
    after = Repairer(Table.from_bytes(of_bills.to_bytes()), seed=0).repair_many(live)
    loop = Repairer(of_bills, seed=0)
    assert [loop.repair(record) for record in records(live[:400])] == records(after[:400])
    assert apart(after[::3], "total") < 0.12 < apart(live[::3], "total")


@pytest.mark.parametrize("formula", [[[5], [1.0], 0.0, 0.1], [[1], [], 0.0, 0.1]])
def test_a_malformed_formula_is_refused(of_bills, formula):
    payload = _storage.unpack("table", of_bills.to_bytes(), {2: lambda found: found}, "table")
    payload["chain"]["steps"][-1]["formula"] = formula
    with pytest.raises(FormatError, match="formula"):
        Table.from_bytes(_storage.pack("table", 2, payload))
