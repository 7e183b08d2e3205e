"""Each way to treat the data, from one split to the model's scores for its test records."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from fairlearn.preprocessing import CorrelationRemover
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder

import streamclean
from benchmarks.fairness import capuchin
from benchmarks.fairness.tasks import LABEL, Task

Scores = Iterator[tuple[str, str, np.ndarray]]
"""The method, which data it repaired, and each test record's chance of the favoured outcome."""

RAW, DROPPED, DEFAULT = "No repair", "Column dropped", "streamclean, default"
NEITHER, TRAINING, BOTH = "neither", "training", "both"

_RULES = {
    "IC": capuchin.independent_coupling,
    "MF": capuchin.matrix_factorisation,
    "MaxSAT": capuchin.maxsat,
}
_PAPER = {"solver": "sinkhorn", "smoothing": 0}
_SETTINGS: dict[str, dict[str, object]] = {
    "Paper, C1": {**_PAPER, "cost": "euclidean"},
    "Paper, C2": {**_PAPER, "cost": "mlkr", "label": LABEL},
    DEFAULT: {},
    "streamclean, cost auto": {"cost": "auto"},
    "streamclean, cost sqeuclidean": {"cost": "sqeuclidean"},
}


def every_method(task: Task, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> Scores:
    raw_train, raw_test = task.cells(train), task.cells(test)
    yield RAW, NEITHER, _predict(raw_train, task.features, raw_test)[0]
    yield DROPPED, BOTH, _predict(raw_train, task.spec.given, raw_test)[0]
    yield from _capuchin(task, raw_train, raw_test, seed)
    yield from _decorrelated(task, raw_train, raw_test)
    for name, settings in _SETTINGS.items():
        on_raw, on_repaired = transported(task, task.spec.replace(**settings), train, test, seed)
        if name == DEFAULT or "solver" in settings:
            yield name, TRAINING, on_raw
        yield name, BOTH, on_repaired


def transported(
    task: Task, spec: streamclean.Spec, train: pd.DataFrame, test: pd.DataFrame, seed: int
) -> list[np.ndarray]:
    """Scores for the raw and for the repaired test records, from repaired training records."""
    repairer = streamclean.Repairer(streamclean.fit(train, spec), seed=seed)
    repaired_train, repaired_test = (task.cells(repairer.repair_many(d)) for d in (train, test))
    return _predict(repaired_train, task.features, task.cells(test), repaired_test)


def _capuchin(task: Task, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> Scores:
    x, y, given = task.spec.x, task.spec.y, task.spec.given
    for constraint, (left, right) in (("label", (x + y, (LABEL,))), ("spec", (x, y))):
        for name, rule in _RULES.items():
            repaired = capuchin.reweigh(train, left, right, given, rule)
            (scores,) = _predict(repaired, task.features, test)
            yield f"Capuchin {name}, {constraint}", TRAINING, scores
    new_train = capuchin.redraw(train, train, x, given, 2 * seed)
    new_test = capuchin.redraw(test, train, x, given, 2 * seed + 1)
    yield "Capuchin IC, redrawn", BOTH, _predict(new_train, task.features, new_test)[0]


def decorrelate(
    train: pd.DataFrame, test: pd.DataFrame, columns: Sequence[str], sensitive: Sequence[str]
) -> list[np.ndarray]:
    """The one-hot ``columns`` of both frames, less their linear fit to the sensitive ones."""
    groups, features = (_one_hot(train, names, train, test) for names in (sensitive, columns))
    joined = [np.hstack([g[:, 1:], f]) for g, f in zip(groups, features, strict=True)]
    remover = CorrelationRemover(sensitive_feature_ids=list(range(groups[0].shape[1] - 1)))
    remover.fit(joined[0])
    return [remover.transform(matrix) for matrix in joined]


def _decorrelated(task: Task, train: pd.DataFrame, test: pd.DataFrame) -> Scores:
    spec = task.spec
    whole = decorrelate(train, test, task.features, spec.y)
    parts = decorrelate(train, test, spec.x, spec.y), _one_hot(train, spec.given, train, test)
    only_x = [np.hstack(pair) for pair in zip(*parts, strict=True)]
    for name, (fitted, served) in (("all", whole), ("x only", only_x)):
        scores = _model().fit(fitted, train[LABEL]).predict_proba(served)[:, 1]
        yield f"CorrelationRemover, {name}", BOTH, scores


def _predict(train: pd.DataFrame, columns: Sequence[str], *tests: pd.DataFrame) -> list[np.ndarray]:
    if capuchin.WEIGHT not in train:
        train = train.value_counts().reset_index(name=capuchin.WEIGHT)
    if train[LABEL].nunique() == 1:
        return [np.full(len(test), float(train[LABEL].iloc[0])) for test in tests]
    fitted, *served = _one_hot(train, columns, train, *tests)
    model = _model().fit(fitted, train[LABEL], train[capuchin.WEIGHT])
    # Rounding keeps equal records tied, whatever order the products are summed in.
    return [model.predict_proba(matrix)[:, 1].round(12) for matrix in served]


def _one_hot(
    train: pd.DataFrame, columns: Sequence[str], *frames: pd.DataFrame
) -> list[np.ndarray]:
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False).fit(train[list(columns)])
    return [encoder.transform(frame[list(columns)]) for frame in frames]


def _model() -> LogisticRegression:
    return LogisticRegression(solver="newton-cholesky")
