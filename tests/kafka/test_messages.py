"""What becomes of each kind of message, on Apache Kafka."""

import json
import logging

import confluent_kafka as rd
import msgpack
import pytest
from kafka import KafkaProducer

import streamclean
from streamclean import DataError
from streamclean_kafka import BrokerError
from tests.kafka.rig import DEADLINE, FLIP, flip_table, header, values

KEPT, CHANGED = {"x": "p", "y": "a"}, {"x": "q", "y": "b"}
REPAIRED = {"x": "p", "y": "b"}

both_deliveries = pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])


@both_deliveries
def test_all_but_the_repaired_field_is_kept(kafka, delivery):
    exotic = (
        b'{ "big":18446744073709551617, "price" : 1.10, "nan": NaN, "e": 1E400,\n'
        b'"nested": {"x": "q", "deep": [0.1000000000000000055511, {"\\u00e9": -0.0}]},'
        b' "x" : "%b", "y": "%b"}'
    )
    headers = [("trace", b"1"), ("trace", b"2"), ("null", None), ("empty", b""), ("\xe9", b"\xff")]
    sent = [
        (exotic % (b"p", b"a"), {"key": b"\x00k", "timestamp": 1_600_000_000_000}),
        (exotic % (b"q", b"b"), {"key": b"", "headers": headers, "timestamp": 5}),
        (None, {"key": b"gone", "headers": headers[:2], "timestamp": 6}),
        (None, {"timestamp": 7}),
    ]
    kafka.create()
    kafka.send(sent)
    table = flip_table()
    stats = kafka.worker(table=table, delivery=delivery).commits(4)

    tag = [("streamclean.table", table.id.encode())]
    assert [(m.key(), m.value(), m.headers(), m.timestamp()[1]) for m in kafka.read_all(4)] == [
        (b"\x00k", exotic % (b"p", b"a"), tag, 1_600_000_000_000),
        (b"", exotic % (b"p", b"b"), headers + tag, 5),
        (b"gone", None, headers[:2], 6),
        (None, None, None, 7),
    ]
    assert (stats.records, stats.edited, stats.dead_letters, kafka.committed()) == (4, 1, 0, 4)


@both_deliveries
def test_bad_messages_become_dead_letters_and_logs_hold_no_value(kafka, delivery, caplog):
    caplog.set_level(logging.DEBUG)
    bad = {
        b'{"x": "hush", "y": "b"}': "hush",
        b"hush \xff not JSON": "not JSON",
        b"[]": "not an array",
        b"": "not JSON",
        b'{"x": ["hush"], "y": "b"}': "list",
        b'\x00\x00\x00\x00\x07{"x": "hush"}': "Schema Registry prefix",
        b'{"hush":' + b"[" * 5_000 + b"]" * 5_000 + b"}": "nested deeper",
    }
    marks = {"key": b"hush", "headers": [("h", b"hush")], "timestamp": 9}
    kafka.create()
    kafka.send([CHANGED, *((value, marks) for value in bad), CHANGED])
    table = flip_table(FLIP.replace(unseen="error"))
    stats = kafka.worker(table=table, delivery=delivery).commits(9)

    assert values(kafka.read_all(2)) == [REPAIRED, REPAIRED]
    letters = kafka.read_all(len(bad), kafka.dead)
    assert [letter.value() for letter in letters] == list(bad)
    for offset, (letter, reason) in enumerate(zip(letters, bad.values(), strict=True), 1):
        assert (letter.key(), letter.headers()[0]) == (b"hush", ("h", b"hush"))
        origin = [header(letter, name) for name in ("topic", "partition", "offset", "timestamp")]
        assert origin == [kafka.input, "0", str(offset), "9"]
        assert reason in header(letter, "reason")
    assert (stats.edited, stats.dead_letters, kafka.committed()) == (2, len(bad), 9)
    assert "offset 1 is a dead letter" in caplog.text
    assert "hush" not in caplog.text


def test_without_a_dead_letter_topic_it_stops_at_the_bad_message(kafka):
    kafka.create()
    kafka.send([CHANGED, b"hush", CHANGED])
    for _ in range(2):
        with pytest.raises(DataError, match=r"partition 0, offset 1 .*dead-letter topic") as caught:
            kafka.worker(table=flip_table(), dead_letter=None).result()
        assert "hush" not in str(caught.value)
        assert kafka.committed() == 1
        assert values(kafka.read_all(1)) == [REPAIRED]


@both_deliveries
def test_a_record_too_large_for_the_output_is_a_dead_letter(kafka, delivery):
    large = json.dumps({**CHANGED, "pad": "." * 2_000_000}).encode()
    small = [{**KEPT, "id": number, "pad": "." * 100} for number in range(400)]
    kafka.create(output={"max.message.bytes": 10_000}, dead={"max.message.bytes": 2**22})
    kafka.send([*small[:200], large, *small[200:]])
    kafka.worker(table=flip_table(), delivery=delivery).commits(401)

    (letter,) = kafka.read_all(1, kafka.dead)
    assert (letter.value(), header(letter, "offset")) == (large, "200")
    assert "refused its" in header(letter, "reason")
    found = values(kafka.read_all(400))
    if delivery == "at-least-once":
        found = sorted({record["id"]: record for record in found}.values(), key=lambda r: r["id"])
    assert found == small


