"""librdkafka's errors, sorted into those of the interface."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from confluent_kafka import KafkaError, KafkaException

from streamclean_kafka._clients import interface
from streamclean_kafka._clients.interface import Interrupted


def _codes(names: str) -> frozenset[int]:
    return frozenset(getattr(KafkaError, name) for name in names.split())


REFUSALS = _codes("MSG_SIZE_TOO_LARGE RECORD_LIST_TOO_LARGE INVALID_RECORD INVALID_TIMESTAMP")
LOGINS = _codes("_AUTHENTICATION SASL_AUTHENTICATION_FAILED UNSUPPORTED_SASL_MECHANISM")
_TIMEOUTS = _codes("_TIMED_OUT _MSG_TIMED_OUT _TIMED_OUT_QUEUE REQUEST_TIMED_OUT")
_LASTING = _codes(
    "FENCED_INSTANCE_ID INCONSISTENT_GROUP_PROTOCOL INVALID_CONFIG INVALID_REPLICATION_FACTOR "
    "INVALID_SESSION_TIMEOUT INVALID_TRANSACTION_TIMEOUT POLICY_VIOLATION TOPIC_EXCEPTION "
    "_AUTO_OFFSET_RESET _UNSUPPORTED_FEATURE"
)


@contextlib.contextmanager
def translated(bootstrap: str, mechanism: str | None, unless: int | None) -> Iterator[None]:
    try:
        yield
    except BufferError:
        raise Interrupted("the producer's queue is full; lower max_poll_records") from None
    except KafkaException as raised:
        error = raised.args[0]
        if error.code() == unless:
            return
        if error.code() in REFUSALS:
            raise interface.Refused(error.name()) from None
        if error.code() in LOGINS:
            raise interface.login_refused(bootstrap, mechanism) from None
        if error.name().endswith("AUTHORIZATION_FAILED"):
            raise interface.not_allowed(error.str()) from None
        if error.code() in _LASTING:
            raise interface.BrokerError(f"Kafka answered: {error.str()}") from None
        kind = interface.TimedOut if error.code() in _TIMEOUTS else Interrupted
        raise kind(error.str()) from None
