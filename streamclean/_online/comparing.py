"""Two tables side by side, on the same records."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamclean._histogram import Histogram
from streamclean._measures.dependence import sides, violation
from streamclean._measures.leak import guess, sample
from streamclean._measures.variables import as_found, groups_of
from streamclean._table import Repairer, Table, draw_cells
from streamclean._values.frames import factorize_list

_ERRORS = 4.0
_LEAST_NATS = 0.005
_LEAST_SHARE = 0.1
"""Of the records' own violation. A smaller difference is no reason to refuse a fresher table."""

_COUNTED_RECORDS = 100_000
_GUESSED_RECORDS = 4_000


def clearly_worse(
    candidate: Table, serving: Table, recent: Histogram
) -> tuple[float, float] | None:
    """The nats that each table leaves, if the candidate leaves more than chance explains."""
    specs = candidate.spec, serving.spec
    by_cell = all(spec.solver != "chain" for spec in specs) and all(
        specs[0].column(name).edges == specs[1].column(name).edges for name in specs[0].names
    )
    return (_by_cell if by_cell else _by_guess)(candidate, serving, recent) if len(recent) else None


def _by_cell(candidate: Table, serving: Table, recent: Histogram) -> tuple[float, float] | None:
    if recent.records > _COUNTED_RECORDS:
        kept = np.bincount(sample(recent._counts, _COUNTED_RECORDS), minlength=len(recent))
        recent = recent._with(recent._margins, list(recent._codes), kept)
    before, after = draw_cells(candidate, recent, seed=0)
    records, new = int(after.counts.sum()), violation(after)
    # Twice the records times the CMI is a noncentral chi-square.
    variance = (new.noise_floor + 2 * max(new.excess, 0)) / records
    if new.excess <= max(_LEAST_NATS, _ERRORS * math.sqrt(variance)):
        return None
    old = violation(draw_cells(serving, recent, seed=0)[1])
    variance += (old.noise_floor + 2 * max(old.excess, 0)) / records
    raw = violation(before.summed())
    return _verdict(new.excess, old.excess, raw.excess, math.sqrt(variance))


def _by_guess(candidate: Table, serving: Table, recent: Histogram) -> tuple[float, float] | None:
    """By how well the group can be guessed, which needs no cells that both tables share."""
    spec, rows = candidate.spec, sample(recent._counts, _GUESSED_RECORDS)
    raw: dict[str, list[Any]] = {}
    for margin, codes in zip(recent._margins, recent._codes, strict=True):
        if margin.name in spec.names:
            keys: Sequence[Any] = margin.keys
            if margin.edges is not None:
                keys = [*candidate._grid[margin.name].levels, None]
            raw[margin.name] = [keys[code] for code in codes[rows].tolist()]
    records = [dict(zip(raw, row, strict=True)) for row in zip(*raw.values(), strict=True)]
    values, groups = sides(spec)

    def column(name: str, found: list[Any]) -> np.ndarray:
        return as_found(factorize_list(found), spec.column(name))

    def repaired(table: Table) -> list[np.ndarray]:
        repairer = Repairer(table, 0).for_part("policy", log=lambda _: None)
        edits = [found if type(found) is dict else {} for found in repairer.changes_many(records)]
        pairs = list(zip(edits, records, strict=True))
        return [column(n, [edit.get(n, record[n]) for edit, record in pairs]) for n in values]

    group = groups_of([column(name, raw[name]) for name in groups])
    base = guess(group, [column(name, raw[name]) for name in spec.given])
    new = base.adding(repaired(candidate))
    if not new.over(base).clear:
        return None
    old, before = base.adding(repaired(serving)), base.adding([column(n, raw[n]) for n in values])
    left, kept, found = (one.over(base).gain for one in (new, old, before))
    return _verdict(left, kept, found, new.over(old).error)


def _verdict(new: float, old: float, raw: float, error: float) -> tuple[float, float] | None:
    old = max(old, 0.0)
    worse = new - old > max(_LEAST_NATS, _LEAST_SHARE * raw, _ERRORS * error)
    return (new, old) if worse else None
