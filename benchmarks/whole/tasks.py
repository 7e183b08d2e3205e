"""The data sets, each split into records to fit to and records to judge by."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import pandas as pd
from river import datasets as river

from streamclean import Spec
from tests import datasets
from tests.chain import data


@dataclasses.dataclass(frozen=True)
class Task:
    train: pd.DataFrame
    test: pd.DataFrame
    spec: Spec
    label: str | None = None


def adult() -> Task:
    train, test = map(pd.read_csv, (datasets.ADULT_TRAIN, datasets.ADULT_TEST))
    return Task(train, test, Spec.load(datasets.ADULT_WHOLE), "income")


def compas() -> Task:
    spec = Spec.load(datasets.COMPAS_WHOLE)
    return _split(pd.read_csv(datasets.COMPAS), spec, "two_year_recid")


def credit() -> Task:
    return _split(pd.read_csv(datasets.CREDIT), Spec.load(datasets.CREDIT_WHOLE), "default")


def normal(columns: int, rows: int, groups: int = 2) -> Task:
    train, test = data.normal(rows, columns, 0, groups), data.normal(10_000, columns, 1, groups)
    return Task(train, test, Spec(list(train.columns[:-1]), ["g"]))


def from_river(source: Callable[[], river.base.Dataset]) -> Task:
    """The class is the group, which its features all but give away."""
    frame = pd.DataFrame([{**features, "class": label} for features, label in source()])
    return _split(frame, Spec(list(frame.columns[:-1]), ["class"]))


def _split(frame: pd.DataFrame, spec: Spec, label: str | None = None) -> Task:
    frame, cut = frame.sample(frac=1, random_state=0, ignore_index=True), len(frame) * 2 // 3
    return Task(frame[:cut], frame[cut:].reset_index(drop=True), spec, label)
