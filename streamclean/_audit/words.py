"""An audit in plain words. The page borrows these sentences, so both say the same."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Sequence

from streamclean._audit.results import Audit, Comparison, Fairness, Stratum
from streamclean._measures.dependence import SIGNIFICANCE, sides

_WIDTH = 96
_STRENGTHS = ((0.1, "strongly"), (0.02, "moderately"), (0.0, "slightly"))
_SHOWN_STRATA = 5
_SHOWN_GROUPS = 12

Row = Sequence[str]


def listed(names: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def be(audit: Audit) -> str:
    """The verb that goes with the columns of the values."""
    return "is" if len(sides(audit.spec)[0]) == 1 else "are"


def constraint(audit: Audit) -> str:
    spec = audit.spec
    given = f", given {listed(spec.given)}" if spec.given else ""
    return f"{listed(spec.x)} must be independent of {listed(spec.y)}{given}"


def verdict(audit: Audit) -> str:
    """The answer in two or three words."""
    if audit.violated:
        return "Violated " + next(word for least, word in _STRENGTHS if audit.explained >= least)
    return "Within tolerance" if audit.p_value < SIGNIFICANCE else "No violation found"


def reason(audit: Audit) -> str:
    """Why the verdict is what it is."""
    values, groups = map(listed, sides(audit.spec))
    if audit.p_value >= SIGNIFICANCE:
        return (
            f"Chance alone could tie {values} to {groups} this closely (p = {audit.p_value:.3f})."
        )
    within = " among records of one stratum" if audit.spec.given else ""
    text = (
        f"{values} {be(audit)} tied to {groups}{within}, at {percent(audit.explained)} of the "
        f"closest possible tie. Chance would hardly give this (p = {audit.p_value:.3f})"
    )
    tolerated = f", but the excess is at most the tolerance of {audit.tolerance:g} nats"
    return text + ("." if audit.violated else tolerated + ".")


def percent(share: float, digits: int = 1) -> str:
    """A share, never rounded to a 0% that it is not."""
    if math.isnan(share):
        return "none"
    least = 10.0 ** -(digits + 2)
    return f"<{least:.{digits}%}" if 1e-12 < share < least / 2 else f"{share:.{digits}%}"


def nats(value: float) -> str:
    return f"{value:.5f}" if abs(value) >= 5e-5 or abs(value) < 1e-12 else f"{value:.1e}"


def ratio(value: float | None) -> str:
    return "none" if value is None or math.isnan(value) else f"{value:.2f}"


def stratum_name(stratum: Stratum) -> str:
    return "; ".join(f"{name} {value}" for name, value in stratum.given.items()) or "all records"


def stages(audit: Audit) -> list[tuple[str, Audit]]:
    """The audits to show side by side, with their headings."""
    if audit.comparison is None:
        return [("Data", audit)]
    return [("Raw", audit), ("Repaired", audit.comparison.repaired)]


def outcome(audit: Audit, comparison: Comparison) -> str:
    """What the repair achieved, and at what price."""
    parts = []
    if (left := comparison.violation_left) is not None:
        parts.append(f"left {percent(left) if left > 0 else 'none'} of the violation")
    if edits := comparison.edits:
        parts.append(f"edited {edits.edited:,} records ({percent(edits.edited / audit.records)})")
    return f"The repair {' and '.join(parts)}." if parts else ""


def decisions(fairness: Fairness) -> str:
    """What the measures of bias compare."""
    other = fairness.protected if len(fairness.groups) < 3 else "the group furthest from it"
    return f"Odds of {fairness.prediction} = {fairness.positive}: {fairness.reference} over {other}"


def fairness_rows(found: Sequence[Fairness]) -> list[Row]:
    """Each measure's name, its value without bias, and its value in each stage."""
    rows: list[Row] = [
        ["Log odds ratio within strata", "0", *(_odds(f, f.log_odds_ratio) for f in found)],
        ["ROD", "1", *(_odds(f, f.rod) for f in found)],
        ["Demographic parity gap", "0%", *(percent(f.demographic_parity) for f in found)],
    ]
    gaps = [percent(f.equalised_odds) for f in found if f.equalised_odds is not None]
    return [*rows, ["Equalised odds gap", "0%", *gaps]] if gaps else rows


