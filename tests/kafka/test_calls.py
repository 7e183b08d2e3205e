"""A call that never returns holds up nothing but itself."""

import contextlib
import threading
import time
import weakref

import pytest

from streamclean_kafka._clients import TimedOut
from streamclean_kafka._clients.calls import in_background, in_place, watched, within
from tests.kafka.rig import DEADLINE, wait_for


def test_calls_share_a_thread_until_one_is_left_behind():
    first, release, undone = within(DEADLINE, threading.current_thread), threading.Event(), []
    with pytest.raises(ZeroDivisionError):
        within(DEADLINE, lambda: 1 / 0)
    assert within(DEADLINE, threading.current_thread) is first is not threading.current_thread()
    with pytest.raises(TimedOut):
        within(0.01, release.wait, undone.append)
    assert within(DEADLINE, threading.current_thread) is not first
    release.set()
    first.join(DEADLINE)
    assert undone == [True] and not first.is_alive()


def test_the_thread_ends_with_its_caller():
    caller = in_background(lambda: within(DEADLINE, threading.current_thread), "caller")
    (helper := caller.result(DEADLINE)).join(DEADLINE)
    assert not helper.is_alive()


def test_the_thread_keeps_no_result():
    result = weakref.ref(within(DEADLINE, threading.Event))
    assert wait_for(lambda: result() is None, "the result's end")


def test_only_a_watched_thread_calls_in_place():
    def stays():
        return in_place(DEADLINE, threading.current_thread) is threading.current_thread()

    assert watched(stays, "work") and not stays()
    with pytest.raises(ZeroDivisionError):
        watched(lambda: in_place(DEADLINE, lambda: 1 / 0), "work")


def test_only_the_calls_of_watched_work_are_timed():
    def work():
        first = in_place(0.2, lambda: 1)
        time.sleep(0.6)
        return first + in_place(0.2, lambda: 2)

    assert watched(work, "work") == 3


@pytest.mark.parametrize("late", [lambda: "an answer", lambda: 1 / 0], ids=["answer", "error"])
def test_work_that_is_left_behind_goes_no_further(late):
    release, threads, went_on = threading.Event(), [], []

    def work():
        threads.append(threading.current_thread())
        try:
            with contextlib.suppress(Exception):
                in_place(0.01, lambda: release.wait() and late())
            went_on.append("past the call")
        finally:
            in_place(DEADLINE, lambda: went_on.append("into another call"))

    with pytest.raises(TimedOut, match=r"no answer within 0\.01 s"):
        watched(work, "work")
    release.set()
    threads[0].join(DEADLINE)
    assert not threads[0].is_alive() and not went_on
