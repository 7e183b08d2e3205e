"""An audit in plain words. The terminal and the page share these sentences."""

from __future__ import annotations

import math
from collections.abc import Sequence

from streamclean._audit.findings import ColumnLeak, Edit, Fairness, Findings, Stratum
from streamclean._audit.layout import Row
from streamclean._measures import outside
from streamclean._measures.dependence import SIGNIFICANCE, sides
from streamclean._measures.leak import Leak

_STRENGTHS = ((0.1, "strongly"), (0.02, "moderately"), (-math.inf, "slightly"))
_MOST_NAMED = 6
_FEWEST_TO_GUESS = 100

Skill = tuple[float, float]
"""The accuracy and the AUC of a guess."""

LEAK = (
    "what columns add to a guess of the group, as the fall in its log loss. It is in nats: "
    "0 is nothing, and 0.69 gives away one of two equal groups in full."
)
AUC = "how well a guess ranks records by group, from 0.5 for a coin to 1 for no mistake."


def listed(names: Sequence[str]) -> str:
    """``a, b and c``, or the first few of many."""
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[:3])} and {len(names) - 3} more columns"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def values(audit: Findings) -> str:
    """The columns of the values, by name if they are few."""
    names = sides(audit.spec)[0]
    return listed(names) if len(names) <= 2 else f"the {len(names)} audited columns"


def groups(audit: Findings) -> str:
    return listed(sides(audit.spec)[1])


def constraint(audit: Findings) -> str:
    spec = audit.spec
    given = f", given {listed(spec.given)}" if spec.given else ""
    return f"{listed(spec.x)} must be independent of {listed(spec.y)}{given}"


def verdict(audit: Findings) -> str:
    """The answer in two or three words."""
    if audit.untested:
        return "Could not test"
    if audit.violated:
        return "Violated " + next(word for least, word in _STRENGTHS if _strength(audit) >= least)
    return "Within tolerance" if audit.p_value < SIGNIFICANCE else "No violation found"


def _strength(audit: Findings) -> float:
    if audit.test == "permutation" or audit.leak is None:
        return audit.explained
    return audit.leak.gain / math.log(2)


def reason(audit: Findings) -> str:
    """Why the verdict is what it is."""
    if audit.untested:
        return f"{audit.untested[0].upper()}{audit.untested[1:]}."
    chance = f"p {'' if audit.p_value < 0.0005 else '= '}{p_value(audit)}"
    if audit.p_value >= SIGNIFICANCE:
        return (
            f"The groups of {groups(audit)} differ in {values(audit)} no more than they could by "
            f"chance ({chance})."
        )
    leak = audit.leak
    if leak and leak.clear and leak.accuracy - leak.base_accuracy >= 0.005:
        text = (
            f"With {values(audit)}, {groups(audit)} is guessed right for {percent(leak.accuracy)} "
            f"of records; without, for {percent(leak.base_accuracy)}."
        )
    else:
        alike = " among records that are otherwise alike" if audit.spec.given else ""
        text = f"The groups of {groups(audit)} differ in {values(audit)}{alike}"
        large = leak is not None and leak.records >= 10 * _FEWEST_TO_GUESS
        text += ", though too little to change many guesses of the group." if large else "."
    tolerated = f", but it is within the tolerance of {audit.tolerance:g} nats"
    return f"{text} Chance would hardly give this ({chance}){'' if audit.violated else tolerated}."


def beyond(audit: Findings) -> str:
    """What the whole record reveals that the verdict does not cover, if anything."""
    found = audit.outside
    if found is None or audit.leak is None or not found.material:
        return ""
    if found.telling:
        return outside.warning(found.telling, found.leak, sides(audit.spec)[1], whole=True)
    if audit.violated or not audit.revealed or found.leak == audit.leak:
        return ""
    return (
        f"the whole record still reveals {groups(audit)}, through exact numbers inside the spec's "
        f"bins or through which values are missing: it is guessed {outside.figures(found.leak)}."
    )


def warnings(audit: Findings) -> list[str]:
    """What a caller who reads only ``violated`` would miss."""
    untested = audit.final.untested and f"the audit could not test: {audit.final.untested}"
    return [message for message in (untested, beyond(audit.final)) if message]


def notes(audit: Findings) -> list[str]:
    skipped = audit.outside.skipped if audit.outside else {}
    return [*audit.notes, *skipped_notes(skipped)]


def skipped_notes(skipped: dict[str, str]) -> list[str]:
    return [
        f"Left out {listed([name for name in skipped if skipped[name] == reason])}: {reason}."
        for reason in dict.fromkeys(skipped.values())
    ]


def p_value(audit: Findings) -> str:
    return "< 0.001" if audit.p_value < 0.0005 else f"{audit.p_value:.3f}"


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


def skill(found: Skill | None) -> str:
    return "" if found is None else f"{percent(found[0])} (AUC {found[1]:.3f})"


def move(edit: Edit, arrow: str) -> str:
    return f"within {edit.old}" if edit.old == edit.new else f"{edit.old} {arrow} {edit.new}"