def _odds(fairness: Fairness, value: float) -> str:
    return ratio(value) + (f" ({fairness.protected})" if len(fairness.groups) > 2 else "")


def report(audit: Audit) -> str:
    """The whole audit, for a terminal."""
    named = stages(audit)
    headings = [name for name, _ in named] if audit.comparison else [""]
    audits = [one for _, one in named]
    lines = [*_wrap(f"Constraint: {constraint(audit)}."), ""]
    for name, one in named:
        opening = f"{name} data: {verdict(one).lower()}" if audit.comparison else verdict(one)
        lines += _wrap(f"{opening}. {reason(one)}")
    if audit.comparison:
        lines += _wrap(outcome(audit, audit.comparison))
    lines += _table(
        "",
        [
            ["", *headings],
            ["Records", *(f"{one.records:,}" for one in audits)],
            ["Strata", *(f"{one.strata:,}" for one in audits)],
            ["CMI, in nats", *(nats(one.cmi) for one in audits)],
            ["Noise floor (CMI by chance)", *(nats(one.noise_floor) for one in audits)],
            ["Excess", *(nats(one.excess) for one in audits)],
            ["p-value", *(f"{one.p_value:.3f}" for one in audits)],
        ],
    )
    for name, one in named:
        if one.violated:
            lines += _worst(one, f" of the {name.lower()} data" if audit.comparison else "")
    if audit.comparison:
        lines += _changes(audit.comparison)
    if found := [one.fairness for one in audits if one.fairness]:
        lines += _table(
            decisions(found[0]), [["", "Unbiased", *dict(named)], *fairness_rows(found)]
        )
    for note in audit.notes:
        lines += ["", *_wrap(f"Note: {note}")]
    return "\n".join(map(printable, lines))


def _worst(audit: Audit, of: str) -> list[str]:
    lines = ["", f"Worst strata{of}"]
    for rank, one in enumerate(audit.worst_strata[:_SHOWN_STRATA], 1):
        lines += _wrap(f"{rank}. {stratum_name(one)}", "  ", "     ")
        lines += _wrap(
            f"{one.value}: {percent(one.group_rate, 0)} of {one.group}, "
            f"{percent(one.others_rate, 0)} of the others ({one.records:,} records)",
            "     ",
            "     ",
        )
    return lines


def _changes(comparison: Comparison) -> list[str]:
    lines = []
    if edits := comparison.edits:
        groups = [
            [g.group, f"{g.records:,}", f"{g.edited:,}", percent(g.edited / g.records)]
            for g in edits.by_group[:_SHOWN_GROUPS]
        ]
        hidden = len(edits.by_group) - len(groups)
        title = "Edits by group" + (f" (without the {hidden} smallest)" if hidden else "")
        lines += _table(title, [["", "Records", "Edited", "Share"], *groups])
        moves = [[f"{e.column}: {e.old} -> {e.new}", f"{e.records:,}"] for e in edits.commonest]
        lines += _table("Commonest edits", moves) if moves else []
    rows = []
    for shift in comparison.shifts:
        most = max(shift.shares, key=lambda share: abs(share.raw - share.repaired))
        detail = f" ({most.value}: {percent(most.raw)} -> {percent(most.repaired)})"
        rows.append([shift.column + (detail if shift.distance else ""), percent(shift.distance)])
    return lines + _table("Shift in each column (total variation)", rows)


def _table(title: str, rows: Sequence[Row]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows if any(row)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = ["", title] if title else [""]
    for row in cells:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        rest = (gap + cell for cell, gap in zip(row[1:], gaps[1:], strict=True))
        lines.append("  " + "   ".join([row[0] + gaps[0], *rest]).rstrip())
    return lines


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def printable(text: str) -> str:
    """Spell out control characters, so that a value cannot forge a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
