"""kafka-python's errors, sorted into those of the interface."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator

from kafka import errors

from streamclean._errors import SpecError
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
def translated(bootstrap: str) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as outer:
        # Some errors come wrapped, as an argument of a plain KafkaError.
        error = next((a for a in outer.args if isinstance(a, errors.KafkaError)), outer)
        name = type(error).__name__
        if isinstance(error, _REFUSALS):
            raise interface.Refused(name) from None
        if isinstance(error, _LOGINS):
            raise interface.login_refused(bootstrap) from None
        if isinstance(error, errors.AuthorizationError):
            raise interface.not_allowed(_brief(error)) from None
        if isinstance(error, errors.KafkaConfigurationError):
            raise SpecError(f"kafka-python refuses its options: {_brief(error)}") from None
        if isinstance(error, _LASTING) or "InvalidTransactionTimeout" in str(error):
            raise interface.BrokerError(f"Kafka answered {_brief(error)}") from None
        raise interface.Interrupted(_brief(outer)) from None


class ConnectionFaults(logging.Handler):
    """Why connecting failed. kafka-python logs the cause, and raises only a timeout."""

    last = "no answer"

    def __enter__(self) -> ConnectionFaults:
        logging.getLogger("kafka.net.manager").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("kafka.net.manager").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.msg == "Connection failed: %s" and isinstance(record.args, tuple):
            self.last = _brief(record.args[0]).removeprefix("KafkaConnectionError: ")


def _brief(error: object) -> str:
    return " ".join(str(error).split())[:200]
