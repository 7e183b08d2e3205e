"""One column of a chain: from its raw values to codes and numbers, and back."""

from __future__ import annotations

import bisect
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Axis
from streamclean._chain import Scale
from streamclean._errors import DataError, quote
from streamclean._table.replacing import Replacement
from streamclean._table.serving import Columns, new_values
from streamclean._values import singles
from streamclean._values.amounts import amount, amount_like, amounts, shown
from streamclean._values.levels import like

_VALUES_KEPT = 4_096
_NAN = float("nan")

Reading = tuple[int, float]
"""A value's code and, in a column with a scale, its number."""


class Reader(dict[Any, Reading]):
    """Reads and writes one column's raw values, and remembers those that it has read."""

    def __init__(self, axis: Axis, scale: Scale | None) -> None:
        self.axis, self._scale = axis, scale
        self.usual: set[Any] = set()
        """Values that it has read, and that are neither missing nor unknown."""
        self._edges = [] if scale is None else scale.edges.tolist()
        self._plain = scale is not None and axis.unit is None
        # A float32 of eight digits or more cannot be told from its widened form alone.
        ends = np.unique(np.r_[scale.lows, scale.highs]) if scale is not None else np.zeros(0)
        ends = ends[(ends != np.rint(ends)) & self._plain]
        wide = ends.astype(np.float32)
        meant = (singles.shorten_all(wide) == ends) & (
            singles.narrow_all(wide.astype(float)) != ends
        )
        self._wide, self._short = wide[meant].astype(float), ends[meant]
        self._shortened = dict(zip(self._wide.tolist(), self._short.tolist(), strict=True))

    def __missing__(self, value: Any) -> Reading:
        reading = self.read(value)
        # No NaN equals another, and a float32 equals a float that may mean another number.
        plain = type(value) in (int, bool, type(None)) or (type(value) is float and value == value)
        if len(self) < _VALUES_KEPT and (plain or (type(value) is str and len(value) <= 200)):
            self[value] = reading
            if reading[0] not in (UNKNOWN, self.axis.missing):
                self.usual.add(value)
        return reading

    def read(self, value: Any) -> Reading:
        if self._scale is None:
            return self.axis.code(value), _NAN
        if self._plain and type(value) is float and value == value:
            number: float | None = self._shortened.get(value) or singles.narrow(value)
        else:
            try:
                number = amount(value, self.axis.unit)
            except DataError as error:
                raise DataError(f"column {quote(self.axis.name)}: {error}") from None
        if number is None:
            return self.axis.missing, _NAN
        if number != number:
            return UNKNOWN, _NAN
        return bisect.bisect_right(self._edges, number), number

    def read_column(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Codes, and numbers that mean something only with a scale."""
        name, scale = self.axis.name, self._scale
        if scale is not None and self._plain and (plain := columns.numbers(name)) is not None:
            numbers = self._meant(singles.narrow_all(plain.astype(float)))
            return scale.bins(numbers), numbers
        values, index = columns.factors(name)
        if scale is None:
            found = np.array([self.axis.code(value) for value in values], np.int64)
            return found[index], np.zeros(0)
        numbers, unreadable = amounts(values, self.axis.unit)
        numbers = self._meant(numbers)
        for odd in np.flatnonzero(unreadable).tolist():
            self.read(values[odd])  # Raises for what is no value at all.
        return np.where(unreadable, UNKNOWN, scale.bins(numbers))[index], numbers[index]

    def write(self, old: Any, code: int, at: float) -> Any:
        """``at`` is the new number or, without a scale, the place in the new bin."""
        if self._scale is None:
            return self.axis.write(code, old, at)
        if self._plain and type(old) is int and at.is_integer():
            return int(at)
        if self._plain and isinstance(old, int | np.integer) and not self._rounds(at, code):
            return like(old, at)
        if self.axis.unit is not None and self.read(old)[0] == UNKNOWN:
            return shown(at, self.axis.unit)  # Resampled: the old value shows no way to write it.
        return amount_like(old, at, self.axis.unit)

    def write_column(
        self, columns: Columns, rows: np.ndarray, codes: np.ndarray, at: np.ndarray
    ) -> Replacement:
        if self._scale is not None:
            found = columns.new_amounts(self.axis.name, rows, at, self.axis.unit)
            if found is not None:
                return found
        values, index = columns.factors(self.axis.name)
        if self._scale is None:
            return rows, *new_values(self.axis, values, index[rows], codes, at)
        olds = map(values.__getitem__, index[rows].tolist())
        return rows, list(map(self.write, olds, codes.tolist(), at.tolist())), None

    def _meant(self, numbers: np.ndarray) -> np.ndarray:
        if not len(self._wide):
            return numbers
        near = np.minimum(np.searchsorted(self._wide, numbers), len(self._wide) - 1)
        return np.where(self._wide[near] == numbers, self._short[near], numbers)

    def _rounds(self, number: float, code: int) -> bool:
        """Whether the nearest whole number serves as well: else rounding would undo the repair."""
        assert self._scale is not None
        whole = round(number)
        inside = self._scale.lows[0] <= whole <= self._scale.highs[-1]
        return bool(inside and bisect.bisect_right(self._edges, whole) == code)
