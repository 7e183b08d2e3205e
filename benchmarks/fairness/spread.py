"""A measure over several seeds, as one cell of a table."""

from __future__ import annotations

import pandas as pd


def spread(values: pd.Series, digits: int = 3) -> str:
    """The mean and standard deviation. A missing value stands for an infinite one."""
    if values.isna().any():
        return f"infinite in {values.isna().sum()} of {len(values)}"
    return f"{values.mean():z.{digits}f} ± {values.std():.{digits}f}"
