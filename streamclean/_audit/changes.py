"""What a repair changed: record by record, and in each column's distribution."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamclean._audit.findings import Edit, Edits, Example, GroupEdits, Share, Shift
from streamclean._audit.strata import name_codes
from streamclean._cells import UNKNOWN, Axis, Cells
from streamclean._measures.dependence import sides
from streamclean._values.amounts import amounts
from streamclean._values.frames import factorize_list
from streamclean._values.levels import fold, level, number, spelling

COMMONEST_EDITS = 10

_ROWS_A_BATCH = 20_000

Rows = Iterator[tuple[Any, ...]]


def shifts(raw: Cells, repaired: Cells) -> tuple[Shift, ...]:
    """The distribution of each column before and after, most shifted first."""
    found = []
    for name in raw.spec.names:
        before, after = _shares(raw, name), _shares(repaired, name)
        shares = [
            Share(label, before.get(key, ("", 0.0))[1], after.get(key, ("", 0.0))[1])
            for key, (label, _) in (before | after | before).items()
        ]
        distance = sum(abs(share.raw - share.repaired) for share in shares) / 2
        found.append(Shift(name, distance, tuple(shares)))
    return tuple(sorted(found, key=lambda shift: -shift.distance))


def pair_up(
    raw: Cells, repaired: Cells, old: Rows, new: Rows, wanted: int
) -> tuple[Edits, tuple[Example, ...], list[str]]:
    """Compare rows of ``spec.names`` in order.

    Returns the edits, the first ``wanted`` edited records, and notes on the pairing.
    """
    spec, done = raw.spec, 0
    examples: list[Example] = []
    groups = raw.grid.positions(sides(spec)[1])
    by_group: collections.Counter[tuple[int, ...]] = collections.Counter()
    moves: collections.Counter[tuple[int, int, int]] = collections.Counter()
    while befores := list(itertools.islice(old, _ROWS_A_BATCH)):
        afters = list(itertools.islice(new, _ROWS_A_BATCH))
        edited, codes = np.zeros(len(befores), bool), []
        pairs = zip(zip(*befores, strict=True), zip(*afters, strict=True), strict=True)
        for i, (before, after) in enumerate(pairs):
            meanings: dict[object, int] = {}
            was, old_code = _read(before, raw.grid.axes[i], meanings)
            now, new_code = _read(after, repaired.grid.axes[i], meanings)
            changed = was != now
            if raw.grid.axes[i].kind == "nominal":
                # Codes such as 1.1 and 1.10 mean one number, and may still be two levels.
                known = _read(after, raw.grid.axes[i], meanings)[1]
                changed |= (known != UNKNOWN) & (known != old_code)
            moves.update(_rows(np.full(len(was), i), old_code, new_code, where=changed))
            edited |= changed
            codes.append(old_code)
        by_group.update(_rows(edited, *(codes[i] for i in groups)))
        for i in np.flatnonzero(edited)[: wanted - len(examples)].tolist():
            shown = (
                dict(zip(spec.names, map(_text, r[i]), strict=True)) for r in (befores, afters)
            )
            examples.append(Example(done + i + 1, *shown))
        done += len(befores)
    axes = [raw.grid.axes[i] for i in groups]
    tallies = [
        GroupEdits(name_codes(axes, key), by_group[0, *key] + by_group[1, *key], by_group[1, *key])
        for key in sorted({key[1:] for key in by_group})
    ]

    def stays(column: int, old_code: int, new_code: int) -> bool:
        return old_code == new_code and raw.grid.axes[column].edges is not None

    # That a number moved inside its bin says least, so such edits come last.
    order = sorted(moves.items(), key=lambda move: (stays(*move[0]), -move[1], move[0]))
    commonest = [
        Edit(spec.names[i], raw.grid.axes[i].label(a), repaired.grid.axes[i].label(b), records)
        for (i, a, b), records in order
    ]
    edits = Edits(
        sum(tally.edited for tally in tallies),
        tuple(sorted(tallies, key=lambda tally: -tally.records)),
        tuple(commonest[:COMMONEST_EDITS]),
    )
    fixed = dict.fromkeys(edit.column for edit in commonest if edit.column not in spec.repair)
    note = (
        f"The two data sets differ in {', '.join(fixed)}, which a repair may not change. Records "
        "are compared by position, so check that they are in the same order."
    )
    return edits, tuple(examples), [note] if fixed else []


def _text(value: object) -> str:
    spelled = spelling(value)
    return "" if spelled is None else str(spelled)


def _rows(*columns: np.ndarray, where: Any = slice(None)) -> Iterator[Any]:
    return zip(*(column[where].tolist() for column in columns), strict=True)


def _read(
    values: Sequence[Any], axis: Axis, meanings: dict[object, int]
) -> tuple[np.ndarray, np.ndarray]:
    """A number for what each value means, however it is written, and its code on the axis."""
    found, index = factorize_list(values)
    if axis.edges is not None:
        numbers = amounts(found, axis.unit)[0]
        # As bits, so that one gap equals another.
        bits = np.where(np.isnan(numbers), np.nan, numbers + 0.0).view(np.int64)
        return bits[index], axis.bins(numbers)[index]
    levels = [level(value) for value in found]
    if axis.kind == "ordered" and axis.code("NA") == axis.missing:
        levels = [None if number(value) is None else value for value in levels]
    if not axis.case_sensitive:
        levels = [fold(value) for value in levels]
    meant = np.array([meanings.setdefault(value, len(meanings)) for value in levels])
    return meant[index], np.array([axis.code(value) for value in found])[index]


def _shares(cells: Cells, name: str) -> dict[object, tuple[str, float]]:
    """The label and share of each occupied level, under a key that two grids agree on."""
    axis = cells.grid[name]
    totals = np.bincount(cells.codes[cells.grid.positions([name])[0]], cells.counts)
    shares: dict[object, tuple[str, float]] = {}
    for code in np.flatnonzero(totals).tolist():
        value = axis.value(code) if axis.case_sensitive else fold(axis.value(code))
        shares[code if axis.edges is not None else value] = (
            axis.label(code),
            float(totals[code] / totals.sum()),
        )
    return shares
