"""A draw for each step from the record's one draw, by the generator SplitMix64."""

from __future__ import annotations

import numpy as np

GATE = 0
"""The number of the draw that ``strength`` is held against. Step ``i`` takes draw ``i + 1``."""

_ODD, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_WORD = 2**64 - 1


def derived(draw: float, number: int) -> float:
    bits = (int(draw * 2.0**53) + (number + 1) * _ODD) & _WORD
    bits = ((bits ^ (bits >> 30)) * _FIRST) & _WORD
    bits = ((bits ^ (bits >> 27)) * _SECOND) & _WORD
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53


def all_derived(draws: np.ndarray, number: int) -> np.ndarray:
    """As :func:`derived`, for many records.

    >>> all_derived(np.array([0.25]), 3).tolist() == [derived(0.25, 3)]
    True
    """
    bits = (draws * 2.0**53).astype(np.uint64) + np.uint64((number + 1) * _ODD & _WORD)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(_FIRST)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(_SECOND)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
