"""A bounded, uniform sample of whole records, taken while files are read for another purpose."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean._files.batch import MOST_COLUMNS, Batch

MOST_CELLS = 4_000_000
"""A sample of very wide records holds fewer of them."""

_LONGEST_TEXT = 200


class Sample:
    """Keeps the records with the least random ranks, so only those are ever read in full.

    ``records`` counts those that were offered. ``complete`` is false if some input was a saved
    histogram, which has no records to offer.
    """

    def __init__(self, size: int, seed: int = 0) -> None:
        self.records = 0
        self.complete = True
        self._size = size
        self._random = np.random.default_rng([seed, 0x5A3B])
        self._columns: dict[str, list[Any]] = {}
        self._ranks: list[float] = []
        self._highest = 1.0

    def offer(self, batch: Batch, names: Sequence[str]) -> None:
        ranks = self._random.random(len(batch))
        self.records += len(batch)
        # In small steps, since the first records tell how many of them fit.
        for start in range(0, len(ranks), 1_024):
            picked = start + np.flatnonzero(ranks[start : start + 1_024] <= self._highest)
            if len(picked):
                self._keep(batch, names, picked.tolist())
                self._ranks += ranks[picked].tolist()
            if len(self._ranks) > 1.25 * self._room():
                self._trim()

    def note_histogram(self) -> None:
        self.complete = False

    def columns(self) -> dict[str, list[Any]]:
        """Each column's values, with the records in the order of the files."""
        self._trim()
        return self._columns

    def _room(self) -> int:
        return max(1, min(self._size, MOST_CELLS // max(len(self._columns), 1)))

    def _trim(self) -> None:
        if len(self._ranks) > self._room():
            least = np.sort(np.argsort(self._ranks)[: self._room()]).tolist()
            self._columns = {n: [all_[i] for i in least] for n, all_ in self._columns.items()}
            self._ranks = [self._ranks[i] for i in least]
            self._highest = max(self._ranks)

    def _keep(self, batch: Batch, names: Sequence[str], picked: list[int]) -> None:
        wanted = zip(names, batch.columns, strict=True)
        new = {name: [column[i] for i in picked] for name, column in wanted} | batch.others(
            picked, False
        )
        for name in new:
            if name not in self._columns and len(self._columns) < MOST_COLUMNS:
                self._columns[name] = [None] * len(self._ranks)
        for name, column in self._columns.items():
            shortened = functools.cache(_shortened)  # One long text may stand in every record.
            column += [
                shortened(v) if type(v) in (str, bytes) and len(v) > _LONGEST_TEXT else v
                for v in new.get(name) or [None] * len(picked)
            ]


def _shortened(value: str | bytes) -> str:
    """Long texts that differ still do."""
    data = value if isinstance(value, bytes) else value.encode(errors="replace")
    start = data[:_LONGEST_TEXT].decode(errors="replace")
    return f"{start}... {hashlib.blake2b(data, digest_size=8).hexdigest()}"
