"""Input that expires unread, output that would expire at once, and the limits of topics."""

import json
import time

import confluent_kafka as rd
import pytest
from confluent_kafka.admin import NewPartitions, NewTopic

from streamclean_kafka import BrokerError, _loop
from tests.kafka.rig import DEADLINE, flip_table, values

KEPT = {"x": "p", "y": "a"}


def numbered(count):
    return [{**KEPT, "id": number} for number in range(count)]


def test_input_that_is_deleted_unread_stops_the_worker_or_is_counted(kafka, caplog):
    strict = {"table": flip_table(), "options": {"auto_offset_reset": "none"}}
    kafka.create()
    kafka.send(numbered(100))
    new_group = kafka.worker(**strict)
    new_group.commits(100)
    new_group.stop()
    kafka.send(numbered(1_000)[100:])
    kafka.delete_before(900)
    with pytest.raises(BrokerError, match=r"offsets 100 to 899 of partition 0 .* were deleted"):
        kafka.worker(**strict).result()
    assert kafka.committed() == 100

    assert kafka.worker(table=flip_table()).commits(100).skipped == 800
    assert caplog.text.count("so 800 are skipped") == 1
    found = [record["id"] for record in values(kafka.read_all(200))]
    assert found == [*range(100), *range(900, 1_000)]


def test_transactions_in_the_input_count_as_lag_and_their_gaps_as_no_loss(kafka):
    kafka.create()
    producer = rd.Producer({**kafka.config, "transactional.id": kafka.name})
    producer.init_transactions(DEADLINE)
    producer.begin_transaction()
    producer.produce(kafka.input, json.dumps(KEPT))
    producer.flush(DEADLINE)
    kafka.send(numbered(500))
    running = kafka.worker(table=flip_table(), options={"auto_offset_reset": "none"})
    assert running.until(lambda stats: stats.lag == 501).records == 0
    producer.abort_transaction(DEADLINE)
    running.commits(500)
    kafka.send([KEPT])
    assert running.commits(501).skipped == 0


def test_old_messages_get_a_warning_or_new_timestamps(kafka, caplog):
    now = int(time.time() * 1000)
    kafka.create(output={"retention.ms": 7 * 86_400_000})
    kafka.send([(KEPT, {"timestamp": now - 30 * 86_400_000})])
    kafka.worker(table=flip_table(), timestamps="now").commits(1)
    assert kafka.read_all(1)[0].timestamp()[1] >= now
    assert "days old" not in caplog.text
    kafka.worker(table=flip_table(), group="again" + kafka.name).commits(1)
    assert f'30.0 days old and "{kafka.output}" keeps them for 7.0' in caplog.text


def test_a_message_that_fits_the_input_only_compressed(kafka):
    roomy = {"max.message.bytes": 2**20 + 2_048}
    others = (NewTopic(name, 1, config=roomy) for name in (kafka.output, kafka.dead))
    kafka.create_topics(NewTopic(kafka.input, 1), *others)
    large, bad = {**KEPT, "pad": "." * 1_500_000}, b"." * 1_500_000
    kafka.send([KEPT, bad, large, KEPT], **{"compression.type": "zstd"})
    kafka.worker(table=flip_table()).commits(4)
    assert values(kafka.read_all(3)) == [KEPT, large, KEPT]
    assert [letter.value() for letter in kafka.read_all(1, kafka.dead)] == [bad]


def test_partitions_added_to_the_output_of_a_busy_worker(kafka, monkeypatch):
    monkeypatch.setattr(_loop, "PROBE_SECONDS", 0.5)
    kafka.create(2, outputs=1)
    kafka.send([KEPT] * 50_000, partition=lambda _: 1)
    running = kafka.worker(table=flip_table(), options={"max_poll_records": 1})
    running.commits(1)
    (added,) = kafka.admin.create_partitions([NewPartitions(kafka.output, 2)]).values()
    added.result(DEADLINE)
    stats = running.until(lambda _: any(message.partition() == 1 for message in kafka.read()))
    assert stats.records < 50_000
