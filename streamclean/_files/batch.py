"""What every format's reader hands over."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from streamclean._errors import StreamcleanError
from streamclean._values.levels import Level

MOST_COLUMNS = 2_000
"""JSON objects can have keys without end. A sample of records leaves out the later ones."""


@dataclass
class Batch:
    """Some records of a file, as one list of values for each wanted column.

    To edit the file, fill in ``changes``: the reader writes the batch out when it is asked for
    the next one.
    """

    columns: Sequence[Sequence[Any]]
    where: Callable[[int], str]
    """The place of a record, such as ``a.csv, line 12``."""
    others: Callable[[list[int], bool], dict[str, list[Any]]]
    """The values of some of the records in the columns that are not wanted.

    Columns of lists come only if the flag is set.
    """
    changes: dict[int, dict[str, Any]] = field(default_factory=dict)
    orders: dict[str, tuple[Level, ...]] = field(default_factory=dict)
    """The values from low to high, of the columns whose type lists them."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def records(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Each record, as a dict of the wanted columns."""
        return map(dict, map(zip, itertools.repeat(names), zip(*self.columns, strict=True)))


def located(error: StreamcleanError, place: str) -> StreamcleanError:
    """The same error, with its place in front."""
    return type(error)(f"{place}: {error}")


def splice(data: bytes, edits: Iterable[tuple[tuple[int, int], bytes]]) -> bytes:
    """``data`` with each span replaced.

    >>> splice(b"a,b,c", [((4, 5), b"z"), ((0, 1), b"xy")])
    b'xy,b,z'
    """
    pieces: list[bytes] = []
    done = 0
    for (start, end), new in sorted(edits):
        pieces += data[done:start], new
        done = end
    return b"".join([*pieces, data[done:]])
