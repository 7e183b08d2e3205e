"""What the Kafka worker is measured against. Each runs as a process until it is killed.

    python -m benchmarks.kafka_peers PEER DELIVERY BOOTSTRAP INPUT OUTPUT GROUP TABLE

The bare loops decode, encode and produce, and repair nothing. They keep key, headers, timestamp
and partition, and take the worker's own tuned client options, batch size and garbage collection.
"""

import sys

import msgspec

from streamclean_kafka._loop import POLL_SECONDS, relax_collector
from streamclean_kafka._options import DEFAULTS

decode, encode = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode

BATCH = DEFAULTS["max_poll_records"]
QUIET = {"enable.metrics.push": False}
CONSUMING = {
    "fetch.wait.max.ms": DEFAULTS["fetch_max_wait_ms"],
    "fetch.queue.backoff.ms": 10,
    **QUIET,
}
PRODUCING = {
    "linger.ms": DEFAULTS["linger_ms"],
    "batch.size": DEFAULTS["batch_size"],
    "retry.backoff.ms": DEFAULTS["retry_backoff_ms"],
    "enable.idempotence": True,
    **QUIET,
}


def bare_kafka_python(once, bootstrap, source, target, group, _):
    from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata

    def make(kind, *topics, **own):
        tuned = {name: value for name, value in DEFAULTS.items() if name in kind.DEFAULT_CONFIG}
        return kind(*topics, bootstrap_servers=bootstrap, metrics_enabled=False, **tuned, **own)

    committed = {"enable_auto_commit": False, "isolation_level": "read_committed"}
    consumer = make(KafkaConsumer, source, group_id=group, **committed)
    producer = make(KafkaProducer, transactional_id=group if once else None)
    consumer.partitions_for_topic(source)  # Else its first assignment is empty.
    send = producer.send
    if once:
        producer.init_transactions()
    while True:
        if not (fetched := consumer.poll(POLL_SECONDS * 1000)):
            continue
        if once:
            producer.begin_transaction()
        for records in fetched.values():
            for r in records:
                send(target, encode(decode(r.value)), r.key, r.headers, r.partition, r.timestamp)
        offsets = {at: OffsetAndMetadata(records[-1].offset + 1) for at, records in fetched.items()}
        if once:
            producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
            producer.commit_transaction()
        else:
            producer.flush()
            consumer.commit(offsets)


def bare_confluent(once, bootstrap, source, target, group, _):
    from confluent_kafka import Consumer, Producer

    common = {"bootstrap.servers": bootstrap}
    own = {"group.id": group, "enable.auto.commit": False, "auto.offset.reset": "earliest"}
    consumer = Consumer({**common, **CONSUMING, **own})
    producer = Producer({**common, **PRODUCING, **({"transactional.id": group} if once else {})})
    produce = producer.produce
    if once:
        producer.init_transactions()
    consumer.subscribe([source])
    while True:
        if not (fetched := consumer.consume(BATCH, POLL_SECONDS)):
            continue
        if once:
            producer.begin_transaction()
        for m in fetched:
            value, stamp = encode(decode(m.value())), m.timestamp()[1]
            produce(target, value, m.key(), m.partition(), None, None, stamp, m.headers())
        if once:
            offsets = consumer.position(consumer.assignment())
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
            producer.commit_transaction()
        else:
            producer.flush()
            consumer.commit(asynchronous=False)


def quix(once, bootstrap, source, target, group, table):
    from quixstreams import Application

    import streamclean
    from examples.kafka.quix_streams import repair_topic

    app = Application(
        broker_address=bootstrap,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once" if once else "at-least-once",
        commit_every=BATCH,
        commit_interval=1.0,
        consumer_extra_config=CONSUMING,
        producer_extra_config=PRODUCING,
        loglevel="WARNING",
    )
    repair_topic(app, source, target, streamclean.load(table))


if __name__ == "__main__":
    peers = {"kafka-python": bare_kafka_python, "confluent": bare_confluent, "quix": quix}
    peer, delivery, *places = sys.argv[1:]
    relax_collector()
    peers[peer](delivery == "exactly-once", *places)
