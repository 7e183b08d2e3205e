"""The constraint's values, taken out of a record."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamclean._errors import DataError

Record = Mapping[Any, Any]


def row_reader(names: Sequence[str]) -> Callable[[Record], tuple[Any, ...]]:
    """Make a function from a record to its raw values, with ``None`` for an absent key.

    >>> row_reader(["a", "b"])({"b": 2, "c": 3})
    (None, 2)
    """
    # With one name, itemgetter would not give a tuple.
    getter = operator.itemgetter(*names) if len(names) > 1 else lambda record: (record[names[0]],)

    def read(record: Record) -> tuple[Any, ...]:
        # Indexing a defaultdict would add keys to the caller's record.
        if type(record) is dict:
            try:
                return getter(record)
            except KeyError:
                pass
        elif not hasattr(record, "get"):
            raise DataError(f"a record must be a dict, not a {type(record).__name__}")
        return tuple(map(record.get, names))

    return read
