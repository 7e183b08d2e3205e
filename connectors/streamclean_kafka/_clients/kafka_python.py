"""The interface on kafka-python."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import kafka
from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, ConfigResourceType, OffsetSpec
from kafka.net.sasl.oauth import AbstractTokenProvider

from streamclean import SpecError
from streamclean._inner import quote
from streamclean_kafka._clients import interface
from streamclean_kafka._clients.bounded import CLOSING_SECONDS, quietly
from streamclean_kafka._clients.calls import within
from streamclean_kafka._clients.interface import Interrupted, Offsets
from streamclean_kafka._clients.kafka_python_faults import Network, translated
from streamclean_kafka._clients.messages import Message, Messages
from streamclean_kafka._clients.tokens import Tokens
from streamclean_kafka._options import ClientOptions

_FIXED = {
    "enable_auto_commit": False,
    "enable_idempotence": True,
    "isolation_level": "read_committed",
}


class PythonClient:
    def __init__(
        self, bootstrap: str, group: str, options: ClientOptions, tokens: Tokens | None
    ) -> None:
        library_log = logging.getLogger("kafka")
        if library_log.level == logging.NOTSET and library_log.isEnabledFor(logging.DEBUG):
            library_log.setLevel(logging.INFO)  # At DEBUG it logs records and passwords.
        self.bootstrap = bootstrap
        self.group = group
        self.options = options
        self.wait = options.seconds("bootstrap_timeout_ms")
        self._admin: Any = None
        self._login = {"sasl_oauth_token_provider": _TokenProvider(tokens)} if tokens else {}

    def brokers(self) -> frozenset[int]:
        found = self._ask(lambda admin: admin._manager.run(admin._get_cluster_metadata, []))
        return frozenset(broker["node_id"] for broker in found["brokers"])

    def first_offsets(self, topic: str, partitions: Collection[int]) -> Offsets:
        places = {TopicPartition(topic, partition): OffsetSpec.EARLIEST for partition in partitions}
        found = self._ask(lambda admin: admin.list_partition_offsets(places))
        return {place.partition: at.offset for place, at in found.items()}

    def partitions(self, topic: str) -> int:
        return len(self._describe(topic)["partitions"] or ())

    def topic_id(self, topic: str) -> str | None:
        found = self._describe(topic)
        return str(found.get("topic_id") or "") if found["partitions"] else None

    def topic_config(self, topic: str) -> Mapping[str, str]:
        resource = ConfigResource(ConfigResourceType.TOPIC, topic)
        found = self._ask(lambda admin: admin.describe_configs([resource], config_filter="all"))
        return {name: entry["value"] for name, entry in found["topic"][topic].items()}

    def create_topic(
        self, topic: str, config: Mapping[str, str], replicas: int | None = None
    ) -> None:
        wanted = {"num_partitions": 1, "replication_factor": replicas or -1, "configs": {**config}}

        def create(admin: Any) -> None:
            with contextlib.suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({topic: wanted})

        self._ask(create)

    def subscribe(self, topic: str) -> _Subscription:
        return _Subscription(self, topic)

    def reader(self, topic: str, partition: int, offset: int | None = None) -> _Reader:
        return _Reader(self, TopicPartition(topic, partition), offset)

    def producer(
        self, message_bytes: int, transactional_id: str | None = None, compress: bool = False
    ) -> _Producer:
        return _Producer(self, message_bytes, transactional_id, compress)

    def close(self) -> None:
        if self._admin is not None:
            quietly(self._admin.close)
        self._admin = None

    def make(self, kind: Any, **own: Any) -> Any:
        """One of kafka-python's clients, with the options that it knows."""
        hosts = [host.strip() for host in self.bootstrap.split(",")]
        config = {
            "metrics_enabled": False,
            **self.options.for_kafka(),
            **self._login,
            **_FIXED,
            **own,
        }
        known = {name: value for name, value in config.items() if name in kind.DEFAULT_CONFIG}
        networks: list[Network] = []

        def network(**settings: Any) -> Network:
            networks.append(Network(**settings))
            # A client that fails to start would leave this layer's thread running.
            on_failure.callback(quietly, networks[0].close)
            return networks[0]

        with contextlib.ExitStack() as on_failure, self.translated():
            try:
                made = kind(bootstrap_servers=hosts, kafka_client=network, **known)
            except errors.KafkaTimeoutError:
                raise interface.unreachable(self.bootstrap, networks[0].cause) from None
            except (ValueError, TypeError, AssertionError, RuntimeError) as error:
                raise SpecError(f"kafka-python refuses its options: {error}") from None
            on_failure.pop_all()
        return made

    def translated(self) -> contextlib.AbstractContextManager[None]:
        return translated(self.bootstrap, self.options.get("sasl_mechanism"))

    def _describe(self, topic: str) -> Any:
        (found,) = self._ask(lambda admin: admin.describe_topics([topic]))
        if found["error_code"] == errors.TopicAuthorizationFailedError.errno:
            raise interface.not_allowed(f"topic {quote(topic, 250)}")
        return found

    def _ask(self, question: Callable[[Any], Any]) -> Any:
        if self._admin is None:
            self._admin = self.make(kafka.KafkaAdminClient)
        with self.translated():
            return question(self._admin)


