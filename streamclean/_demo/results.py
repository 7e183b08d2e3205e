"""What the demo shows of the records that came back."""

from __future__ import annotations

import numpy as np

from streamclean._measures.leak import THOROUGH, leaks
from streamclean._measures.variables import as_found
from streamclean._spec import Spec
from streamclean._values.frames import factorize_list

Record = dict[str, object]

_EXAMPLES = 4


def examples(spec: Spec, raw: list[Record], repaired: list[Record]) -> str:
    """The first edits, each of another group or set of columns, with what changed under them."""
    found: dict[object, tuple[Record, Record]] = {}
    edited = [(old, new) for old, new in zip(raw, repaired, strict=True) if old != new]
    for old, new in edited:
        changes = {name: new[name] for name in spec.x if new[name] != old[name]}
        found.setdefault((old[spec.y[0]], *changes), (old, changes))
    shown = list(found.values())[:_EXAMPLES]
    names = [*spec.y, *(name for name in spec.x if any(name in changes for _, changes in shown))]
    rows = [["", *names]]
    for old, changes in shown:
        rows.append(["before", *(str(old[name]) for name in names)])
        rows.append([" after", *(str(changes.get(name, ".")) for name in names)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([f"Records edited: {len(edited) / len(raw):.1%}. For example:", "", *lines])


def guesses(spec: Spec, raw: list[Record], repaired: list[Record]) -> str:
    """How well boosted trees guess the group of records that they were not trained on."""

    def columns(records: list[Record], names: tuple[str, ...]) -> list[np.ndarray]:
        return [as_found(factorize_list([record[name] for record in records])) for name in names]

    groups, given = columns(raw, spec.y)[0], columns(raw, spec.given)
    candidates = [columns(raw, spec.x), columns(repaired, spec.x)]
    before, after = leaks(groups, given, candidates, limit=len(raw), effort=THOROUGH)
    return "\n".join(
        [
            f"How often a model guesses {spec.y[0]} right:",
            f"  {before.accuracy:.1%} from the raw records",
            f"  {after.accuracy:.1%} from the repaired records",
            f"  {before.base_accuracy:.1%} from the given columns alone, which no repair changes",
            f"Leak left: {max(after.gain, 0) / before.gain:.1%} of what the repaired columns "
            "told the model, by its log loss.",
        ]
    )
