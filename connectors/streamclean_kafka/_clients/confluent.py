"""The interface on confluent-kafka, which wraps librdkafka."""

from __future__ import annotations

import collections
import contextlib
import functools
import logging
import operator
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

import confluent_kafka as rd
from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._clients import interface
from streamclean_kafka._clients.bounded import CLOSING_SECONDS
from streamclean_kafka._clients.confluent_faults import LOGINS, REFUSALS, translated
from streamclean_kafka._clients.interface import Interrupted, Offsets
from streamclean_kafka._clients.messages import Message, Messages
from streamclean_kafka._clients.tokens import Tokens
from streamclean_kafka._options import ClientOptions

_RENAMED = {
    "max_request_size": "message.max.bytes",
    "metadata_max_age_ms": "topic.metadata.refresh.interval.ms",
    "fetch_max_wait_ms": "fetch.wait.max.ms",
    "receive_buffer_bytes": "socket.receive.buffer.bytes",
    "send_buffer_bytes": "socket.send.buffer.bytes",
    "sasl_plain_username": "sasl.username",
    "sasl_plain_password": "sasl.password",
    "ssl_cafile": "ssl.ca.location",
    "ssl_certfile": "ssl.certificate.location",
    "ssl_keyfile": "ssl.key.location",
    "ssl_crlfile": "ssl.crl.location",
    "ssl_password": "ssl.key.password",
    "ssl_ciphers": "ssl.cipher.suites",
}
_OURS = ("bootstrap_timeout_ms", "max_poll_records", "sasl_oauth_token_provider")
_TUNED = {"fetch.queue.backoff.ms": 10, "enable.metrics.push": False, "log_level": 3}
_CONSUMER = {"enable.auto.commit": False, "isolation.level": "read_committed"}
_AT_A_TIME = 500
"""Messages taken from librdkafka in one call: few enough to stay in the processor's cache."""
_FIELDS = operator.attrgetter("partition", "key", "value", "headers", "timestamp", "offset")(
    rd.Message
)
"""Unbound methods, to be mapped over many messages."""

# Outside our own logger, so that the command line does not print each failed connection.
_library_log = logging.getLogger("streamclean_kafka_librdkafka")
_library_log.addHandler(logging.NullHandler())


