"""A scan in plain words: for a terminal, and as the comments of a spec file."""

from __future__ import annotations

import json
from collections.abc import Sequence

from streamclean._audit import words
from streamclean._audit.findings import ColumnLeak, ScanFindings
from streamclean._audit.layout import printable, table, wrap
from streamclean._audit.words import listed, nats, percent
from streamclean._errors import DataError
from streamclean._measures.variables import NEEDLESS

_SHOWN_SILENT = 10
_TIED = "follows columns that tell, and would show which records were edited"
_CODES = "some values differ only as 1.1 and 1.10 do; remove this if they are numbers"


def report(scan: ScanFindings) -> str:
    """The answer, the ranking, and the terms."""
    lines = wrap(_answer(scan))
    x = scan.spec.x if scan.spec else ()
    silent = _silent(scan)[_SHOWN_SILENT:]
    rows = [
        [
            one.column,
            percent(one.leak.accuracy),
            f"{one.leak.auc:.3f}",
            nats(one.leak.gain),
            _repair(one, x),
        ]
        for one in scan.columns
        if one.column not in silent
    ]
    leak = scan.leak
    base = ["(none)", percent(leak.base_accuracy), f"{leak.base_auc:.3f}", "", ""]
    whole = ["(all)", percent(leak.accuracy), f"{leak.auc:.3f}", nats(leak.gain), ""]
    lines += table(
        "", [["Column added", "Guessed right", "AUC", "Leak", "Repair"], base, *rows, whole]
    )
    terms = [
        ("Leak", words.LEAK),
        ("AUC", words.AUC),
        *([("Tied", f"{_TIED}.")] if scan.tied else []),
    ]
    lines.append("")
    for term, meaning in terms:
        lines += wrap(f"{term}: {meaning}", "  ", "    ")
    for note in _notes(scan, silent):
        lines += ["", *wrap(f"Note: {note}")]
    return "\n".join(map(printable, lines))


def spec_file(scan: ScanFindings) -> str:
    """The spec, with the reason for each column."""
    if scan.spec is None:
        which = "that can be repaired " if scan.skipped else ""
        raise DataError(f"no column {which}reveals {listed(scan.y)}, so there is no spec to write")
    found = {one.column: one for one in scan.columns}
    lines = [*_comment(f"Written by streamclean scan. {_answer(scan)}"), "x = ["]
    for name in scan.spec.x:
        why = _TIED if name in scan.tied else _why(found[name])
        lines.append(f"    {_string(name)},  # {printable(why)}")
    lines += ["]", f"y = {_strings(scan.y)}", f"given = {_strings(scan.given)}", ""]
    if silent := _silent(scan):
        lines += _comment(f"Found to reveal nothing more: {', '.join(silent)}.")
    if scan.ignored:
        lines += _comment(f"Ignored: {', '.join(scan.ignored)}.")
    for note in (*words.skipped_notes(scan.skipped), *_gap_notes(scan)):
        lines += _comment(note)
    for name in scan.spec.columns:
        lines += ["", f"[columns.{_string(name)}]", f'kind = "nominal"  # {_CODES}']
    return "\n".join(lines).rstrip() + "\n"


def _answer(scan: ScanFindings) -> str:
    telling, leak = [one.column for one in scan.columns if one.tells], scan.leak
    beyond = f" beyond {listed(scan.given)}" if scan.given else ""
    if not telling:
        ranked = {one.column for one in scan.columns}
        unread = [n for n, why in scan.skipped.items() if why not in NEEDLESS and n not in ranked]
        but = f", but {listed(unread)} could not be read" if unread else ""
        return f"No column was found to reveal {listed(scan.y)}{beyond}{but}."
    refused = [name for name in telling if name in scan.skipped]
    return (
        f"{listed(telling)} {'reveals' if len(telling) == 1 else 'reveal'} {listed(scan.y)}"
        f"{beyond}. From the whole record it is guessed right for {percent(leak.accuracy)} of "
        f"records, against {percent(leak.base_accuracy)} "
        f"{'from the given columns' if scan.given else 'for always naming the largest group'}."
    ) + (f" The spec has to leave out {listed(refused)}; see the note." if refused else "")


def _silent(scan: ScanFindings) -> list[str]:
    return [one.column for one in scan.columns if not one.tells and one.column not in scan.tied]


def _repair(one: ColumnLeak, x: Sequence[str]) -> str:
    if one.column in x:
        return "yes" if one.tells else "tied"
    return "cannot" if one.tells else "no"


def _gap_notes(scan: ScanFindings) -> list[str]:
    note = (
        f"Where {listed(scan.gaps)} {'is' if len(scan.gaps) == 1 else 'are'} missing also reveals "
        f"{listed(scan.y)}, and a repair leaves gaps as they are. Fill them with a value first."
    )
    return [note] if scan.gaps else []


def _why(one: ColumnLeak) -> str:
    together = f", only together with {listed(one.partners)}" if one.partners else ""
    return f"leaks {one.leak.gain:.3f} nats{together}"


def _notes(scan: ScanFindings, hidden: Sequence[str]) -> list[str]:
    notes = [
        f"{one.column} tells only together with {listed(one.partners)}; its figures are theirs."
        for one in scan.columns
        if one.partners
    ]
    if hidden:
        notes.append(f"Not listed, as they reveal nothing: {listed(hidden)}.")
    notes += [*words.skipped_notes(scan.skipped), *_gap_notes(scan)]
    if scan.spec and not scan.ignored:
        notes.append("If the label that a model is to predict is among these columns, ignore it.")
    if scan.leak.records < scan.records:
        notes.append(f"The figures come from {scan.leak.records:,} of {scan.records:,} records.")
    return notes


def _comment(text: str) -> list[str]:
    return wrap(text, "# ", "# ")


def _string(name: str) -> str:
    # TOML's basic strings are JSON's, but for DEL and for pairs of surrogates.
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")


def _strings(names: Sequence[str]) -> str:
    return f"[{', '.join(map(_string, names))}]"
