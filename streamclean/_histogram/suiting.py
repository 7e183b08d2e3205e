"""Whether a job is one for the chain, which reads raw values and learns its own bins.

Counting asks too, and on a part of the data: the chain's numbers must not be binned on the way.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamclean._errors import StreamcleanError, quote
from streamclean._histogram.counts import Counts
from streamclean._histogram.inference import kinds
from streamclean._histogram.margin import Margin
from streamclean._spec import Column, Spec, chain_obstacle, chain_sides

_BINS = 5
"""What a number without given bins is cut into, as one of many columns."""

_ARCS = 5_000_000
"""Linear programs with this many moves, over all strata, take up to half a minute."""

_BARYCENTRE = 1.5
"""Where no group has a majority, a move costs the other groups' number to this power."""

_SEARCHED_CELLS = 300_000
"""Where several roles may change, a search over this many cells takes about as long."""

_ROWS = 15_000_000
"""Short of the limit on a plan's rows, since the strata are only estimated here."""

_STATES = 1_024
_MANY_GIVEN, _MANY_GIVEN_NUMBERS = 5, 4


def chain_reason(counts: Counts, spec: Spec) -> str | None:
    """Why the chain is to fit these counts, or ``None`` if a plan by strata serves better."""
    if spec.solver != "auto":
        return "the spec names it" if spec.solver == "chain" else None
    moving, fixed = chain_sides(spec)
    margins = {margin.name: margin for margin in counts._margins}
    if chain_obstacle(spec) or not len(counts) or not set(spec.names) <= set(margins):
        return None
    one_sided = set(spec.repair) == set(moving)
    if one_sided and _plainly_narrow(margins, spec):
        return None
    try:
        found = kinds(counts, spec)
    except StreamcleanError:
        return None  # The fit will say what is wrong.
    open_numbers = [n for n in spec.names if _is_open(found.column(n))]
    if one_sided and spec.cost == "auto" and (own := [n for n in moving if n in open_numbers]):
        return f"it repairs numbers, such as {quote(own[0])}, by rank and without coarse bins"
    return _too_wide(counts, found, one_sided, len(set(spec.given) & set(open_numbers)), fixed)


def _too_wide(
    counts: Counts, spec: Spec, one_sided: bool, given_numbers: int, fixed: tuple[str, ...]
) -> str | None:
    moving, records = chain_sides(spec)[0], int(counts._counts.sum())
    sizes, spreads, tops = {}, {}, {}
    for margin, codes in zip(counts._margins, counts._codes, strict=True):
        column = spec.column(margin.name)
        if column.kind == "numeric" and margin.edges is None:
            bins = len(column.edges) + 1 if column.edges is not None else column.bins or _BINS
            sizes[margin.name], spreads[margin.name] = bins, float(bins)
            tops[margin.name] = 1 / bins
        else:
            shares = np.bincount(codes, counts._counts) / records
            shares = shares[shares > 0]
            sizes[margin.name], tops[margin.name] = len(shares), float(shares.max())
            spreads[margin.name] = math.exp(-shares @ np.log(shares))

    def usual(names: Sequence[str]) -> float:
        """The combinations that hold most records: by the columns' effective numbers of levels."""
        return math.exp(min(sum(math.log(spreads[name]) for name in names), 100))

    def held(names: Sequence[str]) -> int:
        return min(int(2 * usual(names)), math.prod(sizes[name] for name in names), records)

    strata = usual(spec.given)
    states, groups = (math.prod(sizes[name] for name in side) for side in (moving, fixed))
    arcs = min(int(2 * strata), records) * max(groups - 1, 1) * sum(sizes[name] for name in moving)
    if math.prod(tops[name] for name in fixed) < 0.5:
        arcs *= round(min(groups - 1, records) ** _BARYCENTRE)
    if len(moving) > 1 and (states > _STATES or arcs * states > _ARCS):
        return f"{len(moving)} columns have too many combinations to repair together"
    if len(moving) > 2 and states > max(records / 10, 64):
        return f"the records are too few for the combinations of {len(moving)} columns"
    if not one_sided:
        kept = [name for name in spec.names if name not in spec.repair]
        wide = held(kept) * math.prod(sizes[name] for name in spec.repair) > _SEARCHED_CELLS
        return "the repairable columns have too many combinations to search" if wide else None
    if held(spec.given) * held(fixed) * states > _ROWS:
        return "a plan by strata would have too many rows"
    sparse = strata > records / 3 if len(spec.given) >= _MANY_GIVEN else strata > 20 * records > 1e4
    if sparse or given_numbers >= _MANY_GIVEN_NUMBERS:
        return f"{len(spec.given)} given columns leave too few records in a stratum"
    return None


def _plainly_narrow(margins: dict[str, Margin], spec: Spec) -> bool:
    """Spares the commonest small job the reading of its columns."""
    moving = chain_sides(spec)[0]
    if len(moving) > 1 or len(spec.given) > 2:
        return False
    margin = margins[moving[0]]
    few = math.prod(len(margins[name].keys) for name in spec.given) < 10_000
    few &= math.prod(len(margins[name].keys) for name in spec.names) <= _ROWS
    return few and (margin.edges is not None or set(margin.sorts) <= {"text"})


def _is_open(column: Column) -> bool:
    return column.kind == "numeric" and column.edges is None and column.bins is None
