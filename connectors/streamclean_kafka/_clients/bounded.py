"""A client whose every call ends in time, even where its library's own timeouts fail."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

from streamclean_kafka._clients.calls import in_place, within
from streamclean_kafka._clients.interface import (
    Client,
    Interrupted,
    Offsets,
    Producer,
    Reader,
    Subscription,
)
from streamclean_kafka._clients.messages import Message, Messages
from streamclean_kafka._options import ClientOptions

CLOSING_SECONDS = 3.0

_SLACK_SECONDS = 3.0
"""Lets a library's own timeout come first, since its error says more."""

T = TypeVar("T")


def quietly(close: Callable[[], object]) -> None:
    with contextlib.suppress(Exception):
        within(CLOSING_SECONDS, close)


def _close(late: Subscription | Reader | Producer) -> None:
    quietly(late.close)


class BoundedClient:
    def __init__(self, connect: Callable[[], Client], options: ClientOptions) -> None:
        self._wait = options.seconds("bootstrap_timeout_ms") + _SLACK_SECONDS
        self._commit_wait = options.commit_seconds
        self._client = within(self._wait, connect)

    def brokers(self) -> frozenset[int]:
        return self._ask(self._client.brokers)

    def partitions(self, topic: str) -> int:
        return self._ask(lambda: self._client.partitions(topic))

    def first_offsets(self, topic: str, partitions: Collection[int]) -> Offsets:
        return self._ask(lambda: self._client.first_offsets(topic, partitions))

    def topic_id(self, topic: str) -> str | None:
        return self._ask(lambda: self._client.topic_id(topic))

    def topic_config(self, topic: str) -> Mapping[str, str]:
        return self._ask(lambda: self._client.topic_config(topic))

    def create_topic(
        self, topic: str, config: Mapping[str, str], replicas: int | None = None
    ) -> None:
        self._ask(lambda: self._client.create_topic(topic, config, replicas))

    def subscribe(self, topic: str) -> Subscription:
        made = within(2 * self._wait, lambda: self._client.subscribe(topic), _close)
        return _Subscription(made, self._wait)

    def reader(self, topic: str, partition: int, offset: int | None = None) -> Reader:
        made = within(self._wait, lambda: self._client.reader(topic, partition, offset), _close)
        return _Reader(made, 3 * self._wait)

    def producer(
        self, message_bytes: int, transactional_id: str | None = None, compress: bool = False
    ) -> Producer:
        def make() -> Producer:
            return self._client.producer(message_bytes, transactional_id, compress)

        wait = self._wait + max(self._wait, self._commit_wait)
        return _Producer(within(wait, make, _close), self._commit_wait)

    def close(self) -> None:
        quietly(self._client.close)

    def _ask(self, question: Callable[[], T]) -> T:
        """Ask again for a while, since a library may have asked a broker that was leaving."""
        began = time.monotonic()
        while True:
            try:
                return within(self._wait, question)
            except Interrupted:
                if time.monotonic() - began > self._wait / 3:
                    raise
                time.sleep(0.2)


class _Subscription:
    def __init__(self, inner: Subscription, wait: float) -> None:
        self.topic = inner.topic
        self._inner, self._wait = inner, wait
        # A consumer serves one thread at a time, so closing it must wait for a call left behind.
        self._turn = threading.Lock()

    @property
    def assignment(self) -> frozenset[int] | None:
        return self._inner.assignment

    @property
    def generation(self) -> Any:
        return self._inner.generation

    def poll(self, seconds: float, most: int) -> Messages:
        return in_place(seconds + self._wait, self._in_turn(self._inner.poll, seconds, most))

    def commit(self, offsets: Offsets) -> None:
        in_place(self._wait, self._in_turn(self._inner.commit, offsets))

    def committed(self, partitions: Collection[int]) -> Offsets:
        return within(self._wait, self._in_turn(self._inner.committed, partitions))

    def positions(self) -> Offsets:
        return within(self._wait, self._in_turn(self._inner.positions))

    def lag(self) -> int:
        return within(self._wait, self._in_turn(self._inner.lag))

    def close(self) -> None:
        quietly(self._in_turn(self._inner.close))

    def _in_turn(self, method: Callable[..., T], *arguments: object) -> Callable[[], T]:
        def call() -> T:
            with self._turn:
                return method(*arguments)

        return call


class _Reader:
    def __init__(self, inner: Reader, wait: float) -> None:
        self._inner, self._wait = inner, wait
        self._turn = threading.Lock()

    def drain(self) -> Iterator[Message]:
        messages = self._inner.drain()

        def take_some() -> list[Message]:
            taken, until = [], time.monotonic() + 0.05
            with self._turn:
                for message in messages:
                    taken.append(message)
                    if time.monotonic() > until:
                        break
            return taken

        while taken := within(self._wait, take_some):
            yield from taken

    def close(self) -> None:
        def close() -> None:
            with self._turn:
                self._inner.close()

        quietly(close)


class _Producer:
    def __init__(self, inner: Producer, wait: float) -> None:
        self._inner, self._wait = inner, wait

    def send(self, messages: Messages) -> None:
        in_place(self._wait, lambda: self._inner.send(messages))

    def transact(self, messages: Messages, offsets: Offsets, of: Subscription) -> None:
        in_place(self._wait, lambda: self._inner.transact(messages, offsets, of))

    def close(self) -> None:
        with contextlib.suppress(Exception):
            within(CLOSING_SECONDS + 1, self._inner.close)
