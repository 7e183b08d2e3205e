"""A call that never returns holds up nothing but itself."""

import threading
import weakref

import pytest

from streamclean_kafka._clients import TimedOut
from streamclean_kafka._clients.calls import in_background, within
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
