"""One column's levels or bins, numbered."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from streamclean import _limits
from streamclean._cells.lexicon import UNKNOWN, Lexicon
from streamclean._errors import DataError, quote
from streamclean._spec import Column
from streamclean._storage import require
from streamclean._values import moments, singles
from streamclean._values.amounts import amount, amount_like, shown
from streamclean._values.levels import (
    Level,
    like,
    number,
    spelling,
)


@dataclasses.dataclass(frozen=True)
class Axis:
    """Numbers a column's levels from 0. The last code, ``missing``, is for a missing value.

    Each level is spelled as the data spelled it, and is found by that spelling or by its meaning.

    A numeric column has ``edges``, and each of its ``levels`` is a typical value of one bin.
    ``values`` then lists, for each bin, the equally likely numbers that a moved record may get;
    the list is empty for a bin that the fit never saw. With a ``unit``, edges and values are
    seconds.

    Without ``exact`` the axis serves as version 1 of the table did: a code that looks like a
    number is written as one, a long decimal may pass through a float, and a widened float32 is
    binned as it stands. A fit sets it wherever that could matter.
    """

    name: str
    kind: str
    levels: tuple[Level, ...]
    edges: tuple[float, ...] | None = None
    values: tuple[tuple[int | float, ...], ...] = ()
    case_sensitive: bool = False
    unit: str | None = None
    exact: bool = False

    @property
    def missing(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> int:
        return len(self.levels) + 1

    @property
    def coding(self) -> tuple[Any, ...]:
        """Equal for two axes that give every value the same code."""
        found = self.edges or self.levels
        return self.name, self.kind, found, self.size, self.case_sensitive, self.unit, self.exact

    @functools.cached_property
    def dated(self) -> bool:
        """Whether the column holds dates, times or durations."""
        return self.unit is not None or any(moments.read(key) is not None for key in self.levels)

    def code(self, value: object) -> int:
        """The code of a raw value, or ``UNKNOWN``."""
        try:
            if self.edges is None:
                return self._lexicon.code(value)
            found = number(spelling(value)) if self.unit is None else amount(value, self.unit)
        except DataError as error:
            raise DataError(f"column {quote(self.name)}: {error}") from None
        if found is None:
            return self.missing
        return UNKNOWN if math.isnan(found) else self.bin_of(found)

    def bin_of(self, number: float) -> int:
        """The bin of a number that is not NaN."""
        return bisect.bisect_right(self.edges or (), self._at_edges.get(number, number))

    def bins(self, numbers: np.ndarray) -> np.ndarray:
        """The codes of many numbers in one step, with NaN for missing."""
        edges = self.edges or ()
        if len(edges) > 16:
            bins = np.searchsorted(edges, numbers, "right")
        else:
            bins = np.zeros(len(numbers), np.int8)
            for edge in edges:
                bins += numbers >= edge
        for widened in self._at_edges:
            bins[numbers == widened] = self.bin_of(widened)
        return (
            np.where(np.isnan(numbers), self.missing, bins) if numbers.dtype.kind == "f" else bins
        )

    def write(self, code: int, old: Any, place: float = 0.5) -> Any:
        """A value with this code, written as ``old`` was. ``place``, in [0, 1], picks in a bin."""
        if self.edges is None:
            return self._lexicon.write(code, old)
        values = self.values[code]
        return self._in_bin(code, old, values[min(int(place * len(values)), len(values) - 1)])

    def form(self, old: Any) -> str | None:
        """Equal for old values for which :meth:`write` gives the same; ``None`` if not known."""
        if type(old) is int or isinstance(old, np.floating):
            return type(old).__name__
        if type(old) is float and self.edges is not None:
            return "widened" if self.exact and singles.is_widened(old) else "float"
        return None

    def value(self, code: int) -> Level | None:
        """A value that has this code."""
        if code == self.missing:
            return None
        return self._lexicon.value(code) if self.edges is None else self.levels[code]

    def label(self, code: int) -> str:
        """The level or bin, for a person to read."""
        if code == self.missing:
            return "(missing)"
        if self.edges is None:
            return str(self.levels[code])
        if not self.edges:
            return f"any {self.unit or 'number'}"
        below, above = (shown(self.edges[i % len(self.edges)], self.unit) for i in (code - 1, code))
        under, over = ("before", "later") if self.unit == "date" else ("under", "over")
        if code == 0:
            return f"{under} {above}"
        if code == len(self.edges):
            return f"{below} and {over}"
        return f"{below} to {under} {above}"

    def to_payload(self) -> dict[str, Any]:
        """What a table file holds of the axis; its spec holds the rest."""
        stored = {"levels": self.levels, "values": self.values}
        return {**stored, "exact": True} if self.exact else stored

    @classmethod
    def from_payload(cls, name: str, column: Column, stored: Any) -> Axis:
        """Read a stored axis. A file may come from anywhere, so a fault raises ``ValueError``."""
        lists = [stored["levels"], stored["values"], *stored["values"]]
        require(all(isinstance(each, list) for each in lists), "a list was expected")
        levels, values = tuple(stored["levels"]), tuple(map(tuple, stored["values"]))
        kind, exact = column.kind or "nominal", stored.get("exact", False)
        require(type(exact) is bool, "a column's flag is malformed")
        axis = cls(
            name, kind, levels, column.edges, values, column.case_sensitive, column.unit, exact
        )
        require(len(levels) <= _limits.LEVELS, "a column has too many levels")
        bins = 0 if column.edges is None else len(column.edges) + 1
        require(
            len(values) == bins and (not bins or len(levels) == bins), "bins do not match edges"
        )
        for code, key in enumerate(levels):
            plain = type(key) in (bool, int, float, str) and spelling(key) == key
            require(plain and axis.code(key) == code, "a level is malformed")
        for code, inside in enumerate(values):
            numbers = all(type(value) in (int, float) and math.isfinite(value) for value in inside)
            require(numbers and len(inside) <= 1024, "a bin's values are malformed")
            require(
                all(axis.bin_of(float(v)) == code for v in inside), "a value is outside its bin"
            )
        return axis

    @functools.cached_property
    def _lexicon(self) -> Lexicon:
        return Lexicon(self.levels, self.kind, self.case_sensitive, self.exact)

    @functools.cached_property
    def _at_edges(self) -> dict[float, float]:
        """The widened float32s that lie across an edge from the number that they mean."""
        edges = self.edges or ()
        if not self.exact or self.unit:
            return {}
        forms = (float(f"{singles.widen(e):.{digits}g}") for e in edges for digits in (15, 16, 17))
        near = {wide: singles.narrow(wide) for wide in forms}
        return {
            wide: short
            for wide, short in near.items()
            if bisect.bisect_right(edges, wide) != bisect.bisect_right(edges, short)
        }

    def _in_bin(self, code: int, old: Any, new: int | float) -> Any:
        """``new``, or the nearest value to it in its bin that the type of ``old`` can hold."""
        if self.unit is not None:
            step = moments.step(old)
            near = (
                [new]
                if not step
                else [f(new / step) * step for f in (round, math.floor, math.ceil)]
            )
            for seconds in near:
                if self.bin_of(seconds) == code:
                    return amount_like(old, seconds, self.unit)
            return like(old, shown(new, self.unit))
        if isinstance(new, float) and isinstance(old, int | np.integer):
            # Rounding toward the bin's other values keeps it in the range that the fit saw.
            low = min(values[0] for values in self.values if values)
            high = max(values[-1] for values in self.values if values)
            for whole in (round(new), math.floor(new), math.ceil(new)):
                if low <= whole <= high and self.bin_of(whole) == code:
                    return like(old, whole)
        elif self.exact and type(old) is float and singles.is_widened(old):
            wide = singles.widen(new)
            return wide if singles.narrow(wide) == new else float(new)
        return like(old, new)
