"""Runs the worker on a thread of its own, and walks away from it if it is stuck anywhere."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent import futures

from streamclean_kafka._batch import log
from streamclean_kafka._clients import BrokerError, in_background

STOPPING_SECONDS = 15.0
"""How long one step may hold up a worker that is told to stop."""

_STEP_SECONDS = 5.0
_TICK_SECONDS = 0.1
"""Each tick takes the interpreter from the worker. A signal may wait this long to be seen."""


class Watchdog:
    """Times the worker's steps, and the trouble that it is in.

    It gives up once ``patience`` seconds have gone by in one step, or in trouble that ends in
    a slow step. That is safe at any point, for the same reason that a crash is.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        # This clock leaves out a freeze of the whole process, which is no fault of any step.
        self._clock = self._step_began = 0.0
        self._step = "starting"
        self._trouble_began: float | None = None
        self._cause: str | None = None
        # A plain flag: setting an Event takes a lock, which a signal handler must not.
        self.stopping = False

    def begin(self, step: str) -> None:
        self._step, self._step_began = step, self._clock

    @property
    def trouble(self) -> float | None:
        """Seconds since the start of the first step that failed, if none has succeeded since."""
        began = self._trouble_began
        return None if began is None else self._clock - began

    def failed(self, cause: str) -> None:
        self._cause = cause
        if self._trouble_began is None:
            self._trouble_began = self._step_began

    def succeeded(self) -> None:
        self._trouble_began = self._cause = None

    def run(self, work: Callable[[], None], abandon: Callable[[], None]) -> None:
        """Return or raise as ``work`` does, or else call ``abandon`` and leave it behind."""
        outcome = in_background(work, "streamclean-worker")
        try:
            self._watch(outcome)
        except (KeyboardInterrupt, SystemExit):
            self.stopping = True
            self._watch(outcome)
            raise
        finally:
            if not outcome.done():
                self.stopping = True
                abandon()

    def _watch(self, outcome: futures.Future[None]) -> None:
        last, told_at = time.monotonic(), self._clock
        while not futures.wait([outcome], _TICK_SECONDS).done:
            now = time.monotonic()
            self._clock, last = self._clock + min(now - last, 1.0), now
            in_step = self._clock - self._step_began
            failing = max(in_step, self.trouble or 0.0)
            if not self.stopping:
                told_at = self._clock
                if failing > self._patience and in_step > _STEP_SECONDS:
                    stuck = f"stuck in {self._step}"
                    why = f"{self._cause}; then {stuck}" if self._cause else stuck
                    raise BrokerError(f"gave up after {failing:.0f} s: {why}")
            elif min(in_step, self._clock - told_at) > STOPPING_SECONDS:
                log.warning("stopping while stuck in %s; nothing uncommitted is lost", self._step)
                return
        outcome.result()
