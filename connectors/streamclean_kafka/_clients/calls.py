"""Calls on other threads, which can be left behind, even as the process ends."""

from __future__ import annotations

import functools
import queue
import threading
import weakref
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from streamclean_kafka._clients.interface import TimedOut

T = TypeVar("T")
_Jobs = queue.SimpleQueue[Callable[[], None] | None]

_spare = threading.local()
"""Each caller's idle ``helper``. A new thread for each call would slow a worker markedly."""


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
    helper = vars(_spare).pop("helper", None)
    if helper is None or not helper.thread.is_alive():  # A fork leaves the thread behind.
        helper = _Helper("streamclean-kafka-call")
    outcome = helper.submit(work)
    if done := futures.wait([outcome], seconds).done:
        _spare.helper = helper
    del helper  # Else an error's traceback would keep the thread.
    if done:
        return outcome.result()
    if undo is not None:
        outcome.add_done_callback(lambda late: late.exception() or undo(late.result()))
    raise TimedOut(f"Kafka gave no answer within {seconds:g} s")
