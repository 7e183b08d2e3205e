"""Workers outlive a crash of the only broker, and a rolling restart of three."""

import signal

import pytest

from tests.kafka.rig import values
from tests.kafka.test_delivery import PARTITIONS, by_id, each_once_in_order, finish


@pytest.mark.parametrize("client", ["confluent"])
def test_a_rolling_restart_while_the_input_is_quiet(cluster, people, table_file):
    """It leaves librdkafka's producer waiting for a coordinator that it has dropped."""
    cluster.create(PARTITIONS)
    lasting = "--set=session_timeout_ms=30000"
    workers = [cluster.run("--table", table_file, lasting) for _ in range(PARTITIONS)]
    for worker in workers:
        worker.until(lambda w=worker: w.holds() == 1, "a partition each")
    cluster.send(people[:400], partition=by_id)
    workers[0].until(lambda: cluster.committed() == 400, "the first records")
    cluster.broker.restart_in_turn()
    cluster.send(people[400:800], partition=by_id)
    workers[0].until(lambda: cluster.committed() == 800, "the records after the restart")
    for worker in workers:
        worker.terminate()
    assert [worker.ends() for worker in workers] == [0] * PARTITIONS
    assert [record["id"] for record in values(cluster.read_all(800))] == each_once_in_order(800)


def test_broker_crashes_with_a_transaction_open(kafka, start, people, adult_table):
    """The transaction must not expire while the broker starts. See docs/operations.md for why."""
    kafka.send(people[:3_000], partition=by_id)
    brief = {"bootstrap_timeout_ms": 3_000}
    idle = kafka.worker(
        table=adult_table,
        input=kafka.dead,
        dead_letter=None,
        group="idle" + kafka.name,
        options=brief,
    )
    busy = start(
        "--set=request_timeout_ms=8000", stall=("sent", "SIGSTOP", 3), transaction_ms=600_000
    )
    busy.says("sending myself")
    idle.until(lambda stats: stats.healthy)
    kafka.broker.kill()
    try:
        busy.send_signal(signal.SIGCONT)
        idle.until(lambda stats: not stats.healthy)
    finally:
        kafka.broker.start()
    assert finish(kafka, 3_000, busy) == each_once_in_order(3_000)
    kafka.send([None], kafka.dead)
    assert idle.commits(1).reconnects > 0
