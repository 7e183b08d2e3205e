"""The constraint's values, taken out of a record and put back.

A name with dots is a key as it stands or else a path into nested dicts, whose keys may have dots
of their own. A name such as ``"0"`` also finds the key ``0``.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from streamclean._errors import DataError
from streamclean._values.paths import locate

Record = Mapping[Any, Any]

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_INDIRECT = re.compile(rf"\.|^(?:{_WHOLE.pattern})$")


def row_reader(names: Sequence[str]) -> Callable[[Record], tuple[Any, ...]]:
    """Make a function from a record to its raw values, with ``None`` for an absent key.

    >>> row_reader(["a", "b", "c.d"])({"b": 2, "c": {"d": 3}})
    (None, 2, 3)
    """
    # With one name, itemgetter would not give a tuple.
    getter = operator.itemgetter(*names) if len(names) > 1 else lambda record: (record[names[0]],)
    paths = indirect(names)

    def read(record: Record) -> tuple[Any, ...]:
        # Indexing a defaultdict would add keys to the caller's record.
        if type(record) is dict:
            try:
                return getter(record)
            except KeyError:
                pass
        elif not hasattr(record, "get"):
            raise DataError(f"a record must be a dict, not a {type(record).__name__}")
        return tuple(map((flattened(record, paths) if paths else record).get, names))

    return read


def indirect(names: Iterable[str | None]) -> tuple[str, ...]:
    """Those of the names that may stand for a path, or for a key that is a number."""
    return tuple(name for name in names if isinstance(name, str) and _INDIRECT.search(name))


def find(record: Record, name: str) -> tuple[tuple[Any, ...], Any] | None:
    """The keys that lead to a field and its value, or ``None`` if the record lacks it.

    >>> find({"a": {"b": 1}}, "a.b"), find({0: 2}, "0")
    ((('a', 'b'), 1), ((0,), 2))
    """
    if _WHOLE.fullmatch(name) and name not in record and (key := int(name)) in record:
        return (key,), record[key]
    return locate(record, name)


def flattened(record: Record, names: Iterable[str]) -> Any:
    """The record, or a copy that has each of these fields under its very name."""
    more = {n: found[1] for n in names if n not in record and (found := find(record, n))}
    return {**record, **more} if more else record


def put(record: dict[Any, Any], changes: Mapping[str, Any]) -> None:
    """Set fields of ``record``. A nested dict on the way is replaced by a copy, never changed."""
    for name, value in changes.items():
        if name in record or (found := find(record, name)) is None:
            record[name] = value
            continue
        *outer, last = found[0]
        holder = record
        for key in outer:
            inner = holder[key] = dict(holder[key])
            holder = inner
        holder[last] = value


def fields(record: Record, depth: int = 8) -> dict[str, Any]:
    """Every field of a record by its dotted name, down to ``depth`` dicts within one another."""
    found = {}
    for key, value in record.items():
        if depth and isinstance(value, Mapping):
            found.update({f"{key}.{name}": v for name, v in fields(value, depth - 1).items()})
        else:
            found[str(key)] = value
    return found
