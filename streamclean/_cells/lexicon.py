"""The levels of a column without bins: which one a value is, and how to write another."""

from __future__ import annotations

import collections
import math
from decimal import Decimal
from typing import Any

import numpy as np

from streamclean._values import moments, singles
from streamclean._values.levels import (
    Level,
    fold,
    is_numeral,
    like,
    meaning,
    number,
    rank,
    spelling,
)

UNKNOWN = -1
"""The code of a value that the axis has no level for."""

_LETTERS: dict[Any, bool] = {"t": True, "f": False}
"""PostgreSQL's booleans. Among other levels these are letters like any other."""


class Lexicon:
    """Finds a level by the spelling that the fit saw, and failing that by its meaning.

    Spelling goes first because two levels may mean the same: the codes ``1.1`` and ``1.10``, or
    two forms of one date in a table of version 1. See ``Axis`` for ``exact``.
    """

    def __init__(
        self, levels: tuple[Level, ...], kind: str, case_sensitive: bool, exact: bool
    ) -> None:
        self._levels, self._own = levels, frozenset(levels)
        self._case_sensitive, self._exact = case_sensitive, exact
        self._codes = {self._folded(key): code for code, key in enumerate(levels)}
        meanings = list(map(meaning, levels))
        for code, key in (*enumerate(meanings), *_settled_dates(levels)):
            self._codes.setdefault(self._folded(key), code)
        self._flags = self._own == {False, True}
        self._letters = self._own == _LETTERS.keys()
        self._singles = _single_forms(meanings)
        # A column of days may get a zone, or lose it, on its way; the days stay the same.
        days = {
            code: moments.local_day(key)
            for code, key in enumerate(levels)
            if moments.read(key) is not None
        }
        self._days = days if all(days.values()) else {}
        self._day_codes = {day: code for code, day in self._days.items()}

        numerals = {key: meaning(key) for key in levels if is_numeral(key)}
        self._plain = [numerals.get(key, key) for key in levels]
        self._shared = {key for key, n in collections.Counter(self._plain).items() if n > 1}
        fractions = kind == "nominal" and float in map(type, numerals.values())
        # "3.10" shows that these are codes which only look like numbers.
        self._spelled_codes = fractions or bool(self._shared)
        words = {key for key in self._plain if type(key) is str} - {"inf", "-inf"}
        self._measured = kind == "ordered" and all(map(rank, levels))
        self._holds_numbers = kind == "ordered" and not words

        self._texts = [str(key).lower() if type(key) is bool else str(key) for key in levels]
        kinds = (str, int, float) if exact else (str,)
        self._own_texts = frozenset(str(key) for key in levels if type(key) in kinds)

    def code(self, value: object) -> int:
        """The code of a raw value: ``len(levels)`` if it is missing, or else ``UNKNOWN``."""
        key = spelling(value)
        if self._flags:
            key = _LETTERS.get(key, key)
        elif self._letters and key in (False, True):
            key = "t" if key else "f"
        if self._holds_numbers and isinstance(key, str) and not is_numeral(key):
            found = number(key)
            key = found if found is None or not math.isinf(found) else str(found)
        if key is None:
            return len(self._levels)
        if self._spelled_codes and isinstance(value, str | bytes) and key not in self._own:
            meant = meaning(key)
            widened = type(key) is float and meant != key
            if not widened and (type(meant) is float or meant in self._shared):
                return UNKNOWN
        code = self._codes.get(self._folded(key))
        return self._by_meaning(key, value) if code is None else code

    def write(self, code: int, old: Any) -> Any:
        """The level as the fit saw it if ``old`` is so too, or else in the manner of ``old``."""
        new = self._levels[code]
        if self._letters and spelling(old) in (False, True):
            return like(old, _LETTERS[new])
        if type(old) is str:
            if self._flags and old.strip() in _LETTERS:
                return "t" if new else "f"
            if old in self._own_texts and (self._exact or type(new) is str):
                return self._texts[code]
            written = self._like(old, code)
            wrong = self._spelled_codes and self.code(written) != code
            return self._texts[code] if wrong else written
        if isinstance(old, bytes):
            return str(self.write(code, old.decode())).encode()
        written = self._like(old, code)
        if type(old) is type(written) is float and singles.is_widened(old) and old not in self._own:
            wide = singles.widen(written)
            return wide if self.code(wide) == code else written
        return written

    def value(self, code: int) -> Level | None:
        """The level, as a number unless its spelling makes it a code."""
        return self._levels[code] if self._spelled_codes else self._plain[code]

    def _like(self, old: Any, code: int) -> Any:
        day = self._days.get(code)
        if day and moments.local_day(key := spelling(old)) and self._folded(key) not in self._codes:
            found = moments.on_day(old, day)
            if found is not None and self.code(found) == code:
                return found
        return like(old, self._levels[code])

    def _by_meaning(self, key: Level, value: object) -> int:
        meant = meaning(key)
        code = self._codes.get(self._folded(meant))
        if code is None and (isinstance(value, float | np.floating) or type(meant) is float):
            code = self._singles.get(key, self._singles.get(meant))
        if code is None and self._measured and number(key) is None:
            return len(self._levels)
        if code is None and self._days:
            code = self._day_codes.get(moments.local_day(key))
        if code is None and not self._exact and (is_numeral(key) or isinstance(value, Decimal)):
            code = self._codes.get(spelling(float(key)))
        return UNKNOWN if code is None else code

    def _folded(self, key: Level | None) -> Level | None:
        return key if self._case_sensitive else fold(key)


def _settled_dates(levels: tuple[Level, ...]) -> list[tuple[int, Level]]:
    """The meaning of dates such as 01/02/2024, where another such as 31/01/2024 shows it."""
    readings = {i: moments.either_way(key) for i, key in enumerate(levels) if type(key) is str}
    dates = {code: pair for code, pair in readings.items() if pair != (None, None)}
    ways = [way for way in zip(*dates.values(), strict=True) if all(way)]
    return list(zip(dates, map(moments.spell, ways[0]), strict=True)) if len(ways) == 1 else []


def _single_forms(meanings: list[Level | None]) -> dict[Level | None, int]:
    """Each number that may be a float32 or a float16, both widened and shortened."""
    codes: dict[Level | None, int] = {}
    for code, key in enumerate(meanings):
        if type(key) is float or (type(key) is int and abs(key) > 2**24):
            forms = singles.widen(key), singles.shorten(key)
            if key in forms:
                codes.update(dict.fromkeys(forms, code))
            if abs(key) < 65_000 and float(str(half := np.float16(key))) == key:
                codes.setdefault(float(half), code)
    return codes
