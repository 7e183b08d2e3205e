"""Which values are one level, which stay apart, and how a new one is written."""

import itertools
import uuid
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from streamclean import DataError, Histogram, Repairer, Spec, Table, audit, fit
from streamclean._values import singles
from streamclean._values.levels import level, like

RAW = Spec(["x"], ["y"], smoothing=0)
NOMINAL = RAW.replace(columns={"x": {"kind": "nominal"}})

SAME = [
    [
        *(date(2024, 1, 31), datetime(2024, 1, 31), pd.Timestamp("2024-01-31", tz="UTC")),
        *(np.datetime64("2024-01-31"), np.datetime64("2024-01-31", "ns"), pd.Period("2024-01-31")),
        *("2024-01-31", "2024/1/31", "31.01.2024", "31/01/2024", "1/31/2024", "31JAN2024"),
        *("31-Jan-2024", "January 31, 2024", "2024年1月31日", "2024-01-31 00:00:00.000"),
        *("2024-01-31T00:00Z", "2024-01-30 19:00:00-05", "Wed, 31 Jan 2024 00:00:00 GMT"),
        b"2024-01-31",
    ],
    [
        *(datetime(2024, 7, 1, 14, 30), datetime(2024, 7, 1, 16, 30, tzinfo=ZoneInfo("CET"))),
        *("2024-07-01 14:30", "2024-07-01T20:00:00+05:30", "Jul 1, 2024 2:30 PM"),
        *("2024-07-01T14:30:00.000000000 UTC", "2024-07-01T15:30:00+0100"),
    ],
    [datetime(2024, 7, 1, 14, 30, 0, 500), "2024-07-01 14:30:00,0005"],
    [time(9, 5), timedelta(hours=9, minutes=5), "9:05", "09:05:00", "9:05 am", "PT9H5M"],
    [timedelta(hours=26), np.timedelta64(26, "h"), "1 days 02:00:00", "1 day, 2:00:00", "P1DT2H"],
    [timedelta(hours=-1), pd.Timedelta("-1h"), "-1 days +23:00:00", "-01:00:00", "-PT1H"],
    [0.1, np.float32(0.1), np.float16(0.1), 0.10000000149011612, "0.100000001490116", "0.10"],
    [0.1000001],
    [2**53 + 1, Decimal(2**53 + 1), f"{2**53 + 1}", f"{2**53 + 1}.00", np.int64(2**53 + 1)],
    [2**53],
    [10**25 + 1, Decimal(f"{10**25 + 1}.00"), str(10**25 + 1)],
    [10**25],
    ["café", "café".encode(), bytearray("café ".encode()), np.bytes_("café".encode())],
    [pd.Interval(0, 10), pd.Interval(0.0, 10.0), "(0, 10]", "(0.0,10.0]"],
    [pd.Interval(0, 10, "left")],
    [uuid.UUID(int=2**127), str(uuid.UUID(int=2**127))],
    ["01/02/2024"],
    ["02/01/2024"],
    ["2024-02-01"],
    ["2024-02-30"],
    [20240131],
    [None, pd.NaT, np.datetime64("NaT"), np.timedelta64("NaT"), Decimal("NaN"), b""],
]


def test_each_list_is_one_level_and_no_two_are():
    levels = [set(map(level, values)) for values in SAME]
    assert [found for found in levels if len(found) > 1] == []
    assert len(set.union(*levels)) == len(SAME)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2023/12/25", "2024/03/05"),
        ("25.12.2023", "05.03.2024"),
        ("12/25/2023", "03/05/2024"),
        ("25-DEC-2023", "05-MAR-2024"),
        ("December 25, 2023", "March 5, 2024"),
        ("2023-12-25 10:00:00.000", "2024-03-05 00:00:00.000"),
        ("2023-12-25T10:00-05:00", "2024-03-04T19:00-05:00"),
        ("Mon, 25 Dec 2023 10:00:00 GMT", "Tue, 05 Mar 2024 00:00:00 GMT"),
        (b"2023-12-25", b"2024-03-05"),
        (np.datetime64("2023-12-25"), np.datetime64("2024-03-05")),
        (pd.Period("2023-12-25"), pd.Period("2024-03-05")),
        (pd.Timestamp("2023-07-01", tz="CET"), pd.Timestamp("2024-03-05 01:00", tz="CET")),
        (datetime(2023, 1, 1, tzinfo=UTC), datetime(2024, 3, 5, tzinfo=UTC)),
    ],
)
def test_a_new_date_is_written_as_the_old_one_was(old, new):
    assert repr(like(old, "2024-03-05")) == repr(new)


def test_arrays_of_float32_are_read_as_single_values_are():
    random = np.random.default_rng(0)
    bits = random.integers(0, 2**32, 2_000, dtype=np.uint32).view(np.float32)
    typed = random.integers(0, 10**7, 2_000) / 10.0 ** random.integers(0, 12, 2_000)
    numbers = np.concatenate(
        [bits[np.isfinite(bits)], typed, 2.0 ** np.arange(-40, 40)], dtype="f4"
    )
    assert singles.shorten_all(numbers).tolist() == [float(str(number)) for number in numbers]
    widened = [*numbers.tolist(), *(float(f"{number:.15g}") for number in numbers.tolist())]
    assert singles.narrow_all(np.array(widened)).tolist() == list(map(singles.narrow, widened))


