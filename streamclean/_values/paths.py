"""Where a dotted name leads in a nested record."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

Path = tuple[str, ...]
Opener = Callable[[Any], Mapping[Any, Any] | None]
"""From a field's value to the record that it holds, or to None if it holds none."""


@functools.lru_cache(4_096)
def splits(name: str) -> tuple[tuple[str, str], ...]:
    """Each way to read ``name`` as a key and a name inside it, in the order that they are tried.

    >>> splits("a.b.c")
    (('a', 'b.c'), ('a.b', 'c'))
    """
    return tuple((name[:at], name[at + 1 :]) for at, char in enumerate(name) if char == ".")


def _mapping(value: Any) -> Mapping[Any, Any] | None:
    return value if type(value) is dict or isinstance(value, Mapping) else None


def locate(
    record: Mapping[Any, Any], name: str, inside: Opener = _mapping
) -> tuple[Path, Any] | None:
    """The keys that lead to ``name`` and its value, or None. Any key may itself hold dots.

    >>> locate({"after": {"db.Value": {"x": 1}}}, "after.db.Value.x")
    (('after', 'db.Value', 'x'), 1)
    >>> locate({"a.b": 1, "a": {"b": 2}}, "a.b")
    (('a.b',), 1)
    """
    if name in record:
        return (name,), record[name]
    for key, rest in splits(name):
        inner = inside(record[key]) if key in record else None
        if inner is not None and (found := locate(inner, rest, inside)):
            return (key, *found[0]), found[1]
    return None


def leaf_names(record: Mapping[Any, Any], inside: Opener = _mapping) -> Iterator[str]:
    """The dotted name of each field that holds no record.

    >>> list(leaf_names({"a": 1, "b": {"c": 2, "d": {"e": 3}}}))
    ['a', 'b.c', 'b.d.e']
    """
    for key, value in record.items():
        if (inner := inside(value)) is None:
            yield key
        else:
            yield from (f"{key}.{name}" for name in leaf_names(inner, inside))


def by_key(
    record: Mapping[Any, Any], values: Mapping[str, Any], inside: Opener = _mapping
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Part ``values`` into those for the record's own keys and those for each record inside it.

    >>> by_key({"a": 1, "b.c": {"d": 2}}, {"a": 3, "b.c.d": 4, "absent": 5})
    ({'a': 3}, {'b.c': {'d': 4}})
    """
    own: dict[str, Any] = {}
    inner: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        if name in record:
            own[name] = value
            continue
        ways = [(key, rest) for key, rest in splits(name) if key in record]
        if len(ways) > 1:  # Only then is it worth opening them.
            ways = [way for way in ways if locate(inside(record[way[0]]) or {}, way[1], inside)]
        if ways:
            inner.setdefault(ways[0][0], {})[ways[0][1]] = value
    return own, inner
