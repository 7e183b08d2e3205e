"""One test's topics and workers. It writes and reads with confluent-kafka, not with our code."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import confluent_kafka as rd
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec
from kafka import KafkaAdminClient
from kafka.protocol.admin import AlterClientQuotasRequest

import streamclean
from streamclean_kafka import Worker

DEADLINE = 120
QUICK = {"session_timeout_ms": 6_000, "heartbeat_interval_ms": 200}

FLIP = streamclean.Spec(x=["x"], y=["y"], target={"y": "a"}, smoothing=0)
"""With :func:`flip_table`, ``x`` always becomes "p" where ``y`` is "b", and stays otherwise."""


def flip_table(spec=FLIP):
    x, y = spec.x[0], spec.y[0]
    return streamclean.fit([{x: "p", y: "a"}, {x: "q", y: "b"}] * 10, spec)


def wait_for(condition, what, seconds=DEADLINE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def header(message, name):
    return dict(message.headers())[f"streamclean.{name}"].decode()


def values(messages):
    return [json.loads(message.value()) for message in messages]


class Process(subprocess.Popen):
    """A command of streamclean, with its standard error in a file."""

    def __init__(self, arguments, log, env=None, program=("-m", "streamclean")):
        self._log = log
        with open(log, "wb") as stream:
            command = [sys.executable, *program, *map(str, arguments)]
            super().__init__(command, stderr=stream, env={**os.environ, **(env or {})})

    @property
    def log(self):
        return self._log.read_text()

    def until(self, condition, what):
        def check():
            met = condition()
            assert met or self.poll() is None, f"it exited before {what}:\n{self.log}"
            return met

        return wait_for(check, what)

    def says(self, text, times=1):
        self.until(lambda: self.log.count(text) >= times, f"the words {text!r}")

    def holds(self):
        """How many partitions it last said that it holds."""
        said = re.findall(r"holding partitions (\[.*?\])", self.log)
        return len(json.loads(said[-1])) if said else 0

    def ends(self):
        return self.wait(DEADLINE)


class Running:
    """A worker on a thread."""

    def __init__(self, worker, future):
        self.worker, self._future = worker, future

    def until(self, condition):
        def check():
            met = condition(stats := self.worker.stats)
            if not met and self._future.done():
                raise AssertionError(f"it returned early: {self._future.result()} {stats}")
            return met and stats

        return wait_for(check, "the worker")

    def commits(self, records):
        return self.until(lambda stats: stats.records >= records)

    def result(self):
        return self._future.result(DEADLINE)

    def stop(self):
        self.worker.stop()
        self.result()
        return self.worker.stats


class Rig(contextlib.ExitStack):
    def __init__(self, broker, client, name, folder):
        super().__init__()
        self.broker, self.client, self.name, self.folder = broker, client, name, folder
        self.input, self.output, self.dead = (f"{name}-{role}" for role in ("in", "out", "dead"))
        self.config = {"bootstrap.servers": broker.bootstrap, "log_level": 0}
        self.config |= {"reconnect.backoff.max.ms": 500, "allow.auto.create.topics": False}
        self.admin = AdminClient(self.config)
        self._processes = 0

    def create(self, partitions=1, *, output=None, dead=None, outputs=None):
        """The three topics. ``output`` and ``dead`` are their settings."""
        self.create_topics(
            NewTopic(self.input, partitions, config={"max.message.bytes": 2**23}),
            NewTopic(self.output, outputs or partitions, config=output or {}),
            NewTopic(self.dead, 1, config=dead or {}),
        )

    def create_topics(self, *topics):
        for future in self.admin.create_topics(list(topics)).values():
            future.result(DEADLINE)
        for topic in topics:
            wait_for(lambda name=topic.topic: self.partitions(name), "a new topic")

    def partitions(self, topic):
        return list(self.admin.list_topics(topic, DEADLINE).topics[topic].partitions)

    def send(self, messages, topic=None, partition=lambda message: 0, **config):
        """Send values: bytes, None, dicts as JSON, or pairs of one and ``produce``'s keywords."""
        failures = []
        config |= {"on_delivery": lambda error, _: error and failures.append(error)}
        config |= {"enable.idempotence": True, "message.max.bytes": 2**23, "batch.size": 2**16}
        producer = rd.Producer({**self.config, **config})
        producer.list_topics(topic or self.input, DEADLINE)
        for message in messages:
            value, more = message if isinstance(message, tuple) else (message, {})
            data = json.dumps(value).encode() if isinstance(value, dict) else value
            producer.produce(topic or self.input, data, partition=partition(value), **more)
        assert producer.flush(DEADLINE) == 0
        assert not failures

    def read(self, topic=None, isolation="read_committed"):
        """All that is in a topic now, partition by partition."""
        topic = topic or self.output
        waiting, messages = set(self.partitions(topic)), []
        settings = {"enable.partition.eof": True, "isolation.level": isolation}
        with self._consumer("reader", settings) as consumer:
            consumer.assign([rd.TopicPartition(topic, p, rd.OFFSET_BEGINNING) for p in waiting])

            def poll():
                for message in consumer.consume(50_000, 0.05):
                    if message.error() is None:
                        messages.append(message)
                    elif message.error().code() == rd.KafkaError._PARTITION_EOF:
                        waiting.discard(message.partition())
                return not waiting

            wait_for(poll, f"the end of {topic}")
        return sorted(messages, key=rd.Message.partition)

    def read_all(self, count, topic=None):
        """The same, once there are at least ``count``: a commit takes a moment to show."""
        return wait_for(lambda: len(got := self.read(topic)) >= count and got, f"{count} messages")

    def committed(self):
        return sum(self.offsets().values())

    def offsets(self):
        """The group's offset in each partition of the input."""
        places = [rd.TopicPartition(self.input, p) for p in self.partitions(self.input)]

        def ask():
            # Just after a restart, the broker is not yet the group's coordinator.
            with self._consumer(self.name, {}) as consumer, contextlib.suppress(rd.KafkaException):
                return consumer.committed(places, DEADLINE)

        return {at.partition: max(at.offset, 0) for at in wait_for(ask, "the group's offsets")}

    def is_settled(self, topic):
        """Whether no transaction is open in it."""
        places = {rd.TopicPartition(topic, p): OffsetSpec.latest() for p in self.partitions(topic)}

        def ends(isolation):
            answers = self.admin.list_offsets(places, isolation_level=isolation)
            return {at.partition: answer.result(DEADLINE).offset for at, answer in answers.items()}

        return ends(rd.IsolationLevel.READ_COMMITTED) == ends(rd.IsolationLevel.READ_UNCOMMITTED)

    def limit_rate(self, client_id, bytes_per_second):
        """Give a producer a quota. confluent-kafka has no call for that."""
        entry = AlterClientQuotasRequest.EntryData
        who = entry.EntityData(entity_type="client-id", entity_name=client_id)
        rate = entry.OpData(key="producer_byte_rate", value=float(bytes_per_second), remove=False)
        request = AlterClientQuotasRequest(entries=[entry(entity=[who], ops=[rate])])
        with KafkaAdminClient(bootstrap_servers=self.broker.bootstrap.split(",")) as admin:

            async def ask():
                return await admin._manager.send(request)

            assert [answer.error_code for answer in admin._manager.run(ask).entries] == [0]

    def move_group(self, offset):
        """Set the group's offset in partition 0, as an operator would."""
        places = [rd.TopicPartition(self.input, 0, offset)]
        self.committed()
        with self._consumer(self.name, {}) as consumer:
            consumer.commit(offsets=places, asynchronous=False)

    def delete_before(self, offset):
        """Delete the start of partition 0 of the input, as its retention would."""
        place = rd.TopicPartition(self.input, 0, offset)
        (future,) = self.admin.delete_records([place]).values()
        future.result(DEADLINE)

    def worker(self, **arguments):
        arguments = {
            "bootstrap": self.broker.bootstrap,
            "input": self.input,
            "output": self.output,
            "dead_letter": self.dead,
            "group": self.name,
            "client": self.client,
            **arguments,
            "options": {**QUICK, **arguments.get("options", {})},
        }
        worker = Worker(**arguments)
        pool = self.enter_context(ThreadPoolExecutor(1))
        self.callback(worker.stop)
        return Running(worker, pool.submit(worker.run))

    def process(self, arguments, **keywords):
        self._processes += 1
        process = Process(arguments, self.folder / f"{self._processes}.log", **keywords)
        self.callback(lambda: (process.kill(), process.wait(), print(process.log)))
        return process

    def command(self, name, *arguments, bootstrap=None, **keywords):
        """``streamclean kafka NAME``, in a process of its own."""
        connection = ["--bootstrap", bootstrap or self.broker.bootstrap, "--client", self.client]
        return self.process(["kafka", name, *connection, *arguments], **keywords)

    def run(self, *arguments, **keywords):
        topics = ["--input", self.input, "--output", self.output, "--group", self.name]
        quick = [f"--set={name}={value}" for name, value in QUICK.items()]
        return self.command("run", *topics, *quick, *arguments, **keywords)

    def _consumer(self, group, settings):
        settings = {"enable.auto.commit": False, "fetch.wait.max.ms": 10, **settings}
        return contextlib.closing(rd.Consumer({**self.config, "group.id": group, **settings}))
