"""An audit for a terminal: the answer first, and the statistics last."""

from __future__ import annotations

from collections.abc import Sequence

from streamclean._audit import words
from streamclean._audit.findings import Comparison, Findings
from streamclean._audit.layout import printable, table, wrap
from streamclean._audit.words import nats, percent

_SHOWN_STRATA = 5
_SHOWN_GROUPS = 12
_SHOWN_COLUMNS = 12


def report(audit: Findings) -> str:
    """The whole audit."""
    named = words.stages(audit)
    headings = [name for name, _ in named] if audit.comparison else [""]
    lines = [*wrap(f"Constraint: {words.constraint(audit)}."), ""]
    for name, one in named:
        verdict = words.verdict(one)
        opening = f"{name} data: {verdict.lower()}" if audit.comparison else verdict
        lines += wrap(f"{opening}. {words.reason(one)}")
    lines += wrap(words.outcome(audit))
    if beyond := words.beyond(audit.final):
        lines += ["", *wrap(f"Warning: {beyond}")]
    if guesses := words.guess_rows(audit):
        shown = [[title, *map(words.skill, found)] for title, found in guesses]
        lines += table(
            f"How often {words.groups(audit)} is guessed right", [["", *headings], *shown]
        )
    lines += _columns(audit, headings)
    if audit.comparison:
        lines += _changes(audit.comparison)
    if found := [one.fairness for _, one in named if one.fairness]:
        rows = [["", "Unbiased", *dict(named)], *words.fairness_rows(found)]
        lines += table(words.decisions(found[0]), rows)
    for name, one in named:
        if words.has_worst_strata(one):
            lines += _worst(one, f" of the {name.lower()} data" if audit.comparison else "")
    lines += table("In detail", [["", *headings], *words.detail_rows(audit)])
    lines.append("")
    for term, meaning in words.terms(audit):
        lines += wrap(f"{term}: {meaning}", "  ", "    ")
    for note in words.notes(audit):
        lines += ["", *wrap(f"Note: {note}")]
    return "\n".join(map(printable, lines))


def _columns(audit: Findings, headings: list[str]) -> list[str]:
    found = words.column_rows(audit)
    if len(found) < 2:
        return []
    rows = [
        [
            name + (" (outside)" if outside else ""),
            *("" if one is None else nats(one.leak.gain) for one in leaks),
        ]
        for name, outside, leaks in found[:_SHOWN_COLUMNS]
    ]
    return table("Leak by column" + _without(found, "least"), [["", *headings], *rows])


def _worst(audit: Findings, of: str) -> list[str]:
    lines = ["", f"Worst strata{of}"]
    for rank, one in enumerate(audit.worst_strata[:_SHOWN_STRATA], 1):
        lines += wrap(f"{rank}. {words.stratum_name(one)}", "  ", "     ")
        lines += wrap(
            f"{one.value}: {percent(one.group_rate, 0)} of {one.group}, "
            f"{percent(one.others_rate, 0)} of the others ({one.records:,} records)",
            "     ",
            "     ",
        )
    return lines


def _changes(comparison: Comparison[Findings]) -> list[str]:
    lines = []
    if edits := comparison.edits:
        groups = [
            [g.group, f"{g.records:,}", f"{g.edited:,}", percent(g.edited / g.records)]
            for g in edits.by_group[:_SHOWN_GROUPS]
        ]
        hidden = len(edits.by_group) - len(groups)
        title = "Edits by group" + (f" (without the {hidden} smallest)" if hidden else "")
        lines += table(title, [["", "Records", "Edited", "Share"], *groups])
        moves = [[f"{e.column}: {words.move(e, '->')}", f"{e.records:,}"] for e in edits.commonest]
        lines += table("Commonest edits", moves) if moves else []
    rows, moved = [], [shift for shift in comparison.shifts if shift.distance]
    for shift in moved[:_SHOWN_COLUMNS]:
        most = max(shift.shares, key=lambda share: abs(share.raw - share.repaired))
        detail = f"({most.value}: {percent(most.raw)} -> {percent(most.repaired)})"
        rows.append([f"{shift.column} {detail}", percent(shift.distance)])
    title = "Shift in each column's distribution" + _without(moved, "least")
    lines += table(title, rows) if rows else []
    for one in comparison.examples:
        moves = [[f"{name}: {old} -> {new}"] for name, old, new in one.changes]
        lines += table(f"Record {one.record:,}", moves)
    return lines


def _without(items: Sequence[object], which: str) -> str:
    hidden = len(items) - _SHOWN_COLUMNS
    return f" (without the {hidden} {which})" if hidden > 0 else ""
