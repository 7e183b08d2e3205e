"""Workers outlive a rolling restart of three brokers."""

import pytest

from tests.kafka.rig import values
from tests.kafka.test_delivery import PARTITIONS, by_id, each_once_in_order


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
