"""Numbers of single precision: the float32 nearest to 0.1 means 0.1, even once it is widened."""

from __future__ import annotations

import struct

import numpy as np

_SINGLE = struct.Struct("<f")
_LOW, _HIGH = 1e-10, 1e6
"""In between, the powers of ten that round a number to 11 digits or fewer are exact."""

_CLOSE = 6e-15
_POWERS = np.array([float(10**power) for power in range(23)])


def widen(number: float) -> float:
    """The nearest float32, as a Python float shows it.

    >>> widen(0.1)
    0.10000000149011612
    """
    return float(_SINGLE.unpack(_SINGLE.pack(number))[0]) if abs(number) < 3e38 else number


def shorten(number: float) -> float:
    """The shortest decimal that stands for the nearest float32."""
    return float(str(np.float32(number))) if abs(number) < 3e38 else number


def is_widened(number: float) -> bool:
    """Whether a float is a float32 to 15 digits, and too long for anyone to have meant it so.

    Spreadsheets keep no more digits than that.
    """
    size = abs(number)
    single = _LOW <= size < _HIGH and abs(widen(number) - number) <= _CLOSE * size
    return single and number != float(f"{number:.11g}")


def narrow(number: float) -> float:
    """The decimal of up to seven digits that a widened float32 came from; else the number itself.

    >>> narrow(0.10000000149011612), narrow(0.1), narrow(100000.125)
    (0.1, 0.1, 100000.125)
    """
    if is_widened(number):
        for short in (float(f"{number:.6g}"), float(f"{number:.7g}")):
            if widen(short) == widen(number):
                return short
    return number


def find_widened(numbers: np.ndarray) -> np.ndarray:
    """The indexes in an array of float64 at which :func:`is_widened` holds."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = np.abs(numbers.astype(np.float32) - numbers) <= _CLOSE * np.abs(numbers)
    at = np.flatnonzero(single & (numbers != np.trunc(numbers)))
    at = at[_in_range(numbers[at])]
    return at[_rounded(numbers[at], 11) != numbers[at]]


def narrow_all(numbers: np.ndarray) -> np.ndarray:
    """:func:`narrow` for an array of float64."""
    if len(at := find_widened(numbers)):
        numbers = numbers.copy()
        numbers[at] = _shortest(numbers[at], 7)
    return numbers


def shorten_all(singles: np.ndarray) -> np.ndarray:
    """:func:`shorten` for an array of float32 or float16, as float64."""
    if singles.dtype != np.float32:
        return singles.astype(str).astype(float)
    numbers = singles.astype(float)
    plain = ~np.isfinite(numbers) | ((numbers == np.trunc(numbers)) & (np.abs(numbers) < 2**24))
    quick = _in_range(numbers) & ~plain
    numbers[quick] = _shortest(numbers[quick], 9)
    rest = ~(plain | quick)
    numbers[rest] = singles[rest].astype(str).astype(float)
    return numbers


def _in_range(numbers: np.ndarray) -> np.ndarray:
    return (np.abs(numbers) >= _LOW) & (np.abs(numbers) < _HIGH)


def _shortest(numbers: np.ndarray, most: int) -> np.ndarray:
    found, singles = numbers, numbers.astype(np.float32)
    for digits in range(most, 5, -1):
        short = _rounded(numbers, digits)
        found = np.where(short.astype(np.float32) == singles, short, found)
    return found


def _rounded(numbers: np.ndarray, digits: int) -> np.ndarray:
    scale = _POWERS[digits - 1 - np.floor(np.log10(np.abs(numbers))).astype(int)]
    return np.rint(numbers * scale) / scale
