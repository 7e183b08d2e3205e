"""Sliding windows of raw records, by count and by time, kept as histograms in panes."""

from __future__ import annotations

import abc
import math
import time as system
from collections.abc import Collection
from datetime import timedelta
from typing import Any

from streamclean._errors import DataError
from streamclean._histogram import (
    Histogram,
    count_rows,
    from_payload,
    merge,
    payload_version,
    sample_cells,
    to_payload,
)
from streamclean._online.clock import Clock, seconds
from streamclean._online.pane import BATCH, PANES, Pane
from streamclean._online.spans import Span, as_span
from streamclean._online.waiting import Row, Run, length_of, part_of
from streamclean._spec import Spec
from streamclean._storage import pack, unpack

_FEWEST_CELLS = 500


class Window(abc.ABC):
    """The counts of a stream's latest records. The oldest leave a whole pane at a time.

    ``late`` counts records that were older than the window, and ``uncounted`` those that fit
    no cell or found their pane full. ``newest`` is the number of the pane of now. ``unfit``
    names the column that kept most of the last rows out, if one did.

    Where the chain needs raw values, a pane past its bound holds a uniform sample. ``peers``
    windows share that bound, since a fit will see them all as one.
    """

    size: Span

    def __init__(self, spec: Spec, panes: int) -> None:
        self.spec = spec
        self.panes = panes
        self.newest = 0
        self.late = 0
        self.uncounted = 0
        self.unfit: str | None = None
        self.peers = 1
        self._panes = {0: Pane()}

    @abc.abstractmethod
    def add(self, row: Row, time: Any = None) -> None:
        """Add one record's raw values, in the order of ``counted(spec)``."""

    @property
    def records(self) -> int:
        """Records held, with those that wait to be counted."""
        return sum(pane.records for pane in list(self._panes.values()))

    def parts(self) -> list[Histogram]:
        """The counts of each pane that has any, oldest first. They never change."""
        self._settle()
        return [part for _, pane in sorted(self._panes.items()) for part in pane.parts if len(part)]

    def histogram(self) -> Histogram:
        """The counts of all the records held."""
        parts = self.parts()
        return merge(parts, sample_cells(self.spec)) if parts else count_rows([], self.spec)

    def adopt(self, spec: Spec, outgrown: Collection[str] = ()) -> bool:
        """Count in the bins of ``spec`` from now on, and say whether any counts were let go.

        Those in other bins are, and those in which an ``outgrown`` column is binned.
        """
        stale = []
        if spec != self.spec:
            self._settle()
            self.spec = spec
            for pane in self._panes.values():
                try:
                    pane.conform(spec)
                except DataError:
                    self.uncounted += pane.records
                    stale.append(pane)
        stale += [pane for pane in self._panes.values() if pane.is_binned(outgrown)]
        for pane in stale:
            pane.parts = []
        return bool(stale)

    def to_bytes(self) -> bytes:
        """The window in its stored format, for :func:`window_from_bytes`."""
        self._settle()
        held = [(n, pane.parts[0]) for n, pane in sorted(self._panes.items()) if pane.parts]
        panes = [[number, to_payload(counts)] for number, counts in held]
        version = max((payload_version(counts) for _, counts in held), default=1)
        return pack("window", version, {"newest": self.newest, "panes": panes, **self._position()})

    @abc.abstractmethod
    def _position(self) -> dict[str, Any]:
        """What the stored format says of the window's size and progress."""

    @property
    def _pane_cells(self) -> int:
        return max(sample_cells(self.spec) // (self.panes * self.peers), _FEWEST_CELLS)

    def _count(self, pane: Pane) -> None:
        if pane.rows:
            left_out, self.unfit = pane.count(self.spec, self._pane_cells)
            self.uncounted += left_out

    def _settle(self) -> None:
        for pane in self._panes.values():
            self._count(pane)
            pane.compact(self.spec, self._pane_cells)

    def _slide(self, newest: int) -> None:
        self._settle()
        self.newest = newest
        self._panes = {n: pane for n, pane in self._panes.items() if n > newest - self.panes}
        self._panes.setdefault(newest, Pane())


class CountWindow(Window):
    """At most the last ``size`` records, and exactly those whenever a pane has just filled."""

    size: int

    def __init__(self, spec: Spec, size: int) -> None:
        super().__init__(spec, min(PANES, size))
        self.size = size
        self._rows = self._panes[0].rows
        self._batch_ends = 0
        self._room = 0

    def add(self, row: Row, time: Any = None) -> None:
        if not self._room:
            self._start_batch()
        self._room -= 1
        self._rows.append(row)

    def add_run(self, run: Run) -> None:
        """As ``add`` on each of its rows."""
        done, length = 0, length_of(run)
        while done < length:
            if not self._room:
                self._start_batch()
            count = min(self._room, length - done)
            self._rows.add_run(part_of(run, done, done + count))
            self._room -= count
            done += count

    def _start_batch(self) -> None:
        added = self._batch_ends
        number = added * self.panes // self.size
        if number != self.newest:
            self._slide(number)
        pane = self._panes[number]
        self._count(pane)
        self._rows = pane.rows
        pane_ends = -(-(number + 1) * self.size // self.panes)
        self._room = min(BATCH, pane_ends - added)
        self._batch_ends = added + self._room

    def _position(self) -> dict[str, Any]:
        return {"records": self.size, "added": self._batch_ends - self._room}


class TimeWindow(Window):
    """The records of the last ``size`` by the stream's clock, to within one pane.

    A record joins the pane of its own time, or is late if that pane has left. One that is more
    than ``size`` ahead of the clock, or whose time cannot be read, counts as now.
    """

    size: timedelta

    def __init__(self, spec: Spec, size: timedelta) -> None:
        super().__init__(spec, PANES)
        self.size = size
        self._width = size.total_seconds() / PANES
        self._clock = Clock(reach=self._width * (PANES - 1))

    def add(self, row: Row, time: Any = None) -> None:
        """Add one record at its event time or, given none, at the time of its arrival."""
        stamp = system.time() if time is None else seconds(time)
        number = self.newest
        if stamp is not None:
            started = self._clock.now is not None
            now = math.floor(self._clock.observe(stamp) / self._width)
            if now != number:
                self._move(now, carry=now < number or not started)
            number = math.floor(stamp / self._width)
            if number > now + PANES:
                number = now
            elif number <= now - PANES:
                self.late += 1
                return
        pane = self._panes.get(number)
        if pane is None:
            pane = self._panes[number] = Pane()
        pane.rows.append(row)
        if len(pane.rows) >= BATCH:
            self._count(pane)

    def _move(self, now: int, carry: bool) -> None:
        if carry:
            # The clock was wrong, not the records: they count as now.
            self._panes = {now: Pane(self.histogram())}
        self._slide(now)

    def _position(self) -> dict[str, Any]:
        clock = self._clock
        return {"seconds": self.size.total_seconds(), "now": clock.now, "recent": [*clock.recent]}


def make_window(spec: Spec, size: Span | str) -> Window:
    """An empty window of ``size`` records, or of that much time."""
    size = as_span(size, "window")
    return TimeWindow(spec, size) if isinstance(size, timedelta) else CountWindow(spec, size)


def window_from_bytes(data: bytes, spec: Spec, source: str = "the data") -> Window:
    """Open a stored window, of the size that it was stored with, in the bins of ``spec``."""
    # Version 2 differs only in its histograms, which may be samples.
    readers = dict.fromkeys((1, 2), lambda payload: _read(payload, spec))
    window: Window = unpack("window", data, readers, source)
    for pane in window._panes.values():
        pane.conform(spec)
    return window


def _read(payload: dict[str, Any], spec: Spec) -> Window:
    window: Window
    newest = payload["newest"]
    if "records" in payload:
        window = CountWindow(spec, _whole(payload["records"], least=1))
        window._batch_ends = _whole(payload["added"], least=0)
        ahead = 0
        expected = max(window._batch_ends - 1, 0) * window.panes // window.size
    else:
        size, now = timedelta(seconds=payload["seconds"]), payload["now"]
        times = [*payload["recent"], *([] if now is None else [now])]
        if size <= timedelta(0) or any(seconds(time) != time or time is None for time in times):
            raise ValueError("its clock is malformed")
        window = TimeWindow(spec, size)
        window._clock = Clock(window._clock.reach, now, payload["recent"])
        ahead = PANES
        expected = 0 if now is None else math.floor(now / window._width)
    if newest != expected:
        raise ValueError("its newest pane does not match its position")
    window.newest = expected
    window._panes = {expected: Pane()}
    for number, counts in payload["panes"]:
        if _whole(number, least=expected - window.panes + 1) > expected + ahead:
            raise ValueError("a pane lies outside the window")
        window._panes[number] = Pane(from_payload(counts))
    return window


def _whole(value: Any, least: int) -> int:
    if type(value) is not int or value < least:
        raise ValueError("a number is out of range")
    return value