class ConfluentClient:
    def __init__(
        self, bootstrap: str, group: str, options: ClientOptions, tokens: Tokens | None
    ) -> None:
        self.bootstrap = bootstrap
        self.group = group
        self.options = options
        self.wait = options.seconds("bootstrap_timeout_ms")
        self._tokens, self._mechanism = tokens, options.get("sasl_mechanism")
        self._faults: list[KafkaError] = []
        self._admin = self.make(AdminClient, {"error_cb": self._faults.append})

    def brokers(self) -> frozenset[int]:
        with self.translated():
            found = self._admin.describe_cluster(request_timeout=self.wait).result()
        return frozenset(node.id for node in found.nodes)

    def first_offsets(self, topic: str, partitions: Collection[int]) -> Offsets:
        places = {TopicPartition(topic, p): OffsetSpec.earliest() for p in partitions}
        with self.translated():
            answers = self._admin.list_offsets(places, request_timeout=self.wait)
            return {place.partition: answer.result().offset for place, answer in answers.items()}

    def partitions(self, topic: str) -> int:
        self._admin.poll(0)
        self._faults.clear()
        deadline, turn = time.monotonic() + self.wait, 0.5
        while True:
            try:
                found = self._admin.list_topics(topic, timeout=turn).topics[topic]
                break
            except KafkaException as error:
                self._admin.poll(0)  # librdkafka gives the cause only to the error callback.
                causes = [f for f in self._faults if f.code() != KafkaError._ALL_BROKERS_DOWN]
                if any(cause.code() in LOGINS for cause in causes):
                    raise interface.login_refused(self.bootstrap, self._mechanism) from None
                turn = min(2 * turn, deadline - time.monotonic())
                if turn <= 0:
                    cause = causes[-1] if causes else error.args[0]
                    raise interface.unreachable(self.bootstrap, cause.str()) from None
        if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise interface.not_allowed(f"topic {quote(topic, 250)}")
        return len(found.partitions)

    def topic_id(self, topic: str) -> str | None:
        question = rd.TopicCollection([topic])
        with self.translated(unless=KafkaError.UNKNOWN_TOPIC_OR_PART):
            found = self._admin.describe_topics(question, request_timeout=self.wait)[topic].result()
            return str(found.topic_id or "")
        return None

    def topic_config(self, topic: str) -> Mapping[str, str]:
        resource = ConfigResource("topic", topic)
        with self.translated(unless=KafkaError.TOPIC_AUTHORIZATION_FAILED):
            answers = self._admin.describe_configs([resource], request_timeout=self.wait)
            return {name: entry.value for name, entry in answers[resource].result().items()}
        return {}

    def create_topic(
        self, topic: str, config: Mapping[str, str], replicas: int | None = None
    ) -> None:
        request = [NewTopic(topic, 1, replicas or -1, config=dict(config))]
        with self.translated(unless=KafkaError.TOPIC_ALREADY_EXISTS):
            self._admin.create_topics(request, request_timeout=self.wait)[topic].result()

    def subscribe(self, topic: str) -> _Subscription:
        return _Subscription(self, topic)

    def reader(self, topic: str, partition: int, offset: int | None = None) -> _Reader:
        return _Reader(self, topic, partition, offset)

    def producer(
        self, message_bytes: int, transactional_id: str | None = None, compress: bool = False
    ) -> _Producer:
        return _Producer(self, message_bytes, transactional_id, compress)

    def close(self) -> None:
        self._admin = None  # Its threads end with its last reference.

    def make(self, kind: Any, own: Mapping[str, Any]) -> Any:
        config: dict[str, Any] = {**_TUNED, "logger": _library_log}
        for name, value in self.options.for_kafka().items():
            if name == "ssl_check_hostname":
                config["ssl.endpoint.identification.algorithm"] = "https" if value else "none"
            elif name not in _OURS and value is not None:
                as_it_is = "." in name or name.endswith("_cb") or name in ("log_level", "logger")
                config[name if as_it_is else _RENAMED.get(name, name.replace("_", "."))] = value
        config["auto.offset.reset"] = interface.starting_point(config["auto.offset.reset"])
        if "ssl.key.pem" not in config:  # As for kafka-python, one file may hold both.
            config.setdefault("ssl.key.location", self.options.get("ssl_certfile"))
        if self._tokens is not None:
            config["oauth_cb"] = functools.partial(_token, self._tokens)
        config |= {"bootstrap.servers": self.bootstrap, "allow.auto.create.topics": False, **own}
        try:
            return kind({name: value for name, value in config.items() if value is not None})
        except KafkaException as error:
            raise SpecError(f"confluent-kafka refuses its options: {error.args[0].str()}") from None

    def translated(self, unless: int | None = None) -> contextlib.AbstractContextManager[None]:
        return translated(self.bootstrap, self._mechanism, unless)


def _token(tokens: Tokens, _: object) -> tuple[str, float, str, dict[str, str]]:
    token = tokens.current()
    return token.value, float(token.expires), token.principal, dict(token.extensions)


