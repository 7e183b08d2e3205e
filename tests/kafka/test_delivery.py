"""No record lost and none repeated, whatever happens to workers and to the broker."""

import math
import re
import signal
import threading
import time
from pathlib import Path

import pytest
from confluent_kafka.admin import NewPartitions

from streamclean import DataError
from streamclean_kafka import BrokerError
from streamclean_kafka._clients import confluent, kafka_python
from tests.kafka.proxy import OFFSET_FETCH
from tests.kafka.rig import DEADLINE, values, wait_for

STALLING = Path(__file__).with_name("stalling_worker.py")
PARTITIONS = 4
SHORT = ["--set=max_poll_records=200", "--set=session_timeout_ms=3000"]


def by_id(record):
    return record["id"] % PARTITIONS


@pytest.fixture
def start(kafka, table_file):
    kafka.create(PARTITIONS)

    def start(*arguments, stall=None, transaction_ms=4_000):
        program = {"program": [STALLING, *map(str, stall)]} if stall else {}
        timeout = f"--set=transaction_timeout_ms={transaction_ms}"
        return kafka.run("--table", table_file, *SHORT, timeout, *arguments, **program)

    return start


def finish(kafka, count, *workers):
    """Let the workers reach the end and stop them, so that nothing more can be written."""
    workers[0].until(lambda: kafka.committed() == count, f"offset {count}")
    for worker in workers:
        worker.terminate()
    assert [worker.ends() for worker in workers] == [0] * len(workers)
    return [record["id"] for record in values(kafka.read_all(count))]


def each_once_in_order(count):
    return sorted(range(count), key=lambda number: number % PARTITIONS)


def test_killed_in_mid_batch(kafka, start, people):
    kafka.send(people[:3_000], partition=by_id)
    for batch in (3, 2):
        assert start(stall=("sent", "SIGKILL", batch)).ends() == -signal.SIGKILL
    assert finish(kafka, 3_000, start()) == each_once_in_order(3_000)
    assert len(kafka.read(isolation="read_uncommitted")) > 3_000


def test_at_least_once_repeats_a_killed_batch_alike_and_loses_nothing(kafka, start, people):
    kafka.send(people[:1_000], partition=by_id)
    delivery = ("--delivery", "at-least-once")
    assert start(*delivery, stall=("sent", "SIGKILL", 2)).ends() == -signal.SIGKILL
    found = finish(kafka, 1_000, start(*delivery))
    assert len(found) > 1_000
    assert list(dict.fromkeys(found)) == each_once_in_order(1_000)
    assert len({message.value() for message in kafka.read()}) == 1_000


@pytest.mark.parametrize("point", ["repaired", "sent"])
def test_frozen_until_fenced(kafka, start, people, point):
    """Its transaction is still good when it wakes, so only the group's generation can fence it."""
    kafka.send(people[:2_000], partition=by_id)
    frozen = start(stall=(point, "SIGSTOP", 2), transaction_ms=600_000)
    frozen.says("sending myself")
    successor = start()
    successor.until(lambda: kafka.committed() == 2_000, "taking over")
    frozen.send_signal(signal.SIGCONT)
    frozen.says("connecting anew")
    frozen.says("holding partitions", times=2)
    kafka.send(people[2_000:3_000], partition=by_id)
    assert finish(kafka, 3_000, successor, frozen) == each_once_in_order(3_000)


def test_workers_join_and_leave_under_load(kafka, people, adult_table):
    kafka.create(PARTITIONS)
    (other,) = {"kafka-python", "confluent"} - {kafka.client}
    loads = (people[start : start + 1_000] for start in range(0, 8_000, 1_000))

    def join(client):
        """A backlog makes the rebalance fall between batches, and more follows for the newcomer."""
        kafka.send(next(loads), partition=by_id)
        worker = kafka.worker(table=adult_table, client=client, options={"max_poll_records": 20})
        worker.until(lambda stats: stats.partitions)
        kafka.send(next(loads), partition=by_id)
        worker.commits(100)
        return worker

    stayer = join(kafka.client)
    for client in (kafka.client, other, kafka.client):
        join(client).stop()
    stayer.stop()
    last = kafka.worker(table=adult_table)
    wait_for(lambda: kafka.committed() == 8_000, "the end")
    last.stop()
    assert [record["id"] for record in values(kafka.read_all(8_000))] == each_once_in_order(8_000)