def stages(audit: Findings) -> list[tuple[str, Findings]]:
    """The audits to show side by side, with their headings."""
    if audit.comparison is None:
        return [("Data", audit)]
    return [("Raw", audit), ("Repaired", audit.comparison.repaired)]


def outcome(audit: Findings) -> str:
    """What the repair achieved, and at what price."""
    if (comparison := audit.comparison) is None:
        return ""
    parts, left, of = [], comparison.violation_left, "violation"
    if comparison.leak_left is not None and "model" in (audit.test, audit.final.test):
        left, of = comparison.leak_left, "leak"
    if left is not None:
        parts.append(f"left {percent(left) if left > 0 else 'none'} of the {of}")
    if edits := comparison.edits:
        parts.append(f"edited {edits.edited:,} records ({percent(edits.edited / audit.records)})")
    return f"The repair {' and '.join(parts)}." if parts else ""


def guess_rows(audit: Findings) -> list[tuple[str, list[Skill | None]]]:
    """How well the group is guessed from less and from more of the record, in each stage."""
    audits = [one for _, one in stages(audit)]
    if audit.untested or audit.leak is None or audit.leak.records < _FEWEST_TO_GUESS:
        return []
    own = [None if one.untested else one.leak for one in audits]
    first = "From the given columns" if audit.spec.given else "As the largest group, always"
    rows: list[tuple[str, list[Skill | None]]] = [
        (first, [(leak.base_accuracy, leak.base_auc) if leak else None for leak in own]),
        (f"With {values(audit)}", [_skill(leak) for leak in own]),
    ]
    whole = [one.outside.leak if one.outside else None for one in audits]
    if any(leak not in (None, one.leak) for leak, one in zip(whole, audits, strict=True)):
        rows.append(("From the whole record", [_skill(leak) for leak in whole]))
    return rows


def _skill(leak: Leak | None) -> Skill | None:
    return None if leak is None else (leak.accuracy, leak.auc)


def column_rows(audit: Findings) -> list[tuple[str, bool, list[ColumnLeak | None]]]:
    """Each column, whether it is outside the constraint, and its leak in each stage; most first."""
    if not guess_rows(audit):
        return []
    found = [
        {one.column: one for one in (*own.columns, *(own.outside.columns if own.outside else ()))}
        for _, own in stages(audit)
    ]
    names = dict.fromkeys(name for own in found for name in own)
    rows = [
        (name, name not in audit.spec.names, [own.get(name) for own in found]) for name in names
    ]
    return sorted(rows, key=lambda row: -max(one.leak.gain for one in row[2] if one))


def has_worst_strata(audit: Findings) -> bool:
    """Whether single strata are full enough to show where a violation lies."""
    return (
        audit.violated
        and any(one.records >= 20 for one in audit.worst_strata[:1])
        and (audit.test == "permutation" and len(sides(audit.spec)[0]) <= 2)
    )


def detail_rows(audit: Findings) -> list[Row]:
    """The statistics of each stage."""
    audits = [one for _, one in stages(audit)]
    rows: list[Row] = [
        ["Records", *(f"{one.records:,}" for one in audits)],
        ["Test", *("none" if one.untested else one.test for one in audits)],
        ["p-value", *("" if one.untested else p_value(one) for one in audits)],
    ]
    if guess_rows(audit):
        rows.append(["Leak, in nats", *(nats(one.leak.gain) if one.leak else "" for one in audits)])
    if _shuffled(audit):
        rows += [
            ["Strata", *(f"{one.strata:,}" for one in audits)],
            ["CMI, in nats", *(nats(one.cmi) for one in audits)],
            ["Noise floor", *(nats(one.noise_floor) for one in audits)],
            ["Excess", *(nats(one.excess) for one in audits)],
            ["Of the closest possible tie", *(percent(one.explained) for one in audits)],
        ]
    return rows


def _shuffled(audit: Findings) -> bool:
    return any(one.test == "permutation" and not one.untested for _, one in stages(audit))


def terms(audit: Findings) -> list[tuple[str, str]]:
    """The technical words that this audit uses, each with its meaning."""
    tested = [one for _, one in stages(audit) if not one.untested]
    found = [("Leak", LEAK), ("AUC", AUC)] if guess_rows(audit) else []
    if tested:
        found.append(
            ("p-value", "how often chance alone gives as much. Below 0.01 is a violation.")
        )
    if any(one.test == "model" for one in tested):
        meaning = "models take out what the given columns explain, and what is left is compared "
        found.append(("Model test", meaning + "between the groups. It needs no bins."))
    if _shuffled(audit):
        alike = "records that agree in the given columns" if audit.spec.given else "all records"
        found += [
            ("Permutation test", f"{groups(audit)} is shuffled inside each stratum: {alike}."),
            (
                "CMI",
                "conditional mutual information, the tie to the group inside the strata. Shuffled "
                "data shows the noise floor, and the excess is the rest. At the closest possible "
                "tie, one side would fix the other.",
            ),
        ]
    return found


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
