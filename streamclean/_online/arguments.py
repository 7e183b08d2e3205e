"""Checks of a cleaner's arguments, so that a mistake shows at once and not at the first refit."""

from __future__ import annotations

import numbers
import os

from streamclean._errors import SpecError, quote
from streamclean._spec import Spec, mismatch
from streamclean._table import Table


def check_spec(spec: object) -> None:
    if not isinstance(spec, Spec):
        raise SpecError(f"spec must be a Spec, not a {type(spec).__name__}; see Spec.load")


def check_arguments(
    spec: Spec, table: object, seed: object, key: object, time: object, watch: object
) -> None:
    check_spec(spec)
    if table is not None:
        check_table(spec, table, strict=False)
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, numbers.Integral)):
        raise SpecError(f"seed must be a whole number or None, not {quote(seed)}")
    for name, field in (("key", key), ("time", time)):
        if field is not None and not isinstance(field, str):
            raise SpecError(f"{name} must be the name of a field, not {quote(field)}")
    if watch is not None and not isinstance(watch, str | os.PathLike):
        raise SpecError(f"watch must be the path of a table file, not {quote(watch)}")
    if key in spec.names:
        raise SpecError(
            f"key names {quote(key)}, a column of the constraint, so equal records would all get "
            "the same repair; name a field that identifies the record"
        )


def check_table(spec: Spec, table: object, strict: bool) -> None:
    if not isinstance(table, Table):
        raise SpecError(
            f"table must be a Table, not a {type(table).__name__}; see streamclean.load"
        )
    if difference := mismatch(spec, table.spec, strict=strict):
        raise SpecError(f"the table is for another spec: {difference}")
