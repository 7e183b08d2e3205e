"""Where a dotted name leads in a nested record."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

Path = tuple[str, ...]
Opener = Callable[[Any], Mapping[Any, Any] | None]
"""From a field's value to the record that it holds, or to None if it holds none."""


def splits(name: str) -> Iterator[tuple[str, str]]:
    """Each way to read ``name`` as a key and a name inside it, in the order that they are tried.

    >>> list(splits("a.b.c"))
    [('a', 'b.c'), ('a.b', 'c')]
    """
    at = name.find(".")
    while at >= 0:
        yield name[:at], name[at + 1 :]
        at = name.find(".", at + 1)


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