class _TokenProvider(AbstractTokenProvider):
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def token(self) -> str:
        try:
            return self._tokens.current().value
        except interface.BrokerError as error:
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> Mapping[str, str]:
        return self._tokens.current().extensions


class _Subscription(kafka.ConsumerRebalanceListener):
    def __init__(self, client: PythonClient, topic: str) -> None:
        self.topic = topic
        self.assignment: frozenset[int] | None = None
        self.generation: Any = None
        self._client = client
        self._held: set[TopicPartition] = set()
        self._kept: set[TopicPartition] = set()
        self._consumer = client.make(
            kafka.KafkaConsumer,
            group_id=client.group,
            auto_offset_reset=interface.starting_point(client.options.get("auto_offset_reset")),
        )
        self._consumer.subscribe([topic], listener=self)
        # This loads the topic's metadata, without which the first assignment would be empty.
        try:
            with client.translated():
                self._consumer.end_offsets([TopicPartition(topic, 0)], client.wait * 1000)
        except BaseException:
            self.close()
            raise

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assignment = None
        # Else a rebalance that new partitions set off is forgotten if a poll ends in its middle.
        self._consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._forget_answers()
        self._kept, self._held = self._held & set(assigned), set(assigned)
        self.generation = self._consumer.group_metadata()
        self.assignment = frozenset(place.partition for place in assigned)

    def poll(self, seconds: float, most: int) -> Messages:
        with self._client.translated():
            fetched = self._consumer.poll(seconds * 1000, most)
            # kafka-python keeps its place in a partition that comes back from a rebalance,
            # though another member may have worked on it in between.
            if self._kept:
                kept, self._kept = self._kept, set()
                for partition, offset in self.committed([at.partition for at in kept]).items():
                    fetched.pop(TopicPartition(self.topic, partition), None)
                    self._consumer.seek(TopicPartition(self.topic, partition), offset)
        return _messages(fetched)

    def commit(self, offsets: Offsets) -> None:
        with self._client.translated():
            self._consumer.commit(_offsets(self.topic, offsets), self._client.wait * 1000)

    def committed(self, partitions: Collection[int]) -> Offsets:
        self._forget_answers()
        places = [TopicPartition(self.topic, partition) for partition in partitions]
        fetch = self._consumer._coordinator.fetch_committed_offsets
        with self._client.translated():
            found = fetch(places, timeout_ms=self._client.wait * 1000)
        return {place.partition: at.offset for place, at in found.items()}

    def positions(self) -> Offsets:
        return {partition: position for partition, position, _ in self._progress()}

    def lag(self) -> int:
        return sum(max((end or 0) - position, 0) for _, position, end in self._progress())

    def _progress(self) -> list[tuple[int, int, int | None]]:
        """Each partition's position and end. The consumer's ``position`` would ask the broker."""
        states = self._consumer._subscription.assignment.copy() if self.assignment else {}
        return [
            (place.partition, position.offset, state.highwater)
            for place, state in states.items()
            if (position := state.position) is not None and place not in self._kept
        ]

    def _forget_answers(self) -> None:
        """kafka-python keeps an answer that came after its poll ended, for any later question.

        By then another member may have moved the offsets.
        """
        self._consumer._coordinator._offset_fetch_futures.clear()

    def close(self) -> None:
        quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=CLOSING_SECONDS * 900))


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
        with self._client.translated():
            end = consumer.end_offsets([place], wait * 1000)[place]
            reached, deadline = -1, 0.0
            while (position := consumer.position(place, wait * 1000) or 0) < end:
                if position > reached:
                    reached, deadline = position, time.monotonic() + wait
                elif time.monotonic() > deadline:
                    raise Interrupted(f"reading {quote(place.topic, 250)} made no progress")
                yield from _messages(consumer.poll(100))

    def close(self) -> None:
        quietly(self._consumer.close)


