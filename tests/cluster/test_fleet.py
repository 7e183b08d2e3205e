"""A fleet whose topics are out of reach, or deleted."""

import math
from concurrent.futures import wait

import pytest
from confluent_kafka.admin import NewTopic

import streamclean
from streamclean_kafka._clients import Cluster
from streamclean_kafka._fleet import Fleet, FleetRefit, publish
from streamclean_kafka._options import ClientOptions
from tests.cluster.brokers import Brokers
from tests.kafka.conftest import or_skip
from tests.kafka.proxy import FETCH
from tests.kafka.rig import FLIP, Rig, flip_table, wait_for
from tests.kafka.test_fleet import CHANGED, KEPT


def fleet_of(rig):
    return Fleet(Cluster(rig.broker.bootstrap, rig.name, rig.client, ClientOptions()), rig.name)


@pytest.fixture(scope="module")
def plain_brokers():
    """Three, whose topics get one replica unless they ask for more, as Kafka's do."""
    settings = {"default.replication.factor": 1, "min.insync.replicas": 1}
    with or_skip(), Brokers(settings) as running:
        yield running


@pytest.fixture
def rig(plain_brokers, client, tmp_path, request):
    plain_brokers.heal()
    with Rig(plain_brokers, client, request.function.__name__[-20:] + client, tmp_path) as rig:
        rig.create_topics(*(NewTopic(name, 1, 3) for name in (rig.input, rig.output, rig.dead)))
        rig.send([{"x": "q", "y": "b"}])
        yield rig


def test_a_worker_gets_the_table_with_its_broker_down(rig):
    fleet = fleet_of(rig)
    publish(fleet, flip_table())
    rig.broker.leader(fleet.tables, 0).stop()
    stats = rig.worker(spec=FLIP, fleet=rig.name).commits(1)
    assert (stats.table_id, stats.edited) == (flip_table().id, 1)


def test_a_worker_with_a_table_starts_while_topics_of_one_replica_are_down(rig):
    tables = NewTopic(f"{rig.name}.tables", 1, 1, config={"cleanup.policy": "compact"})
    rig.create_topics(tables)
    rig.broker.leader(tables.topic, 0).stop()
    running = rig.worker(table=flip_table(), fleet=rig.name, options={"request_timeout_ms": 8_000})
    assert "out of touch with the fleet" in running.commits(1).problem
    rig.broker.heal()
    running.until(lambda stats: stats.problem is None)


def test_a_passing_fault_in_the_first_read_of_the_table_is_waited_out(kafka):
    kafka.create()
    kafka.send([CHANGED])
    publish(fleet_of(kafka), flip_table())
    kafka.broker.proxy.delays = {FETCH: math.inf}
    link = {"bootstrap": kafka.broker.addresses["SLOW"], "options": {"bootstrap_timeout_ms": 6_000}}
    running = kafka.worker(spec=FLIP, fleet=kafka.name, **link)
    assert not running.until(lambda stats: stats.reconnects).healthy
    kafka.broker.proxy.reset()
    assert running.commits(1).edited == 1


def test_workers_follow_topics_that_were_deleted_and_made_anew(kafka):
    fleet = fleet_of(kafka)
    newer = streamclean.fit([{"x": "q", "y": "a"}, {"x": "p", "y": "b"}] * 10, FLIP)
    kafka.create()
    kafka.send([KEPT, CHANGED] * 50)
    publish(fleet, flip_table())
    running = kafka.worker(spec=FLIP, fleet=kafka.name)
    refit = FleetRefit(fleet, FLIP, 100, None)
    running.commits(100)
    wait(kafka.admin.delete_topics([fleet.tables, fleet.windows]).values())
    wait_for(lambda: not kafka.partitions(fleet.tables), "the deletion", 10)
    publish(fleet, newer)  # The new topic now ends at the very offset where the old one did.
    running.until(lambda stats: stats.table_id == newer.id and stats.problem is None)
    wait_for(lambda: refit.once() == "published", "the idle partition's window")
