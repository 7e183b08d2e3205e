"""Other ways to take the group out of x. Each gives the training and the test records' new x."""

from __future__ import annotations

import importlib
import logging
import subprocess
import sys

import pandas as pd
from fairlearn.preprocessing import CorrelationRemover

from benchmarks.whole.tasks import Task
from tests.datasets import ROOT

Pair = tuple[pd.DataFrame, pd.DataFrame]

_AIF360 = ROOT / ".cache/aif360"
_PACKAGES = ["aif360==0.6.1", "BlackBoxAuditing==0.1.54", "networkx"]


def dropped(task: Task) -> Pair:
    return task.train[[]], task.test[[]]


def correlation_remover(task: Task) -> Pair:
    """Nominal columns are one-hot."""
    both = pd.concat([task.train, task.test], ignore_index=True)
    x = pd.get_dummies(both[list(task.spec.x)], dtype=float).astype(float)
    group = pd.get_dummies(both[task.spec.y[0]], prefix="group", drop_first=True, dtype=float)
    known, cut = pd.concat([x, group], axis=1), len(task.train)
    remover = CorrelationRemover(sensitive_feature_ids=list(group.columns)).fit(known[:cut])
    new = pd.DataFrame(remover.transform(known), columns=x.columns)
    return new[:cut], new[cut:].reset_index(drop=True)


def disparate_impact_remover(task: Task) -> Pair | None:
    """It has no way to apply a fit to other records, so each part is repaired by itself."""
    if not _install_aif360():
        return None
    from aif360.algorithms.preprocessing import DisparateImpactRemover
    from aif360.datasets import BinaryLabelDataset

    x, y = list(task.spec.x), task.spec.y[0]
    both = pd.concat([task.train, task.test], ignore_index=True)[[*x, y]]
    words = both.select_dtypes(exclude="number").columns
    both = both.assign(**{name: pd.factorize(both[name], sort=True)[0] for name in words}, _label=0)

    def repaired(part: pd.DataFrame) -> pd.DataFrame:
        records = BinaryLabelDataset(df=part, label_names=["_label"], protected_attribute_names=[y])
        new = DisparateImpactRemover(sensitive_attribute=y).fit_transform(records)
        return pd.DataFrame(new.features, columns=new.feature_names)[x]

    return repaired(both[: len(task.train)]), repaired(both[len(task.train) :])


def _install_aif360() -> bool:
    if not (_AIF360 / "aif360").exists():
        install = ["pip", "install", "-q", "--no-deps", "--target", str(_AIF360), *_PACKAGES]
        if subprocess.run([sys.executable, "-m", *install]).returncode:
            return False
    if str(_AIF360) not in sys.path:
        sys.path.append(str(_AIF360))
        importlib.invalidate_caches()
    logging.getLogger().setLevel(logging.ERROR)  # It lists every optional package that it lacks.
    return True
