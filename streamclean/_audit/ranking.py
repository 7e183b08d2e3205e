"""Which columns reveal the group beyond the given ones, alone or only with others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from streamclean._audit.findings import ColumnLeak
from streamclean._audit.model import informed_guess
from streamclean._measures.leak import Guess, Leak, guess
from streamclean._measures.screens import telling_alone, telling_pairs
from streamclean._measures.trees import Effort

Columns = Mapping[str, np.ndarray]

FEWEST_TO_RANK = 100

_ONE_COLUMN = Effort(folds=4, rate=0.4, rounds=30, patience=2)
_ALL_COLUMNS = Effort(folds=4, rate=0.25, rounds=100, patience=5)
_BRIEF = Effort(folds=2, rate=0.5, rounds=12, patience=2)
_TIED_NATS = 0.02
_TIE_RECORDS = 4_000
_TIE_LEVELS = 4


def each_alone(base: Guess, columns: Columns) -> tuple[ColumnLeak, ...]:
    """What each column adds to ``base``, most first."""
    start, found = base.at(_ONE_COLUMN), []
    for name, column in columns.items():
        leak = start.adding([column]).over(base)
        found.append(ColumnLeak(name, leak.clear, leak))
    return _ranked(found)


def rank(
    groups: np.ndarray,
    given: Columns,
    columns: Columns,
    seed: int,
    inside: Columns | None = None,
) -> tuple[Leak, tuple[ColumnLeak, ...]]:
    """The leak of all columns together, and each one's part.

    The columns ``inside`` are not ranked, but count as part of the record and as partners.
    """
    inside, fixed = inside or {}, list(given.values())
    every = {**columns, **inside}
    base = informed_guess(groups, fixed, list(every.values()), seed).at(_ALL_COLUMNS)
    found = {one.column: one for one in each_alone(base, columns)}
    chosen = [*inside, *(name for name, one in found.items() if one.tells)]
    known = base.adding([every[name] for name in chosen])

    def admit(names: Sequence[str], partners: Sequence[str], leak: Leak) -> None:
        for name in names:
            if name not in chosen:
                others = tuple(other for other in partners if other != name)
                found[name] = ColumnLeak(name, True, leak, others)
        chosen.extend(name for name in names if name not in chosen)

    names = [*every, *given]
    for (a, b), crossed in telling_pairs(known, list(every.values()), fixed).items():
        pair = [name for name in (names[a], names[b]) if name in every]
        better = known.at(_ONE_COLUMN).adding([crossed, *(every[name] for name in pair)])
        if better.over(known).clear:
            admit(pair, pair, base.adding([crossed]).over(base))
            known = better
    silent = [name for name in found if name not in chosen]
    whole = known.at(_ALL_COLUMNS).adding([every[name] for name in silent])
    if silent and whole.over(known).clear:
        needed = _needed(known, whole, {name: every[name] for name in reversed(silent)})
        admit(needed, [*needed, *chosen], whole.over(known))
    return whole.over(base), _ranked(list(found.values()))


def tied(chosen: Columns, others: Columns, given: Columns, seed: int) -> list[str]:
    """Those of ``others`` that follow the chosen columns, or follow one that does.

    If such a column stayed as it is, it would show which records were edited, and so their group.
    """
    length = len(next(iter(chosen.values())))
    rows = slice(None, None, -(-length // _TIE_RECORDS))
    fixed = [column[rows] for column in given.values()]
    bases = {name: guess(_levels(c[rows]), fixed, _BRIEF, seed) for name, c in others.items()}
    found: list[str] = []
    new = [column[rows] for column in chosen.values()]
    while new:
        joined = [name for name, base in bases.items() if _follows(base, new)]
        found += joined
        bases = {name: base for name, base in bases.items() if name not in joined}
        new = [others[name][rows] for name in joined]
    return found


def _follows(base: Guess, columns: list[np.ndarray]) -> bool:
    suspects = [columns[i] for i in telling_alone(base, columns)[:4]]
    leak = base.adding(suspects).over(base)
    return leak.clear and leak.gain > _TIED_NATS


def _levels(column: np.ndarray) -> np.ndarray:
    """A few classes of a column, for guessing it."""
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    if column.dtype.kind != "f":
        return np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _TIE_LEVELS - 1)[codes]
    return ((np.cumsum(counts) - counts / 2) * _TIE_LEVELS // len(column)).astype(int)[codes]


def _needed(known: Guess, whole: Guess, silent: Columns) -> list[str]:
    """The fewest of the columns with which ``known`` gets most of the way to ``whole``."""
    start, goal = known.at(_ALL_COLUMNS), 0.8 * whole.over(known).gain
    needed, size = list(silent), len(silent)
    while size > 1:
        size = (size + 1) // 2
        for part in [needed[i : i + size] for i in range(0, len(needed), size)]:
            rest = [name for name in needed if name not in part]
            if start.adding([silent[name] for name in rest]).over(known).gain >= goal:
                needed = rest
    return needed


def _ranked(found: list[ColumnLeak]) -> tuple[ColumnLeak, ...]:
    return tuple(sorted(found, key=lambda one: (not one.tells, -one.leak.gain)))
