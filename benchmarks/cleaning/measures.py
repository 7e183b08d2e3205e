"""What a set of training records is worth, and how far it lies from another."""

from __future__ import annotations

import ot
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score, roc_auc_score

from benchmarks.cleaning.tasks import LABEL

TREES = 50


def accuracy(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> dict[str, float]:
    """The F1 and AUC of a random forest on the columns that ``train`` has."""
    features = list(train.columns.drop(LABEL))
    forest = RandomForestClassifier(TREES, random_state=seed)
    scores = forest.fit(train[features], train[LABEL]).predict_proba(test[features])[:, 1]
    return {
        "f1": float(f1_score(test[LABEL], scores > 0.5)),
        "auc": float(roc_auc_score(test[LABEL], scores)),
    }


def earth_movers(first: pd.DataFrame, second: pd.DataFrame, units: pd.Series) -> float:
    """The exact distance between two sets of whole records, each column divided by its unit."""
    distances = cdist(*(frame[units.index] / units for frame in (first, second)))
    return float(ot.emd2([], [], distances, numItermax=10_000_000))
