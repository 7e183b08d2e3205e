"""The demo: fit on Adult's training file, and repair its test file as a Kafka stream."""

from __future__ import annotations

import collections
import contextlib
import json
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streamclean._demo.broker import embedded_broker, find_broker
from streamclean._demo.results import Record, examples, guesses
from streamclean._demo.samples import DATA, sample
from streamclean._errors import StreamcleanError
from streamclean._fit import fit
from streamclean._histogram import Histogram
from streamclean._spec import Spec
from streamclean._table import Table

REFIT_AFTER = 12_000

_RAW, _REPAIRED = "raw", "repaired"
_PATIENCE_SECONDS = 120


def tour() -> None:
    program = find_broker()
    spec = Spec.load(DATA / "adult-whole.toml")
    training, live = sample("people"), sample("new")
    _say(f"These columns: {', '.join(spec.x)}")
    _say(f"must say nothing of {spec.y[0]}, given {', '.join(spec.given)}.\n")
    table = fit(Histogram.of(training, spec), spec)
    _say(f"1. Fitted table {table.id} to {len(training):,} records of the Adult census data.")
    with embedded_broker(program) as address:
        _say(f"2. Started an embedded Kafka broker on {address}.")
        _stream(address, spec, table, live)
        repaired, tables = _read_back(address, len(live))
    _say(f'5. Read {len(repaired):,} records back from the topic "{_REPAIRED}":')
    for name, count in tables.items():
        _say(f"   {count:,} went through table {name}.")
    _say(f"\n{examples(spec, live, repaired)}\n")
    _say(guesses(spec, live, repaired))


def _stream(address: str, spec: Spec, table: Table, records: list[Record]) -> None:
    from kafka import KafkaAdminClient, KafkaProducer

    from streamclean_kafka import Worker

    with contextlib.closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
        shape = {"num_partitions": 1, "replication_factor": 1}
        admin.create_topics({_RAW: shape, _REPAIRED: shape})
    worker = Worker(
        bootstrap=address,
        input=_RAW,
        output=_REPAIRED,
        group="demo",
        table=table,
        spec=spec,
        refit_every=REFIT_AFTER,
        # This broker does not isolate transactions, and a first join takes it half a session.
        delivery="at-least-once",
        options={"session_timeout_ms": 3_000, "heartbeat_interval_ms": 300},
    )
    producer = KafkaProducer(bootstrap_servers=address, linger_ms=20, batch_size=2**18)
    with ThreadPoolExecutor(1) as pool, contextlib.ExitStack() as stack:
        stack.callback(worker.stop)
        stack.callback(producer.close, _PATIENCE_SECONDS)
        running = pool.submit(worker.run)
        _say(f'3. Streaming {len(records):,} other records through a worker, from "{_RAW}".')
        for number, record in enumerate(records, 1):
            producer.send(_RAW, json.dumps(record).encode())
            if number == REFIT_AFTER:
                _await(lambda: worker.stats.swaps > 0, running)
                _say(f"4. The worker refitted from its window: table {worker.stats.table_id}.")
        _await(lambda: worker.stats.records >= len(records), running)


def _await(done: Callable[[], bool], running: Future[None]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not done():
        if running.done():
            running.result()
        if time.monotonic() > deadline:
            raise StreamcleanError(f"the demo's worker did not finish in {_PATIENCE_SECONDS} s")
        time.sleep(0.05)


def _read_back(address: str, count: int) -> tuple[list[Record], collections.Counter[str]]:
    from kafka import KafkaConsumer, TopicPartition

    records: list[Record] = []
    tables: collections.Counter[str] = collections.Counter()
    consumer = KafkaConsumer(
        bootstrap_servers=address,
        auto_offset_reset="earliest",
        consumer_timeout_ms=_PATIENCE_SECONDS * 1000,
    )
    with contextlib.closing(consumer):
        consumer.assign([TopicPartition(_REPAIRED, 0)])
        for message in consumer:
            records.append(json.loads(message.value))
            tables[dict(message.headers)["streamclean.table"].decode()] += 1
            if len(records) == count:
                return records, tables
    raise StreamcleanError(f"only {len(records)} of {count} records came back from the broker")


def _say(text: str) -> None:
    print(text, flush=True)