class _Producer:
    def __init__(
        self, client: PythonClient, message_bytes: int, name: str | None, compress: bool
    ) -> None:
        self._client = client
        self._wait = client.options.commit_seconds
        self._open = False
        self._producer = client.make(
            kafka.KafkaProducer,
            transactional_id=name,
            batch_size=min(client.options.get("batch_size"), message_bytes),
            **({"compression_type": "zstd"} if compress else {}),
        )
        if name is not None:
            try:
                with client.translated():  # Its own timeout is max_block_ms, which may be far off.
                    within(max(self._wait, client.wait), self._producer.init_transactions)
            except BaseException:
                self.close()
                raise

    def send(self, messages: Messages) -> None:
        with self._client.translated():
            self._send(messages)

    def transact(self, messages: Messages, offsets: Offsets, of: interface.Subscription) -> None:
        if of.generation.generation_id < 0:
            raise Interrupted("the group expelled this worker")
        with self._client.translated():
            self._producer.begin_transaction()
            self._open = True
            self._send(messages)
            manager, places = self._producer._transaction_manager, _offsets(of.topic, offsets)
            self._await(manager.send_offsets_to_transaction(places, of.generation), self._wait)
            self._open = False
            self._await(manager.begin_commit(), self._wait)

    def close(self) -> None:
        if self._open:
            manager = self._producer._transaction_manager
            quietly(lambda: self._await(manager.begin_abort(), CLOSING_SECONDS))
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:
            # It gives up before it stops its thread, which would go on sending stale messages.
            self._producer._sender.force_close()

    def _await(self, request: Any, seconds: float) -> None:
        """The producer's own methods wait for good, even once it is closed, and so keep a batch."""
        self._producer._sender.wakeup()
        if not request.wait(seconds * 1000):
            raise interface.no_answer(seconds)

    def _send(self, messages: Messages) -> None:
        """Queue the messages as ``send`` does, but check each partition only once.

        ``send`` also refuses nulls that Kafka and its own encoder take: a header without a value,
        and a record with neither key nor value.
        """
        producer, futures = self._producer, []
        pairs = list(zip(messages.topics, messages.partitions, strict=True))
        places = {pair: self._place(*pair) for pair in set(pairs)}
        append, now = producer._accumulator.append, time.monotonic()
        for m, place in zip(messages, map(places.__getitem__, pairs), strict=True):
            headers = _Unmeasured(m.headers or ())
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


def _messages(fetched: Mapping[TopicPartition, list[Any]]) -> Messages:
    return Messages.of(
        Message(topic, partition, r.key, r.value, r.headers, r.timestamp, r.offset)
        for (topic, partition), records in fetched.items()
        for r in records
    )


def _offsets(topic: str, offsets: Offsets) -> dict[TopicPartition, OffsetAndMetadata]:
    return {TopicPartition(topic, p): OffsetAndMetadata(offset) for p, offset in offsets.items()}
