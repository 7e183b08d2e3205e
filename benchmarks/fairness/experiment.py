"""Every method, and every strength, on the same splits."""

from __future__ import annotations

from typing import Any

from benchmarks.fairness import methods, tasks
from benchmarks.fairness.measures import measure

SEEDS = 10
STRENGTHS = (0, 0.25, 0.5, 0.75, 0.9, 1)


def run(seeds: int = SEEDS) -> dict[str, Any]:
    """One row of measures for each data set, seed and method, and one for each strength."""
    rows, curve = [], []
    for task in (tasks.adult(), tasks.compas()):
        for seed in range(seeds):
            train, test = task.split(seed)
            trial = {"data": task.name, "seed": seed}
            for method, repaired, scores in methods.every_method(task, train, test, seed):
                found = measure(task, test, scores)
                rows.append({**trial, "method": method, "repaired": repaired, **found})
            for strength in STRENGTHS:
                spec = task.spec.replace(strength=strength)
                _, scores = methods.transported(task, spec, train, test, seed)
                curve.append({**trial, "strength": strength, **measure(task, test, scores)})
    return {"seeds": seeds, "methods": rows, "strengths": curve}
