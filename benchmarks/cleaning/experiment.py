"""Damage the training records, repair them, and test a model on clean held-out records."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from benchmarks.cleaning import baran, damage, imputers, repairs, tasks
from benchmarks.cleaning.measures import accuracy, earth_movers

SEEDS = 5
NOISE_RATES = (0.3, 0.5, 0.7, 0.9)
CLOSE_LOOK = 0.9
"""The noise rate at which costs and distortion are compared."""

MISSING_RATE = 0.8
CLEAN, DIRTY, DROPPED, BARAN = "Clean", "Dirty", "Column dropped", "Baran"

Row = dict[str, Any]


def run(seeds: int = SEEDS) -> dict[str, Any]:
    """For each experiment, one row for each data set, seed, kind of damage and method."""
    found: dict[str, list[Row]] = {"references": [], "noise": [], "costs": [], "missing": []}
    for task in (tasks.car(), tasks.boston()):
        for seed in range(seeds):
            trial = _Trial(task, seed, *task.split(seed))
            for name, rows in found.items():
                rows += ({"data": task.name, "seed": seed, **row} for row in getattr(trial, name)())
    return {"seeds": seeds, **found}


@dataclasses.dataclass(frozen=True, eq=False)
class _Trial:
    task: tasks.Task
    seed: int
    clean: pd.DataFrame
    test: pd.DataFrame

    def references(self) -> Iterator[Row]:
        dropped = self.clean.drop(columns=self.task.column)
        for method, records in ((CLEAN, self.clean), (DROPPED, dropped)):
            yield {"method": method, **accuracy(records, self.test, self.seed)}

    def noise(self) -> Iterator[Row]:
        units = self.clean.std()
        for rate in NOISE_RATES:
            dirty = damage.add_noise(self.clean, self.task.column, rate, self.seed)
            treated = [(DIRTY, dirty, False)]
            if baran.installed():
                treated.append((BARAN, baran.correct(dirty, self.clean, self.seed), False))
            treated += self._repaired(dirty, repairs.for_noise(self.task))
            for method, records, advised in treated:
                row = {"rate": rate, "method": method, "advised": advised}
                if rate == CLOSE_LOOK:
                    row["from_dirty"] = earth_movers(records, dirty, units)
                    row["from_clean"] = earth_movers(records, self.clean, units)
                yield row | self._judge(records, dirty)

    def costs(self) -> Iterator[Row]:
        damaged = self.clean, self.task.column, CLOSE_LOOK
        dirty = damage.add_noise(*damaged, self.seed)
        choices = {name: repairs.named_cost(name) for name in repairs.GENERAL_COSTS}
        choices["fitted to the noise"] = {"cost": damage.noise_cost(*damaged)}
        exact = {name: settings | repairs.EXACT for name, settings in choices.items()}
        for cost, records, _ in self._repaired(dirty, exact):
            yield {"cost": cost, **self._judge(records, dirty)}

    def missing(self) -> Iterator[Row]:
        for mechanism in ("MAR", "MNAR"):
            gappy = damage.blank(self.clean, self.task.column, mechanism, MISSING_RATE, self.seed)
            for imputer in imputers.IMPUTERS:
                dirty = imputers.impute(self.task, gappy, imputer)
                repaired = self._repaired(dirty, repairs.for_gaps(self.task))
                for method, records, advised in [(DIRTY, dirty, False), *repaired]:
                    row = {"mechanism": mechanism, "imputer": imputer, "method": method}
                    yield {**row, "advised": advised, **self._judge(records, dirty)}

    def _repaired(
        self, dirty: pd.DataFrame, choices: Mapping[str, repairs.Settings]
    ) -> Iterator[tuple[str, pd.DataFrame, bool]]:
        for name, settings in choices.items():
            yield name, *repairs.repair(self.task, dirty, settings, self.seed)

    def _judge(self, records: pd.DataFrame, dirty: pd.DataFrame) -> Row:
        edited = float((records != dirty).any(axis=1).mean())
        return {**accuracy(records, self.test, self.seed), "edited": edited}
