"""Whoever repairs learns, once and by name, when records stop being repaired."""

import random
import warnings

import pandas as pd
import polars as pl
import pytest

from streamclean import Repairer, Spec, StreamcleanWarning, fit
from streamclean._online import LiveCleaner

SPEC = Spec(["job", "grade"], ["sex"], ["age"], columns={"age": {"edges": [40]}}, solver="exact")


def people(count, seed=0):
    rng = random.Random(seed)
    return [
        {
            "id": i,
            "job": rng.choice(["clerk", "nurse"]),
            "grade": rng.choice(["low", "high"]),
            "sex": rng.choice(["Female", "Male"]),
            "age": rng.randrange(20, 60),
        }
        for i in range(count)
    ]


@pytest.fixture(scope="module")
def table():
    return fit(people(1_000), SPEC)


def renamed(old, new):
    return lambda record: {new if name == old else name: v for name, v in record.items()}


def changed(name, change):
    return lambda record: {**record, name: change(record[name])}


FAULTS = {
    "renamed group": (renamed("sex", "gender"), r'no value for "sex".*rename.*mean "gender"'),
    "renamed x": (renamed("grade", "Grade"), r'no value for "grade",.*mean "Grade"'),
    "renamed given": (renamed("age", "years"), r'no value for "age".*rename'),
    "emptied x": (changed("job", lambda _: None), r'no value for "job",.*empty'),
    "emptied group": (changed("sex", lambda _: ""), r'no value for "sex".*empty'),
    "respelled": (changed("sex", lambda v: v[0]), r'values of "sex".*respelled'),
    "half respelled": (changed("sex", lambda v: v.replace("Female", "W")), r'"sex".*respelled'),
    "coded": (changed("job", len), r'"job".*from text to numbers'),
    "with units": (changed("age", "{} years".format), r'"age".*from numbers to text'),
}


def one_by_one(cleaner, records):
    for record in records:
        cleaner.repair(record)


def in_frames(make):
    def repair(cleaner, records):
        for start in range(0, len(records), 70):
            cleaner.repair_many(make(records[start : start + 70]))

    return repair


WAYS = [one_by_one, LiveCleaner.changes_many, in_frames(pd.DataFrame), in_frames(pl.DataFrame)]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("sound", [0, 500])
def test_a_fault_is_told_once_and_lasts_until_it_is_mended(table, fault, way, sound):
    damage, message = FAULTS[fault]
    cleaner = LiveCleaner(SPEC, table, window=None)
    with pytest.warns(StreamcleanWarning, match=message) as caught:
        way(cleaner, people(sound))
        assert cleaner.stats.problem is None
        way(cleaner, list(map(damage, people(300))))
    assert len(caught) == 1
    assert str(caught[0].message).startswith(cleaner.stats.problem)
    assert caught[0].filename == __file__
    way(cleaner, people(700))
    assert cleaner.stats.problem is None


@pytest.mark.parametrize("fault", ["emptied x", "respelled", "coded"])
@pytest.mark.parametrize("make", [list, pd.DataFrame])
def test_a_single_record_is_enough_if_it_is_all_there_is(table, fault, make):
    damage, message = FAULTS[fault]
    with pytest.warns(StreamcleanWarning, match=message):
        Repairer(table).repair_many(make([damage(people(1)[0])]))


def test_a_log_and_the_problem_quote_no_value(table):
    lines = []
    cleaner = LiveCleaner(SPEC, table, window=None, log=lines.append)
    cleaner.changes_many([{**record, "sex": "secret"} for record in people(50)])
    assert lines == [cleaner.stats.problem]
    assert "secret" not in lines[0] and "Male" not in lines[0]


def test_records_in_an_envelope_give_one_warning(table):
    with pytest.warns(StreamcleanWarning, match='"job" or "grade" or "sex".*"payload.job"') as said:
        Repairer(table).repair_many([{"payload": record} for record in people(300)])
    assert len(said) == 1


@pytest.mark.parametrize("way", WAYS)
def test_stray_values_and_the_usual_gaps_raise_no_alarm(way):
    rng = random.Random(1)

    def gappy(count):
        return [
            {**r, **{name: None for name in ("job", "age") if rng.random() < 0.8}}
            for r in people(count)
        ]

    cleaner = LiveCleaner(SPEC, fit(gappy(2_000), SPEC), window=None)
    stream = gappy(5_000)
    for record in stream[1:]:
        if rng.random() < 0.02:
            record[rng.choice(["sex", "grade"])] = "other"
    with warnings.catch_warnings(action="error"):
        way(cleaner, stream)
    with pytest.warns(StreamcleanWarning, match='no value for "job"'):
        way(cleaner, [{**record, "job": None} for record in gappy(300)])


def test_dates_that_turn_into_numbers_are_called_dates():
    rows = [{"x": x, "y": y, "day": "2024-01-31"} for x, y in ["aF", "bM", "aM"]]
    repairer = Repairer(fit(rows, Spec(["x"], ["y"], ["day"])))
    with pytest.warns(StreamcleanWarning, match="from dates or times to numbers"):
        repairer.repair_many([{**row, "day": 19_753} for row in rows])
