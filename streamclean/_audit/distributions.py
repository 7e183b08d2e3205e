"""Each number of the constraint, by group."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamclean._audit.evidence import Evidence
from streamclean._audit.findings import Distribution, GroupSpread
from streamclean._audit.strata import name_codes
from streamclean._measures.dependence import sides
from streamclean._values.amounts import amounts

_STEPS = 20
_GROUPS = 4


def distributions(
    evidence: Evidence, like: Sequence[Distribution] | None
) -> tuple[Distribution, ...]:
    """In the largest groups, and in the steps of ``like`` if that is given."""
    records, grid = evidence.whole or evidence.records, evidence.cells.grid
    values, names = sides(evidence.spec)
    groups, codes = evidence.groups(records), [evidence.codes(name, records) for name in names]
    members = {}
    for group in np.argsort(-np.bincount(groups), kind="stable")[:_GROUPS]:
        first = int((groups == group).argmax())
        members[name_codes([grid[n] for n in names], (c[first] for c in codes))] = groups == group
    earlier, found = {one.column: one for one in like or ()}, []
    for name in values:
        axis, (keys, index) = grid[name], records.columns[name]
        if axis.kind == "nominal" or (not evidence.whole and name in evidence.counted_in_bins):
            continue
        numbers = amounts(keys, axis.unit)[0][index]
        known = np.abs(numbers) < 1e300
        if name in earlier:
            low, high, steps = earlier[name].low, earlier[name].high, _steps(earlier[name])
        elif like is None and len(np.unique(numbers[known])) > 2:
            low, high, steps = _range(numbers[known])
        else:
            continue
        place = np.clip((np.where(known, numbers, low) - low) / (high - low), 0, 1)
        step = np.rint(place * (steps - 1)).astype(int)
        spreads = tuple(
            GroupSpread(
                label,
                float(numbers[own].mean()),
                tuple((np.bincount(step[own], minlength=steps) / own.sum()).round(4).tolist()),
            )
            for label, member in members.items()
            if (own := member & known).any()
        )
        found += [Distribution(name, low, high, axis.unit, spreads)] if spreads else []
    return tuple(found)


def _steps(distribution: Distribution) -> int:
    return len(distribution.groups[0].shares)


def _range(numbers: np.ndarray) -> tuple[float, float, int]:
    """The middles of the first and last step, and their number. Whole numbers fill steps evenly."""
    low, high = np.quantile(numbers, [0.01, 0.99], method="nearest").tolist()
    if low == high:
        low, high = float(numbers.min()), float(numbers.max())
    if (numbers % 1 == 0).all():
        width = np.ceil((high - low) / (_STEPS - 1))
        steps = int(np.ceil((high - low) / width))
        return low, float(low + steps * width), steps + 1
    return low, high, _STEPS