@pytest.mark.parametrize("client", ["confluent"])
@pytest.mark.parametrize("pause", [0, 1.5], ids=["revoked", "revoked and assigned anew"])
def test_a_rebalance_in_the_middle_of_a_poll(
    kafka, people, adult_table, monkeypatch, caplog, pause
):
    """The worker is held with messages in hand until the group takes its partitions back."""
    convert, revoke = confluent._messages, confluent._Subscription._on_revoke
    held, joined = threading.Event(), threading.Event()

    def holding(topic, fetched):
        if len(fetched) > 1 and not held.is_set():
            held.set()
            joined.wait(DEADLINE)
        return convert(topic, fetched)

    def slow_to_go_on(self, consumer, places):
        revoke(self, consumer, places)
        consumer.unassign()
        time.sleep(pause)

    def is_rebalancing():
        group = kafka.admin.describe_consumer_groups([kafka.name])[kafka.name].result(DEADLINE)
        return len(group.members) == 2

    monkeypatch.setattr(confluent, "_messages", holding)
    monkeypatch.setattr(confluent, "_AT_A_TIME", 50)
    monkeypatch.setattr(confluent._Subscription, "_on_revoke", slow_to_go_on)
    kafka.create(PARTITIONS)
    kafka.send(people[:8_000], partition=by_id)
    options = {"heartbeat_interval_ms": 100}
    first = kafka.worker(table=adult_table, options=options)
    assert held.wait(DEADLINE)
    second = kafka.worker(table=adult_table, options=options)
    wait_for(is_rebalancing, "the second worker")
    time.sleep(0.5)  # For a heartbeat to bring the news.
    joined.set()
    wait_for(lambda: kafka.committed() == 8_000, "the end")
    assert not re.search("would go back|generation", caplog.text)  # No later guard was needed.
    assert first.stop().records + second.stop().records == 8_000
    assert [record["id"] for record in values(kafka.read_all(8_000))] == each_once_in_order(8_000)


def test_partitions_added_under_a_running_worker(kafka, people, adult_table):
    kafka.create(2)
    running = kafka.worker(table=adult_table, options={"metadata_max_age_ms": 500})
    running.until(lambda stats: stats.partitions == 2)
    for topic in (kafka.output, kafka.input):
        kafka.admin.create_partitions([NewPartitions(topic, PARTITIONS)])[topic].result(DEADLINE)
    running.until(lambda stats: stats.partitions == PARTITIONS)
    kafka.send(people[:400], partition=by_id)
    assert [record["id"] for record in values(kafka.read_all(400))] == each_once_in_order(400)


@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 0), ("SIGINT", 130)])
def test_a_signal_lets_the_batch_finish(kafka, start, people, name, code):
    kafka.send(people[:1_000])
    worker = start(stall=("repaired", name, 1), transaction_ms=30_000)
    assert worker.ends() == code
    committed = kafka.committed()
    assert 0 < committed <= 200
    assert [record["id"] for record in values(kafka.read_all(committed))] == list(range(committed))
    assert f"stopped after {committed} records" in worker.log


def test_large_batches_stop_at_a_bad_message_with_all_before_it_committed(kafka, adult_table):
    kafka.create()
    kafka.send([*({"id": number} for number in range(12_345)), b"bad", {"id": -1}])
    running = kafka.worker(table=adult_table, dead_letter=None, options={"max_poll_records": 2_000})
    with pytest.raises(DataError, match="offset 12345 "):
        running.result()
    assert kafka.committed() == running.worker.stats.records == 12_345
    assert [record["id"] for record in values(kafka.read_all(12_345))] == list(range(12_345))


@pytest.mark.parametrize("client", ["kafka-python"])
def test_an_answer_from_before_a_rebalance_is_not_used_after_it(
    kafka, people, adult_table, monkeypatch
):
    """The third worker's offset comes too late for its poll, and it is slow to poll again.

    Partitions go to members in the order of their names, so it is left without one for a while.
    """
    proxy, poll, held_up = kafka.broker.proxy, kafka_python._Subscription.poll, threading.Event()

    def slow_poll(self, *arguments):
        messages, consumer = poll(self, *arguments), self._consumer
        if consumer.config["client_id"] == "3" and proxy.delays and proxy.asked[OFFSET_FETCH]:
            proxy.delays = {}
            held_up.set()
            wait_for(consumer._coordinator.need_rejoin, "the second worker")
        return messages

    def join(name, **more):
        return kafka.worker(table=adult_table, options={"client_id": name}, **more)

    monkeypatch.setattr(kafka_python._Subscription, "poll", slow_poll)
    kafka.create(2)
    join("1").until(lambda stats: stats.partitions == 2)
    proxy.delay, proxy.delays = 0.06, {OFFSET_FETCH: math.inf}
    third = join("3", bootstrap=kafka.broker.addresses["SLOW"])
    assert held_up.wait(DEADLINE)
    second = join("2")
    second.until(lambda stats: stats.partitions)
    kafka.send(people[:1_000], partition=lambda _: 1)
    second.commits(1_000)
    second.stop()
    kafka.send(people[1_000:1_001], partition=lambda _: 1)
    assert third.commits(1).reconnects == 0
    assert [record["id"] for record in values(kafka.read_all(1_001))] == list(range(1_001))


@pytest.mark.parametrize("delivery", ["exactly-once", "at-least-once"])
def test_a_commit_never_goes_back(kafka, people, adult_table, delivery):
    """An offset past the end, as after a loss of data, sends either client back to the start."""
    kafka.create()
    kafka.send(people[:10])
    kafka.move_group(500)
    with pytest.raises(BrokerError, match=r"offset 0 of partition 0 .* would go back .* 500"):
        kafka.worker(table=adult_table, delivery=delivery, patience=0).result()
    assert (kafka.committed(), kafka.read(isolation="read_uncommitted")) == (500, [])
