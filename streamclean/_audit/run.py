"""An audit, from data to result."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from streamclean._audit import words
from streamclean._audit.changes import pair_up, shifts
from streamclean._audit.datasets import Dataset, InMemory
from streamclean._audit.decisions import assess
from streamclean._audit.distributions import distributions
from streamclean._audit.evidence import Evidence
from streamclean._audit.findings import Comparison, Edits, Example, Outside
from streamclean._audit.measure import measure
from streamclean._audit.ranking import FEWEST_TO_RANK, rank
from streamclean._audit.results import Audit
from streamclean._errors import SpecError, StreamcleanWarning, quote
from streamclean._histogram import place
from streamclean._measures.dependence import sides
from streamclean._measures.variables import dealt, usable
from streamclean._spec import Spec, fields, with_learned
from streamclean._values.frames import require_columns

_MOST_EXAMPLES = 100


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
    ignore: Sequence[str] = (),
    examples: int = 0,
) -> Audit:
    """Test whether ``data`` obeys the constraint and, given ``repaired``, what a repair did.

    Both are data frames, iterables of dicts or histograms. ``prediction`` names a column of
    decisions to measure for fairness, ``positive`` its favourable value, and ``label`` the
    column of true outcomes. An excess of at most ``tolerance`` nats is not called a violation.
    ``count`` names a column that says how many records each row stands for. ``examples`` asks
    for that many edited records, before and after.

    It warns if it could not test, or if other columns than the constraint's and those in
    ``ignore`` reveal the group.

    >>> rows = [
    ...     {"job": "pilot", "sex": "M", "n": 40}, {"job": "nurse", "sex": "M", "n": 10},
    ...     {"job": "pilot", "sex": "F", "n": 10}, {"job": "nurse", "sex": "F", "n": 40},
    ... ]
    >>> found = audit(rows, Spec(x=["job"], y=["sex"]), count="n")
    >>> found.violated, round(found.cmi, 4), round(found.noise_floor, 4), found.p_value
    (True, 0.1927, 0.0051, 0.001)
    """
    again = repaired is not None
    ignored = fields.names("ignore", ignore)
    found = audit_datasets(
        InMemory(data, count, again=again),
        InMemory(repaired, count, again=True) if again else None,
        Question(spec, prediction, label, positive, tolerance, seed, ignored, examples),
    )
    for message in words.warnings(found):
        warnings.warn(message, StreamcleanWarning, stacklevel=2)
    return found


@dataclasses.dataclass(frozen=True)
class Question:
    """The arguments of :func:`audit`, other than the data."""

    spec: Spec
    prediction: str | None
    label: str | None
    positive: object
    tolerance: float
    seed: int
    ignore: tuple[str, ...] = ()
    examples: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.spec, Spec):
            raise SpecError(f"spec must be a Spec, not a {type(self.spec).__name__}; see Spec.load")
        fields.number("tolerance", self.tolerance, "a number of nats from 0 up", 0, 1e6)
        if not hasattr(self.seed, "__index__") or self.seed < 0:
            raise SpecError(f"seed must be a whole number from 0 up, not {quote(self.seed)}")
        if not hasattr(self.examples, "__index__") or not 0 <= self.examples <= _MOST_EXAMPLES:
            raise SpecError(
                f"examples must be a whole number from 0 to {_MOST_EXAMPLES}, "
                f"not {quote(self.examples)}"
            )
        if self.prediction is None and (self.label is not None or self.positive is not None):
            raise SpecError("label and positive need prediction, the column of decisions")
        if self.prediction in (*sides(self.spec)[1], *self.spec.given):
            raise SpecError(
                f"prediction names {quote(self.prediction)}, which defines the groups or the "
                "strata; name the column of decisions"
            )


def audit_datasets(raw: Dataset, repaired: Dataset | None, question: Question) -> Audit:
    """Audit ``raw`` and compare ``repaired`` with it, in the bins of ``raw``."""
    if question.examples and repaired is None:
        raise SpecError("examples needs repaired, the records after repair")
    before, old = _audit_one(raw, question, None)
    if repaired is None:
        return before
    if before.fairness and before.spec.column(before.fairness.prediction).edges is None:
        question = dataclasses.replace(question, positive=before.fairness.positive)
    after, new = _audit_one(repaired, question, before)
    old_rows, new_rows = raw.rows(before.spec.names), repaired.rows(before.spec.names)
    edits: Edits | None = None
    examples: tuple[Example, ...] = ()
    if old_rows is None or new_rows is None:
        notes = [
            "Edits are not listed, since counts do not tell which record became which, and "
            "neither does a frame without an order."
        ]
    elif before.records != after.records:
        notes = [
            f"Edits are not listed, since the raw data has {before.records:,} records and the "
            f"repaired data {after.records:,}."
        ]
    else:
        edits, examples, notes = pair_up(
            old.cells, new.cells, old_rows, new_rows, question.examples
        )
    left, leak_left = _left(before, after)
    return dataclasses.replace(
        before,
        comparison=Comparison(
            after, left, edits, shifts(old.cells, new.cells), leak_left, examples
        ),
        notes=tuple(dict.fromkeys([*before.notes, *notes])),
    )


def _left(before: Audit, after: Audit) -> tuple[float | None, float | None]:
    """The shares of the violation, and of the leak, that are left."""
    if after.untested or not before.leak or not after.leak:
        return None, None
    leak = after.leak.gain / before.leak.gain if before.leak.gain > 0 else None
    if not before.violated:
        return None, leak if before.leak.clear else None
    # As a gamma law has it, the excess varies by the root of the floor over the records.
    shows = before.excess > 3 * (before.noise_floor / before.records) ** 0.5 and before.explained
    if before.test == "permutation" or shows:
        return after.excess / before.excess, leak if before.leak.clear else None
    return float(after.violated) if leak is None else leak, leak if before.leak.clear else None


def _audit_one(data: Dataset, question: Question, raw: Audit | None) -> tuple[Audit, Evidence]:
    """Audit one data set; after a repair, in the kinds and bins of the audit ``raw``."""
    spec = bins = counting = _bare(question.spec)
    if raw is not None:
        bins = _bare(raw.spec)
        opened = {
            name: dataclasses.replace(column, edges=spec.column(name).edges)
            for name, column in bins.columns.items()
        }
        counting = bins.replace(columns=opened)
    extra = [n for n in (question.prediction, question.label) if n not in (None, *spec.names)]
    given = [*spec.given, *dict.fromkeys(extra)]
    histogram, whole = data.read(counting.replace(given=given))
    if raw is not None and any(
        margin.name in spec.names and margin.edges not in (None, bins.column(margin.name).edges)
        for margin in histogram._margins
    ):
        # So many numbers were binned as they were counted, and not as the raw ones were.
        histogram, whole = data.read(bins.replace(given=given))
    if whole is not None and (not whole.length or not set(spec.names) <= set(whole.columns)):
        whole = None
    if whole is not None and raw is None:
        require_columns(question.ignore, [*whole.columns, *whole.unread])
    cells = place(histogram, bins)
    evidence = Evidence(counting, histogram, cells, whole)
    found = measure(evidence, float(question.tolerance), question.seed, repaired=raw is not None)
    found = dataclasses.replace(
        found,
        spec=with_learned(question.spec, cells.spec),
        outside=_outside(evidence, found, question),
        distributions=distributions(evidence, raw.distributions if raw else None),
    )
    if question.prediction is not None:
        wide_cells = place(histogram, cells.spec.replace(given=given))
        fairness = assess(wide_cells, spec, question.prediction, question.label, question.positive)
        found = dataclasses.replace(found, fairness=fairness)
    return found, evidence


def _bare(spec: Spec) -> Spec:
    """How a repair would be priced and solved plays no part in an audit."""
    columns = {
        name: dataclasses.replace(column, weight=1.0, costs=())
        for name, column in spec.columns.items()
        if name in spec.names
    }
    return Spec(spec.x, spec.y, spec.given, repair=spec.repair, columns=columns)


def _outside(evidence: Evidence, found: Audit, question: Question) -> Outside | None:
    """What the whole record reveals: other columns, exact numbers inside bins, and gaps."""
    whole, spec = evidence.whole, question.spec
    if whole is None or whole.length < FEWEST_TO_RANK or found.leak is None:
        return None
    own = {*spec.names, *question.ignore, question.prediction, question.label, spec.label}
    columns, skipped = usable(whole, own)
    stated = any(spec.column(name).edges is not None for name in spec.names)
    if not columns and not stated and len(evidence.given()) == len(spec.given):
        return Outside(found.leak, (), skipped)
    inside, given = (
        {name: evidence.column(name, whole, exact=True) for name in names}
        for names in (sides(spec)[0], spec.given)
    )
    groups = dealt(evidence.groups(whole))
    return Outside(*rank(groups, given, columns, question.seed, inside), skipped)
