"""kafka-python's errors, sorted into those of the interface, and its mended network layer."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient

from streamclean import SpecError
from streamclean_kafka._clients import interface

_REFUSALS = (
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.InvalidRecordError,
    errors.InvalidTimestampError,
)
_LOGINS = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_LASTING = (
    errors.FencedInstanceIdError,
    errors.InconsistentGroupProtocolError,
    errors.InvalidConfigurationError,
    errors.InvalidReplicationFactorError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTopicError,
    errors.NoOffsetForPartitionError,
    errors.OffsetOutOfRangeError,
    errors.PolicyViolationError,
    errors.UnsupportedCodecError,
    errors.UnsupportedVersionError,
)


@contextlib.contextmanager
def translated(bootstrap: str, mechanism: str | None) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as outer:
        # Some errors come wrapped, as an argument of a plain KafkaError.
        error = next((a for a in outer.args if isinstance(a, errors.KafkaError)), outer)
        name = type(error).__name__
        if isinstance(error, _REFUSALS):
            raise interface.Refused(name) from None
        if isinstance(error, errors.CorruptRecordError) and "UnicodeDecodeError" in str(error):
            raise interface.unreadable() from None
        if isinstance(error, _LOGINS):
            raise interface.login_refused(bootstrap, mechanism) from None
        if isinstance(error, errors.AuthorizationError):
            raise interface.not_allowed(_brief(error)) from None
        if isinstance(error, errors.KafkaConfigurationError):
            raise SpecError(f"kafka-python refuses its options: {_brief(error)}") from None
        if isinstance(error, _LASTING) or "InvalidTransactionTimeout" in str(error):
            raise interface.BrokerError(f"Kafka answered {_brief(error)}") from None
        if isinstance(error, errors.KafkaTimeoutError | errors.RequestTimedOutError):
            raise interface.TimedOut(f"Kafka gave no answer in time ({_brief(outer)})") from None
        raise interface.Interrupted(_brief(outer)) from None


class Network(KafkaNetClient):
    """The network layer of a kafka-python client, with two faults of version 3.0 mended.

    It ignores ``allow_auto_create_topics``, and so would bring a deleted topic back empty. And
    it retries a refused login until it times out, without saying why connecting failed.
    """

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self.cluster.config["allow_auto_create_topics"] = False
        self._fault: Exception | None = None
        self._connect = self._manager.get_connection
        self._manager.get_connection = self._watched_connection

    @property
    def cause(self) -> str:
        """Why the last attempt to connect failed."""
        return _brief(self._fault or "no answer").removeprefix("KafkaConnectionError: ")

    def _watched_connection(self, *arguments: Any, **keywords: Any) -> Any:
        starting = not self._manager.bootstrapped
        if starting and self._fault is not None and isinstance(self._fault, _LOGINS):
            raise self._fault
        connection = self._connect(*arguments, **keywords)
        if starting:
            connection.init_future.add_errback(lambda error: setattr(self, "_fault", error))
            if connection.transport is None and "connection_made" not in vars(connection):
                connection.connection_made = functools.partial(_made, connection.connection_made)
        return connection


def _made(connection_made: Callable[[Any], None], transport: Any) -> None:
    """A refusal often comes with the end of its connection, and the transport would drop it."""
    receive = transport._sock_recv

    def data_first() -> tuple[bytes, Exception | None]:
        data, error = receive()
        return data, None if data else error

    transport._sock_recv = data_first
    connection_made(transport)


def _brief(error: object) -> str:
    return " ".join(str(error).split())[:200].removesuffix(": None")
