"""Calls on other threads, which can be left behind, even as the process ends."""

from __future__ import annotations

import functools
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from streamclean_kafka._clients.interface import no_answer

T = TypeVar("T")
_Jobs = queue.SimpleQueue[Callable[[], None] | None]

_LOOK_SECONDS = 0.25

_own = threading.local()
"""A thread's idle ``helper``, and the ``watch`` that is kept over it."""


class _Helper:
    """A thread that ends once nothing refers to this, and its call in hand has returned."""

    def __init__(self, name: str) -> None:
        self._jobs = jobs = _Jobs()
        self.thread = threading.Thread(target=_serve, args=[jobs], name=name, daemon=True)
        self.thread.start()
        weakref.finalize(self, jobs.put, None)

    def submit(self, work: Callable[[], T]) -> futures.Future[T]:
        outcome: futures.Future[T] = futures.Future()
        self._jobs.put(functools.partial(_run, work, outcome))
        return outcome


def _serve(jobs: _Jobs) -> None:
    while job := jobs.get():
        job()
        del job  # Some clients close only with their last reference.


def _run(work: Callable[[], T], outcome: futures.Future[T]) -> None:
    try:
        outcome.set_result(work())
    except BaseException as error:
        outcome.set_exception(error)


def in_background(work: Callable[[], T], name: str) -> futures.Future[T]:
    return _Helper(name).submit(work)


def within(seconds: float, work: Callable[[], T], undo: Callable[[T], object] | None = None) -> T:
    """The result of ``work``, or ``TimedOut``. A result that comes too late goes to ``undo``."""
    helper = vars(_own).pop("helper", None)
    if helper is None or not helper.thread.is_alive():  # A fork leaves the thread behind.
        helper = _Helper("streamclean-kafka-call")
    outcome = helper.submit(work)
    if done := futures.wait([outcome], seconds).done:
        _own.helper = helper
    del helper  # Else an error's traceback would keep the thread.
    if done:
        return outcome.result()
    if undo is not None:
        outcome.add_done_callback(lambda late: late.exception() or undo(late.result()))
    raise no_answer(seconds)


class _LeftBehind(BaseException):
    """Ends a thread whose work has gone on without it, past every handler of faults."""


class _Watch:
    """Either a call returns to its caller or it is given up, and never both."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._call: tuple[float, float] | None = None
        self._given_up = False

    def call(self, seconds: float, work: Callable[[], T]) -> T:
        if self._given_up:
            raise _LeftBehind
        self._call = time.monotonic(), seconds
        try:
            return work()
        finally:
            with self._lock:
                self._call = None
                if self._given_up:
                    raise _LeftBehind

    def look(self) -> None:
        with self._lock:
            if self._call is not None:
                began, seconds = self._call
                if time.monotonic() - began > seconds:
                    self._given_up = True
                    raise no_answer(seconds)


def watched(work: Callable[[], T], name: str) -> T:
    """The result of ``work``, or ``TimedOut`` if a call that it makes ``in_place`` is late.

    All of ``work`` is then left behind, and does nothing more but unwind.
    """
    watch = _Watch()

    def begin() -> T:
        _own.watch = watch
        return work()

    outcome = in_background(begin, name)
    while not futures.wait([outcome], _LOOK_SECONDS).done:
        watch.look()
    return outcome.result()


def in_place(seconds: float, work: Callable[[], T]) -> T:
    """As ``within``, but a ``watched`` thread makes the call itself.

    To hand each batch to another thread and back would cost a worker a twentieth of its speed.
    """
    watch: _Watch | None = vars(_own).get("watch")
    return within(seconds, work) if watch is None else watch.call(seconds, work)
