"""The keys of a margin without bins: put in order, joined, and read as an array of numbers."""

from __future__ import annotations

import array
import itertools
from collections.abc import Sequence

import numpy as np

from streamclean._values.levels import Level, sort_key

Keys = tuple[Level | None, ...]

_MANY = 64
"""Below this many keys, plain Python is quicker than NumPy."""


def as_floats(keys: Sequence[Level | None]) -> np.ndarray | None:
    """Keys as floats with NaN for missing, or ``None`` if one is text or a float would round it.

    >>> as_floats((1, 2.5, None)), as_floats((1, "2b")), as_floats((2**53 + 1,))
    (array([1. , 2.5, nan]), None, None)
    """
    try:
        numbers = np.frombuffer(array.array("d", keys))  # type: ignore[type-var]
    except TypeError:
        if None not in keys:
            return None
        at = keys.index(None)
        rest = as_floats([*keys[:at], *keys[at + 1 :]])
        return None if rest is None else np.insert(rest, at, np.nan)
    return numbers if np.abs(numbers).max(initial=0) < 2**53 else None


def from_floats(numbers: np.ndarray) -> Keys:
    """The levels of finite numbers: whole ones are ints."""
    whole = (numbers == np.trunc(numbers)) & (np.abs(numbers) < 2**63)
    if not whole.any():
        return tuple(numbers.tolist())
    keys = numbers.astype(object)
    keys[whole] = numbers[whole].astype(np.int64)
    return tuple(keys.tolist())


def tidied(keys: Keys, codes: np.ndarray) -> tuple[Keys, np.ndarray]:
    """Drop the keys that no code points at, and sort the rest."""
    used = np.flatnonzero(np.bincount(codes, minlength=len(keys)))
    if len(used) >= _MANY and (numbers := as_floats(keys)) is not None:
        if not (numbers[:-1] < numbers[1:]).all():
            used = used[np.argsort(numbers[used])]
    else:
        used = np.array(sorted(used.tolist(), key=lambda code: sort_key(keys[code])), np.int64)
    if len(used) == len(keys) and (used[:-1] < used[1:]).all():
        return keys, codes
    recode = np.zeros(len(keys), np.int32)
    recode[used] = np.arange(len(used))
    return _pick(keys, used), recode[codes]


def joined(parts: Sequence[Keys], codes: Sequence[np.ndarray]) -> tuple[Keys, np.ndarray]:
    """The keys of all the parts, each once, and all their codes in a row."""
    union, together = _union(parts, codes)
    # True equals 1, and which of them came first must not matter.
    for whole in (0, 1) if bool in set(map(type, union)) else ():
        at = union.index(whole) if whole in union else None
        kinds = (type(keys[keys.index(whole)]) for keys in parts if whole in keys)
        if at is not None and type(union[at]) is bool and int in kinds:
            union = (*union[:at], whole, *union[at + 1 :])
    return union, together


def _union(parts: Sequence[Keys], codes: Sequence[np.ndarray]) -> tuple[Keys, np.ndarray]:
    first = parts[0]
    if all(keys == first for keys in parts[1:]):
        return first, np.concatenate(codes)
    every = tuple(itertools.chain.from_iterable(parts))
    floats = list(map(as_floats, parts)) if len(every) >= _MANY else [None]
    if len(numbers := [found for found in floats if found is not None]) == len(floats):
        _, example, recode = np.unique(np.concatenate(numbers), True, True)
        union = _pick(every, example)
    else:
        index: dict[Level | None, int] = {}
        recode = np.array([index.setdefault(key, len(index)) for key in every], np.int32)
        union = tuple(index)
    starts = itertools.accumulate(map(len, parts), initial=0)
    return union, np.concatenate([recode[at:][own] for at, own in zip(starts, codes, strict=False)])


def _pick(keys: Keys, which: np.ndarray) -> Keys:
    return tuple(np.fromiter(keys, object, len(keys))[which].tolist())