class _Subscription:
    def __init__(self, client: ConfluentClient, topic: str) -> None:
        self.topic = topic
        self.assignment: frozenset[int] | None = None
        self.generation: Any = None
        self._client = client
        self._starts: dict[int, int] = {}
        # Under this strategy a rebalance takes every partition back to its committed offset.
        eager = {"group.protocol": "classic", "partition.assignment.strategy": "range,roundrobin"}
        self._consumer = client.make(rd.Consumer, {**_CONSUMER, **eager, "group.id": client.group})
        self._consumer.subscribe([topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def _on_assign(self, consumer: Any, places: list[TopicPartition]) -> None:
        self.generation = consumer.consumer_group_metadata()
        if not consumer.memberid():
            raise Interrupted("the group expelled this worker")
        self.assignment = frozenset(place.partition for place in places)

    def _on_revoke(self, consumer: Any, places: list[TopicPartition]) -> None:
        self.assignment = None
        self._starts.clear()

    def poll(self, seconds: float, most: int) -> Messages:
        messages = Messages.of([])
        with self._client.translated():
            # `consume` would wait for all that it is asked for, so `poll` does the waiting.
            first, held = self._consumer.poll(seconds), self.assignment
            fetched = [] if first is None else [first]
            while fetched:
                if error := next(filter(None, map(rd.Message.error, fetched)), None):
                    raise KafkaException(error)
                messages.extend(_messages(self.topic, fetched))
                wanted = min(most - len(messages), _AT_A_TIME)
                fetched = self._consumer.consume(wanted, 0) if wanted > 0 else []
                # A rebalance can fall inside `consume`, and librdkafka then drops the messages
                # of the old assignment. Any that it still gives cannot be told from new ones.
                if self.assignment is not held:
                    if fetched:
                        raise Interrupted("the group rebalanced in the middle of a poll")
                    return Messages.of([])
        return messages

    def commit(self, offsets: Offsets) -> None:
        with self._client.translated():
            places = _offsets(self.topic, offsets)
            for place in self._consumer.commit(offsets=places, asynchronous=False):
                if place.error:
                    raise KafkaException(place.error)

    def committed(self, partitions: Collection[int], seconds: float | None = None) -> Offsets:
        # Not through the admin client, which crashes the process if the coordinator has moved.
        with self._client.translated():
            found = self._consumer.committed(self._places(partitions), seconds or self._client.wait)
            if error := next((place.error for place in found if place.error), None):
                raise KafkaException(error)
        return {place.partition: place.offset for place in found if place.offset >= 0}

    def positions(self) -> Offsets:
        with self._client.translated():
            found = self._consumer.position(self._places(self.assignment or ()))
        return {place.partition: place.offset for place in found if place.offset >= 0}

    def lag(self) -> int:
        with self._client.translated():
            spans = {
                place.partition: self._consumer.get_watermark_offsets(place, cached=True)
                for place in self._places(self.assignment or ())
            }
        fetched = [partition for partition, (_, end) in spans.items() if end > 0]
        # librdkafka has no position before its first message, which a transaction may hold back.
        positions = {**self._starts, **self.positions()}
        if unknown := [partition for partition in fetched if partition not in positions]:
            at_end = self._client.options.get("auto_offset_reset") in interface.FROM_THE_END
            with contextlib.suppress(Interrupted):  # A gauge can wait for the next time.
                found = self.committed(unknown, seconds=0.5)
                self._starts |= {p: found.get(p, spans[p][at_end]) for p in unknown}
        return sum(max(spans[p][1] - at, 0) for p, at in {**self._starts, **positions}.items())

    def _places(self, partitions: Collection[int]) -> list[TopicPartition]:
        return [TopicPartition(self.topic, partition) for partition in partitions]

    def close(self) -> None:
        with contextlib.suppress(KafkaException, Interrupted):
            self._consumer.close()


class _Reader:
    def __init__(self, client: ConfluentClient, topic: str, partition: int, offset: int | None):
        self._client = client
        self._place = TopicPartition(topic, partition)
        self._position = offset or 0
        own = {"group.id": client.group, "group.instance.id": None, "enable.partition.eof": True}
        self._consumer = client.make(
            rd.Consumer, {**_CONSUMER, **own, "auto.offset.reset": "earliest"}
        )
        start = rd.OFFSET_BEGINNING if offset is None else offset
        self._consumer.assign([TopicPartition(topic, partition, start)])

    def drain(self) -> Iterator[Message]:
        topic, wait = self._place.topic, self._client.wait
        with self._client.translated():
            ends = self._consumer.get_watermark_offsets(self._place, timeout=wait)
            deadline = time.monotonic() + wait
            while ends is None or self._position < ends[1]:
                if time.monotonic() > deadline:
                    raise Interrupted(f"reading {quote(topic, 250)} made no progress")
                for fetched in self._consumer.consume(1_000, 0.02):
                    error = fetched.error()
                    if error is None:
                        self._position = fetched.offset() + 1
                        yield from _messages(topic, [fetched])
                    elif error.code() == KafkaError._PARTITION_EOF:
                        self._position = fetched.offset()
                    elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # It joins none.
                        raise KafkaException(error)
                    deadline = time.monotonic() + wait

    def close(self) -> None:
        with contextlib.suppress(KafkaException):
            self._consumer.close()


class _Producer:
    def __init__(
        self, client: ConfluentClient, message_bytes: int, name: str | None, compress: bool
    ) -> None:
        self._client = client
        self._wait = client.options.commit_seconds
        self._open = False
        failures: list[KafkaError] = []
        self._failures = failures
        own = {
            "transactional.id": name,
            "enable.idempotence": True,
            "batch.size": min(client.options.get("batch_size"), message_bytes),
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
        }
        if compress:
            own |= {"compression.codec": None, "compression.type": "zstd"}
        self._producer = client.make(rd.Producer, own)
        if name is not None:
            with client.translated():
                self._producer.init_transactions(max(self._wait, client.wait))

    def send(self, messages: Messages) -> None:
        with self._reporting():
            self._queue(messages)
            self._flush()

    def transact(self, messages: Messages, offsets: Offsets, of: interface.Subscription) -> None:
        with self._reporting():
            self._producer.begin_transaction()
            self._open = True
            self._queue(messages)
            # While the messages are on their way: nothing shows before the commit.
            places = _offsets(of.topic, offsets)
            self._producer.send_offsets_to_transaction(places, of.generation, self._wait)
            self._flush()
            self._producer.commit_transaction(self._wait)
            self._open = False

    def close(self) -> None:
        if self._producer is not None:
            with contextlib.suppress(KafkaException):
                self._producer.purge()
                if self._open:
                    self._producer.abort_transaction(CLOSING_SECONDS)
                self._producer.poll(0)
        self._producer = None

    def _queue(self, messages: Messages) -> None:
        m, no_callback = messages, repeat(None)
        stamps = m.timestamps if all(m.timestamps) else [stamp or 0 for stamp in m.timestamps]
        arguments = m.topics, m.values, m.keys, m.partitions, no_callback, no_callback
        collections.deque(map(self._producer.produce, *arguments, stamps, m.headers), maxlen=0)

    def _flush(self) -> None:
        # Once a message has failed, those behind it are held until they time out.
        deadline = time.monotonic() + self._wait
        while self._producer.flush(0.1) and not self._failures:
            if time.monotonic() > deadline:
                raise interface.no_answer(self._wait)
        if self._failures:
            raise KafkaException(self._failures[0])

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """Raise the error of a message that failed, before any vaguer one that follows from it."""
        with self._client.translated():
            try:
                yield
            except KafkaException:
                with contextlib.suppress(KafkaException):
                    self._producer.poll(0)
                if self._failures:
                    first = min(self._failures, key=lambda error: error.code() not in REFUSALS)
                    raise KafkaException(first) from None
                raise


def _messages(topic: str, fetched: Sequence[Any]) -> Messages:
    try:
        partitions, keys, values, headers, stamps, offsets = (
            list(map(field, fetched)) for field in _FIELDS
        )
    except (SystemError, UnicodeError):
        raise interface.unreadable() from None
    stamps = list(map(operator.itemgetter(1), stamps))
    return Messages([topic] * len(fetched), partitions, keys, values, headers, stamps, offsets)


def _offsets(topic: str, offsets: Offsets) -> list[TopicPartition]:
    return [TopicPartition(topic, partition, offset) for partition, offset in offsets.items()]
