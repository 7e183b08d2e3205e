"""The two prediction tasks, and their split into training and test records."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from streamclean import Spec
from tests import datasets

LABEL = "favoured"
TEST_SHARE = 1 / 3


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """``data`` holds the spec's columns and ``LABEL``. ``protected`` is a value of the spec's y."""

    name: str
    data: pd.DataFrame
    spec: Spec
    protected: str

    @property
    def features(self) -> list[str]:
        return [*self.spec.x, *self.spec.given]

    def split(self, seed: int) -> list[pd.DataFrame]:
        return train_test_split(self.data, test_size=TEST_SHARE, random_state=seed)

    def cells(self, records: pd.DataFrame) -> pd.DataFrame:
        """The records with every column of the spec as a code, in the spec's bins."""
        codes = {LABEL: records[LABEL].to_numpy()}
        for name in self.spec.names:
            if edges := self.spec.column(name).edges:
                codes[name] = np.searchsorted(edges, records[name], "right")
            else:
                codes[name] = pd.Index(self.data[name].unique()).get_indexer(records[name])
        return pd.DataFrame(codes)


def adult() -> Task:
    data = pd.concat(map(pd.read_csv, (datasets.ADULT_TRAIN, datasets.ADULT_TEST)))
    return _task("Adult", data, Spec.load(datasets.ADULT_SPEC), data["income"] == ">50K", "Female")


def compas() -> Task:
    data = pd.read_csv(datasets.COMPAS)
    spec = Spec.load(datasets.COMPAS_SPEC)
    return _task("COMPAS", data, spec, data["two_year_recid"] == 0, "African-American")


def _task(name: str, data: pd.DataFrame, spec: Spec, favoured: pd.Series, protected: str) -> Task:
    kept = data[list(spec.names)].assign(**{LABEL: favoured.to_numpy(int)})
    return Task(name, kept.reset_index(drop=True), spec, protected)
