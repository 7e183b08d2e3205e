"""The repairs under comparison, as changes to a task's spec."""

from __future__ import annotations

from typing import Any

import pandas as pd

import streamclean
from benchmarks.cleaning.tasks import LABEL, Task

Settings = dict[str, Any]

DEFAULT, TRUSTED, BLIND = "Known column, default", "Known column, trust label 0", "Blind, default"
CHEAPEST = "Known column, cheapest"
EXACT: Settings = {"solver": "exact"}
PAPER_C1 = "Blind, paper C1"
TRUST: Settings = {"target": {LABEL: 0}}
GENERAL_COSTS = ("auto", "hamming", "sqeuclidean", "cosine", "correlation", "mlkr")


def for_gaps(task: Task) -> dict[str, Settings]:
    return {BLIND: {"repair": task.spec.names}, DEFAULT: {}, TRUSTED: TRUST}


def for_noise(task: Task) -> dict[str, Settings]:
    paper = {"repair": task.spec.names, "solver": "sinkhorn", "smoothing": 0}
    return {
        PAPER_C1: {**paper, "cost": "euclidean"},
        "Blind, paper C2": {**paper, **named_cost("mlkr")},
        CHEAPEST: EXACT,
        **for_gaps(task),
        "Known column, trust label 1": {"target": {LABEL: 1}},
        "Known column, pooled": {"target": "pooled"},
        "Known column, nothing given": {"given": ()},
    }


def named_cost(name: str) -> Settings:
    return {"cost": name, "label": LABEL if name == "mlkr" else None}


def repair(
    task: Task, dirty: pd.DataFrame, settings: Settings, seed: int
) -> tuple[pd.DataFrame, bool]:
    """The repaired records, and whether the fit's summary advises a trusted group."""
    table = streamclean.fit(dirty, task.spec.replace(**settings))
    advised = any("target" in note and "trust" in note for note in table.summary.notes)
    return streamclean.Repairer(table, seed=seed).repair_many(dirty), advised
