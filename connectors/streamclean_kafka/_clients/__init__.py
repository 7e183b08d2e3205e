"""Two Kafka clients behind one small interface."""

from __future__ import annotations

import dataclasses
import importlib.util
import ssl

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._clients.bounded import BoundedClient
from streamclean_kafka._clients.calls import in_background, watched
from streamclean_kafka._clients.interface import (
    BrokerError,
    Client,
    Interrupted,
    Offsets,
    Producer,
    Reader,
    Refused,
    Subscription,
    TimedOut,
)
from streamclean_kafka._clients.messages import Headers, Message, Messages
from streamclean_kafka._clients.tokens import Tokens, tokens_for
from streamclean_kafka._options import ClientOptions

__all__ = [
    "BrokerError",
    "Client",
    "Cluster",
    "Headers",
    "Interrupted",
    "Message",
    "Messages",
    "Offsets",
    "Producer",
    "Reader",
    "Refused",
    "Subscription",
    "TimedOut",
    "in_background",
    "message_limit",
    "watched",
]

_KAFKA_DEFAULT_LIMIT = 1_048_588


@dataclasses.dataclass(frozen=True)
class Cluster:
    """How to reach Kafka, and with which client."""

    bootstrap: str
    group: str
    library: str
    options: ClientOptions
    _tokens: Tokens | None = dataclasses.field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.bootstrap, str) or not all(map(str.strip, self._hosts())):
            raise SpecError(
                f"bootstrap must be HOST:PORT, or several with commas, not {quote(self.bootstrap)}"
            )
        if self.library == "kafka-python":
            self.options.refuse_librdkafka_names()
        elif self.library != "confluent":
            raise SpecError(f"client must be kafka-python or confluent, not {quote(self.library)}")
        elif not importlib.util.find_spec("confluent_kafka"):
            raise SpecError('the client confluent needs: pip install "streamclean[confluent]"')
        _check_certificate(self.options)
        object.__setattr__(self, "_tokens", tokens_for(self.options))

    def client(self) -> Client:
        return BoundedClient(self._unbounded_client, self.options)

    def _unbounded_client(self) -> Client:
        if self._tokens is not None:
            self._tokens.current()  # From inside a library, a failure would not be told.
        if self.library == "confluent":
            from streamclean_kafka._clients.confluent import ConfluentClient

            return ConfluentClient(self.bootstrap, self.group, self.options, self._tokens)
        from streamclean_kafka._clients.kafka_python import PythonClient

        return PythonClient(self.bootstrap, self.group, self.options, self._tokens)

    def _hosts(self) -> list[str]:
        return self.bootstrap.split(",")


def _check_certificate(options: ClientOptions) -> None:
    """A library would ask the terminal for a missing password, or fail in words of its own."""
    certificate, key = options.get("ssl_certfile"), options.get("ssl_keyfile")
    if any(name.startswith(("ssl.key", "ssl.certificate")) for name in options.chosen):
        return  # librdkafka has other places for either.
    if key and not certificate:
        raise SpecError("ssl_keyfile needs ssl_certfile, the certificate that goes with the key")
    if certificate:
        password = options.get("ssl_password") or ""
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, password)
        except OSError:
            raise SpecError(
                f"cannot use the certificate {quote(certificate, 200)}; it and its key in "
                "ssl_keyfile must be PEM files, and an encrypted key needs its ssl_password"
            ) from None


def message_limit(client: Client, topic: str) -> int:
    """The largest batch that ``topic`` takes, or Kafka's default if we may not ask."""
    return int(client.topic_config(topic).get("max.message.bytes") or _KAFKA_DEFAULT_LIMIT)
