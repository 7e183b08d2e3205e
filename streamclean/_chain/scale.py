"""A numeric column's distribution, fine enough to turn a number into a rank and back.

Each method for one number has a twin for arrays. They do the same arithmetic in the same order,
so that a batch is repaired exactly as its records would be one by one.
"""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from streamclean._cells import Axis
from streamclean._values.amounts import shown
from streamclean._values.levels import whole_if_exact

_SLACK = 1e-7
"""Of a grid step: keeps a float's last digit from crossing a point of the grid."""


@dataclasses.dataclass(frozen=True, eq=False)
class Scale:
    """Rising pieces, each with its weight in ``counts`` spread evenly from ``lows`` to ``highs``.

    Bin ``k`` is the pieces from ``starts[k]`` up to the next bin's. The data's numbers are
    multiples of ``step / 10**decimals``, or lie on no grid if ``step`` is 0. A number's *place*
    is the share of its bin that lies below it.
    """

    lows: np.ndarray
    highs: np.ndarray
    counts: np.ndarray
    starts: np.ndarray
    step: int
    decimals: int

    @functools.cached_property
    def edges(self) -> np.ndarray:
        return self.lows[self.starts[1:]]

    @functools.cached_property
    def totals(self) -> np.ndarray:
        """The counts of each bin."""
        return np.add.reduceat(self.counts, self.starts)

    def axis(self, name: str, unit: str | None) -> Axis:
        """The bins as an axis of the grid."""
        lows = [whole_if_exact(low) for low in self.lows[self.starts].tolist()]
        levels = tuple(shown(low, unit) for low in lows)
        return Axis(name, "numeric", levels, tuple(lows[1:]), ((),) * len(lows), False, unit, True)

    def bins(self, numbers: np.ndarray) -> np.ndarray:
        """The bin of each number, and the code after the last bin for NaN."""
        bins = np.searchsorted(self.edges, numbers, "right")
        return np.where(np.isnan(numbers), len(self.starts), bins)

    def place(self, number: float, draw: float) -> float:
        """``draw`` spreads equal numbers over the places that they share."""
        lows, highs, before, shares, _ = self._lists
        piece = bisect.bisect_right(lows, number) - 1
        if piece < 0:
            return 0.0
        low, high = lows[piece], highs[piece]
        if number > high:
            part = 1.0
        else:
            width = self.width if high > low else 1.0
            part = (number - low + draw * width) / (high - low + width)
        return before[piece] + part * shares[piece]

    def places(self, numbers: np.ndarray, draws: np.ndarray) -> np.ndarray:
        before, shares, _ = self._shares
        piece = np.maximum(np.searchsorted(self.lows, numbers, "right") - 1, 0)
        low, high = self.lows[piece], self.highs[piece]
        width = np.where(high > low, self.width, 1.0)
        part = (np.clip(numbers, low, high) - low + draws * width) / (high - low + width)
        place = before[piece] + np.where(numbers > high, 1.0, part) * shares[piece]
        return np.where(numbers < low, 0.0, place)

    def number(self, code: int, place: float) -> float:
        """The number at a place, from 0 up to 1, in a bin."""
        lows, highs, before, shares, marks = self._lists
        piece = bisect.bisect_right(marks, 2 * code + place) - 1
        low, high = lows[piece], highs[piece]
        if high == low:
            return low
        found = low + (place - before[piece]) / shares[piece] * (high - low + self.width)
        if self.step:
            found = float(math.floor(found / self.width + _SLACK)) * self.step / self._power
        return min(max(found, low), high)

    def numbers(self, codes: np.ndarray, places: np.ndarray) -> np.ndarray:
        before, shares, marks = self._shares
        piece = np.searchsorted(marks, 2 * codes + places, "right") - 1
        low, high = self.lows[piece], self.highs[piece]
        found = low + (places - before[piece]) / shares[piece] * (high - low + self.width)
        if self.step:
            found = np.floor(found / self.width + _SLACK) * self.step / self._power
        return np.clip(found, low, high) + 0.0

    def beyond(self, limits: np.ndarray, sign: int) -> np.ndarray:
        """The nearest numbers that are at least the limits or, with a ``sign`` of -1, at most."""
        limits = np.clip(limits, self.lows[0], self.highs[-1])
        if self.step:
            ticks = np.ceil(sign * limits / self.width - _SLACK) * sign
            limits = ticks * self.step / self._power
        if sign > 0:
            piece = np.minimum(np.searchsorted(self.highs, limits), len(self.highs) - 1)
        else:
            piece = np.maximum(np.searchsorted(self.lows, limits, "right") - 1, 0)
        return np.clip(limits, self.lows[piece], self.highs[piece]) + 0.0

    def nearest(self, numbers: Any) -> Any:
        """The nearest point of the grid, for one number or for an array."""
        return np.rint(numbers / self.width) * self.step / self._power if self.step else numbers

    @functools.cached_property
    def _power(self) -> float:
        return float(10**self.decimals)

    @functools.cached_property
    def width(self) -> float:
        """The grid's step, or 0."""
        return self.step / self._power

    @functools.cached_property
    def _shares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each piece: the share of its bin below it, its own share, and a key to search by."""
        code = np.searchsorted(self.starts, np.arange(len(self.lows)), "right") - 1
        below = np.cumsum(self.counts) - self.counts
        totals = self.totals[code]
        before = (below - below[self.starts][code]) / totals
        return before, self.counts / totals, 2 * code + before

    @functools.cached_property
    def _lists(self) -> list[list[float]]:
        return [array.tolist() for array in (self.lows, self.highs, *self._shares)]
