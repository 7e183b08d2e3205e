"""What a worker says when it is given up."""

import threading

import pytest

from streamclean_kafka import BrokerError, _watchdog


def test_patience_that_ends_within_a_step_names_the_last_fault(monkeypatch):
    monkeypatch.setattr(_watchdog, "_STEP_SECONDS", 0.0)
    watchdog, abandoned = _watchdog.Watchdog(patience=0.2), threading.Event()
    watchdog.failed("cannot reach Kafka")
    watchdog.begin("connecting")
    with pytest.raises(BrokerError, match="cannot reach Kafka; then stuck in connecting"):
        watchdog.run(abandoned.wait, abandoned.set)
    assert abandoned.is_set()
