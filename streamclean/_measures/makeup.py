"""What the records behind a table were like, so that a refit can tell what it has lost."""

from __future__ import annotations

import collections
import dataclasses
from typing import Any

import numpy as np

from streamclean._cells import distinct
from streamclean._histogram import Histogram, conform, crowded
from streamclean._measures.dependence import sides
from streamclean._spec import Spec
from streamclean._values.levels import fold

_LEAST_SHARE = 0.001
_DIGITS = 4
_OPTIONAL = ("gone_groups", "gone_columns")


@dataclasses.dataclass(frozen=True)
class Makeup:
    """Shares of the records: in each group but the tiniest, and with no value in each column.

    A record with no value in a column of the group is in none. ``crowded`` names the binned
    columns whose numbers have outgrown the bins. ``gone_groups`` and ``gone_columns`` were on
    their way out of the window, and the table went into service all the same.
    """

    groups: dict[str, float]
    missing: dict[str, float]
    crowded: tuple[str, ...]
    gone_groups: tuple[str, ...] = ()
    gone_columns: tuple[str, ...] = ()

    def to_payload(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        return {key: value for key, value in fields.items() if value or key not in _OPTIONAL}

    @staticmethod
    def from_payload(payload: Any) -> Makeup:
        groups, missing = (
            {str(name): float(share) for name, share in payload[key].items()}
            for key in ("groups", "missing")
        )
        if not all(0 <= share <= 1 for share in [*groups.values(), *missing.values()]):
            raise ValueError("a share of its records is out of range")
        lists = payload["crowded"], *(payload.get(key, ()) for key in _OPTIONAL)
        return Makeup(groups, missing, *(tuple(map(str, names)) for names in lists))


def makeup(histogram: Histogram, spec: Spec) -> Makeup:
    """The makeup of the counts, read with the kinds and bins of ``spec``."""
    histogram = conform(histogram, spec)
    counts = histogram._counts
    total = max(int(counts.sum()), 1)
    columns = {m.name: (m, c) for m, c in zip(histogram._margins, histogram._codes, strict=True)}
    missing = {}
    for name in spec.names:
        margin, codes = columns[name]
        if margin.keys[-1:] == (None,) and (gaps := counts[codes == len(margin.keys) - 1].sum()):
            missing[name] = float(gaps / total)

    side = [columns[name] for name in sides(spec)[1]]
    examples, group = distinct([codes for _, codes in side], len(counts))
    sizes = np.bincount(group, counts) / total
    shares: dict[str, float] = collections.defaultdict(float)
    for number in np.flatnonzero(sizes >= _LEAST_SHARE).tolist():
        keys = [
            margin.keys[codes[examples[number]]]
            if spec.column(margin.name).case_sensitive
            else fold(margin.keys[codes[examples[number]]])
            for margin, codes in side
        ]
        if None not in keys:
            name = "|".join(str(int(key) if isinstance(key, bool) else key) for key in keys)
            shares[name] += float(sizes[number])
    groups = {name: round(share, _DIGITS) for name, share in shares.items()}
    return Makeup(groups, missing, tuple(crowded(histogram)))
