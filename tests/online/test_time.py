from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from streamclean import SpecError
from streamclean._online import parse_span
from streamclean._online.clock import seconds

MIDNIGHT = 86_400.0 * 20_000  # 2024-10-04


@pytest.mark.parametrize(
    "value",
    [
        MIDNIGHT,
        int(MIDNIGHT),
        int(MIDNIGHT) * 10**3,
        int(MIDNIGHT) * 10**6,
        int(MIDNIGHT) * 10**9,
        np.int64(MIDNIGHT),
        Decimal(int(MIDNIGHT)),
        "1728000000",
        "1728000000000",
        "1.728e9",
        "2024-10-04",
        " 2024-10-04 00:00:00 ",
        "2024-10-04T00:00:00Z",
        "2024-10-04T02:00:00.000000000+02:00",
        date(2024, 10, 4),
        datetime(2024, 10, 4),
        datetime(2024, 10, 4, tzinfo=UTC),
        datetime(2024, 10, 4, 1, tzinfo=timezone(timedelta(hours=1))),
        pd.Timestamp("2024-10-04"),
        np.datetime64("2024-10-04", "ns"),
    ],
    ids=repr,
)
def test_every_way_to_write_a_time_means_the_same(value):
    assert seconds(value) == MIDNIGHT


@pytest.mark.parametrize(
    "value",
    [None, "", "soon", True, [1], {}, float("nan"), float("inf"), 10**400, pd.NaT, pd.NA, "²"],
    ids=lambda value: repr(value)[:10],
)
def test_what_is_no_time_is_none(value):
    assert seconds(value) is None


def test_spans_are_records_or_times():
    assert parse_span("50000") == parse_span("50_000") == 50_000
    assert parse_span("1.5h") == timedelta(minutes=90)
    assert parse_span("2w") == parse_span("14d") == timedelta(days=14)


@pytest.mark.parametrize("text", ["", "0", "0s", "-5", "5k", "1.5", "5M", "9" * 30 + "w"])
def test_a_malformed_span_is_refused_with_an_example(text):
    with pytest.raises(SpecError, match="15m"):
        parse_span(text)
