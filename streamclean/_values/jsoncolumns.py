"""Many flat JSON objects, read straight into columns."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

import msgspec
import numpy as np
from msgspec.structs import astuple

from streamclean._values.frames import Factors, as_factors, factorize_list, numbering, numbers_in

Record = dict[str, Any]

_AT_A_TIME = 250
"""Objects decoded at once: few enough that their values never leave the processor's cache."""
_LOOKED_AT = 16
_PLAIN = int | str | None
"""Of these no two that are written in different ways are equal, as 1, 1.0 and true are."""


class JsonColumns(Sequence[Record]):
    """The named fields of objects that all have them. ``read`` makes a record when one is wanted.

    A column that starts with only text and whole numbers is in ``factors``, and any other is in
    ``lists``. Raises ``msgspec.MsgspecError`` if it goes on otherwise, or if a field is absent.
    ``check`` sees all the objects, some at a time, and may raise too.

    >>> found = JsonColumns([b'{"a": "x", "b": 0.5}'] * 2, ("a", "b"), msgspec.json.decode, len)
    >>> found.factors, found.lists, found[1]
    ({'a': (['x'], array([0, 0]))}, {'b': [0.5, 0.5]}, {'a': 'x', 'b': 0.5})
    """

    def __init__(
        self,
        values: Sequence[bytes],
        names: tuple[str, ...],
        read: Callable[[bytes], Record],
        check: Callable[[Sequence[bytes]], object],
    ) -> None:
        self._values, self._read = values, read
        first = list(map(read, values[:_LOOKED_AT]))
        plain = tuple(all(type(r.get(n)) in get_args(_PLAIN) for r in first) for n in names)
        decode = _decoder(names, plain)
        indexes = [numbering() for _ in names]
        columns: list[list[Any]] = [[] for _ in names]
        for start in range(0, len(values), _AT_A_TIME):
            check(some := values[start : start + _AT_A_TIME])
            fields = zip(*map(astuple, map(decode, some)), strict=True)
            for own, index, new, is_plain in zip(columns, indexes, fields, plain, strict=True):
                own += numbers_in(index, new) if is_plain else new
        self.factors: dict[str, Factors] = {}
        self.lists: dict[str, list[Any]] = {}
        for name, own, index, is_plain in zip(names, columns, indexes, plain, strict=True):
            if is_plain:
                self.factors[name] = as_factors(index, own)
            else:
                self.lists[name] = own

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, at: Any) -> Any:
        picked = self._values[at]
        return list(map(self._read, picked)) if isinstance(at, slice) else self._read(picked)

    def __iter__(self) -> Iterator[Record]:
        return map(self._read, self._values)


def column(records: Sequence[Record], name: str) -> list[Any]:
    """One field of some flat records, with ``None`` where it is absent."""
    if not isinstance(records, JsonColumns):
        return list(map(dict.get, records, itertools.repeat(name)))
    if name in records.factors:
        values, index = records.factors[name]
        listed: list[Any] = np.array(values, object).take(index).tolist()
        return listed
    return records.lists.get(name) or [None] * len(records)


def factors(records: Sequence[Record], name: str) -> Factors:
    """The same as factors."""
    if isinstance(records, JsonColumns) and name in records.factors:
        return records.factors[name]
    return factorize_list(column(records, name))


@functools.lru_cache(64)
def _decoder(names: tuple[str, ...], plain: tuple[bool, ...]) -> Callable[[bytes], Any]:
    slots = [f"field{place}" for place in range(len(names))]
    fields: Any = [(slot, _PLAIN if own else Any) for slot, own in zip(slots, plain, strict=True)]
    shape = msgspec.defstruct("Row", fields, rename=dict(zip(slots, names, strict=True)), gc=False)
    return msgspec.json.Decoder(shape).decode
