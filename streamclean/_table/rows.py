"""All of a table's layers as one list of rows, ready to draw from."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamclean._cells import UNKNOWN, Axis, Grid
from streamclean._cells.space import Codes
from streamclean._table.layer import CERTAIN, Layer

NO_ROW = 0
NOTHING_TO_REPAIR = 1
"""The row of a record in which every repairable column is missing."""

KEEP = -1


class Rows:
    """Row ``r`` has the entries from ``starts[r]`` up to ``starts[r + 1]``.

    A draw ``u`` picks the first entry whose ``upto`` is above it, and none if ``u`` is at least
    ``moved[r]``. Entry ``e`` gives column ``free[i]`` the code ``states[i, state[e]]``, unless
    that is ``KEEP``.
    """

    def __init__(self, grid: Grid, free: Sequence[int], layers: Sequence[Layer]) -> None:
        self.grid, self.free, self.layers = grid, tuple(free), tuple(layers)
        parts = [layer.moves for layer in layers] + [layer.targets for layer in layers]
        offsets = np.cumsum([2] + [len(part.lengths) for part in parts]).tolist()
        self._moves_at, self._targets_at = offsets[: len(layers)], offsets[len(layers) :]
        self.first_unseen = self._targets_at[0]
        first_state = np.cumsum([0] + [len(layer.states) for layer in layers]).tolist()
        self.states = np.full((len(free), first_state[-1]), KEEP)
        for layer, first in zip(layers, first_state, strict=False):
            for column, codes in zip(layer.states.columns, layer.states.codes, strict=True):
                self.states[self.free.index(column), first : first + len(codes)] = codes
        states = [part.to + first for part, first in zip(parts, first_state[:-1] * 2, strict=True)]
        self.state = np.concatenate([np.zeros(0, np.int64), *states])
        self.share = np.concatenate([np.zeros(0), *(part.share for part in parts)])

        lengths = np.maximum(np.concatenate([[0, 0], *(part.lengths for part in parts)]), 0)
        self.starts = np.concatenate([[0], np.cumsum(lengths)])
        filled = np.flatnonzero(lengths)
        first, last = self.starts[filled], self.starts[filled + 1] - 1
        totals = np.add.reduceat(self.share, first)
        running = np.cumsum(self.share)
        self.upto = running - np.repeat(running[first] - self.share[first], lengths[filled])
        self.moved = np.zeros(len(lengths))
        self.moved[filled] = self.upto[last] = np.where(totals > CERTAIN, 1.0, totals)

    def is_unseen(self, row: Any) -> Any:
        """Whether a row, or each of an array of rows, stands in for one the table lacks."""
        return (row == NO_ROW) | (row >= self.first_unseen)

    @functools.cached_property
    def _numbers(self) -> list[np.ndarray]:
        """For each layer: ``NO_ROW``, then the number here of each of its rows that exists."""
        numbers = []
        for layer, first in zip(self.layers, self._moves_at, strict=True):
            lengths = layer.moves.lengths
            own = np.where(lengths >= 0, np.arange(first, first + len(lengths)), NO_ROW)
            numbers.append(np.concatenate([[NO_ROW], own]))
        return numbers

    def find(self, codes: Codes) -> np.ndarray:
        """The row of each cell. The arrays in ``codes`` need only broadcast together."""
        gaps = {i: codes[i] == self.grid.axes[i].missing for i in self.free}
        rows = np.array(NO_ROW)
        spare = np.where(_all(gaps.values()), NOTHING_TO_REPAIR, NO_ROW)
        for i, layer in enumerate(self.layers):
            fits = _all(gap == (column in layer.missing) for column, gap in gaps.items())
            stratum, row = layer.find(codes, fits)
            found = self._numbers[i].take(row + 1, mode="clip")
            rows = np.where(rows == NO_ROW, found, rows) if i else found
            if len(layer.targets.lengths):
                spare = np.where(fits & (stratum >= 0), self._targets_at[i] + stratum, spare)
        if any(column.min() == UNKNOWN for column in codes):
            rows = np.where(_all(column != UNKNOWN for column in codes), rows, NO_ROW)
        shape = np.broadcast_shapes(*(column.shape for column in codes))
        return np.broadcast_to(np.where(rows == NO_ROW, spare, rows), shape)

    def find_one(self, codes: Sequence[int]) -> int:
        """As :meth:`find`, for one cell."""
        missing = tuple([i for i in self.free if codes[i] == self.grid.axes[i].missing])
        if len(missing) == len(self.free):
            return NOTHING_TO_REPAIR
        spare = NO_ROW
        for i, layer in enumerate(self.layers):
            if layer.missing == missing:
                stratum, row = layer.find_one(codes)
                if row >= 0 and UNKNOWN not in codes:
                    return self._moves_at[i] + row
                if stratum >= 0 and len(layer.targets.lengths):
                    spare = self._targets_at[i] + stratum
        return spare

    @functools.cached_property
    def by_cell(self) -> np.ndarray | None:
        """The row of every cell of the grid, in C order, if the grid is small enough to list."""
        sizes = [axis.size for axis in self.grid.axes]
        if math.prod(sizes) > 1_000_000 or len(sizes) > 30:
            return None
        return np.ascontiguousarray(self.find(np.indices(sizes, sparse=True)), np.int64).ravel()

    def draw(self, rows: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For draws below ``moved``: each one's entry, and where in the entry's share it fell."""
        first = self.starts[rows]
        low, high = first, self.starts[rows + 1] - 1
        while (low < high).any():
            middle = (low + high) // 2
            beyond = self.upto[middle] <= draws
            low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
        before = np.where(low > first, self.upto[low - 1], 0)
        return low, (draws - before) / (self.upto[low] - before)

    @functools.cached_property
    def _views(self) -> tuple[Any, Any, Any, Any]:
        return self.moved.data, self.starts.data, self.upto.data, self.state.data

    def draw_one(
        self, row: int, draw: float, record: Any, codes: Mapping[int, int]
    ) -> dict[str, Any]:
        """As :meth:`draw` and then :meth:`changes`, for one record and any draw."""
        moved, starts, upto, state = self._views
        if draw >= moved[row]:
            return {}
        first = starts[row]
        entry = bisect.bisect_right(upto, draw, first, starts[row + 1] - 1)
        before = upto[entry - 1] if entry > first else 0.0
        return self.changes(state[entry], (draw - before) / (upto[entry] - before), record, codes)

    @functools.cached_property
    def _settings(self) -> list[list[tuple[int, Axis, int]]]:
        axes = self.grid.axes
        return [
            [(i, axes[i], code) for i, code in zip(self.free, codes, strict=True) if code != KEEP]
            for codes in self.states.T.tolist()
        ]

    def changes(
        self, state: int, place: float, record: Any, codes: Sequence[int] | Mapping[int, int]
    ) -> dict[str, Any]:
        """The new values of a record with these ``codes``; ``place`` picks within a bin."""
        changes = {}
        for column, axis, code in self._settings[state]:
            if code != codes[column]:
                changes[axis.name] = axis.write(code, record[axis.name], place)
        return changes


def _all(conditions: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.logical_and, conditions)
