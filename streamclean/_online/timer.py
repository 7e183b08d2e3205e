"""The timer behind refits every so many seconds."""

from __future__ import annotations

import time as system
from datetime import timedelta

from streamclean._online.clock import Clock


class Timer:
    """Rings once in each period of the stream's clock."""

    def __init__(self, period: timedelta) -> None:
        self._period = period.total_seconds()
        self._clock = Clock(reach=self._period)
        self._started: float | None = None
        self._started_on_wall = system.time()

    def rings(self, time: float | None) -> bool:
        """Take in a record's event time, or None for the time of its arrival."""
        now = system.time() if time is None else self._clock.observe(time)
        if self._started is None or now < self._started:
            self._started = now
        elif now >= self._started + self._period:
            self._started, self._started_on_wall = now, system.time()
            return True
        return False

    def rings_idle(self) -> bool:
        """A stream's clock stops with the stream, so an idle one goes by the wall clock."""
        now = system.time()
        if 0 <= now - self._started_on_wall < self._period:
            return False
        self._started, self._started_on_wall = None, now
        return True
