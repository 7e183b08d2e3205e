"""Fit in any format, library or codec, repair in any other, and nothing is unseen."""

import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from streamclean import Histogram, Repairer, Spec, Table, fit
from streamclean._values.levels import level
from tests.values.carriers import CARRIERS

NOMINAL, BINNED = {"kind": "nominal"}, {"bins": 3}
START = datetime(2024, 1, 1)


def instant(draw):
    return START + timedelta(seconds=draw.randrange(3 * 10**7))


def day(draw):
    return date(1950, 1, 1) + timedelta(draw.randrange(30_000))


FAMILIES = {
    "words": (lambda d: d.choice(["Ærø", "b c", "東京", "x-1", "007", "08"]), {}),
    "whole numbers": (lambda d: d.randrange(-50, 50), {}),
    "whole floats": (lambda d: float(d.randrange(50)), NOMINAL),
    "fractions": (lambda d: d.randrange(1, 999) / 100, {}),
    "flags": (lambda d: d.random() < 0.5, {}),
    "float32": (lambda d: np.float32(d.randrange(1, 9_999) / 1_000), {}),
    "float32 in bins": (
        lambda d: np.float32(d.choice([0.1, 0.7, 0.9, 1.3])),
        {"edges": [0.7, 1.3]},
    ),
    "decimals": (lambda d: Decimal(d.randrange(1, 999) * 10).scaleb(-2), {}),
    "long ids": (lambda d: 2**60 + d.randrange(9), NOMINAL),
    "long decimal ids": (lambda d: Decimal(10**21 + d.randrange(9)), NOMINAL),
    "dates": (day, {}),
    "dates in bins": (day, BINNED),
    "midnights": (lambda d: datetime.combine(day(d), time()), {}),
    "instants": (instant, {}),
    "instants in bins": (instant, BINNED),
    "milliseconds": (lambda d: instant(d) + timedelta(milliseconds=d.randrange(1, 999)), {}),
    "instants in a zone": (lambda d: instant(d).replace(tzinfo=ZoneInfo("America/Lima")), {}),
    "times": (lambda d: instant(d).time(), {}),
    "times in bins": (lambda d: instant(d).time(), BINNED),
    "durations": (lambda d: timedelta(minutes=d.randrange(6_000)), {}),
}

UNFIT = {
    # These encodings would write the test's values as floats, or have no type for them.
    "long decimal ids": {"kafka json"},
    "durations": {"kafka avro"},
}


def sample(family):
    """Records in which x depends on y, and which of the family's values each has for x."""
    draw, values = random.Random(family), []
    while len(values) < (2 if family == "flags" else 4):
        if (value := FAMILIES[family][0](draw)) not in values:
            values.append(value)
    picks = [(i + i // 8) % len(values) if i % 2 else 0 for i in range(48)]
    records = [
        {"x": values[pick], "y": "FM"[i % 2], "z": values[i // 4 % len(values)]}
        for i, pick in enumerate(picks)
    ]
    return records, picks


@pytest.mark.parametrize("family", FAMILIES)
def test_a_table_from_anywhere_repairs_alike_everywhere(family, tmp_path):
    records, picks = sample(family)
    settings = FAMILIES[family][1]
    spec = Spec(["x"], ["y"], ["z"], solver="exact", columns={"x": settings, "z": settings})
    carriers = {n: c for n, c in CARRIERS.items() if n not in UNFIT.get(family, ())}
    loaded = {name: carrier.load(records, tmp_path) for name, carrier in carriers.items()}
    counts = {}
    for name, carrier in carriers.items():
        counts.setdefault(carrier.count(loaded[name], spec).to_bytes(), name)
    tables = {fit(Histogram.from_bytes(data), spec): name for data, name in counts.items()}
    # The spellings of all the formats together are still the same few levels.
    tables.setdefault(fit(sum(map(Histogram.from_bytes, counts)), spec), "all")

    for table, source in tables.items():
        stored, outcomes = Table.from_bytes(table.to_bytes()), set()
        assert len(stored._grid["x"].levels) <= len(set(picks)), source
        for name, carrier in carriers.items():
            repairer = Repairer(stored, seed=1)
            before = carrier.column(loaded[name])
            after = carrier.column(carrier.repair(loaded[name], repairer))
            where = f"fitted on {source}, repaired in {name}"
            assert (repairer.unseen, repairer.missing) == (0, 0), where
            assert repairer.edited >= 3, where
            # Every value is one that this format held already, so it is known by its place.
            if family == "durations":  # Text does not show how a shorter or longer one is spelled.
                before, after = ([pd.Timedelta(str(v)) for v in each] for each in (before, after))
            assert set(after) <= set(before), where
            outcomes.add(tuple(picks[before.index(value)] for value in after))
        assert len(outcomes) == 1, source


@pytest.mark.parametrize("family", ["fractions", "float32", "dates", "instants in a zone", "times"])
def test_a_chain_table_repairs_alike_everywhere(family, tmp_path):
    draw = random.Random(family)
    values = sorted(FAMILIES[family][0](draw) for _ in range(300))
    records = [
        {"x": value, "y": "FM"[draw.random() < i / 300], "z": draw.choice(values[:2])}
        for i, value in enumerate(values)
    ]
    spec = Spec(["x"], ["y"], ["z"], solver="chain", columns={"x": {"kind": "numeric"}})
    table, outcomes = Table.from_bytes(fit(records, spec).to_bytes()), {}
    for name, carrier in CARRIERS.items():
        repairer, data = Repairer(table, seed=1), carrier.load(records[::6], tmp_path)
        after = carrier.column(carrier.repair(data, repairer))
        assert (repairer.unseen, repairer.missing) == (0, 0), name
        assert repairer.edited > 10, name
        outcomes[name] = list(map(level, after))
    assert {name for name in outcomes if outcomes[name] != outcomes["dicts"]} == set()
