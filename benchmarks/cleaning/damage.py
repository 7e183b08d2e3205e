"""Damage that makes one column of the training records depend on their label."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from benchmarks.cleaning.tasks import LABEL
from streamclean._spec.spec import CostFunction

_TAIL = 0.2
_LEAST_CHANCE = 1e-3


def add_noise(clean: pd.DataFrame, column: str, rate: float, seed: int) -> pd.DataFrame:
    """Overwrite a share of the values: from the column's top fifth for label 1, else its bottom."""
    rng = np.random.default_rng(seed)
    values = clean[column].to_numpy()
    low, high = (rng.choice(tail, len(clean)) for tail in _tails(values))
    hit = rng.random(len(clean)) < rate
    return clean.assign(**{column: np.where(hit, np.where(clean[LABEL], high, low), values)})


def noise_cost(clean: pd.DataFrame, column: str, rate: float) -> CostFunction:
    """A cost that knows :func:`add_noise`: minus the log of the chance that a value is noise.

    Noise is independent of the value that it replaced, so the cost says which values to move and
    leaves their destination to the constraint.
    """
    values = clean[column].to_numpy()
    low, high = _tails(values)
    suspect = (lambda value: value <= low.max()), (lambda value: value >= high.min())
    chances = [rate / (rate + (1 - rate) * test(values).mean()) for test in suspect]

    def cost(old: dict, new: dict) -> float:
        label = old[LABEL]
        return -math.log(chances[label] if suspect[label](old[column]) else _LEAST_CHANCE)

    return cost


def _tails(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    return values[values <= low], values[values >= high]


def blank(clean: pd.DataFrame, column: str, mechanism: str, rate: float, seed: int) -> pd.DataFrame:
    """Remove a share of the values that are at risk.

    Under "MAR" those are the values of label 1. Under "MNAR" they are the lower half of the
    column's values for label 1, and the upper half for label 0.
    """
    label = clean[LABEL] == 1
    upper = clean[column] > np.median(clean[column].unique())
    at_risk = {"MAR": label, "MNAR": label != upper}[mechanism]
    hit = at_risk & (np.random.default_rng(seed).random(len(clean)) < rate)
    return clean.assign(**{column: clean[column].mask(hit)})