def pairs(first, second):
    return [{"x": first, "y": "M"}] * 60 + [{"x": second, "y": "F"}] * 20


@pytest.mark.parametrize(
    ("first", "second"),
    [("1.1", "1.10"), ("3.10", "3.9"), ("3.9", "3.10"), ("2", "1.5"), ("250", "250.0")],
)
def test_codes_stay_apart_and_keep_their_spelling(first, second):
    rows = pairs(first, second)
    table = Table.from_bytes(fit(rows, NOMINAL).to_bytes())
    assert table.distribution(rows[-1]) == [({"x": first}, 1)]
    assert audit(rows, NOMINAL).to_dict() == audit(Histogram.of(rows, RAW), NOMINAL).to_dict()
    assert table.summary.edited == 0.25


def test_a_code_is_not_another_but_a_number_finds_its_level():
    table = fit(pairs("3.9", "3.10"), NOMINAL)
    repairer = Repairer(table)
    assert repairer.repair({"x": 3.1, "y": "F"})["x"] == 3.9
    assert repairer.repair({"x": Decimal("3.1"), "y": "F"})["x"] == Decimal("3.9")
    assert repairer.unseen == 0
    assert repairer.repair({"x": "3.1", "y": "F"})["x"] == "3.1"
    assert repairer.unseen == 1


def test_codes_among_words_stay_apart_and_codes_taken_for_numbers_get_a_note():
    rows = pairs("1.1", "1.10")
    assert '"1.1" and "1.10", which count as one' in " ".join(fit(rows, RAW).summary.notes)
    rows.append({"x": "1.2a", "y": "M"})
    table = fit(rows, RAW)
    assert table._grid["x"].levels == (1.1, "1.10", "1.2a")
    assert fit(rows, table.spec)._grid == table._grid


def test_a_spec_can_name_a_code():
    rows = [{"x": x, "y": y} for x, y in [("3.9", "1.1"), ("3.10", "1.10"), ("3.11", "1.2")]]
    columns = {"x": {"order": ["3.9", "3.10", "3.11"]}, "y": {"kind": "nominal"}}
    table = fit(rows, RAW.replace(columns=columns))
    assert table.distribution(rows[0]) == table.distribution(rows[2]) == [({"x": "3.10"}, 1)]
    table = fit(rows, RAW.replace(columns=columns, target={"y": "1.10"}))
    assert Table.from_bytes(table.to_bytes()).distribution(rows[0]) == [({"x": "3.10"}, 1)]


def test_one_date_that_can_be_read_but_one_way_settles_the_others():
    table = fit(pairs("31/01/2024", "01/02/2024"), RAW)
    assert table.distribution({"x": date(2024, 2, 1), "y": "F"}) == [({"x": date(2024, 1, 31)}, 1)]
    assert table._grid["x"].code(date(2024, 1, 2)) == -1


@pytest.mark.parametrize("make", [list, lambda rows: pd.DataFrame(rows, dtype=object)])
def test_true_among_ones_gives_one_table_in_any_order(make):
    rows = [{"x": x, "y": y} for x, y in [(True, "M"), (1, "F"), (False, "F"), ("true", "M")]]
    ids = {fit(make(list(each)), RAW).id for each in itertools.permutations(rows)}
    parts = [Histogram.of([row], RAW) for row in rows]
    ids |= {fit(sum(each), RAW).id for each in itertools.permutations(parts)}
    assert len(ids) == 1


def test_what_is_no_value_is_named():
    with pytest.raises(DataError, match='column "x": it holds bytes that are not text in UTF-8'):
        fit(pairs(b"\xff\xfe", b"a"), RAW)
    with pytest.raises(DataError, match='column "x": it holds a complex'):
        fit(pairs(1j, 2), RAW)


@pytest.mark.parametrize(("fitted", "served"), [(None, "CET"), ("CET", None), ("CET", "EST")])
@pytest.mark.parametrize("spell", [pd.Timestamp.to_pydatetime, str])
def test_days_stay_the_same_days_when_they_get_or_lose_a_zone(fitted, served, spell):
    def days(zone):
        return [spell(pd.Timestamp(day, tz=zone)) for day in ("2024-01-01", "2024-07-01")]

    table, (winter, summer) = fit(pairs(*days(fitted)), RAW), days(served)
    [(changes, _)] = table.distribution({"x": summer, "y": "F"})
    # Text has an offset, and no zone to say what it is in winter.
    assert changes["x"] == (winter[:19] + summer[19:] if spell is str else winter)


def test_an_instant_in_another_zone_is_another_level():
    noon = datetime(2024, 1, 1, 12)
    assert level(noon) != level(noon.replace(tzinfo=timezone(timedelta(hours=1))))
