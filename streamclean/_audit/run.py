"""An audit, from data to result."""

from __future__ import annotations

import dataclasses
from typing import Any

from streamclean._audit.changes import pair_up, shifts
from streamclean._audit.datasets import Dataset, InMemory
from streamclean._audit.decisions import assess
from streamclean._audit.measure import measure
from streamclean._audit.results import Audit, Comparison
from streamclean._cells import Cells
from streamclean._errors import SpecError, quote
from streamclean._histogram import place
from streamclean._measures.dependence import sides
from streamclean._spec import Spec, fields, with_learned


def audit(
    data: Any,
    spec: Spec,
    *,
    repaired: Any = None,
    prediction: str | None = None,
    label: str | None = None,
    positive: object = None,
    tolerance: float = 0,
    count: str | None = None,
    seed: int = 0,
) -> Audit:
    """Test whether ``data`` obeys the constraint and, given ``repaired``, what a repair did.

    Both are data frames, iterables of dicts or histograms. ``prediction`` names a column of
    decisions to measure for fairness, ``positive`` its favourable value, and ``label`` the
    column of true outcomes. An excess of at most ``tolerance`` nats is not called a violation.
    ``count`` names a column that says how many records each row stands for.

    >>> rows = [
    ...     {"job": "pilot", "sex": "M", "n": 40}, {"job": "nurse", "sex": "M", "n": 10},
    ...     {"job": "pilot", "sex": "F", "n": 10}, {"job": "nurse", "sex": "F", "n": 40},
    ... ]
    >>> found = audit(rows, Spec(x=["job"], y=["sex"]), count="n")
    >>> found.violated, round(found.cmi, 4), round(found.noise_floor, 4), found.p_value
    (True, 0.1927, 0.0051, 0.001)
    """
    again = repaired is not None
    return audit_datasets(
        InMemory(data, count, again=again),
        InMemory(repaired, count, again=True) if again else None,
        Question(spec, prediction, label, positive, tolerance, seed),
    )


@dataclasses.dataclass(frozen=True)
class Question:
    """The arguments of :func:`audit`, other than the data."""

    spec: Spec
    prediction: str | None
    label: str | None
    positive: object
    tolerance: float
    seed: int

    def __post_init__(self) -> None:
        if not isinstance(self.spec, Spec):
            raise SpecError(f"spec must be a Spec, not a {type(self.spec).__name__}; see Spec.load")
        fields.number("tolerance", self.tolerance, "a number of nats from 0 up", 0, 1e6)
        if not hasattr(self.seed, "__index__") or self.seed < 0:
            raise SpecError(f"seed must be a whole number from 0 up, not {quote(self.seed)}")
        if self.prediction is None and (self.label is not None or self.positive is not None):
            raise SpecError("label and positive need prediction, the column of decisions")
        if self.prediction in (*sides(self.spec)[1], *self.spec.given):
            raise SpecError(
                f"prediction names {quote(self.prediction)}, which defines the groups or the "
                "strata; name the column of decisions"
            )


def audit_datasets(raw: Dataset, repaired: Dataset | None, question: Question) -> Audit:
    """Audit ``raw`` and compare ``repaired`` with it, in the bins of ``raw``."""
    before, raw_cells = _audit_one(raw, question)
    if repaired is None:
        return before
    question = dataclasses.replace(question, spec=before.spec)
    if before.fairness and before.spec.column(before.fairness.prediction).edges is None:
        question = dataclasses.replace(question, positive=before.fairness.positive)
    after, repaired_cells = _audit_one(repaired, question)
    old, new = raw.rows(before.spec.names), repaired.rows(before.spec.names)
    edits = None
    if old is None or new is None:
        notes = ["Edits are not listed, since counts do not tell which record became which."]
    elif before.records != after.records:
        notes = [
            f"Edits are not listed, since the raw data has {before.records:,} records and the "
            f"repaired data {after.records:,}."
        ]
    else:
        edits, notes = pair_up(raw_cells, repaired_cells, old, new)
    left = after.excess / before.excess if before.violated else None
    return dataclasses.replace(
        before,
        comparison=Comparison(after, left, edits, shifts(raw_cells, repaired_cells)),
        notes=tuple(dict.fromkeys([*before.notes, *notes])),
    )


def _audit_one(data: Dataset, question: Question) -> tuple[Audit, Cells]:
    own = question.spec
    # How a repair would be priced and solved plays no part in an audit.
    columns = {
        name: dataclasses.replace(column, weight=1.0, costs=())
        for name, column in own.columns.items()
        if name in own.names
    }
    spec = Spec(own.x, own.y, own.given, repair=own.repair, columns=columns)
    extra = [n for n in (question.prediction, question.label) if n not in (None, *spec.names)]
    wide = spec.replace(given=[*spec.given, *dict.fromkeys(extra)])
    histogram = data.histogram(wide)
    cells = place(histogram, spec)
    found = measure(cells, float(question.tolerance), question.seed)
    found = dataclasses.replace(found, spec=with_learned(own, cells.spec))
    if question.prediction is not None:
        wide_cells = place(histogram, wide.replace(columns=cells.spec.columns))
        fairness = assess(wide_cells, spec, question.prediction, question.label, question.positive)
        found = dataclasses.replace(found, fairness=fairness)
    return found, cells
