"""What an audit finds. docs/audit.md describes each field."""

from __future__ import annotations

import dataclasses
from typing import Any

from streamclean._spec import Spec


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
class Comparison:
    """The repaired data's own audit, and what the repair changed."""

    repaired: Audit
    violation_left: float | None
    edits: Edits | None
    shifts: tuple[Shift, ...]


@dataclasses.dataclass(frozen=True, repr=False)
class Audit:
    """The result of :func:`streamclean.audit`. ``str()`` gives it in plain words."""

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
    comparison: Comparison | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, as ``streamclean audit --json`` prints them."""
        return dict(_plain(self))

    def to_html(self) -> str:
        """One self-contained page, with charts."""
        from streamclean._audit.page import render

        return render(self)

    def __str__(self) -> str:
        from streamclean._audit.words import report

        return report(self)

    def __repr__(self) -> str:
        return (
            f"<Audit violated={self.violated} cmi={self.cmi:.5g} "
            f"noise_floor={self.noise_floor:.5g} p_value={self.p_value:.3g}>"
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
