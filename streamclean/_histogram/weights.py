"""The column that says how many records each row stands for."""

from __future__ import annotations

import numpy as np

from streamclean._errors import DataError, quote
from streamclean._values.frames import Factors
from streamclean._values.levels import level, number


def whole_counts(name: str, column: Factors) -> np.ndarray:
    values, codes = column
    counts = []
    for value in values:
        try:
            amount = number(level(value))
        except DataError:
            amount = None
        if amount is None or not 0 <= amount < 2**53 or not amount.is_integer():
            raise DataError(
                f"the count column {quote(name)} holds {quote(value)}, not a whole number from 0 up"
            )
        counts.append(int(amount))
    return np.array(counts, np.int64)[codes]
