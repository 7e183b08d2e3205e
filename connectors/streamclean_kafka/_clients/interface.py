"""What the worker needs of a Kafka client. ``BoundedClient`` puts a limit on every wait.

After any error, a consumer or producer is in an unknown state: close it and make another.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Protocol

from streamclean import StreamcleanError
from streamclean_kafka._clients.messages import Message, Messages

Offsets = Mapping[int, int]
"""For each partition of the input, the offset to read next."""

FROM_THE_END = ("latest", "largest", "end")
"""The words of both libraries for one ``auto_offset_reset``."""


class BrokerError(StreamcleanError):
    """Kafka or the Schema Registry cannot be used. Nothing uncommitted is lost."""


class Interrupted(BrokerError):
    """A fault that may pass, such as a restart, a timeout or a fencing."""


class TimedOut(Interrupted):
    """Kafka did not answer in time. What was asked may still happen."""


class Refused(BrokerError):
    """The broker will never take one of the messages as it is, for its size or its form."""

    @property
    def for_size(self) -> bool:
        return "large" in str(self).lower()


class Subscription(Protocol):
    """A member of a consumer group."""

    topic: str

    @property
    def assignment(self) -> frozenset[int] | None:
        """The partitions held, or None during a rebalance. Each rebalance makes a new set."""

    @property
    def generation(self) -> Any:
        """The group's metadata as of that assignment, by which the broker fences a stale member.

        Asking later would not do: a client that finds itself expelled forgets its generation, and
        the broker accepts offsets that name none.
        """

    def poll(self, seconds: float, most: int) -> Messages:
        """Messages of the present assignment. Commit them all before the next call."""

    def commit(self, offsets: Offsets) -> None: ...

    def committed(self, partitions: Collection[int]) -> Offsets:
        """Ask for the offsets that the group has, once no open transaction holds them."""

    def positions(self) -> Offsets:
        """How far the client has read, where it knows without asking."""

    def lag(self) -> int:
        """Offsets not yet read, as of the last fetch."""

    def close(self) -> None: ...


class Producer(Protocol):
    def send(self, messages: Messages) -> None:
        """Return only once the broker has acknowledged every message."""

    def transact(self, messages: Messages, offsets: Offsets, of: Subscription) -> None:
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

    def brokers(self) -> frozenset[int]:
        """Ask for the ids of the brokers that are up."""

    def first_offsets(self, topic: str, partitions: Collection[int]) -> Offsets:
        """Ask where each partition's log now starts."""

    def partitions(self, topic: str) -> int:
        """Ask the broker for the number of partitions: 0 if there is no such topic."""

    def topic_id(self, topic: str) -> str | None:
        """Ask for the id that a topic got when made: None if it is gone, "" if there are no ids."""

    def topic_config(self, topic: str) -> Mapping[str, str]:
        """The topic's settings, or nothing if we may not see them."""

    def create_topic(
        self, topic: str, config: Mapping[str, str], replicas: int | None = None
    ) -> None:
        """Create a topic of one partition, unless it exists. Replicas default to the broker's."""

    def subscribe(self, topic: str) -> Subscription: ...

    def reader(self, topic: str, partition: int, offset: int | None = None) -> Reader: ...

    def producer(
        self, message_bytes: int, transactional_id: str | None = None, compress: bool = False
    ) -> Producer:
        """A producer whose batches fit ``message_bytes``. It fences any other of the same id.

        With ``compress`` it writes zstd, whatever the options say.
        """

    def close(self) -> None: ...


def starting_point(auto_offset_reset: str) -> str:
    """What to tell a library. ``none`` is the worker's to enforce, and lets a new group start."""
    return "latest" if auto_offset_reset in FROM_THE_END else "earliest"


def unreachable(bootstrap: str, cause: object) -> Interrupted:
    wants_ours = re.search(r"certificate.required|bad.certificate|unknown.ca", str(cause), re.I)
    what = "ssl_certfile and ssl_keyfile" if wants_ours else "the address and security_protocol"
    return Interrupted(f"cannot reach Kafka at {bootstrap} ({cause}); check {what}")


def no_answer(seconds: float) -> TimedOut:
    return TimedOut(f"Kafka gave no answer within {seconds:g} s")


def login_refused(bootstrap: str, mechanism: str | None) -> BrokerError:
    what = (
        "and the token"
        if mechanism == "OAUTHBEARER"
        else "sasl_plain_username and sasl_plain_password"
    )
    return BrokerError(f"Kafka at {bootstrap} refused the login; check sasl_mechanism, {what}")


def unreadable() -> BrokerError:
    return BrokerError(
        "a message has a header whose name is not UTF-8, which the client cannot read; "
        "move the group's offset past it"
    )


def not_allowed(cause: object) -> BrokerError:
    return BrokerError(f"Kafka denied access ({cause}); grant this user the rights to it")
