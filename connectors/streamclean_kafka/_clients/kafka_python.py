"""The interface on kafka-python."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

import kafka
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType

from streamclean._errors import SpecError, quote
from streamclean_kafka._clients import interface
from streamclean_kafka._clients.interface import Interrupted, Message, Offsets
from streamclean_kafka._clients.kafka_python_faults import Network, translated
from streamclean_kafka._options import ClientOptions

_CLOSING_SECONDS = 3.0

_FIXED = {
    "enable_auto_commit": False,
    "enable_idempotence": True,
    "isolation_level": "read_committed",
}


class PythonClient:
    def __init__(self, bootstrap: str, group: str, options: ClientOptions) -> None:
        library_log = logging.getLogger("kafka")
        if library_log.level == logging.NOTSET and library_log.isEnabledFor(logging.DEBUG):
            library_log.setLevel(logging.INFO)  # At DEBUG it logs records and passwords.
        self.bootstrap = bootstrap
        self.group = group
        self.options = options
        self.wait = options.seconds("bootstrap_timeout_ms")
        self._admin: Any = None

    def partitions(self, topic: str) -> int:
        (found,) = self._ask(lambda admin: admin.describe_topics([topic]))
        if found["error_code"] == errors.TopicAuthorizationFailedError.errno:
            raise interface.not_allowed(f"topic {quote(topic, 250)}")
        return len(found["partitions"] or ())

    def topic_config(self, topic: str) -> Mapping[str, str]:
        resource = ConfigResource(ConfigResourceType.TOPIC, topic)
        found = self._ask(lambda admin: admin.describe_configs([resource], config_filter="all"))
        return {name: entry["value"] for name, entry in found["topic"][topic].items()}

    def create_topic(self, topic: str, config: Mapping[str, str]) -> None:
        def create(admin: Any) -> None:
            with contextlib.suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({topic: {"num_partitions": 1, "configs": dict(config)}})

        self._ask(create)

    def subscribe(self, topic: str) -> _Subscription:
        return _Subscription(self, topic)

    def reader(self, topic: str, partition: int, offset: int | None = None) -> _Reader:
        return _Reader(self, TopicPartition(topic, partition), offset)

    def producer(self, message_bytes: int, transactional_id: str | None = None) -> _Producer:
        return _Producer(self, message_bytes, transactional_id)

    def close(self) -> None:
        if self._admin is not None:
            _close(self._admin.close)
        self._admin = None

    def make(self, kind: Any, **own: Any) -> Any:
        """One of kafka-python's clients, with the options that it knows."""
        hosts = [host.strip() for host in self.bootstrap.split(",")]
        config = {"metrics_enabled": False, **self.options.for_kafka(), **_FIXED, **own}
        known = {name: value for name, value in config.items() if name in kind.DEFAULT_CONFIG}
        networks: list[Network] = []

        def network(**settings: Any) -> Network:
            networks.append(Network(**settings))
            # A client that fails to start would leave this layer's thread running.
            on_failure.callback(_close, networks[0].close)
            return networks[0]

        with contextlib.ExitStack() as on_failure, translated(self.bootstrap):
            try:
                made = kind(bootstrap_servers=hosts, kafka_client=network, **known)
            except errors.KafkaTimeoutError:
                raise interface.unreachable(self.bootstrap, networks[0].cause) from None
            except (ValueError, TypeError, AssertionError, RuntimeError) as error:
                raise SpecError(f"kafka-python refuses its options: {error}") from None
            on_failure.pop_all()
        return made

    def call(self, work: Callable[[], Any], seconds: float | None = None) -> Any:
        with translated(self.bootstrap):
            return _within(seconds or self.wait, work)

    def _ask(self, question: Callable[[Any], Any]) -> Any:
        if self._admin is None:
            self._admin = self.make(kafka.KafkaAdminClient)
        return self.call(lambda: question(self._admin))


class _Subscription(kafka.ConsumerRebalanceListener):
    def __init__(self, client: PythonClient, topic: str) -> None:
        self.topic = topic
        self.assignment: frozenset[int] | None = None
        self.generation: Any = None
        self._client = client
        self._held: set[TopicPartition] = set()
        self._kept: set[TopicPartition] = set()
        self._consumer = client.make(kafka.KafkaConsumer, group_id=client.group)
        self._consumer.subscribe([topic], listener=self)
        # This loads the topic's metadata, without which the first assignment would be empty.
        try:
            client.call(lambda: self._consumer.end_offsets([TopicPartition(topic, 0)]))
        except BaseException:
            self.close()
            raise

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assignment = None
        # Else a rebalance that new partitions set off is forgotten if a poll ends in its middle.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._kept, self._held = self._held & set(assigned), set(assigned)
        self.generation = self._consumer.group_metadata()
        self.assignment = frozenset(place.partition for place in assigned)

    def poll(self, seconds: float) -> list[Message]:
        with translated(self._client.bootstrap):
            fetched = self._consumer.poll(seconds * 1000)
            # kafka-python keeps its place in a partition that comes back from a rebalance,
            # though another member may have worked on it in between.
            while self._kept:
                place = self._kept.pop()
                offset = self._consumer.committed(place, timeout_ms=self._client.wait * 1000)
                if offset is not None:
                    fetched.pop(place, None)
                    self._consumer.seek(place, offset)
        return _messages(fetched)

    def commit(self, offsets: Offsets) -> None:
        self._client.call(lambda: self._consumer.commit(_offsets(self.topic, offsets)))

    def lag(self) -> int:
        total = 0
        with translated(self._client.bootstrap):
            for place in self._consumer.assignment() if self.assignment else ():
                end = self._consumer.highwater(place)
                position = None if end is None else self._consumer.position(place, timeout_ms=0)
                total += 0 if position is None else max(end - position, 0)
        return total

    def close(self) -> None:
        _close(lambda: self._consumer.close(autocommit=False, timeout_ms=_CLOSING_SECONDS * 900))


