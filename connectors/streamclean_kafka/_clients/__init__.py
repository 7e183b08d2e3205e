"""Two Kafka clients behind one small interface."""

from __future__ import annotations

import dataclasses
import importlib.util

from streamclean._errors import SpecError, quote
from streamclean_kafka._clients.interface import (
    BrokerError,
    Client,
    Headers,
    Interrupted,
    Message,
    Offsets,
    Producer,
    Reader,
    Refused,
    Subscription,
)
from streamclean_kafka._options import ClientOptions

__all__ = [
    "BrokerError",
    "Client",
    "Cluster",
    "Headers",
    "Interrupted",
    "Message",
    "Offsets",
    "Producer",
    "Reader",
    "Refused",
    "Subscription",
    "message_limit",
]

_KAFKA_DEFAULT_LIMIT = 1_048_588


@dataclasses.dataclass(frozen=True)
class Cluster:
    """How to reach Kafka, and with which client."""

    bootstrap: str
    group: str
    library: str
    options: ClientOptions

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

    def client(self) -> Client:
        if self.library == "confluent":
            from streamclean_kafka._clients.confluent import ConfluentClient

            return ConfluentClient(self.bootstrap, self.group, self.options)
        from streamclean_kafka._clients.kafka_python import PythonClient

        return PythonClient(self.bootstrap, self.group, self.options)

    def _hosts(self) -> list[str]:
        return self.bootstrap.split(",")


def message_limit(client: Client, topic: str) -> int:
    """The largest batch that ``topic`` takes, or Kafka's default if we may not ask."""
    return int(client.topic_config(topic).get("max.message.bytes") or _KAFKA_DEFAULT_LIMIT)
