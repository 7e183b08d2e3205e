"""What the worker needs of a Kafka client. Every wait in it is bounded.

After any error, a consumer or producer is in an unknown state: close it and make another.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import msgspec

from streamclean._errors import StreamcleanError

Headers = list[tuple[str, bytes | None]]
Offsets = Mapping[int, int]
"""For each partition of the input, the offset to read next."""


class BrokerError(StreamcleanError):
    """Kafka or the Schema Registry cannot be used. Nothing uncommitted is lost."""


class Interrupted(BrokerError):
    """A fault that may pass, such as a restart, a timeout or a fencing."""


class Refused(BrokerError):
    """The broker will never take one of the messages as it is, for its size or its form."""


class Message(msgspec.Struct, gc=False):
    """One Kafka record. ``offset`` is set on those that were read."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers | None = None
    timestamp: int | None = None
    offset: int = -1

    @property
    def seconds(self) -> float | None:
        """The timestamp in seconds, if there is one."""
        return None if self.timestamp is None or self.timestamp < 0 else self.timestamp / 1000


class Subscription(Protocol):
    """A member of a consumer group."""

    topic: str

    assignment: frozenset[int] | None
    """The partitions held, or None while the group rebalances. Each rebalance makes a new set."""

    generation: Any
    """The group's metadata as of that assignment, by which the broker fences a stale member.

    Asking later would not do: a client that finds itself expelled forgets its generation, and
    the broker accepts offsets that name none.
    """

    def poll(self, seconds: float) -> list[Message]:
        """Messages of the present assignment. Commit them all before the next call."""

    def commit(self, offsets: Offsets) -> None: ...

    def lag(self) -> int:
        """Offsets not yet read, as far as the client knows without asking."""

    def close(self) -> None: ...


class Producer(Protocol):
    def send(self, messages: Sequence[Message]) -> None:
        """Return only once the broker has acknowledged every message."""

    def transact(self, messages: Sequence[Message], offsets: Offsets, of: Subscription) -> None:
        """Commit the messages and the offsets together, or neither."""

    def close(self) -> None:
        """Drop what is unsent, and try to abort an open transaction."""


class Reader(Protocol):
    """Reads one partition, outside any group."""

    def drain(self) -> Iterator[Message]:
        """The messages from where the last call ended, up to the partition's present end."""

    def close(self) -> None: ...


class Client(Protocol):
    """Makes consumers and producers for one cluster. It belongs to one thread."""

    def partitions(self, topic: str) -> int:
        """Ask the broker for the number of partitions: 0 if there is no such topic."""

    def topic_config(self, topic: str) -> Mapping[str, str]:
        """The topic's settings, or nothing if we may not see them."""

    def create_topic(self, topic: str, config: Mapping[str, str]) -> None:
        """Create a topic of one partition, unless it exists."""

    def subscribe(self, topic: str) -> Subscription: ...

    def reader(self, topic: str, partition: int, offset: int | None = None) -> Reader: ...

    def producer(self, message_bytes: int, transactional_id: str | None = None) -> Producer:
        """A producer whose batches fit ``message_bytes``. It fences any other of the same id."""

    def close(self) -> None: ...


def unreachable(bootstrap: str, cause: object) -> Interrupted:
    return Interrupted(
        f"cannot reach Kafka at {bootstrap} ({cause}); check the address and security_protocol"
    )


def login_refused(bootstrap: str) -> BrokerError:
    return BrokerError(
        f"Kafka at {bootstrap} refused the login; "
        "check sasl_mechanism, sasl_plain_username and sasl_plain_password"
    )


def unreadable() -> BrokerError:
    return BrokerError(
        "a message has a header whose name is not UTF-8, which the client cannot read; "
        "move the group's offset past it"
    )


def not_allowed(cause: object) -> BrokerError:
    return BrokerError(f"Kafka denied access ({cause}); grant this user the rights to it")
