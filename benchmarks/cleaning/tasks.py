"""The two prediction tasks, with every column as numbers."""

from __future__ import annotations

import dataclasses

import pandas as pd
from sklearn.model_selection import train_test_split

from streamclean import Spec
from tests import datasets

LABEL = "label"
TEST_SHARE = 0.3

_PRICES = ["low", "med", "high", "vhigh"]
_CAR_ORDERS = {
    "buying": _PRICES,
    "maint": _PRICES,
    "doors": ["2", "3", "4", "5more"],
    "persons": ["2", "4", "more"],
    "lug_boot": ["small", "med", "big"],
    "safety": ["low", "med", "high"],
}


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """``column`` is the one that gets damaged. ``LABEL`` is 0 or 1, and 0 is no less common."""

    name: str
    data: pd.DataFrame
    column: str

    @property
    def spec(self) -> Spec:
        """The paper's constraint: the column is independent of the label given all the rest."""
        return Spec([self.column], [LABEL], list(self.data.columns.drop([self.column, LABEL])))

    @property
    def discrete(self) -> bool:
        return pd.api.types.is_integer_dtype(self.data[self.column])

    def split(self, seed: int) -> list[pd.DataFrame]:
        parts = train_test_split(
            self.data, test_size=TEST_SHARE, random_state=seed, stratify=self.data[LABEL]
        )
        return [part.reset_index(drop=True) for part in parts]


def car() -> Task:
    text = pd.read_csv(datasets.CAR, dtype=str)
    ranks = {name: text[name].map(order.index) for name, order in _CAR_ORDERS.items()}
    return Task("Car", pd.DataFrame({**ranks, LABEL: text["class"] != "unacc"}, dtype=int), "doors")


def boston() -> Task:
    data = pd.read_csv(datasets.BOSTON)
    price = data.pop("medv")
    return Task("Boston", data.assign(**{LABEL: (price > price.median()).astype(int)}), "b")