@both_deliveries
def test_nothing_is_committed_past_a_record_that_fits_nowhere(kafka, delivery):
    kafka.create()
    kafka.send([KEPT, {**KEPT, "pad": "." * 2_000_000}, KEPT])
    with pytest.raises(DataError, match=r"offset 1 is a dead letter, but .*max\.message\.bytes"):
        kafka.worker(table=flip_table(), delivery=delivery).result()
    assert kafka.committed() == 1


def test_a_record_that_a_compacted_output_refuses_is_a_dead_letter(kafka):
    kafka.create(output={"cleanup.policy": "compact"})
    kafka.send([({**KEPT, "id": n}, {"key": None if n == 2 else b"%d" % n}) for n in range(4)])
    kafka.worker(table=flip_table()).commits(4)
    assert [record["id"] for record in values(kafka.read_all(3))] == [0, 1, 3]
    assert [record["id"] for record in values(kafka.read_all(1, kafka.dead))] == [2]


def test_a_header_name_that_no_client_can_read_stops_the_worker(kafka):
    class NotUtf8(str):
        def encode(self, *_):
            return b"\xff"

    kafka.create()
    with KafkaProducer(bootstrap_servers=kafka.broker.bootstrap) as producer:
        producer.send(kafka.input, b"{}", headers=[(NotUtf8(), b"")]).get(DEADLINE)
    with pytest.raises(BrokerError, match="header whose name is not UTF-8"):
        kafka.worker(table=flip_table()).result()
    assert kafka.committed() == 0


def test_compressed_topics_and_fewer_output_partitions(kafka):
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    kafka.create(4, outputs=3)
    for partition, codec in enumerate(codecs):
        records = [{**CHANGED, "codec": codec, "n": n} for n in range(200)]
        kafka.send(records, partition=lambda _, p=partition: p, **{"compression.type": codec})
    kafka.worker(table=flip_table(), options={"compression_type": "zstd"}).commits(800)

    messages = kafka.read_all(800)
    for partition, codec in enumerate(codecs):
        own = [m for m in messages if codec.encode() in m.value()]
        assert values(own) == [{**REPAIRED, "codec": codec, "n": n} for n in range(200)]
        assert {m.partition() for m in own} == {partition % 3}


def test_aborted_input_is_not_forwarded(kafka):
    kafka.create()
    producer = rd.Producer({**kafka.config, "transactional.id": kafka.name})
    producer.init_transactions(60)
    for number in range(3):
        producer.begin_transaction()
        producer.produce(kafka.input, json.dumps({**KEPT, "id": number}))
        producer.flush(60)
        (producer.abort_transaction if number == 1 else producer.commit_transaction)(60)
    kafka.worker(table=flip_table()).commits(2)
    assert [record["id"] for record in values(kafka.read_all(2))] == [0, 2]


def test_msgpack_with_a_nested_field(kafka):
    spec = streamclean.Spec(x=["job.x"], y=["y"], target={"y": "a"}, smoothing=0)
    record = {"y": "b", "job": {"x": "q", 7: b"\xff"}, "big": 2**64 - 1}
    kafka.create()
    kafka.send([msgpack.packb(record), b"\xc1"])
    kafka.worker(table=flip_table(spec), format="msgpack").commits(2)
    record["job"]["x"] = "p"
    assert [message.value() for message in kafka.read_all(1)] == [msgpack.packb(record)]
    assert header(kafka.read_all(1, kafka.dead)[0], "reason") == "not a msgpack map"


def test_a_replay_gets_the_same_repair(kafka, people, adult_table):
    """In other batches, by the other client, and as a Repairer gives it anywhere else."""
    (other,) = {"kafka-python", "confluent"} - {kafka.client}
    kafka.create(2)
    kafka.send(people[:2_000], partition=lambda record: record["id"] % 2)
    kafka.worker(table=adult_table).commits(2_000)
    first = [m.value() for m in kafka.read_all(2_000)]
    again = {"group": "again" + kafka.name, "client": other, "options": {"max_poll_records": 300}}
    kafka.worker(table=adult_table, output=kafka.dead, dead_letter=None, **again).commits(2_000)
    assert sorted(m.value() for m in kafka.read_all(2_000, kafka.dead)) == sorted(first)

    repairer = streamclean.Repairer(adult_table)
    expected = [
        repairer.repair(record, identity=f"{kafka.input}:{partition}:{offset}")
        for partition in range(2)
        for offset, record in enumerate(people[partition:2_000:2])
    ]
    assert [json.loads(value) for value in first] == expected
    assert repairer.edited > 100