class _Reader:
    def __init__(self, client: PythonClient, place: TopicPartition, offset: int | None) -> None:
        self._client = client
        self._place = place
        self._consumer = client.make(
            kafka.KafkaConsumer, auto_offset_reset="earliest", group_instance_id=None
        )
        self._consumer.assign([place])
        if offset is not None:
            self._consumer.seek(place, offset)

    def drain(self) -> Iterator[Message]:
        consumer, place, wait = self._consumer, self._place, self._client.wait
        with translated(self._client.bootstrap):
            end = consumer.end_offsets([place], wait * 1000)[place]
            reached, deadline = -1, 0.0
            while (position := consumer.position(place, wait * 1000) or 0) < end:
                if position > reached:
                    reached, deadline = position, time.monotonic() + wait
                elif time.monotonic() > deadline:
                    raise Interrupted(f"reading {quote(place.topic, 250)} made no progress")
                yield from _messages(consumer.poll(100))

    def close(self) -> None:
        _close(self._consumer.close)


class _Producer:
    def __init__(self, client: PythonClient, message_bytes: int, name: str | None) -> None:
        self._client = client
        self._wait = client.options.commit_seconds
        self._open = False
        self._producer = client.make(
            kafka.KafkaProducer,
            transactional_id=name,
            batch_size=min(client.options.get("batch_size"), message_bytes),
        )
        if name is not None:
            try:
                client.call(self._producer.init_transactions, max(self._wait, client.wait))
            except BaseException:
                self.close()
                raise

    def send(self, messages: Sequence[Message]) -> None:
        self._client.call(lambda: self._send(messages), self._wait)

    def transact(
        self, messages: Sequence[Message], offsets: Offsets, of: interface.Subscription
    ) -> None:
        if of.generation.generation_id < 0:
            raise Interrupted("the group expelled this worker")

        def transact() -> None:
            self._producer.begin_transaction()
            self._open = True
            self._send(messages)
            self._producer.send_offsets_to_transaction(_offsets(of.topic, offsets), of.generation)
            self._open = False
            self._producer.commit_transaction()

        self._client.call(transact, self._wait)

    def close(self) -> None:
        if self._open:
            _close(self._producer.abort_transaction)
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:
            # It gives up before it stops its thread, which would go on sending stale messages.
            self._producer._sender.force_close()

    def _send(self, messages: Sequence[Message]) -> None:
        """Queue the messages as ``send`` does, but check each partition only once.

        ``send`` also refuses nulls that Kafka and its own encoder take: a header without a value,
        and a record with neither key nor value.
        """
        producer, futures = self._producer, []
        places = {pair: self._place(*pair) for pair in {(m.topic, m.partition) for m in messages}}
        append, now = producer._accumulator.append, time.monotonic()
        for m in messages:
            place, headers = places[m.topic, m.partition], _Unmeasured(m.headers or ())
            futures.append(append(place, m.timestamp, m.key, m.value, headers, now)[0])
        with contextlib.suppress(errors.KafkaTimeoutError):
            producer.flush(self._wait)
        # Those beside a refused message fail too, with a vaguer error.
        if failures := [future.exception for future in futures if future.exception is not None]:
            raise min(failures, key=lambda error: type(error) is errors.KafkaError)
        for future in futures:
            if not future.succeeded():  # A batch that was split lets `flush` return early.
                future.get(self._wait)

    def _place(self, topic: str, partition: int) -> TopicPartition:
        if partition not in self._producer.partitions_for(topic):
            raise Interrupted(f"the partitions of {quote(topic, 250)} have changed")
        place = TopicPartition(topic, partition)
        if self._open:
            self._producer._transaction_manager.maybe_add_partition_to_transaction(place)
        return place


class _Unmeasured(list[Any]):
    """Headers that pass for none where kafka-python would take the length of each value."""

    def __bool__(self) -> bool:
        return False


def _messages(fetched: Mapping[TopicPartition, list[Any]]) -> list[Message]:
    return [
        Message(topic, partition, r.key, r.value, r.headers, r.timestamp, r.offset)
        for (topic, partition), records in fetched.items()
        for r in records
    ]


def _offsets(topic: str, offsets: Offsets) -> dict[TopicPartition, OffsetAndMetadata]:
    return {TopicPartition(topic, p): OffsetAndMetadata(offset) for p, offset in offsets.items()}


def _within(seconds: float, work: Callable[[], Any]) -> Any:
    """Do ``work`` on a thread that can be left behind: some of kafka-python's waits never end."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="streamclean-kafka-call", daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        raise Interrupted(f"Kafka gave no answer within {seconds:g} s") from None


def _close(close: Callable[[], Any]) -> None:
    with contextlib.suppress(Exception):
        _within(_CLOSING_SECONDS, close)
