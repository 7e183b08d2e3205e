"""A key is hashed as the first release spelled it, however values are read elsewhere."""

import datetime
import enum
import hashlib
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from streamclean import DataError
from streamclean._table.draws import keyed_draws

Colour = enum.Enum("Colour", {"RED": "2.50"})

SPELLINGS = [
    (-17, "-17"),
    (2**70, "1180591620717411303424"),
    (True, "1"),
    ("FALSE", "0"),
    (" Ab ", "Ab"),
    ("007", "007"),
    ("-0", "0"),
    ("1.10", "1.1"),
    ("1e+3", "1000"),
    ("2E3", "2E3"),
    ("\uff11\uff12", "12"),
    ("2024-01-02 00:00:00", "2024-01-02 00:00:00"),
    (17.0, "17"),
    (1e20, "1e+20"),
    (float("inf"), "inf"),
    (0.10000000149011612, "0.10000000149011612"),
    (np.float32(0.1), "0.1"),
    (np.uint64(2**63), "9223372036854775808"),
    (np.True_, "1"),
    (np.str_("a"), "a"),
    (Fraction(1, 4), "0.25"),
    (Decimal("2.50"), "2.5"),
    (Decimal("12345678901234567890123"), "12345678901234567890123"),
    (datetime.date(2024, 1, 2), "2024-01-02"),
    (datetime.time(3, 4), "03:04:00"),
    (datetime.datetime(2024, 1, 2), "2024-01-02T00:00:00"),
    (pd.Timestamp("2024-01-02 03:04+02:00"), "2024-01-02T03:04:00+02:00"),
    (np.datetime64("2024-01-02"), "2024-01-02T00:00:00"),
    (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    (Colour.RED, "2.5"),
    (b" 1.10", " 1.10"),
]


@pytest.mark.parametrize(("key", "text"), SPELLINGS)
def test_a_key_draws_as_released(key, text):
    digest = hashlib.blake2b(f"3:{text}".encode(), digest_size=8).digest()
    assert keyed_draws(3)(key) == (int.from_bytes(digest) >> 11) / 2**53


@pytest.mark.parametrize("key", [None, " ", "nan", float("nan"), Decimal("NaN"), pd.NA, pd.NaT])
def test_a_missing_key_has_no_draw(key):
    assert keyed_draws(0)(key) is None


@pytest.mark.parametrize("key", [[1], "\ud800"])
def test_a_key_that_has_no_spelling_is_refused(key):
    with pytest.raises(DataError, match="key cannot be hashed"):
        keyed_draws(0)(key)
