"""The accuracy and the bias of a model's scores, judged by the test records as they were."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.fairness.tasks import LABEL, Task
from streamclean._audit import fairness


def measure(task: Task, test: pd.DataFrame, scores: np.ndarray) -> dict[str, float | None]:
    decision, label = scores > 0.5, test[LABEL].to_numpy()
    protected = (test[task.spec.y[0]] == task.protected).to_numpy()
    stratum = task.cells(test).groupby(list(task.spec.given)).ngroup().to_numpy()
    return {
        "auc": float(roc_auc_score(label, scores)),
        "log_rod": _ratio(float(np.log(fairness.rod(decision, protected, stratum)))),
        "log_odds_ratio": _ratio(fairness.log_odds_ratio(decision, protected, stratum)),
        "stratum_gap": stratum_gap(decision, protected, stratum),
        "equalised_odds": fairness.equalised_odds(decision, label, protected),
        "demographic_parity": fairness.demographic_parity(decision, protected),
    }


def stratum_gap(decision: np.ndarray, protected: np.ndarray, stratum: np.ndarray) -> float:
    """The Mantel-Haenszel difference in the rate of favoured decisions, others less protected.

    An odds ratio ignores the strata in which all records get one decision. This counts them.
    """
    inside, outside = (np.bincount(stratum, side) for side in (protected, ~protected))
    won, others_won = (np.bincount(stratum, side & decision) for side in (protected, ~protected))
    size = np.maximum(inside + outside, 1)
    return float(((others_won * inside - won * outside) / size).sum() / (inside @ (outside / size)))


def _ratio(log: float) -> float | None:
    """With no stratum that splits its decisions there is no bias. ``None`` is an infinite one."""
    return 0.0 if math.isnan(log) else log if math.isfinite(log) else None
