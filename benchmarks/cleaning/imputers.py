"""Imputers. Each sees the whole training table, with its label."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from benchmarks.cleaning.tasks import Task

IMPUTERS = {
    "most frequent": SimpleImputer(strategy="most_frequent"),
    "kNN": KNNImputer(),
    "iterative": IterativeImputer(random_state=0),
}


def impute(task: Task, gappy: pd.DataFrame, name: str) -> pd.DataFrame:
    """Fill the gaps. A discrete column gets the nearest of its levels."""
    column = gappy[task.column]
    # kNN needs the columns on one scale.
    standard = (gappy - gappy.mean()) / gappy.std()
    found = IMPUTERS[name].fit_transform(standard)[:, gappy.columns.get_loc(task.column)]
    values = np.clip(found * column.std() + column.mean(), column.min(), column.max())
    filled = column.where(column.notna(), values.round(0 if task.discrete else 2))
    return gappy.assign(**{task.column: filled.astype(task.data[task.column].dtype)})
