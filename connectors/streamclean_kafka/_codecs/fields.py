"""What every format of a value offers, and what the formats share."""

from __future__ import annotations

import dataclasses
import enum
import functools
import re
from collections.abc import Container, Iterable, Mapping, Sized
from typing import Any, Protocol

import numpy as np

from streamclean import DataError, LimitError
from streamclean._inner import limits, quote, splits

Record = dict[str, Any]

ENVELOPE_KEYS = ("schema", "payload", "before", "after", "op")

MISFITS = (ValueError, TypeError, ArithmeticError, LookupError, AttributeError)
"""What a conversion raises for a value that its field cannot hold."""


class NoRecord(enum.Enum):
    """What a key of an envelope holds, where that is not a record."""

    NULL = enum.auto()
    OTHER = enum.auto()


class Fields(Protocol):
    """The wanted fields of values in one format and of one schema.

    A value that it cannot use raises ``DataError`` or ``LimitError``, quoting none of it.
    """

    def read(self, data: bytes) -> Record:
        """The wanted fields that ``data`` has."""

    def replace(self, data: bytes, changes: Mapping[str, Any]) -> bytes:
        """``data`` with new values for some that were read, and all other bytes as they were."""

    def parts(self, data: bytes) -> Parts:
        """What ``data`` holds under those of ``ENVELOPE_KEYS`` that it has."""

    def join(self, data: bytes, parts: Mapping[str, bytes]) -> bytes:
        """``data`` with other records in place of some of its parts."""


Parts = dict[str, tuple[Fields, bytes] | NoRecord]


@dataclasses.dataclass(frozen=True)
class Wanted:
    """The names to read. Those in ``as_numbers`` give the number behind a time or a symbol."""

    names: tuple[str, ...]
    as_numbers: frozenset[str] = frozenset()


def under(key: str, paths: Mapping[str, str]) -> dict[str, str]:
    """Of ``paths``, from what is left of a name to the name, those that lead through ``key``.

    >>> under("a", {"a": "a", "a.b": "a.b", "ab": "ab"})
    {'': 'a', 'b': 'a.b'}
    """
    found = (path for path in paths if path == key or path.startswith(key + "."))
    return {path[len(key) + 1 :]: paths[path] for path in found}


def under_field(field: str, paths: Mapping[str, str], fields: Container[str]) -> dict[str, str]:
    """The same for one of ``fields``, whose names have ``_`` for all but letters and digits.

    >>> under_field("pay_band", {"pay-band": "pay-band"}, ["pay_band"])
    {'': 'pay-band'}
    """
    found = {}
    for path, name in paths.items():
        for key, rest in (*splits(path), (path, "")):
            if key not in fields and _identifier(key) == field:
                found[rest] = name
    return found | under(field, paths)


@functools.lru_cache(4_096)
def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def check_size(data: Sized) -> None:
    if len(data) > limits.RECORD_BYTES:
        raise LimitError(f"a record is above the limit of {limits.RECORD_BYTES} bytes")


def misfit(name: str, format: str) -> DataError:
    return DataError(f"the repaired value of field {quote(name)} does not fit its {format} type")


def spliced(data: bytes, edits: Iterable[tuple[int, int, bytes]]) -> bytes:
    """``data`` with new bytes for each span from a start to an end. The spans are in order."""
    pieces, done = list[bytes](), 0
    for start, end, new in edits:
        pieces += data[done:start], new
        done = end
    pieces.append(data[done:])
    return b"".join(pieces)


@functools.lru_cache(4_096)
def float32(little_endian: bytes) -> float:
    """The number that was meant: 0.1, and not the 0.10000000149 that four bytes make of it."""
    return float(str(np.frombuffer(little_endian, "<f4")[0]))


def whole(value: Any, low: int, high: int) -> int:
    """``value`` as an int from ``low`` to under ``high``. Raises one of ``MISFITS``."""
    if not low <= value < high or value != int(value):
        raise ValueError("not a whole number in range")
    return int(value)


def symbol_numbers(symbols: Mapping[str, int]) -> dict[str, int]:
    """For looking up a symbol as it is or, since levels ignore letter case, casefolded."""
    return {**{symbol.casefold(): number for symbol, number in symbols.items()}, **symbols}
