"""What an audit or a scan finds. docs/audit.md describes each field."""

from __future__ import annotations

import dataclasses
from typing import Any, Generic, Self, TypeVar

from streamclean._measures.leak import Leak
from streamclean._measures.variables import NEEDLESS
from streamclean._spec import Spec

_MATERIAL_NATS = 0.003

Stage = TypeVar("Stage", covariant=True)


@dataclasses.dataclass(frozen=True)
class Stratum:
    """One stratum's part of the violation, and the cell that departs most from independence."""

    given: dict[str, str]
    records: int
    cmi: float
    noise_floor: float
    group: str
    value: str
    group_rate: float
    others_rate: float


@dataclasses.dataclass(frozen=True)
class GroupRate:
    """One group's positive decisions, and its odds against the largest group."""

    group: str
    records: int
    positive_rate: float
    rod: float | None
    log_odds_ratio: float | None


@dataclasses.dataclass(frozen=True)
class Fairness:
    """Bias in a column of predictions. With many groups, the ratios are those of ``protected``."""

    prediction: str
    positive: str
    reference: str
    protected: str
    rod: float
    log_odds_ratio: float
    demographic_parity: float
    equalised_odds: float | None
    groups: tuple[GroupRate, ...]


@dataclasses.dataclass(frozen=True)
class GroupEdits:
    group: str
    records: int
    edited: int


@dataclasses.dataclass(frozen=True)
class Edit:
    column: str
    old: str
    new: str
    records: int


@dataclasses.dataclass(frozen=True)
class Edits:
    """How the records differ, row by row."""

    edited: int
    by_group: tuple[GroupEdits, ...]
    commonest: tuple[Edit, ...]


@dataclasses.dataclass(frozen=True)
class Share:
    value: str
    raw: float
    repaired: float


@dataclasses.dataclass(frozen=True)
class Shift:
    """How one column's distribution moved. ``distance`` is the total variation."""

    column: str
    distance: float
    shares: tuple[Share, ...]


@dataclasses.dataclass(frozen=True)
class Example:
    """One edited record, counted from 1, in the columns of the constraint."""

    record: int
    raw: dict[str, str]
    repaired: dict[str, str]

    @property
    def changes(self) -> list[tuple[str, str, str]]:
        """Each column that differs, with its old and new value."""
        both = ((name, old, self.repaired[name]) for name, old in self.raw.items())
        return [(name, old, new) for name, old, new in both if old != new]


@dataclasses.dataclass(frozen=True)
class ColumnLeak:
    """What one column adds to a guess of the group.

    ``leak`` is beyond the given columns. For a column that ``tells`` only with others, those are
    its ``partners`` and ``leak`` is what they tell together.
    """

    column: str
    tells: bool
    leak: Leak
    partners: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Outside:
    """The columns that the constraint does not name, and the ``leak`` of the whole record."""

    leak: Leak
    columns: tuple[ColumnLeak, ...]
    skipped: dict[str, str]

    @property
    def material(self) -> bool:
        """Whether the leak is worth a warning: more than a scan leaves by missing a column."""
        return self.leak.clear and self.leak.gain > _MATERIAL_NATS

    @property
    def telling(self) -> tuple[str, ...]:
        return tuple(one.column for one in self.columns if one.tells)

    @property
    def unread(self) -> dict[str, str]:
        """Those ``skipped`` that may well reveal the group: no ids, free text or constants."""
        return {name: why for name, why in self.skipped.items() if why not in NEEDLESS}


@dataclasses.dataclass(frozen=True)
class GroupSpread:
    group: str
    mean: float
    shares: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class Distribution:
    """A number in each of the largest groups, as shares of equal steps from low to high."""

    column: str
    low: float
    high: float
    unit: str | None
    groups: tuple[GroupSpread, ...]


@dataclasses.dataclass(frozen=True)
class Comparison(Generic[Stage]):
    """The repaired data's own audit, and what the repair changed."""

    repaired: Stage
    violation_left: float | None
    edits: Edits | None
    shifts: tuple[Shift, ...]
    leak_left: float | None = None
    examples: tuple[Example, ...] = ()


@dataclasses.dataclass(frozen=True, repr=False)
class Findings:
    """The fields of an audit."""

    spec: Spec
    records: int
    strata: int
    violated: bool
    cmi: float
    noise_floor: float
    excess: float
    p_value: float
    permutations: int
    explained: float
    tolerance: float
    worst_strata: tuple[Stratum, ...]
    fairness: Fairness | None = None
    comparison: Comparison[Self] | None = None
    notes: tuple[str, ...] = ()
    test: str = "permutation"
    untested: str | None = None
    leak: Leak | None = None
    columns: tuple[ColumnLeak, ...] = ()
    outside: Outside | None = None
    distributions: tuple[Distribution, ...] = ()

    @property
    def final(self) -> Self:
        """The audit that a gate judges: that of the repaired data, if there is any."""
        return self.comparison.repaired if self.comparison else self

    @property
    def revealed(self) -> bool:
        """Whether the whole record reveals the group by more than the tolerance."""
        found = self.outside
        return found is not None and found.material and found.leak.gain > self.tolerance


@dataclasses.dataclass(frozen=True, repr=False)
class ScanFindings:
    """The fields of a scan.

    ``tied`` columns tell nothing yet, but follow those that do. ``gaps`` are the columns that
    tell by where they are missing.
    """

    y: tuple[str, ...]
    given: tuple[str, ...]
    ignored: tuple[str, ...]
    records: int
    leak: Leak
    columns: tuple[ColumnLeak, ...]
    tied: tuple[str, ...]
    skipped: dict[str, str]
    spec: Spec | None
    gaps: tuple[str, ...] = ()


def plain(value: Any) -> Any:
    """Findings as the data that JSON holds."""
    if isinstance(value, Spec):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [plain(item) for item in value] if isinstance(value, tuple) else value
