"""One column's levels or bins, numbered."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math

from streamclean._errors import DataError, quote
from streamclean._values.levels import Level, fold, level, number

UNKNOWN = -1
"""The code of a value that the axis has no level for."""


@dataclasses.dataclass(frozen=True)
class Axis:
    """Numbers a column's levels from 0. The last code, ``missing``, is for a missing value.

    A numeric column has ``edges``, and each of its ``levels`` is a typical value of one bin.
    ``values`` then lists, for each bin, the equally likely numbers that a moved record may get;
    the list is empty for a bin that the fit never saw.
    """

    name: str
    kind: str
    levels: tuple[Level, ...]
    edges: tuple[float, ...] | None = None
    values: tuple[tuple[int | float, ...], ...] = ()
    case_sensitive: bool = False

    @property
    def missing(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> int:
        return len(self.levels) + 1

    @functools.cached_property
    def _codes(self) -> dict[Level | None, int]:
        keys = self.levels if self.case_sensitive else map(fold, self.levels)
        return {key: code for code, key in enumerate(keys)}

    @functools.cached_property
    def _holds_numbers(self) -> bool:
        return self.kind == "ordered" and not any(isinstance(v, str) for v in self.levels)

    def code(self, value: object) -> int:
        """The code of a raw value, or ``UNKNOWN``."""
        try:
            found = level(value)
        except DataError as error:
            raise DataError(f"column {quote(self.name)}: {error}") from None
        if self.edges is not None:
            amount = number(found)
            if amount is None:
                return self.missing
            return UNKNOWN if math.isnan(amount) else bisect.bisect_right(self.edges, amount)
        if self._holds_numbers and isinstance(found, str):
            found = number(found)
        if found is None:
            return self.missing
        return self._codes.get(found if self.case_sensitive else fold(found), UNKNOWN)

    def value(self, code: int) -> Level | None:
        """A value that has this code."""
        return None if code == self.missing else self.levels[code]

    def label(self, code: int) -> str:
        """The level or bin, for a person to read."""
        if code == self.missing:
            return "(missing)"
        if self.edges is None:
            return str(self.levels[code])
        if not self.edges:
            return "any number"
        if code == 0:
            return f"under {self.edges[0]}"
        if code == len(self.edges):
            return f"{self.edges[-1]} and over"
        return f"{self.edges[code - 1]} to under {self.edges[code]}"
