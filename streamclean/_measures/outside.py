"""A fit's quick look at the columns that its constraint leaves out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean import _engines
from streamclean._errors import StreamcleanError, StreamcleanWarning, quote
from streamclean._measures.dependence import sides
from streamclean._measures.leak import Leak, guess
from streamclean._measures.records import Records, Reservoir, from_frame
from streamclean._measures.screens import telling_alone, telling_pairs
from streamclean._measures.trees import Effort
from streamclean._measures.variables import as_found, dealt, groups_of, usable
from streamclean._spec import Spec
from streamclean._values import frames

GLANCE = 2_000
"""Records that a fit looks at."""

_FEWEST_RECORDS = 200
_MOST_COLUMNS = 100
_NAMED = 6
_BRIEF = Effort(folds=2, rate=0.6, rounds=8, patience=2)

Sampler = Callable[[Spec], Records | None]


def watched(data: Any, count: str | None) -> tuple[Any, Sampler]:
    """The data to read in place of ``data``, and a way to get a sample once it has been read."""

    def of_frame(spec: Spec) -> Records | None:
        source = _engines.source(data)
        if set(source.columns) <= {*spec.names, count}:
            return None
        frame = source.head(10 * GLANCE).to_native() if _engines.is_lazy(data) else data
        return from_frame(frame, spec.names, count, GLANCE)

    if _engines.is_lazy(data) or frames.is_frame(data):
        return data, of_frame
    if not is_stream(data):
        return data, lambda _: None
    reservoir = Reservoir(GLANCE)
    return reservoir.passing(data), lambda _: reservoir.records(count)


def is_stream(data: object) -> bool:
    """Whether what is no frame may be an iterable of dicts."""
    _engines.refuse_foreign(data)
    return isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping)


def warn_of_outside(
    sample: Sampler, spec: Spec, ignore: Sequence[str] = (), stacklevel: int = 2
) -> None:
    """Warn if columns that neither ``spec`` nor ``ignore`` names reveal the spec's groups."""
    try:
        records = sample(spec)
    except StreamcleanError:  # A column that the fit does not need must not stop it.
        return
    if records is not None and (found := _glance(records, spec, ignore)):
        message = warning(*found, sides(spec)[1], whole=False)
        warnings.warn(message, StreamcleanWarning, stacklevel=stacklevel + 1)


def warning(names: Sequence[str], leak: Leak, groups: Sequence[str], whole: bool) -> str:
    """What to say of the outside columns ``names``. ``leak`` is theirs, or the whole record's."""
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return (
        f"columns outside the constraint still reveal {', '.join(map(quote, groups))}: "
        f"{', '.join(map(quote, names[:_NAMED]))}{more}. "
        f"{'From the whole record' if whole else 'No repair changes them, and with them'} it is "
        f"guessed {figures(leak)}. Add them to the constraint, as `streamclean scan` does, or "
        "name the label under --ignore (in Python, ignore=)."
    )


def figures(leak: Leak) -> str:
    """How well the group is guessed, by a measure that shows the difference."""
    if leak.accuracy - leak.base_accuracy >= 0.01:
        found = f"right for {leak.accuracy:.0%} of records, against {leak.base_accuracy:.0%}"
    else:
        found = f"with an AUC of {leak.auc:.3f}, against {leak.base_auc:.3f}"
    return f"{found} from what is given"


def _glance(records: Records, spec: Spec, ignore: Sequence[str]) -> tuple[list[str], Leak] | None:
    if records.length < _FEWEST_RECORDS or not set(spec.names) <= set(records.columns):
        return None
    outside = usable(records, {*spec.names, spec.label, *ignore}, _MOST_COLUMNS)[0]
    if not outside:
        return None
    groups = groups_of([as_found(records.columns[n], spec.column(n)) for n in sides(spec)[1]])
    given = [as_found(records.columns[name]) for name in spec.given]
    base, names, columns = guess(dealt(groups), given, _BRIEF), list(outside), [*outside.values()]
    pairs = telling_pairs(base, columns, given)
    paired = (i for pair in pairs for i in pair if i < len(names))
    telling = list(dict.fromkeys([*telling_alone(base, columns), *paired]))
    if not telling:
        return None
    known: list[np.ndarray] = [*(columns[i] for i in telling[: 2 * _NAMED]), *pairs.values()]
    leak = base.adding(known).over(base)
    return ([names[i] for i in telling], leak) if leak.clear else None
