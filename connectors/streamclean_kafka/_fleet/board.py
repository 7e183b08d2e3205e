"""A compacted topic as a board of named items, each of any size."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Iterator

from streamclean._inner import quote
from streamclean_kafka._clients import (
    BrokerError,
    Client,
    Cluster,
    Interrupted,
    Message,
    Messages,
    Producer,
    Reader,
    message_limit,
)
from streamclean_kafka._fleet import formats
from streamclean_kafka._topics import check_name

# Kafka never compacts the open segment, and a starting reader must read all that is left. But
# Confluent Cloud refuses segments under 50 MiB.
_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(50 * 2**20)}
_LARGEST_PART = 2**19
_REPLICAS = 3
_CHECK_SECONDS = 2.0


class Board:
    """The latest item under each name, as of the last :meth:`refresh` and our own writes."""

    def __init__(self, client: Client, topic: str) -> None:
        self.topic = topic
        self._client = client
        self._messages: dict[str, bytes] = {}
        self._reader: Reader | None = None
        self._producer: Producer | None = None
        self._prepare()
        self._limit = message_limit(client, topic)
        self._id, self._check_due = client.topic_id(topic), time.monotonic() + _CHECK_SECONDS

    def check(self) -> None:
        """Raise ``Interrupted`` if the topic is not the one that this board has been reading.

        Offsets cannot tell: a new topic of the same name may end just where the old one did.
        """
        if time.monotonic() >= self._check_due:
            found = self._client.topic_id(self.topic)
            self._check_due = time.monotonic() + _CHECK_SECONDS
            if found != self._id:
                raise Interrupted(f"the topic {quote(self.topic, 250)} has been deleted")

    def refresh(self) -> bool:
        """Read to the end of the topic, and say whether there was anything new."""
        self.check()
        self._reader = self._reader or self._client.reader(self.topic, 0)
        news = False
        for message in self._reader.drain():
            key = (message.key or b"").decode(errors="replace")
            news |= formats.PART_MARK not in key
            self._note(key, message.value)
        return news

    def names(self) -> list[str]:
        return sorted(key for key in self._messages if formats.PART_MARK not in key)

    def get(self, name: str) -> bytes | None:
        """Raises ``FormatError`` if the item is damaged."""
        if name not in self._messages:
            return None
        return formats.join(name, self._messages, f"{quote(name)} on {quote(self.topic, 250)}")

    def put(self, name: str, data: bytes) -> None:
        if self._reader is None:
            self.refresh()  # To know of the old parts.
        # The slack is for the key, the envelope and Kafka's own framing.
        part_bytes = min(_LARGEST_PART, max(self._limit * 7 // 8 - 1024, 128))
        new = formats.split(name, data, part_bytes)
        mark = name + formats.PART_MARK
        stale = [key for key in self._messages if key.startswith(mark) and key not in new]
        self._producer = self._producer or self._client.producer(self._limit)
        *parts, head = new.items()
        # Each step is acknowledged before the next, so no head ever lacks its parts.
        for step in (parts, [head], [(key, None) for key in stale]):
            if step:
                self._producer.send(
                    Messages.of(Message(self.topic, 0, k.encode(), v) for k, v in step)
                )
            for key, value in step:
                self._note(key, value)

    def close(self) -> None:
        for opened in (self._reader, self._producer):
            if opened is not None:
                opened.close()

    def _note(self, key: str, value: bytes | None) -> None:
        if value is None:
            self._messages.pop(key, None)
        else:
            self._messages[key] = value

    def _prepare(self) -> None:
        client, name = self._client, quote(self.topic, 250)
        if not client.partitions(self.topic):
            # Kafka's own default is one replica, and the fleet would stop with that broker.
            client.create_topic(self.topic, _COMPACTED, min(len(client.brokers()), _REPLICAS))
            deadline = time.monotonic() + 15
            while not client.partitions(self.topic):
                if time.monotonic() > deadline:
                    raise Interrupted(f"the new topic {name} did not appear")
                time.sleep(0.1)
        policy = client.topic_config(self.topic).get("cleanup.policy") or "compact"
        if policy != "compact":
            raise BrokerError(
                f"the topic {name} has cleanup.policy={policy}, so its messages would expire; "
                "set cleanup.policy=compact"
            )


@dataclasses.dataclass(frozen=True)
class Fleet:
    """The two topics of the fleet ``name``."""

    cluster: Cluster
    name: str

    def __post_init__(self) -> None:
        check_name(self.name, "fleet")
        check_name(self.windows, "the fleet's topic")

    @property
    def windows(self) -> str:
        return f"{self.name}.windows"

    @property
    def tables(self) -> str:
        return f"{self.name}.tables"

    @contextlib.contextmanager
    def boards(self) -> Iterator[tuple[Client, Board, Board]]:
        """A client, and the boards of windows and of tables. It creates missing topics."""
        with (
            contextlib.closing(self.cluster.client()) as client,
            contextlib.closing(Board(client, self.windows)) as windows,
            contextlib.closing(Board(client, self.tables)) as tables,
        ):
            yield client, windows, tables
