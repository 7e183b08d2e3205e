"""How a user's spec relates to the filled-in spec that a table carries."""

from __future__ import annotations

import dataclasses

from streamclean._errors import quote
from streamclean._spec.spec import FUNCTION, Spec


def counted(spec: Spec) -> tuple[str, ...]:
    """The columns that a histogram counts: the constraint's, and a label until it is learned."""
    if spec.label is None or spec.metric is not None or spec.label in spec.names:
        return spec.names
    return (*spec.names, spec.label)


def with_learned(spec: Spec, fitted: Spec) -> Spec:
    """``spec`` with the kinds, bins and metric that it left open taken from ``fitted``."""
    columns = dict(spec.columns)
    for name in spec.names:
        own, found = spec.column(name), fitted.column(name)
        if (
            own.edges is None
            and own.order is None
            and found.kind
            and own.kind in (None, found.kind)
        ):
            columns[name] = dataclasses.replace(
                own,
                kind=found.kind,
                edges=found.edges,
                order=found.order,
                bins=None,
                unit=found.unit,
            )
    metric = (spec.metric or fitted.metric) if spec.cost == "mlkr" else None
    return spec.replace(columns=columns, metric=metric)


def mismatch(spec: Spec, fitted: Spec, strict: bool = True) -> str | None:
    """Say how a table's spec departs from ``spec``, or return ``None`` if it does not.

    Without ``strict`` only the constraint and its cells count, not how the plan was chosen.
    """
    for field in ("x", "y", "given", "repair"):
        if set(getattr(spec, field)) != set(getattr(fitted, field)):
            theirs, ours = (quote(list(getattr(s, field)), 200) for s in (fitted, spec))
            return f"its {field} is {theirs}, not {ours}"
    for name in spec.names:
        own, found = spec.column(name), fitted.column(name)
        settings = [key for key in ("kind", "edges", "order") if getattr(own, key) is not None]
        for key in settings + (["weight", "costs", "case_sensitive"] if strict else []):
            if getattr(own, key) != getattr(found, key):
                return f"its columns.{name}.{key} differs"
    if strict:
        if callable(spec.cost):
            spec = spec.replace(cost=FUNCTION)
        for field in ("cost", "target", "smoothing", "strength", "unseen", "label"):
            if getattr(spec, field) != getattr(fitted, field):
                theirs, ours = (quote(getattr(s, field)) for s in (fitted, spec))
                return f"its {field} is {theirs}, not {ours}"
    return None
