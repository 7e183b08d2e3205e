"""Judge a repair with scikit-learn's boosted trees, which know nothing of a table's bins."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

_TREES = {"max_iter": 120, "max_leaf_nodes": 15, "min_samples_leaf": 40, "n_iter_no_change": 8}
_FOLDS = KFold(4, shuffle=True, random_state=0)


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """With text as categories, as the trees want it."""
    words = frame.select_dtypes(exclude=["number", "bool"]).columns
    return frame.assign(**{name: frame[name].astype("category") for name in words})


def chances(train: pd.DataFrame, truth: np.ndarray, test: pd.DataFrame) -> np.ndarray:
    trees = HistGradientBoostingClassifier(early_stopping=True, random_state=0, **_TREES)
    return trees.fit(train, truth).predict_proba(test)[:, 1]


def loss(frame: pd.DataFrame, columns: Sequence[str], y: str) -> float:
    """The cross-validated log loss of a guess whether a record is in the largest group."""
    truth = (frame[y] == frame[y].mode()[0]).to_numpy()
    guess, known = np.full(len(frame), truth.mean()), typed(frame[list(columns)])
    for learn, judge in _FOLDS.split(frame) if columns else ():
        guess[judge] = chances(known.iloc[learn], truth[learn], known.iloc[judge])
    return float(log_loss(truth, guess))


def leak_left(
    raw: pd.DataFrame, repaired: pd.DataFrame, x: Sequence[str], y: str, given: Sequence[str]
) -> float:
    """What x adds to the guess after the repair, over what it added before."""
    without = loss(raw, given, y)
    return (without - loss(repaired, [*x, *given], y)) / (without - loss(raw, [*x, *given], y))


def unmarried_spouses(adult: pd.DataFrame) -> float:
    """The share of Adult's records that are a husband or a wife, and not married."""
    spouse = adult["relationship"].isin(["Husband", "Wife"])
    return float((spouse & ~adult["marital-status"].str.startswith("Married")).mean())
