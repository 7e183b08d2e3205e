"""Notices when records stop being repaired, and says which column is the cause, and why.

Each column has a tally of records with an unknown value, and one of records with none. Such a
record adds one, and every record takes off the rate that is tolerated (a CUSUM), so that stray
values never add up to an alarm and a lasting change soon does.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamclean._cells.rows import fields
from streamclean._errors import DataError, quote, suggest
from streamclean._spec import Spec
from streamclean._table.serving import UNSEEN, Columns, Lookup, Outcome, Outcomes
from streamclean._values import moments
from streamclean._values.levels import Level, fold, level

_ALARM = 10.0
_CEILING = 20.0
"""A tally stops here, so that it runs down soon after the cause is mended."""

_QUIET_RECORDS = 1_000
"""A lapse that returns sooner than this is not told again."""

_FEW = 3
_NAMES_SHOWN = 5

_UNKNOWN, _EMPTY, _NO_ROW = "unknown", "empty", "no row"

News = list[tuple[str, str]]
"""Lapses that have just begun, each in words that quote no value and with an example."""


@dataclasses.dataclass(frozen=True)
class _Cause:
    """``detail`` may quote a value, and the other fields never do."""

    text: str
    hint: str = ""
    detail: str = ""


@dataclasses.dataclass
class _Tally:
    name: str
    kind: str
    cause: _Cause
    usual: float = 0.0
    tolerated: float = math.nan
    score: float = 0.0
    count: int = 0
    last: int = -1
    problem: str | None = None

    def left(self, seen: int) -> float:
        """The score once ``seen`` records have gone by."""
        return self.score - self.tolerated * (seen - self.last - 1)

    def is_all(self, seen: int, least: int) -> bool:
        """Whether all records so far are in it, and more of them than chance would explain."""
        return self.count == seen >= least and self.usual**seen < 0.01


class Lapses:
    """The tallies of one repairer."""

    def __init__(self) -> None:
        self._tallies: dict[tuple[str, str], _Tally] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"_tallies": self._tallies}

    def watch(self, spec: Spec, lookup: Lookup) -> None:
        """Judge by this table from now on."""
        self._spec, self._lookup = spec, lookup
        self._rated: dict[tuple[str, str], _Tally] = {}

    def problem(self, seen: int) -> str | None:
        """The lapses that still last."""
        tallies = list(self._tallies.values())
        lasting = [tally.problem for tally in tallies if tally.problem and tally.left(seen) > 0]
        return "; and ".join(dict.fromkeys(lasting)) or None

    def note(self, index: int, record: dict[str, Any], outcome: Outcome) -> News:
        """Take in the outcome of record number ``index``."""
        _, status, unknown, empty = outcome
        keys = [(name, _EMPTY) for name in empty]
        if unknown:
            keys += [(name, _UNKNOWN) for name in unknown]
        elif status == UNSEEN and not empty:
            keys.append(("", _NO_ROW))
        due = []
        for key in keys:
            tally = self._rated.get(key) or self._start(key, record)
            left = tally.left(index)
            if left < -_QUIET_RECORDS * tally.tolerated:
                tally.problem = None
            tally.score = min(max(left, 0.0) + 1 - tally.tolerated, _CEILING)
            tally.count, tally.last = tally.count + 1, index
            if tally.problem is None and self._is_due(tally, tally.score):
                tally.cause = self._cause(key, record)
                due.append(tally)
        if not due:
            return []
        # Columns that went together are told together, though some are slower to be sure of.
        for key in keys:
            tally = self._rated[key]
            if tally not in due and tally.score >= _FEW and tally.usual < 0.5:
                tally.cause = self._cause(key, record)
                due.append(tally)
        return self._raise(due)

    def note_many(self, start: int, columns: Columns, outcomes: Outcomes) -> News:
        """Take in the outcomes of a batch, whose first record has the number ``start``."""
        masks = {(name, _EMPTY): mask for name, mask in outcomes.empty.items() if mask.any()}
        masks |= {(name, _UNKNOWN): mask for name, mask in outcomes.unknown.items() if mask.any()}
        unexplained = outcomes.status == UNSEEN
        for mask in masks.values():
            unexplained &= ~mask
        if unexplained.any():
            masks["", _NO_ROW] = unexplained
        due = []
        for key, mask in masks.items():
            at = np.flatnonzero(mask)
            tally = self._rated.get(key) or self._start(key, columns.record(int(at[0])))
            left = tally.left(start)
            if left < -_QUIET_RECORDS * tally.tolerated:
                tally.problem = None
            before = np.arange(len(at)) - tally.tolerated * at
            scores = before + np.maximum(left, -np.minimum.accumulate(before)) + 1 - tally.tolerated
            tally.score = min(float(scores[-1]), _CEILING)
            tally.count, tally.last = tally.count + len(at), start + int(at[-1])
            if tally.problem is None and self._is_due(tally, scores.max()):
                tally.cause = self._cause(key, columns.record(int(at[scores.argmax()])))
                due.append(tally)
        return self._raise(due)

    def finish(self, seen: int) -> News:
        """Judge a run that may end here, and be too short for any tally to ring."""
        return self._raise(
            tally
            for tally in self._tallies.values()
            if tally.is_all(seen, 1)
            or (tally.kind == _UNKNOWN and tally.count >= max(_FEW, seen / 4))
        )

    def _start(self, key: tuple[str, str], record: dict[str, Any]) -> _Tally:
        name, kind = key
        tally = self._tallies.get(key) or _Tally(name, kind, self._cause(key, record))
        tally.usual = self._lookup.missing_share(name) if kind == _EMPTY else 0.0
        if kind == _NO_ROW or tally.usual or (kind == _EMPTY and name in self._spec.repair):
            tally.tolerated = 0.6 + 0.4 * tally.usual
        else:  # Even a small group that goes unrepaired defeats the purpose.
            tally.tolerated = 0.03 if name in self._spec.y else 0.1
        self._tallies[key] = self._rated[key] = tally
        return tally

    def _is_due(self, tally: _Tally, score: float) -> bool:
        seen = tally.last + 1
        if score >= _ALARM or tally.is_all(seen, _FEW):
            return True
        return tally.count == seen and bool(tally.cause.hint) and tally.usual < 0.5

    def _raise(self, tallies: Iterable[_Tally]) -> News:
        news = []
        alike: dict[tuple[str, str], list[_Tally]] = {}
        for tally in tallies:
            if tally.problem is None:
                alike.setdefault((tally.kind, tally.cause.text), []).append(tally)
        for (kind, text), group in alike.items():
            names = " or ".join(quote(tally.name) for tally in group[:_NAMES_SHOWN])
            if len(group) > _NAMES_SHOWN:
                names += f" or {len(group) - _NAMES_SHOWN} more columns"
            what = {
                _EMPTY: f"have no value for {names}",
                _UNKNOWN: f"have values of {names} that the table does not know",
                _NO_ROW: "have combinations of values that the table has no row for",
            }[kind]
            hint = next((tally.cause.hint for tally in group if tally.cause.hint), "")
            problem = f"records {what}, and are not repaired as they should be: {text}{hint}"
            for tally in group:
                tally.problem = problem
            news.append((problem, problem + group[0].cause.detail))
        return news

    def _cause(self, key: tuple[str, str], record: dict[str, Any]) -> _Cause:
        name, kind = key
        if kind == _NO_ROW:
            return _Cause("the data has moved since the fit; refit, or set smoothing")
        known = self._lookup.levels(name)
        if kind == _UNKNOWN:
            value = record.get(name)
            detail = f" (found {quote(value)}; the table has {quote(list(known[:5]), 100)})"
            if known and (now := _type(_level(value))) not in map(_type, known):
                text = f"the type seems to have changed, from {_type(known[0])} to {now}"
                return _Cause(f"{text}; convert the values back, or refit", detail=detail)
            return _Cause("they seem respelled or new; spell them as before, or refit", "", detail)
        if name in record:
            return _Cause("the field is there but empty; look at what fills it")
        others = {k: value for k, value in fields(record).items() if k not in self._spec.names}
        return _Cause("the field is absent, as after a rename", _new_name(name, others, known))


def _new_name(name: str, others: dict[str, Any], known: Sequence[Level]) -> str:
    """Suggest the field that has the column's name further in, a similar name, or its values."""
    last = name.rpartition(".")[2]
    moved = [other for other in others if other.rpartition(".")[2] == last]
    texts = {fold(value) for value in known if isinstance(value, str)}
    holders = [other for other, value in others.items() if fold(_level(value)) in texts]
    if not moved and (similar := suggest(name, holders) or suggest(name, others)):
        return similar
    found = moved or holders
    return f"; did you mean {quote(found[0])}?" if found else ""


def _level(value: object) -> Level | None:
    try:
        return level(value)
    except DataError:
        return None


def _type(value: Level | None) -> str:
    if not isinstance(value, str):
        return "numbers"
    return "text" if moments.read(value) is None else "dates or times"
