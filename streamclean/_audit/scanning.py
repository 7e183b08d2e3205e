"""A scan: which columns reveal the group, and a spec that repairs them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._audit import scan_words
from streamclean._audit.datasets import InMemory
from streamclean._audit.findings import ScanFindings, plain
from streamclean._audit.obstacles import settled
from streamclean._audit.ranking import FEWEST_TO_RANK, rank, tied
from streamclean._errors import DataError, SpecError, StreamcleanError, quote
from streamclean._histogram import Histogram, place
from streamclean._measures.leak import guess
from streamclean._measures.records import Records
from streamclean._measures.screens import telling_alone
from streamclean._measures.variables import as_found, dealt, groups_of, has_twins, missing, usable
from streamclean._spec import Spec, fields
from streamclean._values.frames import require_columns
from streamclean._values.levels import level

_FEWEST_OTHERS = 20


@dataclasses.dataclass(frozen=True, repr=False)
class Scan(ScanFindings):
    """The result of :func:`streamclean.scan`. ``str()`` gives it in plain words."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, as ``streamclean scan --json`` prints them."""
        return dict(plain(self))

    def to_toml(self) -> str:
        """``spec`` as a file with comments, as ``streamclean scan -o`` writes it."""
        return scan_words.spec_file(self)

    def __str__(self) -> str:
        return scan_words.report(self)

    def __repr__(self) -> str:
        return f"<Scan telling={[one.column for one in self.columns if one.tells]}>"


def scan(
    data: Any,
    y: str | Sequence[str],
    given: str | Sequence[str] | None = (),
    *,
    ignore: str | Sequence[str] | None = (),
    count: str | None = None,
    seed: int = 0,
) -> Scan:
    """Rank the other columns of ``data`` by what they reveal of ``y`` beyond ``given``.

    ``data`` is a data frame or an iterable of dicts. ``ignore`` names columns to leave out, such
    as the label. ``count`` names a column that says how many records each row stands for.

    >>> rows = [
    ...     {"sex": "MF"[i % 2], "job": "ab"[i % 2 and i % 3 > 0], "floor": i % 5}
    ...     for i in range(600)
    ... ]
    >>> scan(rows, "sex").spec
    Spec(x=['job'], y=['sex'])
    """
    question = ScanQuestion.of(y, given, ignore, seed)
    return scan_records(
        InMemory(data, count, again=False).sample([*question.y, *question.given]), question
    )


@dataclasses.dataclass(frozen=True)
class ScanQuestion:
    """The arguments of :func:`scan`, other than the data."""

    y: tuple[str, ...]
    given: tuple[str, ...]
    ignore: tuple[str, ...]
    seed: int

    @classmethod
    def of(cls, y: Any, given: Any, ignore: Any, seed: int) -> ScanQuestion:
        y, given, ignore = (
            fields.names(field, () if own is None else own)
            for field, own in (("y", y), ("given", given), ("ignore", ignore))
        )
        if not y:
            raise SpecError("y must name at least one column")
        for name in (*y, *given):
            if (*y, *given, *ignore).count(name) > 1:
                raise SpecError(f"column {quote(name)} is named twice; keep one")
        if not hasattr(seed, "__index__") or seed < 0:
            raise SpecError(f"seed must be a whole number from 0 up, not {quote(seed)}")
        return cls(y, given, ignore, seed)


def scan_records(records: Records, question: ScanQuestion) -> Scan:
    y, named = question.y, (*question.y, *question.given, *question.ignore)
    if not records.length:
        raise DataError("the data has no records")
    require_columns([*y, *question.given], list(records.columns))
    require_columns(question.ignore, [*records.columns, *records.unread])
    for name in (*y, *question.given):
        if refusal := _refusal(records, name):
            raise DataError(refusal)
    groups = dealt(groups_of([as_found(records.columns[name]) for name in y]))
    others = records.length - int(np.bincount(groups).max())
    if records.length < FEWEST_TO_RANK or others < _FEWEST_OTHERS:
        raise DataError(
            f"a scan needs {FEWEST_TO_RANK} records, and {_FEWEST_OTHERS} outside the largest "
            f"group of {', '.join(map(quote, y))}; the data has {records.length:,} and {others:,}"
        )
    given = {name: as_found(records.columns[name]) for name in question.given}
    columns, skipped = usable(records, named)
    skipped |= {name: why for name in columns if (why := _refusal(records, name))}
    if not columns:
        why = "".join(
            f"; {quote(name)} was left out, as {skipped[name]}" for name in [*skipped][:3]
        )
        raise DataError(f"the data has no other column to scan{why}")
    leak, ranked = rank(groups, given, columns, question.seed)
    if settled(leak, groups):
        raise DataError(
            f"the given columns alone reveal {', '.join(map(quote, y))}, so no other column can "
            "add to that; name fewer given columns"
        )
    # A column that a fit would refuse is ranked, since it may tell, but stays out of the spec.
    fitting = [one for one in ranked if one.column not in skipped]
    chosen = {one.column: columns[one.column] for one in fitting if one.tells}
    silent = {one.column: columns[one.column] for one in fitting if not one.tells}
    followers = tied(chosen, silent, given, question.seed) if chosen else []
    wanted, room = [*chosen, *followers], max(_limits.COLUMNS - len(y) - len(given), 0)
    x = wanted[:room]
    skipped |= dict.fromkeys(wanted[room:], f"a spec holds at most {_limits.COLUMNS} columns")
    codes = {n: {"kind": "nominal"} for n in (*x, *y, *given) if has_twins(records.columns[n])}
    spec = Spec(x, y, question.given, columns=codes) if x else None
    return Scan(
        y,
        question.given,
        question.ignore,
        records.total,
        leak,
        ranked,
        (*followers,),
        skipped,
        spec,
        _telling_gaps(groups, given, chosen, question.seed),
    )


def _telling_gaps(
    groups: np.ndarray,
    given: Mapping[str, np.ndarray],
    columns: Mapping[str, np.ndarray],
    seed: int,
) -> tuple[str, ...]:
    """The columns that reveal the group by where they are missing."""
    gaps = {name: gap * 1 for name, own in columns.items() if (gap := missing(own)).any()}
    if not gaps:
        return ()
    base, names = guess(groups, list(given.values()), seed=seed), list(gaps)
    return tuple(names[i] for i in telling_alone(base, list(gaps.values())))


def _refusal(records: Records, name: str) -> str | None:
    """Why a fit would refuse this column, or find nothing in it."""
    if not name:
        return "a column without a name cannot be in a spec"
    values, codes = records.columns[name]
    counts = np.bincount(codes, minlength=len(values))
    rows = [{name: v, f"{name}.y": 0, f"{name}.n": n} for v, n in zip(values, counts, strict=True)]
    try:
        spec = Spec([name], [f"{name}.y"])
        axis = place(Histogram.of(rows, spec, count=f"{name}.n"), spec).grid[name]
    except StreamcleanError as error:
        return str(error)
    if all(level(key) is None for key in axis.levels):
        return f"column {quote(name)} is empty in every record"
    # Chao's estimate of the levels that the sample lacks.
    once, twice = (int((counts == times).sum()) for times in (1, 2))
    unseen = min(once**2 / (2 * twice + 1), once * (records.total / records.length - 1))
    if axis.edges is None and len(axis.levels) + unseen > _limits.LEVELS:
        return f"column {quote(name)} seems to have more values than the limit of {_limits.LEVELS}"
    return None
