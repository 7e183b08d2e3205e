"""The data sets, as frames and as the arrays that the baselines take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from streamclean import Spec
from tests import datasets


def adult() -> tuple[pd.DataFrame, Spec]:
    return pd.read_csv(datasets.ADULT_TRAIN), Spec.load(datasets.ADULT_SPEC)


def compas() -> tuple[pd.DataFrame, Spec]:
    return pd.read_csv(datasets.COMPAS), Spec.load(datasets.COMPAS_SPEC)


def joint(frame: pd.DataFrame, spec: Spec, names: Sequence[str]) -> np.ndarray:
    """The data's distribution, with one axis for each of ``names``."""
    codes = []
    for name in names:
        edges = spec.column(name).edges
        values = frame[name] if edges is None else np.digitize(frame[name], edges)
        codes.append(pd.factorize(values, sort=True)[0])
    shape = [column.max() + 1 for column in codes]
    counts = np.bincount(np.ravel_multi_index(codes, shape), minlength=np.prod(shape))
    return counts.reshape(shape) / len(frame)
